"""The log likelihood of `dirichlet_moves`, with its gradient. Only former fits use it.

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
from pd_models.kernels.rising_factorial import log_rising

Array = np.ndarray
OUTLIER_SHARE = 0.05  # of the rows
OUTLIER_LOOSENESS = 20.0  # the factor by which their concentration is lower
LEAST = 1e-30  # for a probability that a difference has rounded to 0


@inner(error_model="numpy", fastmath={"contract"})
def _row(chances: Array, counts: Array, concentration: float, slopes: Array) -> tuple[float, float]:
    """Return ℓ(c) and its slope in ln c, and fill ``slopes`` with its slopes in the ``chances``."""
    value = 0.0
    by_log_concentration = 0.0
    total = 0.0
    for k in range(len(counts)):
        shape = concentration * max(chances[k], LEAST)
        term, slope = log_rising(shape, counts[k])
        value = value + term
        by_log_concentration = by_log_concentration + shape * slope
        total = total + counts[k]
        slopes[k] = concentration * slope if chances[k] > LEAST else 0.0
    term, slope = log_rising(concentration, total)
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
