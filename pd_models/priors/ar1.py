"""A stationary AR(1) factor over unevenly spaced years, sampled in whitened coordinates."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable as Tensor
from pytensor.tensor.random.utils import normalize_size_param

from pd_models.likelihoods.recurrences import Linear, Pivots, backwards, following, previous
from pd_models.priors.base import Prior, as_prior, uniform


class AR1FactorRV(SymbolicRandomVariable):
    name = "ar1_factor"
    extended_signature = "[rng],[size],(t),(t),(t),(t)->[rng],(t)"
    _print_name = ("AR1", "\\operatorname{AR1}")

    @classmethod
    def rv_op(cls, *params: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        params = tuple(map(pt.as_tensor, params))
        rng = pt.random.shared_rng(seed=None) if rng is None else rng
        size = normalize_size_param(size)
        if not rv_size_is_none(size) and size.type.shape != (0,):
            raise NotImplementedError("The factor is a single vector over years.")
        carried, variance = params[:2]
        next_rng, shocks = pt.random.normal(0, pt.sqrt(variance), rng=rng, return_next_rng=True)
        outputs = [next_rng, Linear()(shocks, carried)]
        return cls(inputs=[rng, size, *params], outputs=outputs)(rng, size, *params)


class AR1Factor(Continuous):
    """``x[t] ~ Normal(carried[t] * x[t − 1], variance[t])``, with a hint as for `RandomEffect`.

    With prior precision Q and the hint's diagonal precision W, the sampler sees ε, where
    ``x = m + L⁻ᵀ ε``, ``L Lᵀ = Q + W``, and m is the mean of that Gaussian product. Q is
    tridiagonal, so the cost is linear in the number of years.
    """

    rv_type = AR1FactorRV
    rv_op = AR1FactorRV.rv_op

    @classmethod
    def dist(cls, carried: Any, variance: Any, precision: Any, shift: Any, **kwargs: Any) -> Tensor:
        return super().dist([carried, variance, precision, shift], **kwargs)

    def support_point(rv: Tensor, size: Tensor, *params: Tensor) -> Tensor:
        return _Whitened().backward(pt.zeros_like(params[0]), *params)

    def logp(value: Tensor, carried: Tensor, variance: Tensor, *hint: Tensor) -> Tensor:
        return pm.Normal.logp(value, carried * previous(value), pt.sqrt(variance)).sum()


class _Whitened(Transform):
    name = "whitened"
    ndim_supp = 1

    @staticmethod
    def _factorise(*inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The pivots, the weights of the backward pass, and its terms at the mean."""
        carried, variance, precision, shift = inputs[-4:]
        coupling = carried / variance
        pivots = Pivots()(1 / variance + following(carried * coupling) + precision, coupling**2)
        forward = Linear()(shift, coupling / previous(pivots, 1.0))
        return pivots, following(coupling) / pivots, forward / pivots

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        pivots, weights, terms = self._factorise(*inputs)
        return (value - weights * following(value) - terms) * pt.sqrt(pivots)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        pivots, weights, terms = self._factorise(*inputs)
        return backwards(terms + value / pt.sqrt(pivots), weights)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return -0.5 * pt.log(self._factorise(*inputs)[0]).sum()


@_default_transform.register(AR1FactorRV)
def _whiten_by_default(op: AR1FactorRV, rv: Tensor) -> Transform:
    return _Whitened()


def resolve_tau_prior(given: Any) -> Prior:
    return as_prior("tau_prior", given, uniform(-1, 1), (-1, 1))


def add_ar1_factor(
    name: str, years: np.ndarray, tau: Tensor, precision: Tensor, shift: Tensor, variance: Any = 1.0
) -> Tensor:
    """A factor over the ``year`` dimension. Years h apart have correlation ``tau ** h``."""
    gaps = pytensor.shared(np.diff(years).astype(float))
    carried = pt.concatenate([np.zeros(1), tau**gaps])
    return AR1Factor(name, carried, variance * (1 - carried**2), precision, shift, dims="year")
