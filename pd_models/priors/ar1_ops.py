"""The AR(1) kernels as PyTensor Ops.

Their plain graphs use dense matrices. JAX refuses ``pt.eye``, ``pt.diag`` and the stock gradient of
a Cholesky factor where a size is not a constant, so masks stand in for them.
"""

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable as Tensor

from custom_steps.compiler.kernel_op import KernelOp, LogDensityOp
from pd_models.priors import ar1_kernel


def _lags(gaps: Tensor) -> Tensor:
    """Each cell's row less its column."""
    position = pt.cumsum(pt.minimum(gaps, 1))
    return position[:, None] - position


def _links(tau: Tensor, variance: Tensor, gaps: Tensor) -> tuple[Tensor, Tensor]:
    """The matrix that regresses each year on the one before, and the sd of what is left."""
    carried = (gaps > 0) * tau ** pt.maximum(gaps, 1)
    return carried[:, None] * pt.eq(_lags(gaps), 1), pt.sqrt(variance * (1 - carried**2))


def _precision(tau: Tensor, variance: Tensor, hint: Tensor, gaps: Tensor) -> Tensor:
    (regression, sd), identity = _links(tau, variance, gaps), pt.eq(_lags(gaps), 0)
    to_shocks = (identity - regression) / sd[:, None]
    return to_shocks.T @ to_shocks + identity * hint


def precision_root(tau: Tensor, variance: Tensor, hint: Tensor, gaps: Tensor) -> Tensor:
    """The lower Cholesky factor of the factor's precision plus the hint's."""
    return pt.linalg.cholesky(_precision(tau, variance, hint, gaps))


class AR1LogDensity(LogDensityOp):
    """Inputs: the factor, ``tau``, its variance, and the gaps."""

    kernel = staticmethod(ar1_kernel.log_density)
    n_parameters, outputs_like = 3, (None, 0, None, None)

    def log_density(self, *inputs: Tensor) -> Tensor:
        regression, sd = _links(*inputs[1:])
        return pm.Normal.logp(inputs[0], regression @ inputs[0], sd).sum()


class ColourPullback(KernelOp):
    kernel = staticmethod(ar1_kernel.colour_pullback)
    n_parameters, outputs_like = 7, (0, None, None, 3, 4)

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        noise, tau, variance, hint, shift, d_x, d_log_jacobian, gaps = inputs
        inverse, lags = pt.linalg.inv(precision_root(tau, variance, hint, gaps)), _lags(gaps)
        d_noise, pulls = inverse @ d_x, inverse @ shift
        # Lᵀ times the gradient for L, whose lower half gives the gradient for L Lᵀ.
        inner = pt.outer(pulls + noise, d_noise) + pt.outer(d_noise, pulls)
        half = inner * (lags > 0) + 0.5 * (inner + d_log_jacobian) * pt.eq(lags, 0)
        d_precision, free = -inverse.T @ half @ inverse, [tau.type(), variance.type()]
        known = {_precision(free[0], free[1], hint, gaps): d_precision}
        found = pytensor.grad(None, free, known_grads=known)
        of_links = graph_replace(found, dict(zip(free, (tau, variance))))
        return [d_noise, *of_links, (d_precision * pt.eq(lags, 0)).sum(axis=0), d_noise @ inverse]


class Colour(KernelOp):
    """The factor and the log Jacobian, from whitened noise, ``tau``, variance, hint and gaps."""

    kernel = staticmethod(ar1_kernel.colour)
    n_parameters, outputs_like = 5, (0, None)
    pullback_op = ColourPullback()

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        noise, tau, variance, hint, shift, gaps = inputs
        root = precision_root(tau, variance, hint, gaps)
        inverse, diagonal = pt.linalg.inv(root), (root * pt.eq(_lags(gaps), 0)).sum(axis=0)
        return [(inverse @ shift + noise) @ inverse, -pt.log(diagonal).sum()]
