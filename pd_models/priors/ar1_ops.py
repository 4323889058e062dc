"""The AR(1) kernels as PyTensor Ops. Their plain graphs use dense matrices."""

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable as Tensor

from pd_models.likelihoods.kernel_op import KernelOp, LogDensityOp, Tensors, is_connected
from pd_models.priors import ar1_kernel


def _links(tau: Tensor, variance: Tensor, gaps: Tensor) -> tuple[Tensor, Tensor]:
    """Each year's regression on the year before it, and the sd of what is left."""
    carried = (gaps > 0) * tau ** pt.maximum(gaps, 1)
    return carried, pt.sqrt(variance * (1 - carried**2))


def precision_root(tau: Tensor, variance: Tensor, hint: Tensor, gaps: Tensor) -> Tensor:
    """The lower Cholesky factor of the factor's precision plus the hint's."""
    (carried, sd), years = _links(tau, variance, gaps), gaps.shape[0]
    to_shocks = (pt.eye(years) - carried[:, None] * pt.eye(years, k=-1)) / sd[:, None]
    return pt.linalg.cholesky(to_shocks.T @ to_shocks + pt.diag(hint))


class AR1LogDensity(LogDensityOp):
    """Inputs: the factor, ``tau``, its variance, and the gaps."""

    kernel = staticmethod(ar1_kernel.log_density)
    n_parameters, outputs_like = 3, (None, 0, None, None)

    def log_density(self, *inputs: Tensor) -> Tensor:
        carried, sd = _links(*inputs[1:])
        return pm.Normal.logp(inputs[0], carried * pt.roll(inputs[0], 1), sd).sum()


class Colour(KernelOp):
    """The factor and the log Jacobian, from whitened noise, ``tau``, variance, hint and gaps."""

    kernel = staticmethod(ar1_kernel.colour)
    n_parameters, outputs_like = 5, (0, None)

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        noise, tau, variance, hint, shift, gaps = inputs
        root = precision_root(tau, variance, hint, gaps)
        pulls = pt.linalg.solve_triangular(root, shift, lower=True)
        x = pt.linalg.solve_triangular(root.T, pulls + noise, lower=False)
        return [x, -pt.log(pt.diagonal(root)).sum()]

    def gradients(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> list[Tensor]:
        weights = [w if is_connected(w) else pt.zeros_like(o) for w, o in zip(cotangents, outputs)]
        return ColourPullback()(*inputs[:-1], *weights, inputs[-1])


class ColourPullback(KernelOp):
    kernel = staticmethod(ar1_kernel.colour_pullback)
    n_parameters, outputs_like = 7, (0, None, None, 3, 4)

    def plain(self, *inputs: Tensor) -> list[Tensor]:
        return KernelOp.gradients(Colour(), [*inputs[:5], inputs[7]], [], inputs[5:7])
