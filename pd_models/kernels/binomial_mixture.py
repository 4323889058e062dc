"""The number of defaults when the PD itself is uncertain."""

import bisect
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp, ndtri

from pd_models.data.errors import tail_probabilities
from pd_models.kernels.probit import integrated_log_pmf

_FEWEST_DRAWS = 5  # in effect, on which the probability of a count may rest


def count_summary(obligors: int | np.ndarray, pds: np.ndarray, prob: float) -> dict[str, float]:
    """Mean, sd and interval of a binomial count, mixed exactly over equally likely PDs.

    There is one number of obligors, or one for each PD.
    """

    def cdf(count: int) -> float:
        return stats.binom.cdf(count, obligors, pds).mean()

    counts = range(np.max(obligors))
    lower, upper = (bisect.bisect_left(counts, q, key=cdf) for q in tail_probabilities(prob))
    means = obligors * pds
    variance = np.mean(means * (1 - pds)) + means.var()
    return {"mean": means.mean(), "sd": np.sqrt(variance), "lower": lower, "upper": upper}


class DefaultCount(NamedTuple):
    """The defaults among loans with unequal PDs, which are independent within each draw.

    A draw's count is taken as the binomial that has its mean and, but for the rounding of the
    binomial's size, its variance. That is exact where the PDs are equal.
    """

    loans: int
    sums: np.ndarray  # of the loans' PDs, by draw
    squares: np.ndarray  # the sums of their squares

    def _binomials(self) -> tuple[np.ndarray, np.ndarray]:
        sizes = self.sums**2 / np.maximum(self.squares, np.finfo(float).tiny)
        sizes = np.ceil(sizes - 1e-6).clip(1, self.loans).astype(np.int64)
        return sizes, np.minimum(self.sums / sizes, 1)

    def summary(self, prob: float) -> dict[str, float]:
        return count_summary(*self._binomials(), prob)

    def log_probability(self, count: int) -> float:
        """Of this count, over all draws.

        A count far in a tail is near hardly any draw, and their average would then be far too low.
        There the probit of the mean PD is taken as normal, and is integrated out.
        """
        terms = stats.binom.logpmf(count, *self._binomials())
        total = logsumexp(terms)
        is_reached = 2 * total > np.log(_FEWEST_DRAWS) + logsumexp(2 * terms)
        if is_reached or np.ptp(self.sums) == 0:
            return float(total - np.log(len(terms)))
        probits = ndtri(np.clip(self.sums / self.loans, 1e-15, 1 - 1e-15))
        cell = np.array([[count], [self.loans], [probits.mean()], [probits.std()]])
        return float(integrated_log_pmf(*cell))


def factor_grid() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for a standard normal factor.

    They are even and dense, because a large portfolio's default count is almost a step in it.
    """
    nodes = np.linspace(-8.5, 8.5, 8001)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()
