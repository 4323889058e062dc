"""A stationary AR(1) factor over unevenly spaced years, sampled in whitened coordinates."""

from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor

from pd_models.kernels.normal_approximation import NormalApproximation
from pd_models.priors.ar1_ops import AR1LogDensity, Colour, precision_root
from pd_models.priors.base import Prior, as_prior, uniform
from pd_models.priors.preconditioned import PreconditionedRV, named


class _Parameters(NamedTuple):
    """The factor's parameters, in the order in which `Colour` takes them after the noise."""

    tau: Tensor  # the correlation of neighbouring years
    variance: Tensor  # of the factor in any one year
    precision: Tensor  # by year, of the `NormalApproximation` to the likelihood
    shift: Tensor  # by year, of the same
    gaps: Tensor  # by year: the years since the one before, and 0 for the first


class _Whitened(Transform):
    name = "whitened"
    ndim_supp = 1

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        given = named(_Parameters, inputs)
        mean = self.backward(pt.zeros_like(value), *inputs)
        root = precision_root(given.tau, given.variance, given.precision, given.gaps)
        return (value - mean) @ root

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        factor, _log_jacobian = Colour()(value, *named(_Parameters, inputs))
        return factor

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        _factor, log_jacobian = Colour()(value, *named(_Parameters, inputs))
        return log_jacobian


class AR1FactorRV(PreconditionedRV):
    name = "ar1_factor"
    extended_signature = "[rng],[size],(),(),(t),(t),(t)->[rng],(t)"
    _print_name = ("AR1", "\\operatorname{AR1}")
    whitening = _Whitened()

    @classmethod
    def draw(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        if not rv_size_is_none(size) and size.type.shape != (0,):
            raise NotImplementedError("The factor is a single vector over years.")
        given = _Parameters(*params)
        next_rng, noise = pt.random.normal(size=given.gaps.shape, rng=rng, return_next_rng=True)
        # Under a flat likelihood, coloured noise is a draw from the prior.
        flat = pt.zeros(given.gaps.shape)
        prior = given._replace(precision=flat, shift=flat)
        return next_rng, cls.whitening.backward(noise, *prior)


class AR1Factor(Continuous):
    """A normal factor x with mean 0, whose values h years apart have correlation ``tau ** h``.

    Like a `RandomEffect`, it carries a `NormalApproximation` to its likelihood, which only sets the
    coordinates ε that are sampled. With Q the prior's precision matrix::

        C Cᵀ = Q + diag(precision)
        x = (C Cᵀ)⁻¹ shift + C⁻ᵀ ε
    """

    rv_type = AR1FactorRV
    rv_op = AR1FactorRV.rv_op

    @classmethod
    def dist(
        cls, tau: Any, variance: Any, precision: Any, shift: Any, gaps: Any, **kwargs: Any
    ) -> Tensor:
        return super().dist([tau, variance, precision, shift, gaps], **kwargs)

    def support_point(rv: Tensor, size: Tensor, *params: Tensor) -> Tensor:
        return _Whitened().backward(pt.zeros(_Parameters(*params).gaps.shape), *params)

    def logp(value: Tensor, *params: Tensor) -> Tensor:
        tau, variance, _precision, _shift, gaps = params
        density, *_gradients = AR1LogDensity()(value, tau, variance, gaps)
        return check_parameters(density, abs(tau) < 1, variance > 0, msg="|tau| < 1, variance > 0")


def resolve_tau_prior(given: Any) -> Prior:
    return as_prior("tau_prior", given, uniform(-1, 1), (-1, 1))


def add_ar1_factor(
    name: str,
    years: list[int],
    tau: Tensor,
    approximation: NormalApproximation,
    variance: Any = 1.0,
) -> Tensor:
    """Add an `AR1Factor` over the model's ``year`` dimension, whose labels are ``years``."""
    gaps = pytensor.shared(np.diff(years, prepend=years[0]).astype(np.int64))
    return AR1Factor(
        name, tau, variance, approximation.precision, approximation.shift, gaps, dims="year"
    )
