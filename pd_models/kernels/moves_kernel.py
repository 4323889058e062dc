"""The log likelihood of rows of transition counts, with its gradient.

A row has the counts n, the probabilities p and the concentration c. Without its multinomial
coefficient, its Dirichlet-multinomial log likelihood is::

    ℓ(c) = Σₖ ln (c pₖ)^(nₖ) − ln c^(Σ n),    where x^(n) = Γ(x + n) / Γ(x) is the rising factorial

A share s of the rows are outliers, whose concentration is lower, so the row contributes::

    ln((1 − s) exp ℓ(c) + s exp ℓ(c / OUTLIER_LOOSENESS))
"""

import math

import numpy as np
from numba import carray

from custom_steps.compiler.cache import inner, kernel
from custom_steps.compiler.pointers import WORD, allocate, doubles, free

Array = np.ndarray
OUTLIER_SHARE = 0.05  # of the rows
OUTLIER_LOOSENESS = 20.0  # the factor by which their concentration is lower
LEAST = 1e-30  # for a probability that a difference has rounded to 0
_STIRLING = 10.0  # from here on, the series below are good to 1e-12
_inner = inner(error_model="numpy", fastmath={"contract"})


@_inner
def _corrections(x: float) -> tuple[float, float]:
    """Return Stirling's series for ``ln Γ(x) − (x − ½) ln x + x − ½ ln 2π`` and ``ψ(x) − ln x``."""
    r = 1 / x
    s = r * r
    of_log_gamma = r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))
    of_digamma = -r / 2 - s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    return of_log_gamma, of_digamma


@_inner
def _log_rising(x: float, count: float) -> tuple[float, float]:
    """Return ``ln Γ(x + count) − ln Γ(x)``, and its derivative in x.

    Factors are multiplied out while x is small, and Stirling's series gives the rest.
    """
    product = 1.0
    slope = 0.0
    while count > 0 and x < _STIRLING:
        slope = slope * x + product
        product = product * x
        x = x + 1
        count = count - 1
    value = math.log(product) if product != 1 else 0.0
    slope = slope / product
    if count == 0:
        return value, slope
    log_gamma_low, digamma_low = _corrections(x)
    log_gamma_high, digamma_high = _corrections(x + count)
    growth = math.log1p(count / x)
    leading = (x - 0.5) * growth + count * (math.log(x + count) - 1)
    value += leading + log_gamma_high - log_gamma_low
    return value, slope + growth + digamma_high - digamma_low


@_inner
def _row(chances: Array, counts: Array, concentration: float, slopes: Array) -> tuple[float, float]:
    """Return ℓ(c) and its slope in ln c, and fill ``slopes`` with its slopes in the ``chances``."""
    value = 0.0
    by_log_concentration = 0.0
    total = 0.0
    for k in range(len(counts)):
        shape = concentration * max(chances[k], LEAST)
        term, slope = _log_rising(shape, counts[k])
        value = value + term
        by_log_concentration = by_log_concentration + shape * slope
        total = total + counts[k]
        slopes[k] = concentration * slope if chances[k] > LEAST else 0.0
    term, slope = _log_rising(concentration, total)
    return value - term, by_log_concentration - concentration * slope


@kernel(error_model="numpy", fastmath={"contract"})
def value_and_gradient(
    chances: Array, weights: Array, counts: Array, value: Array, d_chances: Array, d_weights: Array
) -> bool:
    """Fill in the log likelihood of all rows, and its gradients.

    ``chances`` and ``counts`` are [row, destination], and ``weights`` are the rows' concentrations.
    """
    if chances.shape != counts.shape or len(weights) != len(counts):
        return False
    block = allocate(WORD * counts.shape[1])
    total = 0.0
    d_outlier = carray(doubles(block), counts.shape[1])
    for i in range(len(counts)):
        usual, usual_slope = _row(chances[i], counts[i], weights[i], d_chances[i])
        loose = weights[i] / OUTLIER_LOOSENESS
        outlier, outlier_slope = _row(chances[i], counts[i], loose, d_outlier)
        top = max(usual, outlier)
        usual_part = (1 - OUTLIER_SHARE) * math.exp(usual - top)
        outlier_part = OUTLIER_SHARE * math.exp(outlier - top)
        total = total + top + math.log(usual_part + outlier_part)
        # The gradients are mixed by the posterior probability that the row is an outlier.
        share = outlier_part / (usual_part + outlier_part)
        d_weights[i] = (usual_slope + share * (outlier_slope - usual_slope)) / weights[i]
        for k in range(len(d_outlier)):
            d_chances[i, k] += share * (d_outlier[k] - d_chances[i, k])
    free(block)
    value[()] = total
    return True
