"""Loops over years for the AR(1) factor, each linear in their number.

``gaps[t]`` counts the years since the one before, and is 0 for the first. The factor's precision
plus the hint's is tridiagonal, and is factored as ``L D Lᵀ``, whose ``D`` are the pivots.
"""

import math
from typing import Any

import numpy as np

from custom_steps.compiler.cache import kernel

Array = np.ndarray
_kernel = kernel(error_model="numpy")


@_kernel
def _check_length(values: Array, gaps: Array) -> None:
    if len(values) != len(gaps):
        raise ValueError("The factor needs one value for each year.")


@_kernel
def _link(tau: float, variance: float, gap: int) -> tuple[float, float]:
    """A year's regression on the year before it, and the precision of what is left."""
    carried = tau**gap if gap else 0.0
    return carried, 1 / (variance * (1 - carried * carried))


@_kernel
def _link_pullback(
    tau: float, variance: float, gap: int, d_carried: float, d_precision: float
) -> tuple[float, float]:
    carried, precision = _link(tau, variance, gap)
    d_carried += 2 * d_precision * precision * precision * variance * carried
    return d_carried * gap * tau ** max(gap - 1, 0), -d_precision * precision / variance


@_kernel
def log_density(x: Array, tau_: Any, variance_: Any, gaps: Array) -> tuple[Array, ...]:
    """The log density, and its gradients for ``x``, ``tau`` and ``variance``."""
    _check_length(x, gaps)
    tau, variance = tau_.item(), variance_.item()
    total, d_x, d_tau, d_variance = 0.0, np.zeros(len(x)), 0.0, 0.0
    for t in range(len(x)):
        carried, precision = _link(tau, variance, gaps[t])
        before = x[t - 1] if t else 0.0
        shock = x[t] - carried * before
        total += 0.5 * (math.log(precision / (2 * math.pi)) - precision * shock * shock)
        d_x[t] -= precision * shock
        if t:
            d_x[t - 1] += precision * shock * carried
        d_carried, d_precision = precision * shock * before, 0.5 * (1 / precision - shock * shock)
        of_tau, of_variance = _link_pullback(tau, variance, gaps[t], d_carried, d_precision)
        d_tau, d_variance = d_tau + of_tau, d_variance + of_variance
    return np.asarray(total), d_x, np.asarray(d_tau), np.asarray(d_variance)


@_kernel
def _solve(
    noise: Array, tau: float, variance: float, hint: Array, shift: Array, gaps: Array
) -> tuple[Array, Array, Array, Array]:
    """The factor; the pivots; each year's weight in the year before; and ``L⁻¹ shift``."""
    _check_length(noise, gaps)
    years = len(noise)
    pivots, weights, pulls = np.empty(years), np.zeros(years), np.empty(years)
    for t in range(years):
        carried, precision = _link(tau, variance, gaps[t])
        pivots[t], pulls[t] = precision + hint[t], shift[t]
        if t:
            pivots[t - 1] += carried * carried * precision
            weights[t] = carried * precision / pivots[t - 1]
            pivots[t] -= weights[t] * carried * precision
            pulls[t] += weights[t] * pulls[t - 1]
    x = np.empty(years)
    for t in range(years - 1, -1, -1):
        x[t] = pulls[t] / pivots[t] + noise[t] / math.sqrt(pivots[t])
        if t < years - 1:
            x[t] += weights[t + 1] * x[t + 1]
    return x, pivots, weights, pulls


@_kernel
def colour(
    noise: Array, tau: Any, variance: Any, hint: Array, shift: Array, gaps: Array
) -> tuple[Array, Array]:
    """The factor that the whitened ``noise`` stands for, and that map's log Jacobian."""
    x, pivots, _, _ = _solve(noise, tau.item(), variance.item(), hint, shift, gaps)
    log_jacobian = 0.0
    for pivot in pivots:
        log_jacobian -= 0.5 * math.log(pivot)
    return x, np.asarray(log_jacobian)


@_kernel
def colour_pullback(
    noise: Array,
    tau_: Any,
    variance_: Any,
    hint: Array,
    shift: Array,
    d_x: Array,
    d_log_jacobian: Any,
    gaps: Array,
) -> tuple[Array, ...]:
    """Gradients for the first five inputs of `colour`, by the loops of `_solve` in reverse."""
    tau, variance, years = tau_.item(), variance_.item(), len(noise)
    x, pivots, weights, pulls = _solve(noise, tau, variance, hint, shift, gaps)
    d_noise, d_pivots, d_pulls = np.empty(years), np.empty(years), np.empty(years)
    d_weights, adjoint = np.empty(years), 0.0
    for t in range(years):
        d_weights[t] = adjoint * x[t]
        adjoint = d_x[t] + weights[t] * adjoint
        d_noise[t], d_pulls[t] = adjoint / math.sqrt(pivots[t]), adjoint / pivots[t]
        spread = 0.5 * (d_noise[t] * noise[t] + d_log_jacobian.item())
        d_pivots[t] = -(d_pulls[t] * pulls[t] + spread) / pivots[t]
    d_tau, d_variance = 0.0, 0.0
    for t in range(years - 1, -1, -1):
        carried, precision = _link(tau, variance, gaps[t])
        d_carried, d_precision = 0.0, d_pivots[t]
        if t:
            d_pulls[t - 1] += weights[t] * d_pulls[t]
            d_weight = d_weights[t] + d_pulls[t] * pulls[t - 1] - d_pivots[t] * carried * precision
            d_pivots[t - 1] -= d_weight * weights[t] / pivots[t - 1]
            d_coupling = d_weight / pivots[t - 1] - d_pivots[t] * weights[t]
            d_carried = (d_coupling + 2 * d_pivots[t - 1] * carried) * precision
            d_precision += (d_coupling + d_pivots[t - 1] * carried) * carried
        of_tau, of_variance = _link_pullback(tau, variance, gaps[t], d_carried, d_precision)
        d_tau, d_variance = d_tau + of_tau, d_variance + of_variance
    return d_noise, np.asarray(d_tau), np.asarray(d_variance), d_pivots, d_pulls
