"""The binomial-logit log likelihood and its gradient, in one vectorised pass.

A row with logit η has y defaults in n trials. With the *smaller odds* ``o = exp(−|η|)``, which
cannot overflow, and without the binomial coefficient::

    log likelihood = y η − n max(η, 0) − n log(1 + o)
    its slope in η = y − n expit(η), which is the row's residual

The C library's ``exp`` and ``log1p`` take one number at a time, so both are written here as
polynomials that LLVM can vectorise. No flag assumes finite values, so NaN passes through, and only
sums and products may be reordered. ``benchmarks/machine_code.py`` counts the vector instructions.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, njit, types
from numba.extending import intrinsic

from custom_steps.compiler.cache import inner, kernel
from custom_steps.compiler.pointers import WORD, allocate, doubles, free

BLOCK = 512  # rows at a time, so that their logits stay in the first-level cache
ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which lands in the low bits
# ln 2 in two parts, of which the first is short enough to be multiplied by an integer exactly.
LN2_HIGH = 0.6931471803691238
LN2_LOW = 1.9082149292705877e-10
# The Taylor coefficients of exp(x), and of 2 atanh(s) / s in s², from the highest power down.
EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(15, -1, -1))
_EXACT = {"error_model": "numpy", "fastmath": {"contract"}}
_SUMS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}


@intrinsic
def _power_of_two(typing_context: Any, rounded: Any) -> Any:
    """Return 2ᵏ, given ``k + ROUNDER``, by moving k into the exponent's bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        biased = builder.add(builder.bitcast(arguments[0], word), word(1023))
        return builder.bitcast(builder.shl(biased, word(52)), ir.DoubleType())

    return types.float64(types.float64), generate


@njit(inline="always")
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule on the odd and the even powers apart, so that the two run side by side."""
    odd = coefficients[0] * (x * x) + coefficients[2]
    even = coefficients[1] * (x * x) + coefficients[3]
    for j in range(4, len(coefficients), 2):
        odd = odd * (x * x) + coefficients[j]
        even = even * (x * x) + coefficients[j + 1]
    return odd * x + even


@inner(**_EXACT)
def smaller_odds(logits: np.ndarray, odds: np.ndarray, size: int) -> None:
    """Fill ``odds`` with ``exp(−|logit|)``, as ``2ᵏ exp(r)`` for a whole k and a small r."""
    for i in range(size):
        x = -708.0 if abs(logits[i]) > 708.0 else -abs(logits[i])
        rounded = x * (1 / math.log(2)) + ROUNDER
        k = rounded - ROUNDER
        remainder = x - k * LN2_HIGH - k * LN2_LOW
        odds[i] = polynomial(EXP_SERIES, remainder) * _power_of_two(rounded)


@inner(**_SUMS)
def block_value(
    logits: np.ndarray, odds: np.ndarray, defaults: np.ndarray, trials: np.ndarray, size: int
) -> float:
    """Return the log likelihood of the first ``size`` rows, given their smaller odds."""
    total = 0.0
    product = 1.0
    uneven = 0.0
    for i in range(size):
        total += (defaults[i] - trials[i] if logits[i] > 0 else defaults[i]) * logits[i]
        product *= 1 + odds[i]  # at most 2 ** BLOCK
        uneven += abs(trials[i] - 1)
    if uneven == 0:  # every row is one obligor, so one logarithm serves the block
        return total - math.log(product)
    for i in range(size):
        s = odds[i] / (2 + odds[i])  # log1p(odds) = 2 atanh(s)
        total -= trials[i] * s * polynomial(ATANH_SERIES, s * s)
    return total


@inner(**_EXACT)
def residuals(
    logits: np.ndarray, odds: np.ndarray, defaults: np.ndarray, trials: np.ndarray, size: int
) -> None:
    """Overwrite ``odds`` with defaults less expected defaults.

    It goes by the expected count of the rarer outcome, which loses no digits.
    """
    for i in range(size):
        rarer = trials[i] * odds[i] / (1 + odds[i])
        odds[i] = defaults[i] - trials[i] + rarer if logits[i] > 0 else defaults[i] - rarer


@njit(inline="always")
def _four_columns(columns: np.ndarray, j: int, row: int) -> tuple[np.ndarray, ...]:
    return columns[j, row:], columns[j + 1, row:], columns[j + 2, row:], columns[j + 3, row:]


@inner(**_EXACT)
def _add_scores(
    logits: np.ndarray, columns: np.ndarray, start: int, slopes: np.ndarray, size: int
) -> None:
    """Add ``slopes @ columns`` to the logits of the rows from ``start`` on.

    It takes four columns at a time, which saves stores and lets their memory be fetched together.
    """
    fours = len(columns) // 4 * 4
    for j in range(0, fours, 4):
        x0, x1, x2, x3 = _four_columns(columns, j, start)
        b0 = slopes[j]
        b1 = slopes[j + 1]
        b2 = slopes[j + 2]
        b3 = slopes[j + 3]
        for i in range(size):
            logits[i] += b0 * x0[i] + b1 * x1[i] + b2 * x2[i] + b3 * x3[i]
    for j in range(fours, len(columns)):
        x0 = columns[j, start:]
        b0 = slopes[j]
        for i in range(size):
            logits[i] += b0 * x0[i]


@inner(**_SUMS)
def _add_gradients(
    d_slopes: np.ndarray, columns: np.ndarray, start: int, errors: np.ndarray, size: int
) -> float:
    """Add to the slopes' gradients, and return the intercept's."""
    fours = len(columns) // 4 * 4
    for j in range(0, fours, 4):
        x0, x1, x2, x3 = _four_columns(columns, j, start)
        s0 = s1 = s2 = s3 = 0.0
        for i in range(size):
            r = errors[i]
            s0 = s0 + r * x0[i]
            s1 = s1 + r * x1[i]
            s2 = s2 + r * x2[i]
            s3 = s3 + r * x3[i]
        d_slopes[j] += s0
        d_slopes[j + 1] += s1
        d_slopes[j + 2] += s2
        d_slopes[j + 3] += s3
    for j in range(fours, len(columns)):
        x0 = columns[j, start:]
        s0 = 0.0
        for i in range(size):
            s0 += errors[i] * x0[i]
        d_slopes[j] += s0
    total = 0.0
    for i in range(size):
        total += errors[i]
    return total


@kernel()
def value_and_gradient(
    intercepts: np.ndarray,
    slopes: np.ndarray,
    columns: np.ndarray,
    defaults: np.ndarray,
    trials: np.ndarray,
    starts: np.ndarray,
    value: np.ndarray,
    d_intercepts: np.ndarray | None = None,
    d_slopes: np.ndarray | None = None,
) -> bool:
    """Fill in the log likelihood and, where arrays are given for them, its gradients.

    The rows are sorted by group, and group g has those from ``starts[g]`` to ``starts[g + 1]``.
    Row i of that group has the logit ``intercepts[g] + slopes[g] @ columns[:, i]``.
    """
    if not len(intercepts) == len(slopes) == len(starts) - 1 or slopes.shape[1] != len(columns):
        return False
    block = allocate(2 * WORD * BLOCK)
    logits = carray(doubles(block), BLOCK)
    work = carray(doubles(block + WORD * BLOCK), BLOCK)
    total = 0.0
    for group in range(len(starts) - 1):
        if d_intercepts is not None and d_slopes is not None:
            d_intercepts[group] = 0.0
            for j in range(len(columns)):
                d_slopes[group, j] = 0.0
        for start in range(starts[group], starts[group + 1], BLOCK):
            size = min(BLOCK, starts[group + 1] - start)
            intercept = intercepts[group]
            counts = (defaults[start:], trials[start:])
            for i in range(size):
                logits[i] = intercept
            _add_scores(logits, columns, start, slopes[group], size)
            smaller_odds(logits, work, size)
            total += block_value(logits, work, *counts, size)
            if d_intercepts is not None and d_slopes is not None:
                residuals(logits, work, *counts, size)
                d_intercepts[group] += _add_gradients(d_slopes[group], columns, start, work, size)
    free(block)
    value[()] = total
    return True
