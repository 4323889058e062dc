"""The number of defaults when the PD itself is uncertain."""

import bisect

import numpy as np
from scipy import stats

from pd_models.data.errors import tail_probabilities


def count_summary(obligors: int, pds: np.ndarray, prob: float) -> dict[str, float]:
    """Mean, sd and interval of a binomial count, mixed exactly over equally likely PDs."""

    def cdf(count: int) -> float:
        return stats.binom.cdf(count, obligors, pds).mean()

    lower, upper = (
        bisect.bisect_left(range(obligors), q, key=cdf) for q in tail_probabilities(prob)
    )
    variance = obligors * np.mean(pds * (1 - pds)) + obligors**2 * pds.var()
    return {"mean": obligors * pds.mean(), "sd": np.sqrt(variance), "lower": lower, "upper": upper}


def factor_grid() -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for a standard normal factor.

    They are even and dense, because a large portfolio's default count is almost a step in it.
    """
    nodes = np.linspace(-8.5, 8.5, 8001)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()
