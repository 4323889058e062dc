"""Normal effects of one sd, whitened along the directions that their likelihood keeps apart."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor

from pd_models.kernels.normal_approximation import NormalApproximation
from pd_models.kernels.skyline import Skyline, SkylineProduct
from pd_models.priors.preconditioned import PreconditionedRV, named
from pd_models.priors.random_effect import conditional_moments


class _Parameters(NamedTuple):
    sigma: Tensor  # the prior's standard deviation
    precision: Tensor  # of the `NormalApproximation` to the likelihood of Rᵀ x
    shift: Tensor  # of the same
    rotation_entries: Tensor  # these three hold R, as `SkylineData`
    rotation_ends: Tensor
    rotation_firsts: Tensor
    inverse_entries: Tensor  # these three hold Rᵀ
    inverse_ends: Tensor
    inverse_firsts: Tensor

    def moments(self) -> tuple[Tensor, Tensor]:
        return conditional_moments(0, self.sigma, self.precision, self.shift)

    def rotated_back(self, value: Tensor) -> Tensor:
        rotation = self.rotation_entries, self.rotation_ends, self.rotation_firsts
        return SkylineProduct()(value, *rotation)

    def rotated(self, value: Tensor) -> Tensor:
        return SkylineProduct()(value, self.inverse_entries, self.inverse_ends, self.inverse_firsts)


class _Whitened(Transform):
    name = "whitened"
    ndim_supp = 1

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        given = named(_Parameters, inputs)
        mean, sd = given.moments()
        return (given.rotated(value) - mean) / sd

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        given = named(_Parameters, inputs)
        mean, sd = given.moments()
        return given.rotated_back(mean + sd * value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        _mean, sd = named(_Parameters, inputs).moments()
        return pt.log(sd).sum(axis=-1)


class RotatedEffectsRV(PreconditionedRV):
    name = "rotated_effects"
    extended_signature = "[rng],[size],(),(k),(k),(a),(k),(k),(b),(k),(k)->[rng],(k)"
    _print_name = ("Normal", "\\operatorname{Normal}")
    whitening = _Whitened()

    @classmethod
    def draw(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        if not rv_size_is_none(size) and size.type.shape != (0,):
            raise NotImplementedError("These effects are a single vector.")
        given = _Parameters(*params)
        shape = given.precision.shape
        return pt.random.normal(0, given.sigma, size=shape, rng=rng, return_next_rng=True)


class RotatedEffects(Continuous):
    """A vector x of independent ``Normal(0, sigma)``.

    It is whitened as a `RandomEffect` is, but the ``approximation`` is to the likelihood of
    ``rotation.T @ x``. Neither plays any part in the distribution.
    """

    rv_type = RotatedEffectsRV
    rv_op = RotatedEffectsRV.rv_op

    @classmethod
    def dist(
        cls, sigma: Tensor, approximation: NormalApproximation, rotation: np.ndarray, **kwargs: Any
    ) -> Tensor:
        parameters = _Parameters(
            sigma,
            approximation.precision,
            approximation.shift,
            *Skyline(rotation).data,
            *Skyline(rotation.T).data,
        )
        return super().dist(list(parameters), **kwargs)

    def support_point(rv: Tensor, size: Tensor, *params: Tensor) -> Tensor:
        given = _Parameters(*params)
        mean, _sd = given.moments()
        return given.rotated_back(mean)

    def logp(value: Tensor, sigma: Tensor, *approximation: Tensor) -> Tensor:
        return pm.Normal.logp(value, 0, sigma).sum(axis=-1)
