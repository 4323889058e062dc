"""A normal random effect that samplers see in whitened coordinates."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.utils import normalize_size_param

from pd_models.priors.base import Parametric, Prior


class RandomEffectRV(SymbolicRandomVariable):
    name = "random_effect"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("Normal", "\\operatorname{Normal}")

    @classmethod
    def rv_op(cls, *params: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        params = tuple(map(pt.as_tensor, params))
        rng = pt.random.shared_rng(seed=None) if rng is None else rng
        size = normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*params, ndims_params=cls.ndims_params)
        next_rng, draws = pt.random.normal(*params[:2], size=size, rng=rng, return_next_rng=True)
        return cls(inputs=[rng, size, *params], outputs=[next_rng, draws])(rng, size, *params)


class RandomEffect(Continuous):
    """``Normal(mu, sigma)``, with a hint at its likelihood: ``exp(shift x − precision x² / 2)``.

    The hint plays no part in the distribution. It sets the coordinates that are sampled: the effect
    standardised by its approximate conditional posterior. A group with no information is then
    non-centred, a large one centred, and each other one in between, so neither form's funnel
    arises. The Jacobian keeps the model exact however poor the hint is.
    """

    rv_type = RandomEffectRV
    rv_op = RandomEffectRV.rv_op

    @classmethod
    def dist(cls, mu: Any, sigma: Any, precision: Any, shift: Any, **kwargs: Any) -> Tensor:
        return super().dist([mu, sigma, precision, shift], **kwargs)

    def support_point(rv: Tensor, size: Tensor, *params: Tensor) -> Tensor:
        return pt.full(size, _conditional_moments(*params)[0])

    def logp(value: Tensor, mu: Tensor, sigma: Tensor, *hint: Tensor) -> Tensor:
        return pm.Normal.logp(value, mu, sigma)


def with_hint(name: str, prior: Prior, precision: Tensor, shift: Tensor, **kwargs: Any) -> Tensor:
    """A variable with this prior, whitened by the hint if the prior is normal."""
    if not isinstance(prior, Parametric) or prior.family != "Normal":
        return prior.to_pymc(name, **kwargs)
    given = prior.arguments()
    sigma = given["sigma"] if "sigma" in given else given["tau"] ** -0.5
    return RandomEffect(name, given["mu"], sigma, precision, shift, **kwargs)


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


@_default_transform.register(RandomEffectRV)
def _whiten_by_default(op: RandomEffectRV, rv: Tensor) -> Transform:
    return _Whitened()
