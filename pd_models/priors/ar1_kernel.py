"""Loops over years for the AR(1) factor, each linear in their number.

``gaps[t]`` counts the years since the one before, and is 0 for the first. The factor's precision
plus the hint's is tridiagonal, and is factored as ``L D Lᵀ``, whose ``D`` are the pivots.
"""

import math

import numpy as np
from numba import carray

from custom_steps.compiler.cache import inner, kernel
from custom_steps.compiler.pointers import allocate, doubles, free

Array = np.ndarray
_kernel, _inner = kernel(error_model="numpy"), inner(error_model="numpy")


@_inner
def _link(tau: float, variance: float, gap: int) -> tuple[float, float, float, float]:
    """A year's regression on the last, the precision of what is left, and their slopes in tau."""
    carried, slope = 1.0 if gap else 0.0, 0.0
    for _ in range(gap):
        carried, slope = carried * tau, slope * tau + carried
    precision = 1 / (variance * (1 - carried * carried))
    return carried, precision, slope, 2 * precision * precision * variance * carried * slope


@_kernel
def log_density(
    x: Array,
    tau: Array,
    variance: Array,
    gaps: Array,
    value: Array,
    d_x: Array,
    d_tau: Array,
    d_variance: Array,
) -> bool:
    if len(x) != len(gaps):
        return False
    total, of_tau, of_variance, gap = 0.0, 0.0, 0.0, -1
    for t in range(len(x)):
        if gaps[t] != gap:
            gap = gaps[t]
            carried, precision, carried_slope, precision_slope = _link(tau[()], variance[()], gap)
            constant, spread = math.log(precision / (2 * math.pi)), 1 / precision
        before = x[t - 1] if t else 0.0
        shock = x[t] - carried * before
        total += 0.5 * (constant - precision * shock * shock)
        d_x[t] = -precision * shock
        if t:
            d_x[t - 1] += precision * shock * carried
        d_precision = 0.5 * (spread - shock * shock)
        of_tau += precision * shock * before * carried_slope + d_precision * precision_slope
        of_variance -= d_precision * precision
    value[()], d_tau[()], d_variance[()] = total, of_tau, of_variance / variance[()]
    return True


@_inner
def _solve(
    noise: Array, tau: float, variance: float, hint: Array, shift: Array, gaps: Array, work: Array
) -> None:
    """Fill the rows of ``work``: the factor; the pivots' inverses, and their roots; each year's
    weight in the year before; and ``L⁻¹ shift``."""
    x, inverses, roots, weights, pulls = work[0], work[1], work[2], work[3], work[4]
    years, gap, pivot = len(noise), -1, 1.0
    for t in range(years):
        if gaps[t] != gap:
            gap = gaps[t]
            carried, precision, _, _ = _link(tau, variance, gap)
        weights[t], pulls[t] = 0.0, shift[t]
        if t:
            inverses[t - 1] = 1 / (pivot + carried * carried * precision)
            weights[t] = carried * precision * inverses[t - 1]
            pulls[t] += weights[t] * pulls[t - 1]
        pivot = precision + hint[t] - weights[t] * carried * precision
    inverses[years - 1], carry = 1 / pivot, 0.0
    for t in range(years - 1, -1, -1):
        roots[t] = math.sqrt(inverses[t])
        x[t] = pulls[t] * inverses[t] + noise[t] * roots[t] + carry
        carry = weights[t] * x[t]


@_kernel
def colour(
    noise: Array,
    tau: Array,
    variance: Array,
    hint: Array,
    shift: Array,
    gaps: Array,
    x: Array,
    log_jacobian: Array,
) -> bool:
    """The factor that the whitened ``noise`` stands for, and that map's log Jacobian."""
    years = len(noise)
    if not 0 < years == len(gaps) == len(hint) == len(shift):
        return False
    block = allocate(40 * years)
    work = carray(doubles(block), (5, years))
    _solve(noise, tau[()], variance[()], hint, shift, gaps, work)
    total, product = 0.0, 1.0
    for t in range(years):
        x[t], product = work[0, t], product * work[2, t]
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    free(block)
    log_jacobian[()] = total + math.log(product)
    return True


@_kernel
def colour_pullback(
    noise: Array,
    tau: Array,
    variance: Array,
    hint: Array,
    shift: Array,
    d_x: Array,
    d_log_jacobian: Array,
    gaps: Array,
    d_noise: Array,
    d_tau: Array,
    d_variance: Array,
    d_pivots: Array,
    d_pulls: Array,
) -> bool:
    """Gradients for the first five inputs of `colour`, by the loops of `_solve` in reverse."""
    years = len(noise)
    if not 0 < years == len(gaps) == len(hint) == len(shift) == len(d_x):
        return False
    block = allocate(48 * years)
    work = carray(doubles(block), (6, years))
    _solve(noise, tau[()], variance[()], hint, shift, gaps, work)
    x, inverses, roots, weights, pulls = work[0], work[1], work[2], work[3], work[4]
    d_weights, adjoint = work[5], 0.0
    for t in range(years):
        d_weights[t] = adjoint * x[t]
        adjoint = d_x[t] + weights[t] * adjoint
        d_noise[t], d_pulls[t] = adjoint * roots[t], adjoint * inverses[t]
        spread = 0.5 * (d_noise[t] * noise[t] + d_log_jacobian[()])
        d_pivots[t] = -(d_pulls[t] * pulls[t] + spread) * inverses[t]
    of_tau, of_variance, gap = 0.0, 0.0, -1
    for t in range(years - 1, -1, -1):
        if gaps[t] != gap:
            gap = gaps[t]
            carried, precision, carried_slope, precision_slope = _link(tau[()], variance[()], gap)
        d_carried, d_precision = 0.0, d_pivots[t]
        if t:
            d_pulls[t - 1] += weights[t] * d_pulls[t]
            d_weight = d_weights[t] + d_pulls[t] * pulls[t - 1] - d_pivots[t] * carried * precision
            d_pivots[t - 1] -= d_weight * weights[t] * inverses[t - 1]
            d_coupling = d_weight * inverses[t - 1] - d_pivots[t] * weights[t]
            d_carried = (d_coupling + 2 * d_pivots[t - 1] * carried) * precision
            d_precision += (d_coupling + d_pivots[t - 1] * carried) * carried
        of_tau += d_carried * carried_slope + d_precision * precision_slope
        of_variance -= d_precision * precision
    free(block)
    d_tau[()], d_variance[()] = of_tau, of_variance / variance[()]
    return True
