"""A normal random effect that samplers see in whitened coordinates."""

from typing import Any, NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor

from pd_models.kernels.normal_approximation import NormalApproximation
from pd_models.priors.base import Parametric, Prior
from pd_models.priors.preconditioned import PreconditionedRV, named


class _Parameters(NamedTuple):
    mu: Tensor  # the prior's mean
    sigma: Tensor  # the prior's standard deviation
    precision: Tensor  # of the `NormalApproximation` to the likelihood
    shift: Tensor  # of the same


def conditional_moments(*inputs: Tensor | float) -> tuple[Tensor, Tensor]:
    """Return the mean and sd of the prior times the approximate likelihood."""
    mu, sigma, precision, shift = named(_Parameters, inputs)
    variance = sigma**2 / (1 + sigma**2 * precision)
    return mu + variance * (shift - precision * mu), pt.sqrt(variance)


class _Whitened(Transform):
    name = "whitened"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, sd = conditional_moments(*inputs)
        return (value - mean) / sd

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, sd = conditional_moments(*inputs)
        return mean + sd * value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        _mean, sd = conditional_moments(*inputs)
        return pt.log(sd)


class RandomEffectRV(PreconditionedRV):
    name = "random_effect"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("Normal", "\\operatorname{Normal}")
    whitening = _Whitened()

    @classmethod
    def draw(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        if rv_size_is_none(size):
            size = implicit_size_from_params(*params, ndims_params=cls.ndims_params)
        prior = _Parameters(*params)
        return pt.random.normal(prior.mu, prior.sigma, size=size, rng=rng, return_next_rng=True)


class RandomEffect(Continuous):
    """``Normal(mu, sigma)``, with a `NormalApproximation` to its likelihood.

    The approximation plays no part in the distribution. It sets the coordinate ε that is sampled,
    which is the effect x standardised by its approximate conditional posterior::

        v = sigma² / (1 + sigma² precision)
        x = mu + v (shift − precision mu) + √v ε

    A group with no information is then non-centred, a large one centred, and each other one in
    between, so neither form's funnel arises. The Jacobian keeps the model exact however poor the
    approximation is.
    """

    rv_type = RandomEffectRV
    rv_op = RandomEffectRV.rv_op

    @classmethod
    def dist(cls, mu: Any, sigma: Any, approximation: NormalApproximation, **kwargs: Any) -> Tensor:
        return super().dist([mu, sigma, approximation.precision, approximation.shift], **kwargs)

    def support_point(rv: Tensor, size: Tensor, *params: Tensor) -> Tensor:
        mean, _sd = conditional_moments(*params)
        return mean if rv_size_is_none(size) else pt.full(size, mean)

    def logp(value: Tensor, mu: Tensor, sigma: Tensor, *approximation: Tensor) -> Tensor:
        return pm.Normal.logp(value, mu, sigma)


def preconditioned(
    name: str, prior: Prior, approximation: NormalApproximation, **kwargs: Any
) -> Tensor:
    """Add a variable with this prior. If the prior is normal, the approximation whitens it."""
    if not isinstance(prior, Parametric) or prior.family != "Normal":
        return prior.to_pymc(name, **kwargs)
    given = prior.arguments()
    sigma = given["sigma"] if "sigma" in given else given["tau"] ** -0.5
    return RandomEffect(name, given["mu"], sigma, approximation, **kwargs)
