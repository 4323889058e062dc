"""Loops over years for the AR(1) factor, each linear in their number.

``gaps[t]`` counts the years since the one before, and is 0 for the first. Each year is a regression
on the one before, whose innovation has the precision q::

    x[t] ~ Normal(φ[t] x[t−1], 1 / q[t])
    φ[t] = tau^gaps[t], and 0 for the first year
    q[t] = 1 / (variance (1 − φ[t]²))

So the prior's precision matrix is tridiagonal. It stays so when the diagonal ``precision`` of a
`NormalApproximation` is added, and the sum is factored as ``L D Lᵀ``. D holds the pivots d, and L
has ones on its diagonal and the negated multipliers m below it::

    m[t] = φ[t] q[t] / d[t−1]
    d[t] = q[t] + precision[t] + φ[t+1]² q[t+1] − m[t] φ[t] q[t]

*Colouring* turns white noise ε into the factor, by one pass forwards and one backwards::

    s[t] = shift[t] + m[t] s[t−1]                           that is, s = L⁻¹ shift
    x[t] = s[t] / d[t] + ε[t] / √d[t] + m[t+1] x[t+1]
    log Jacobian = −½ Σ log d[t]

A name that starts with ``d_`` is a gradient with respect to the rest of the name.
"""

import math

import numpy as np
from numba import carray

from custom_steps.compiler.cache import inner, kernel
from custom_steps.compiler.pointers import WORD, allocate, doubles, free

Array = np.ndarray
_kernel = kernel(error_model="numpy")
_inner = inner(error_model="numpy")

# The rows of the working array, each of which has an element for each year.
_FACTOR = 0  # x
_INVERSE_PIVOTS = 1  # 1 / d
_ROOTS = 2  # 1 / √d
_MULTIPLIERS = 3  # m
_SOLVED = 4  # s
_D_MULTIPLIERS = 5  # used by the pullback alone
_ROWS = 6


@_inner
def _link(tau: float, variance: float, gap: int) -> tuple[float, float, float, float]:
    """Return φ and q for a gap, and then the slope of each in ``tau``."""
    phi = 1.0 if gap else 0.0
    phi_slope = 0.0
    for _ in range(gap):
        phi_slope = phi_slope * tau + phi
        phi = phi * tau
    q = 1 / (variance * (1 - phi * phi))
    q_slope = 2 * q * q * variance * phi * phi_slope
    return phi, q, phi_slope, q_slope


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
    """Fill in the log density of the factor ``x``, and its gradients."""
    if len(x) != len(gaps):
        return False
    total = 0.0
    of_tau = 0.0
    of_variance = 0.0
    gap = -1
    for t in range(len(x)):
        if gaps[t] != gap:
            gap = gaps[t]
            phi, q, phi_slope, q_slope = _link(tau[()], variance[()], gap)
            constant = math.log(q / (2 * math.pi))
            spread = 1 / q
        before = x[t - 1] if t else 0.0
        innovation = x[t] - phi * before
        total += 0.5 * (constant - q * innovation * innovation)
        d_x[t] = -q * innovation
        if t:
            d_x[t - 1] += q * innovation * phi
        d_q = 0.5 * (spread - innovation * innovation)
        of_tau += q * innovation * before * phi_slope + d_q * q_slope
        of_variance -= d_q * q
    value[()] = total
    d_tau[()] = of_tau
    d_variance[()] = of_variance / variance[()]
    return True


@_inner
def _solve(
    noise: Array,
    tau: float,
    variance: float,
    precision: Array,
    shift: Array,
    gaps: Array,
    work: Array,
) -> None:
    """Factor the joint precision and colour the noise, which fills the rows of ``work``."""
    x = work[_FACTOR]
    inverses = work[_INVERSE_PIVOTS]
    roots = work[_ROOTS]
    multipliers = work[_MULTIPLIERS]
    solved = work[_SOLVED]
    years = len(noise)
    gap = -1
    pivot = 1.0
    for t in range(years):
        if gaps[t] != gap:
            gap = gaps[t]
            phi, q, _, _ = _link(tau, variance, gap)
        multipliers[t] = 0.0
        solved[t] = shift[t]
        if t:
            inverses[t - 1] = 1 / (pivot + phi * phi * q)
            multipliers[t] = phi * q * inverses[t - 1]
            solved[t] += multipliers[t] * solved[t - 1]
        # It lacks the next year's term, which the next round adds.
        pivot = q + precision[t] - multipliers[t] * phi * q
    inverses[years - 1] = 1 / pivot
    carry = 0.0
    for t in range(years - 1, -1, -1):
        roots[t] = math.sqrt(inverses[t])
        x[t] = solved[t] * inverses[t] + noise[t] * roots[t] + carry
        carry = multipliers[t] * x[t]


@_kernel
def colour(
    noise: Array,
    tau: Array,
    variance: Array,
    precision: Array,
    shift: Array,
    gaps: Array,
    x: Array,
    log_jacobian: Array,
) -> bool:
    """Fill in the factor that the white ``noise`` stands for, and that map's log Jacobian."""
    years = len(noise)
    if not 0 < years == len(gaps) == len(precision) == len(shift):
        return False
    block = allocate(WORD * _ROWS * years)
    work = carray(doubles(block), (_ROWS, years))
    _solve(noise, tau[()], variance[()], precision, shift, gaps, work)
    total = 0.0
    product = 1.0  # a running product saves a logarithm a year, and is emptied before it overflows
    for t in range(years):
        x[t] = work[_FACTOR, t]
        product = product * work[_ROOTS, t]
        if not 1e-100 < product < 1e100:
            total = total + math.log(product)
            product = 1.0
    free(block)
    log_jacobian[()] = total + math.log(product)
    return True


@_kernel
def colour_pullback(
    noise: Array,
    tau: Array,
    variance: Array,
    precision: Array,
    shift: Array,
    d_x: Array,
    d_log_jacobian: Array,
    gaps: Array,
    d_noise: Array,
    d_tau: Array,
    d_variance: Array,
    d_pivots: Array,
    d_solved: Array,
) -> bool:
    """Fill in the gradients for `colour`'s parameters, by the loops of `_solve` in reverse.

    The gradients for the pivots and for s are also those for ``precision`` and ``shift``, which
    enter them as plain terms.
    """
    years = len(noise)
    if not 0 < years == len(gaps) == len(precision) == len(shift) == len(d_x):
        return False
    block = allocate(WORD * _ROWS * years)
    work = carray(doubles(block), (_ROWS, years))
    _solve(noise, tau[()], variance[()], precision, shift, gaps, work)
    x = work[_FACTOR]
    inverses = work[_INVERSE_PIVOTS]
    roots = work[_ROOTS]
    multipliers = work[_MULTIPLIERS]
    solved = work[_SOLVED]
    d_multipliers = work[_D_MULTIPLIERS]
    adjoint = 0.0
    for t in range(years):
        d_multipliers[t] = adjoint * x[t]
        adjoint = d_x[t] + multipliers[t] * adjoint
        d_noise[t] = adjoint * roots[t]
        d_solved[t] = adjoint * inverses[t]
        spread = 0.5 * (d_noise[t] * noise[t] + d_log_jacobian[()])
        d_pivots[t] = -(d_solved[t] * solved[t] + spread) * inverses[t]
    of_tau = 0.0
    of_variance = 0.0
    gap = -1
    for t in range(years - 1, -1, -1):
        if gaps[t] != gap:
            gap = gaps[t]
            phi, q, phi_slope, q_slope = _link(tau[()], variance[()], gap)
        d_phi = 0.0
        d_q = d_pivots[t]
        if t:
            d_solved[t - 1] += multipliers[t] * d_solved[t]
            d_multiplier = d_multipliers[t] + d_solved[t] * solved[t - 1] - d_pivots[t] * phi * q
            d_pivots[t - 1] -= d_multiplier * multipliers[t] * inverses[t - 1]
            # The coupling is the product φ q.
            d_coupling = d_multiplier * inverses[t - 1] - d_pivots[t] * multipliers[t]
            d_phi = (d_coupling + 2 * d_pivots[t - 1] * phi) * q
            d_q += (d_coupling + d_pivots[t - 1] * phi) * phi
        of_tau += d_phi * phi_slope + d_q * q_slope
        of_variance -= d_q * q
    free(block)
    d_tau[()] = of_tau
    d_variance[()] = of_variance / variance[()]
    return True
