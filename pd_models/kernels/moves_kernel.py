"""The log likelihood of beta-binomial counts, with its gradient.

Of n obligors that reach a split, k go on. The split has the chance p and the dispersion d.
Without its binomial coefficient, and with x^(n) for the rising factorial, the log likelihood is::

    ℓ(d) = ln a^(k) + ln b^(n − k) − ln (a + b)^(n),    a = 1 / (d (1 − p)),    b = 1 / (d p)

A split that is an outlier with the probability s contributes::

    ln((1 − s) exp ℓ(d) + s exp ℓ(OUTLIER_LOOSENESS × d))
"""

import math

import numpy as np

from custom_steps.compiler.cache import inner, kernel
from pd_models.kernels.rising_factorial import log_rising

Array = np.ndarray
OUTLIER_LOOSENESS = 10.0  # the factor by which an outlier's dispersion is higher


@inner(error_model="numpy", fastmath={"contract"})
def _beta_binomial(
    odds: float, dispersion: float, going_on: float, rest: float
) -> tuple[float, float, float]:
    """Return ℓ(d), and its slopes in the log odds of p and in ln d."""
    a = (1 + odds) / dispersion
    b = a / odds
    of_a, by_a = log_rising(a, going_on)
    of_b, by_b = log_rising(b, rest)
    of_both, by_both = log_rising(a + b, going_on + rest)
    by_log_a = a * (by_a - by_both)
    by_log_b = b * (by_b - by_both)
    by_log_odds = (odds * by_log_a - by_log_b) / (1 + odds)
    return of_a + of_b - of_both, by_log_odds, -by_log_a - by_log_b


@kernel(error_model="numpy", fastmath={"contract"})
def value_and_gradient(
    odds: Array,
    dispersion: Array,
    outlier_share: Array,
    going_on: Array,
    rest: Array,
    value: Array,
    d_odds: Array,
    d_dispersion: Array,
) -> bool:
    """Fill in the log likelihood of all splits, and its gradients. All arrays are by split."""
    size = len(odds)
    if not size == len(dispersion) == len(outlier_share) == len(going_on) == len(rest):
        return False
    total = 0.0
    for i in range(size):
        term, by_odds, by_dispersion = _beta_binomial(odds[i], dispersion[i], going_on[i], rest[i])
        if outlier_share[i] > 0:
            loose = OUTLIER_LOOSENESS * dispersion[i]
            outlier, its_by_odds, its_by_dispersion = _beta_binomial(
                odds[i], loose, going_on[i], rest[i]
            )
            top = max(term, outlier)
            usual_part = (1 - outlier_share[i]) * math.exp(term - top)
            outlier_part = outlier_share[i] * math.exp(outlier - top)
            term = top + math.log(usual_part + outlier_part)
            # The gradients are mixed by the posterior probability that the split is an outlier.
            share = outlier_part / (usual_part + outlier_part)
            by_odds += share * (its_by_odds - by_odds)
            by_dispersion += share * (its_by_dispersion - by_dispersion)
        total += term
        d_odds[i] = by_odds / odds[i]
        d_dispersion[i] = by_dispersion / dispersion[i]
    value[()] = total
    return True
