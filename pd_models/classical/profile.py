"""Profile likelihoods of one bounded parameter.

The profile ``l(v)`` is the highest log likelihood that the other parameters reach while this one is
held at v. A confidence interval is the set of v for which ``2 (l(estimate) − l(v))`` stays below
the quantile of χ²(1).
"""

from collections.abc import Callable

import numpy as np
from scipy import stats
from scipy.optimize import brentq, minimize_scalar

Profile = Callable[[float], float]
_MOST_PEAKS = 5


def remembered[T](function: Callable[[float], T]) -> Callable[[float], T]:
    """As ``functools.cache``, but a result that holds on to it can still be pickled."""
    known: dict[float, T] = {}

    def lookup(value: float) -> T:
        if value not in known:
            known[value] = function(value)
        return known[value]

    return lookup


def maximise_over(profile: Profile, grid: np.ndarray) -> float:
    """The global maximum: the highest local peaks on the grid are refined, and the ends count."""
    values = np.array([profile(point) for point in grid])
    padded = np.array([-np.inf, *values, -np.inf])
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    highest_first = peaks[np.argsort(-values[peaks])]
    candidates = [grid[np.argmax(padded) - 1]]
    for i in highest_first[:_MOST_PEAKS]:
        bounds = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
        found = minimize_scalar(lambda x: -profile(x), bounds=bounds, options={"xatol": 1e-9})
        if -found.fun > values.max() + 1e-10:
            candidates.append(found.x)
    return float(max(candidates, key=profile))


def profile_interval(
    profile: Profile, estimate: float, grid: np.ndarray, prob: float
) -> tuple[float, float]:
    """The outermost values that a likelihood-ratio test accepts, within the grid's range."""
    cutoff = profile(estimate) - stats.chi2.ppf(prob, 1) / 2
    points = np.unique([*grid, estimate])
    accepted = np.flatnonzero([profile(point) >= cutoff for point in points])

    def edge(inside: int, outside: int) -> float:
        if not 0 <= outside < len(points):
            return float(points[inside])
        return brentq(lambda x: profile(x) - cutoff, points[inside], points[outside], xtol=1e-7)

    return edge(accepted[0], accepted[0] - 1), edge(accepted[-1], accepted[-1] + 1)
