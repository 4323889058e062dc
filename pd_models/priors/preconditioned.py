"""Random variables that carry a normal approximation, by which their default transform whitens.

The approximation is among the variable's parameters only so that the transform can reach it. It
plays no part in the distribution.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.utils import normalize_size_param


def named[Parameters: tuple](kind: type[Parameters], inputs: Sequence[Tensor]) -> Parameters:
    """Put a variable's parameters in a NamedTuple. PyMC may pass its generator and size first."""
    return kind(*inputs[-len(kind._fields) :])  # type: ignore[attr-defined]


class PreconditionedRV(SymbolicRandomVariable):
    """A random variable whose subclass supplies ``draw``, and the transform ``whitening``."""

    whitening: ClassVar[Transform]

    @classmethod
    def draw(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        """Return the next generator and a draw, which does not depend on the approximation."""
        raise NotImplementedError

    @classmethod
    def rv_op(cls, *params: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        rng = pt.random.shared_rng(seed=None) if rng is None else rng
        inputs = [rng, normalize_size_param(size), *map(pt.as_tensor, params)]
        return cls(inputs=inputs, outputs=list(cls.draw(*inputs)))(*inputs)


@_default_transform.register(PreconditionedRV)
def _whiten_by_default(op: PreconditionedRV, rv: Tensor) -> Transform:
    return op.whitening
