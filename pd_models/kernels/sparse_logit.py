"""The binomial-logit likelihood on a sparse design."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor
from scipy import sparse

from custom_steps.compiler.kernel_op import LogDensityOp
from pd_models.kernels import sparse_kernel
from pd_models.kernels.threads import in_waves

MANY_ROWS = 100_000
_PARTS = 4  # of many rows, whatever the cores, so that sums are always taken in one order
_MOST_NARROW_SLOTS = 200  # with more, a matrix over all pairs of cells costs too much


def sparse_logits(padded: Tensor, cells: Tensor, weights: Tensor) -> Tensor:
    """Each row's logit, from effects that `SparseDesign.kernel_inputs` has padded."""
    own = padded[cells] * weights[..., sparse_kernel.OWN]
    following = padded[cells + 1] * weights[..., sparse_kernel.NEXT]
    return (own + following).sum(axis=1)


class SparseLogit(LogDensityOp):
    """Inputs: a design's `KernelInputs`, and each row's defaults and trials."""

    kernel = staticmethod(sparse_kernel.value_and_gradient)
    n_parameters = 1
    outputs_like = (None, 0)

    def log_density(self, *inputs: Tensor) -> Tensor:
        padded, cells, weights, defaults, trials = inputs
        logits = sparse_logits(padded, cells, weights)
        return -(defaults * pt.softplus(-logits) + (trials - defaults) * pt.softplus(logits)).sum()


class KernelInputs(NamedTuple):
    padded: Tensor  # the effects, and a zero after them
    cells: Tensor
    weights: Tensor


@dataclass(frozen=True)
class SparseDesign:
    """A design matrix of ``size`` columns, in which a row touches a few pairs of neighbours.

    ``weights[row, slot]`` are the entries at ``cells[row, slot]`` and at the cell after it. The
    last cell has none after it, so its second weight is 0. The kernels read one past the end all
    the same, which saves them a branch. This class pads what it gives them, and no caller does.
    """

    cells: np.ndarray
    weights: np.ndarray
    size: int

    @classmethod
    def identity(cls, size: int) -> "SparseDesign":
        return cls.dummies(np.arange(size), size)

    @classmethod
    def dummies(cls, groups: np.ndarray, size: int) -> "SparseDesign":
        """Each row has a 1 in the column of its group."""
        cells = groups.astype(np.uint32)[:, None]
        return cls(cells, np.tile([1.0, 0.0], (len(groups), 1, 1)), size)

    @classmethod
    def of_dense(cls, x: np.ndarray) -> "SparseDesign":
        cells = np.tile(np.arange(x.shape[1], dtype=np.uint32), (len(x), 1))
        return cls(cells, np.stack([x, np.zeros_like(x)], axis=-1), x.shape[1])

    def times(self, by_row: np.ndarray) -> "SparseDesign":
        """``diag(by_row) @ X``."""
        return SparseDesign(self.cells, self.weights * by_row[:, None, None], self.size)

    def beside(self, other: "SparseDesign") -> "SparseDesign":
        """With the other's columns after its own."""
        cells = np.hstack([self.cells, other.cells + np.uint32(self.size)])
        return SparseDesign(cells, np.hstack([self.weights, other.weights]), self.size + other.size)

    @property
    def is_wide(self) -> bool:
        return self.cells.shape[1] > _MOST_NARROW_SLOTS

    def of_columns(self, spans: Sequence[slice]) -> "SparseDesign":
        """With only these columns, in this order. Each slot must keep to one span, or to none."""
        first_row = self.cells[0]
        slots = []
        shifts = []
        size = 0
        for span in spans:
            own = np.flatnonzero((first_row >= span.start) & (first_row < span.stop))
            slots += own.tolist()
            shifts += [size - span.start] * len(own)
            size += span.stop - span.start
        cells = (self.cells.take(slots, axis=1) + shifts).astype(np.uint32)
        return SparseDesign(cells, self.weights.take(slots, axis=1), size)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        rows, slots = self.cells.shape
        indices = (self.cells.view(np.int32)[..., None] + np.arange(2, dtype=np.int32)).ravel()
        np.minimum(indices, self.size - 1, out=indices)
        starts = np.arange(rows + 1, dtype=sparse.get_index_dtype(maxval=len(indices))) * 2 * slots
        return sparse.csr_array((self.weights.ravel(), indices, starts), (rows, self.size))

    def gram(self, by_row: np.ndarray) -> np.ndarray:
        """``X.T @ diag(by_row) @ X``."""

        def of_rows(cells: np.ndarray, weights: np.ndarray, by_row: np.ndarray) -> np.ndarray:
            padded = np.zeros((self.size + 1, self.size + 1))
            sparse_kernel.add_half_gram(cells, weights, by_row, padded)
            return padded[:-1, :-1]

        arrays = (self.cells, self.weights, by_row)
        if len(by_row) < max(MANY_ROWS, self.size**2 / 10):  # each part has a matrix of its own
            half = of_rows(*arrays)
        else:
            parts = zip(*(np.array_split(array, _PARTS) for array in arrays))
            half = reduce(np.add, in_waves(of_rows, parts))
        return half + half.T

    def variances(self, covariance: np.ndarray) -> np.ndarray:
        """The diagonal of ``X @ covariance @ X.T``."""
        out = np.empty(len(self.cells))
        sparse_kernel.quadratic_forms(self.cells, self.weights, np.pad(covariance, (0, 1)), out)
        return out

    def kernel_inputs(self, effects: Tensor) -> KernelInputs:
        return KernelInputs(
            pt.concatenate([effects, np.zeros(1)]),
            pytensor.shared(self.cells, borrow=True),
            pytensor.shared(self.weights, borrow=True),
        )
