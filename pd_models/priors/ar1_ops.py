"""The AR(1) kernels as PyTensor Ops. `ar1_kernel` has the formulas.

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
    """Return the matrix of row number less column number, from which the masks are made."""
    position = pt.cumsum(pt.minimum(gaps, 1))
    return position[:, None] - position


def _links(tau: Tensor, variance: Tensor, gaps: Tensor) -> tuple[Tensor, Tensor]:
    """Return the matrix that regresses each year on the one before, and the innovations' sds."""
    phi = (gaps > 0) * tau ** pt.maximum(gaps, 1)
    return phi[:, None] * pt.eq(_lags(gaps), 1), pt.sqrt(variance * (1 - phi**2))


def _joint_precision(tau: Tensor, variance: Tensor, precision: Tensor, gaps: Tensor) -> Tensor:
    """Return the prior's precision matrix, with the approximation's added on its diagonal."""
    regression, sd = _links(tau, variance, gaps)
    identity = pt.eq(_lags(gaps), 0)
    to_innovations = (identity - regression) / sd[:, None]
    return to_innovations.T @ to_innovations + identity * precision


def precision_root(tau: Tensor, variance: Tensor, precision: Tensor, gaps: Tensor) -> Tensor:
    """Return C, the lower Cholesky factor of the prior's precision plus the approximation's."""
    return pt.linalg.cholesky(_joint_precision(tau, variance, precision, gaps))


class AR1LogDensity(LogDensityOp):
    """The factor's log density. The inputs are the factor, ``tau``, its variance and the gaps."""

    kernel = staticmethod(ar1_kernel.log_density)
    n_parameters = 3
    outputs_like = (None, 0, None, None)  # the value, and gradients for factor, tau and variance

    def log_density(self, *inputs: Tensor) -> Tensor:
        factor, tau, variance, gaps = inputs
        regression, sd = _links(tau, variance, gaps)
        return pm.Normal.logp(factor, regression @ factor, sd).sum()


class ColourPullback(KernelOp):
    """The gradients for `Colour`'s five parameters, given those for its two outputs."""

    kernel = staticmethod(ar1_kernel.colour_pullback)
    n_parameters = 7
    outputs_like = (0, None, None, 3, 4)  # like noise, tau, variance, precision and shift

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        noise, tau, variance, precision, shift, d_x, d_log_jacobian, gaps = inputs
        inverse = pt.linalg.inv(precision_root(tau, variance, precision, gaps))
        lags = _lags(gaps)
        d_noise = inverse @ d_x
        solved = inverse @ shift
        # Cᵀ times the gradient for C, whose lower half gives the gradient for C Cᵀ.
        inner = pt.outer(solved + noise, d_noise) + pt.outer(d_noise, solved)
        half = inner * (lags > 0) + 0.5 * (inner + d_log_jacobian) * pt.eq(lags, 0)
        d_joint = -inverse.T @ half @ inverse
        free_tau = tau.type()
        free_variance = variance.type()
        known = {_joint_precision(free_tau, free_variance, precision, gaps): d_joint}
        found = pytensor.grad(None, [free_tau, free_variance], known_grads=known)
        d_tau, d_variance = graph_replace(found, {free_tau: tau, free_variance: variance})
        d_precision = (d_joint * pt.eq(lags, 0)).sum(axis=0)
        d_shift = d_noise @ inverse
        return [d_noise, d_tau, d_variance, d_precision, d_shift]


class Colour(KernelOp):
    """The inverse of whitening: the factor that white noise stands for, and the log Jacobian.

    The inputs are the noise, ``tau``, the variance, the approximation's precision and shift, and
    the gaps.
    """

    kernel = staticmethod(ar1_kernel.colour)
    n_parameters = 5
    outputs_like = (0, None)  # the factor, which is like the noise, and the log Jacobian
    pullback_op = ColourPullback()

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        noise, tau, variance, precision, shift, gaps = inputs
        root = precision_root(tau, variance, precision, gaps)
        inverse = pt.linalg.inv(root)
        diagonal = (root * pt.eq(_lags(gaps), 0)).sum(axis=0)
        return [(inverse @ shift + noise) @ inverse, -pt.log(diagonal).sum()]
