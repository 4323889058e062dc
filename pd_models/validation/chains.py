"""Statistics of Markov chains, given as [chain, draw] arrays or as one series."""

import numpy as np
from arviz_stats.base import array_stats
from numpy.typing import ArrayLike

from pd_models.data.errors import InputError

_SOKAL_WINDOW = 6


def as_chains(draws: ArrayLike) -> np.ndarray:
    chains = np.atleast_2d(np.asarray(draws, float))
    if chains.ndim != 2 or chains.shape[1] < 4 or not np.isfinite(chains).all():
        raise InputError("draws must be a series, or a [chain, draw] array, of 4 or more numbers.")
    return chains


def autocorrelation(draws: ArrayLike) -> np.ndarray:
    """The autocorrelation at lags 0, 1, 2, ..., averaged over chains.

    Examples
    --------
    >>> pdm.validation.autocorrelation([1, 2, 3, 4]).round(2).tolist()
    [1.0, 0.25, -0.3, -0.45]
    """
    covariance = array_stats.autocov(as_chains(draws), axis=-1).mean(axis=0)
    return covariance / covariance[0] if covariance[0] > 0 else np.full_like(covariance, np.nan)


def autocorrelation_time(draws: ArrayLike) -> float:
    """The integrated autocorrelation time: how many draws are worth one independent draw.

    The sum of autocorrelations stops at the first lag that is six times the estimate (Sokal, "Monte
    Carlo Methods in Statistical Mechanics"). NUTS draws alternate in sign, which would stop it at
    once, so the absolute values set the window. Chains shorter than 50 times the result give too
    low a value. It is NaN for a chain that has not moved.

    Examples
    --------
    >>> independent = np.random.default_rng(1).normal(size=(4, 5000))
    >>> round(pdm.validation.autocorrelation_time(independent))
    1
    """
    correlations = autocorrelation(draws)
    reach = 2 * np.cumsum(np.abs(correlations)) - 1
    long_enough = np.flatnonzero(np.arange(len(reach)) >= _SOKAL_WINDOW * reach)
    sums = 2 * np.cumsum(correlations) - 1
    return float(sums[long_enough[0]] if long_enough.size else sums.max())
