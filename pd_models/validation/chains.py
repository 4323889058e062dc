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

    Parameters
    ----------
    draws
        One parameter's draws, as a [chain, draw] array or as a single chain. Each chain needs at
        least 4.

    Returns
    -------
    ndarray
        One value for each lag, as many as a chain has draws. All are NaN if no chain has moved.

    Examples
    --------
    >>> pdm.validation.autocorrelation([1, 2, 3, 4]).round(2).tolist()
    [1.0, 0.25, -0.3, -0.45]
    """
    covariance = array_stats.autocov(as_chains(draws), axis=-1).mean(axis=0)
    return covariance / covariance[0] if covariance[0] > 0 else np.full_like(covariance, np.nan)


def autocorrelation_time(draws: ArrayLike) -> float:
    """The integrated autocorrelation time: how many draws are worth one independent draw.

    It is 1 plus twice the sum of the autocorrelations from lag 1. The sum stops at the first lag
    that is six times the estimate (Sokal, "Monte Carlo Methods in Statistical Mechanics"). NUTS
    draws alternate in sign, which would stop it at once, so the absolute values set the window.

    Parameters
    ----------
    draws
        One parameter's draws, as a [chain, draw] array or as a single chain. Each chain needs at
        least 4.

    Returns
    -------
    float
        The time, in draws. Chains shorter than 50 times this give too low a value. It is NaN if no
        chain has moved.

    Examples
    --------
    >>> independent = np.random.default_rng(1).normal(size=(4, 5000))
    >>> round(pdm.validation.autocorrelation_time(independent))
    1
    """
    correlations = autocorrelation(draws)
    absolute_sums = 2 * np.cumsum(np.abs(correlations)) - 1
    lags = np.arange(len(correlations))
    long_enough = np.flatnonzero(lags >= _SOKAL_WINDOW * absolute_sums)
    sums = 2 * np.cumsum(correlations) - 1
    return float(sums[long_enough[0]] if long_enough.size else sums.max())


def _spectrum_at_zero(series: np.ndarray) -> float:
    """The spectral density at frequency 0, as R's coda computes it.

    For the Yule-Walker autoregression with the best AIC, it is the variance of the innovations over
    ``(1 − sum of the coefficients)²``.
    """
    from statsmodels.tsa.stattools import levinson_durbin

    size = len(series)
    if np.ptp(series) == 0:
        return 0.0
    covariance = array_stats.autocov(series)
    longest = min(size - 2, int(10 * np.log10(size)))
    _, _, _, variances, coefficients = levinson_durbin(covariance, max(longest, 1), isacov=True)
    variances = np.array([covariance[0], *variances[1 : longest + 1]])
    aic = size * np.log(variances) + 2 * np.arange(longest + 1)
    order = int(np.argmin(aic))
    total = coefficients[:, order].sum()
    return variances[order] * size / (size - order - 1) / (1 - total) ** 2


def _variance_of_means(chains: np.ndarray) -> np.ndarray:
    return np.array([_spectrum_at_zero(chain) for chain in chains]) / chains.shape[1]


def geweke(draws: ArrayLike, first: float = 0.1, last: float = 0.5) -> np.ndarray:
    """Geweke's test that the start and the end of each chain have the same mean.

    The variances are spectral, so autocorrelation is allowed for.

    Parameters
    ----------
    draws
        One parameter's draws, as a [chain, draw] array or as a single chain. Each chain needs at
        least 4.
    first
        The share of each chain that counts as its start.
    last
        The share of each chain that counts as its end. The two shares must not add up to more than
        1.

    Returns
    -------
    ndarray
        A z score for each chain. Values beyond ±2 suggest drift.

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
    start = chains[:, : int(np.ceil(first * span)) + 1]
    end = chains[:, int(span - last * span) :]
    variance = _variance_of_means(start) + _variance_of_means(end)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (start.mean(axis=1) - end.mean(axis=1)) / np.sqrt(variance)
