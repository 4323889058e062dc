"""The two recurrences that factor and solve a tridiagonal system in linear time, as Ops."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import njit
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable as Tensor

from pd_models.likelihoods.kernel_op import KernelOp


@njit(cache=True)
def _linear(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    out = terms.copy()
    for i in range(1, len(out)):
        out[i] += weights[i] * out[i - 1]
    return out


@njit(cache=True, error_model="numpy")
def _pivots(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    out = terms.copy()
    for i in range(1, len(out)):
        out[i] -= weights[i] / out[i - 1]
    return out


def previous(values: Tensor, first: float = 0.0) -> Tensor:
    return pt.concatenate([np.array([first]), values[:-1]])


def following(values: Tensor) -> Tensor:
    return pt.concatenate([values[1:], np.zeros(1)])


class _Recurrence(KernelOp):
    """``out[0] = terms[0]``, and then ``out[i] = advance(terms[i], weights[i], out[i − 1])``."""

    def advance(self, term: Tensor, weight: Tensor, before: Tensor) -> Tensor:
        raise NotImplementedError

    def make_node(self, terms: Tensor, weights: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(terms), pt.as_tensor(weights)], [pt.dvector()])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[0]]

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        terms, weights = inputs
        sequences = [terms, weights[0].set(0)]
        return [pytensor.scan(self.advance, sequences, np.float64(1), return_updates=False)]


class Linear(_Recurrence):
    kernel = staticmethod(_linear)

    def advance(self, term: Tensor, weight: Tensor, before: Tensor) -> Tensor:
        return term + weight * before

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> Any:
        adjoint = backwards(cotangents[0], following(inputs[1]))
        return [adjoint, adjoint * previous(outputs[0])]


class Pivots(_Recurrence):
    """``D`` of ``L D Lᵀ``, from a tridiagonal matrix's diagonal and its squared subdiagonal."""

    kernel = staticmethod(_pivots)

    def advance(self, term: Tensor, weight: Tensor, before: Tensor) -> Tensor:
        return term - weight / before

    def pullback(
        self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]
    ) -> Any:
        adjoint = backwards(cotangents[0], following(inputs[1]) / outputs[0] ** 2)
        return [adjoint, -adjoint * previous(1 / outputs[0])]


def backwards(terms: Tensor, weights: Tensor) -> Tensor:
    """``out[i] = terms[i] + weights[i] * out[i + 1]``."""
    return Linear()(terms[::-1], weights[::-1])[::-1]
