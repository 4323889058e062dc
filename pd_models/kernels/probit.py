"""Binomial counts on the probit scale, through log Φ(z) and log Φ(−z), which stay finite."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import binomln, normal_lcdf
from pytensor.tensor import TensorVariable as Tensor
from scipy import special

from custom_steps.compiler.kernel_op import LogDensityOp
from pd_models.kernels import probit_kernel
from pd_models.kernels.normal_approximation import NormalApproximation

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)


def probit(p: Tensor) -> Tensor:
    return -np.sqrt(2) * pt.erfcinv(2 * p)


def inverse_probit(z: Tensor) -> Tensor:
    return 0.5 * pt.erfc(-z / np.sqrt(2))


def _terms(z: Tensor, defaults: Tensor, survivors: Tensor) -> Tensor:
    return defaults * normal_lcdf(0, 1, z) + survivors * normal_lcdf(0, 1, -z)


class FusedProbit(LogDensityOp):
    """Inputs: ``z``, ``defaults`` and ``survivors``, by cell."""

    kernel = staticmethod(probit_kernel.value_and_gradient)
    n_parameters = 1
    outputs_like = (None, 0)

    def log_density(self, *inputs: Tensor) -> Tensor:
        return _terms(*inputs).sum()


def _logp(defaults: Tensor, obligors: Tensor, z: Tensor) -> Tensor:
    return binomln(obligors, defaults) + _terms(z, defaults, obligors - defaults)


def _dist(obligors: Tensor, z: Tensor, size: Tensor) -> Tensor:
    return pm.Binomial.dist(obligors, inverse_probit(z), size=size)


def add_defaults(
    obligors: np.ndarray, defaults: np.ndarray, z: Tensor, dim: str
) -> tuple[Tensor, Tensor]:
    """The observed counts, ``Binomial(obligors, Φ(z))``, and their fused log likelihood."""
    observed = pm.CustomDist(
        "defaults",
        pytensor.shared(obligors),
        z,
        dist=_dist,
        logp=_logp,
        class_name="ProbitBinomial",
        observed=pytensor.shared(defaults),
        dims=dim,
    )
    counts = [pytensor.shared(values.astype(float)) for values in (defaults, obligors - defaults)]
    constant = pytensor.shared(_log_coefficient(defaults, obligors).sum())
    return observed, constant + FusedProbit()(z, *counts)[0]


def _log_coefficient(defaults: np.ndarray, obligors: np.ndarray) -> np.ndarray:
    return -np.log1p(obligors) - special.betaln(defaults + 1, obligors - defaults + 1)


def log_pmf(defaults: np.ndarray, obligors: np.ndarray, z: np.ndarray) -> np.ndarray:
    constant = _log_coefficient(defaults, obligors)
    return constant + defaults * special.log_ndtr(z) + (obligors - defaults) * special.log_ndtr(-z)


def _derivatives(
    defaults: np.ndarray, obligors: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log likelihood's slope in z, and its negative curvature."""
    # The inverse Mills ratios, φ(z) / Φ(z) and φ(z) / Φ(−z).
    up = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
    down = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
    survivors = obligors - defaults
    curvature = defaults * up * (up + z) + survivors * down * (down - z)
    return defaults * up - survivors * down, curvature


def _mode(
    defaults: np.ndarray, obligors: np.ndarray, centre: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mode and precision of a standard normal u, given cells with z = centre + spread u."""
    u = np.zeros(np.broadcast_shapes(np.shape(defaults), centre.shape, spread.shape)[:-1])
    for _ in range(100):  # the density is log-concave, and Newton's method needs about ten
        slope, curvature = _derivatives(defaults, obligors, centre + spread * u[..., None])
        precision = 1 + np.sum(spread**2 * curvature, axis=-1)
        step = (np.sum(spread * slope, axis=-1) - u) / precision
        u = u + step
        if np.all(np.abs(step) < 1e-9):
            break
    return u, precision


def integrated_log_pmf(
    defaults: np.ndarray, obligors: np.ndarray, centre: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """Log probability of cells (last axis) with z = centre + spread u, for one standard normal u.

    The Gauss-Hermite nodes follow the integrand's mode, so cohorts of any size are accurate.
    """
    mode, precision = _mode(defaults, obligors, centre, spread)
    total = np.full(mode.shape, -np.inf)
    for node, weight in zip(_NODES, _WEIGHTS):
        u = mode + node / np.sqrt(precision)
        cells = log_pmf(defaults, obligors, centre + spread * u[..., None]).sum(axis=-1)
        total = np.logaddexp(total, cells + (node**2 - u**2) / 2 + np.log(weight))
    return total - 0.5 * np.log(2 * np.pi * precision)


def cell_approximation(defaults: np.ndarray, obligors: np.ndarray) -> NormalApproximation:
    """A normal approximation to each [year, grade] cell's likelihood, as a function of its z.

    It is expanded near the grade's pooled rate, not the cell's own, so that a year with no default
    counts for as little as it tells.
    """
    centre = special.ndtri((defaults.sum(axis=0) + 0.5) / (obligors.sum(axis=0) + 1))
    spread = np.array([0.5])
    u, _ = _mode(defaults[..., None], obligors[..., None], centre[:, None], spread)
    z = centre + spread * u
    slope, precision = _derivatives(defaults, obligors, z)
    return NormalApproximation(precision, slope).shifted(-z).as_data()
