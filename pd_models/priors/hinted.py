"""Random variables that carry a hint at their likelihood, from which their transform whitens."""

from typing import Any, ClassVar

import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.utils import normalize_size_param


class HintedRV(SymbolicRandomVariable):
    whitening: ClassVar[Transform]

    @classmethod
    def draw(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        """The next generator and a draw, in which the hint plays no part."""
        raise NotImplementedError

    @classmethod
    def rv_op(cls, *params: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        rng = pt.random.shared_rng(seed=None) if rng is None else rng
        inputs = [rng, normalize_size_param(size), *map(pt.as_tensor, params)]
        return cls(inputs=inputs, outputs=list(cls.draw(*inputs)))(*inputs)


@_default_transform.register(HintedRV)
def _whiten_by_default(op: HintedRV, rv: Tensor) -> Transform:
    return op.whitening
