"""Statistics of Markov chains, given as [chain, draw] arrays or as one series."""

import numpy as np
from arviz_stats.base import array_stats
from numpy.typing import ArrayLike

from pd_models.data.errors import InputError, check_fraction

_SOKAL_WINDOW = 6


def as_chains(draws: ArrayLike) -> np.ndarray:
    chains = np.atleast_2d(np.asarray(draws, float))
    if chains.ndim != 2 or chains.shape[1] < 4 or not np.isfinite(chains).all():
        raise InputError("draws must be a series, or a [chain, draw] array, of 4 or more numbers.")
    return chains


def autocorrelation(draws: ArrayLike) -> np.ndarray:
    """The autocorrelation at lags 0, 1, 2, ..., averaged over chains.

    Each lag's sum is divided by the chain's whole length, as in ArviZ.

    ``draws`` is an array of [chain, draw], or one chain.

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

    ``draws`` is an array of [chain, draw], or one chain.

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


def _spectrum_at_zero(series: np.ndarray) -> float:
    """From the Yule-Walker autoregression with the best AIC, as R's coda computes it."""
    from statsmodels.tsa.stattools import levinson_durbin

    size = len(series)
    if np.ptp(series) == 0:
        return 0.0
    covariance = array_stats.autocov(series)
    longest = min(size - 2, int(10 * np.log10(size)))
    _, _, _, variances, coefficients = levinson_durbin(covariance, max(longest, 1), isacov=True)
    variances = np.array([covariance[0], *variances[1 : longest + 1]])
    order = int(np.argmin(size * np.log(variances) + 2 * np.arange(longest + 1)))
    total = coefficients[:, order].sum()
    return variances[order] * size / (size - order - 1) / (1 - total) ** 2


def geweke(draws: ArrayLike, first: float = 0.1, last: float = 0.5) -> np.ndarray:
    """Each chain's z score for equal means in its ``first`` and its ``last`` share of draws.

    The variances are spectral, so autocorrelation is allowed for. Values beyond ±2 suggest drift.

    ``draws`` is an array of [chain, draw], or one chain.

    References
    ----------
    Geweke, "Evaluating the accuracy of sampling-based approaches to the calculation of posterior
    moments".

    Examples
    --------
    >>> drifting = np.random.default_rng(1).normal(np.linspace(0, 2, 1000))
    >>> bool(pdm.validation.geweke(drifting)[0] < -2)
    True
    """
    chains = as_chains(draws)
    if check_fraction("first", first) + check_fraction("last", last) > 1:
        raise InputError("first and last overlap: together they must not exceed 1.")
    span = chains.shape[1] - 1
    parts = chains[:, : int(np.ceil(first * span)) + 1], chains[:, int(span - last * span) :]
    variance = sum(np.array([*map(_spectrum_at_zero, part)]) / part.shape[1] for part in parts)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (parts[0].mean(axis=1) - parts[1].mean(axis=1)) / np.sqrt(variance)
