"""A normal random effect that samplers see in whitened coordinates."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor

from pd_models.likelihoods.hint import Hint
from pd_models.priors.base import Parametric, Prior
from pd_models.priors.hinted import HintedRV


def _conditional_moments(*inputs: Tensor) -> tuple[Tensor, Tensor]:
    mu, sigma, precision, shift = inputs[-4:]
    variance = sigma**2 / (1 + sigma**2 * precision)
    return mu + variance * (shift - precision * mu), pt.sqrt(variance)


class _Whitened(Transform):
    name = "whitened"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, sd = _conditional_moments(*inputs)
        return (value - mean) / sd

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, sd = _conditional_moments(*inputs)
        return mean + sd * value

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(_conditional_moments(*inputs)[1])


class RandomEffectRV(HintedRV):
    name = "random_effect"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("Normal", "\\operatorname{Normal}")
    whitening = _Whitened()

    @classmethod
    def draw(cls, rng: Any, size: Tensor, *params: Tensor) -> tuple[Any, Tensor]:
        if rv_size_is_none(size):
            size = implicit_size_from_params(*params, ndims_params=cls.ndims_params)
        return pt.random.normal(*params[:2], size=size, rng=rng, return_next_rng=True)


class RandomEffect(Continuous):
    """``Normal(mu, sigma)``, with a `Hint` at its likelihood.

    The hint plays no part in the distribution. It sets the coordinates that are sampled: the effect
    standardised by its approximate conditional posterior. A group with no information is then
    non-centred, a large one centred, and each other one in between, so neither form's funnel
    arises. The Jacobian keeps the model exact however poor the hint is.
    """

    rv_type = RandomEffectRV
    rv_op = RandomEffectRV.rv_op

    @classmethod
    def dist(cls, mu: Any, sigma: Any, hint: Hint, **kwargs: Any) -> Tensor:
        return super().dist([mu, sigma, hint.precision, hint.shift], **kwargs)

    def support_point(rv: Tensor, size: Tensor, *params: Tensor) -> Tensor:
        mean = _conditional_moments(*params)[0]
        return mean if rv_size_is_none(size) else pt.full(size, mean)

    def logp(value: Tensor, mu: Tensor, sigma: Tensor, *hint: Tensor) -> Tensor:
        return pm.Normal.logp(value, mu, sigma)


def with_hint(name: str, prior: Prior, hint: Hint, **kwargs: Any) -> Tensor:
    """A variable with this prior, whitened by the hint if the prior is normal."""
    if not isinstance(prior, Parametric) or prior.family != "Normal":
        return prior.to_pymc(name, **kwargs)
    given = prior.arguments()
    sigma = given["sigma"] if "sigma" in given else given["tau"] ** -0.5
    return RandomEffect(name, given["mu"], sigma, hint, **kwargs)
