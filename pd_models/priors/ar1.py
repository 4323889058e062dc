"""A stationary AR(1) factor over unevenly spaced years, sampled in whitened coordinates."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor

from pd_models.likelihoods.hint import Hint
from pd_models.priors.ar1_ops import AR1LogDensity, Colour, precision_root
from pd_models.priors.base import Prior, as_prior, uniform
from pd_models.priors.hinted import HintedRV


class _Whitened(Transform):
    name = "whitened"
    ndim_supp = 1

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        tau, variance, precision, _, gaps = inputs[-5:]
        mean = self.backward(pt.zeros_like(value), *inputs)
        return (value - mean) @ precision_root(tau, variance, precision, gaps)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return Colour()(value, *inputs[-5:])[0]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return Colour()(value, *inputs[-5:])[1]


class AR1FactorRV(HintedRV):
    name = "ar1_factor"
    extended_signature = "[rng],[size],(),(),(t),(t),(t)->[rng],(t)"
    _print_name = ("AR1", "\\operatorname{AR1}")
    whitening = _Whitened()

    @classmethod
    def draw(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        if not rv_size_is_none(size) and size.type.shape != (0,):
            raise NotImplementedError("The factor is a single vector over years.")
        tau, variance, _, _, gaps = params
        next_rng, noise = pt.random.normal(size=gaps.shape, rng=rng, return_next_rng=True)
        no_hint = pt.zeros(gaps.shape)
        return next_rng, cls.whitening.backward(noise, tau, variance, no_hint, no_hint, gaps)


class AR1Factor(Continuous):
    """A factor whose years h apart have correlation ``tau ** h``, hinted as a `RandomEffect` is.

    With prior precision Q and the hint's diagonal precision W, the sampler sees ε, where
    ``x = m + L⁻ᵀ ε``, ``L Lᵀ = Q + W``, and m is the mean of that Gaussian product.
    """

    rv_type = AR1FactorRV
    rv_op = AR1FactorRV.rv_op

    @classmethod
    def dist(
        cls, tau: Any, variance: Any, precision: Any, shift: Any, gaps: Any, **kwargs: Any
    ) -> Tensor:
        return super().dist([tau, variance, precision, shift, gaps], **kwargs)

    def support_point(rv: Tensor, size: Tensor, *params: Tensor) -> Tensor:
        return _Whitened().backward(pt.zeros(params[-1].shape), *params)

    def logp(value: Tensor, tau: Tensor, variance: Tensor, *hint_and_gaps: Tensor) -> Tensor:
        density = AR1LogDensity()(value, tau, variance, hint_and_gaps[-1])[0]
        return check_parameters(density, abs(tau) < 1, variance > 0, msg="|tau| < 1, variance > 0")


def resolve_tau_prior(given: Any) -> Prior:
    return as_prior("tau_prior", given, uniform(-1, 1), (-1, 1))


def add_ar1_factor(
    name: str, years: list[int], tau: Tensor, hint: Hint, variance: Any = 1.0
) -> Tensor:
    """A factor over the ``year`` dimension."""
    gaps = pytensor.shared(np.diff(years, prepend=years[0]).astype(np.int64))
    return AR1Factor(name, tau, variance, hint.precision, hint.shift, gaps, dims="year")
