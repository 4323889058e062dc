"""Back-tests of PDs, by grade and in total. Each p-value is small where the PD is too low."""

from bisect import bisect_left
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr, ndtri

from pd_models.data.errors import InputError, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.likelihoods.binomial_mixture import factor_grid
from pd_models.likelihoods.vasicek import basel_correlation, conditional_pd
from pd_models.validation.arrays import (
    check_aligned,
    correlations,
    counts_and_pds,
    is_basel,
)

AMBER, RED = 0.05, 0.001


@takes_tables
def backtest(
    defaults: Any,
    pds: Any,
    obligors: Any,
    *,
    rho: Any = "basel",
    amber: float = AMBER,
    red: float = RED,
) -> pd.DataFrame:
    """One year's defaults against the PDs, a row a grade, with a traffic light for each test.

    ``jeffreys`` and ``binomial`` take defaults as independent, so a bad year fails them in every
    grade at once. ``correlated`` is the exact tail of the count under one Gaussian factor with
    asset correlation ``rho``, by default Basel's for corporates. A light is amber below ``amber``
    and red below ``red``; these levels are conventions, not rules. An empty grade has no test.

    ``pds`` are each grade's PD, beside its ``defaults`` and ``obligors``.

    Returns
    -------
    DataFrame
        ``obligors``, ``defaults``, ``pd`` and ``default_rate``; then each test's p-value under its
        name, and its light, as ``jeffreys_light``.

    References
    ----------
    European Central Bank, "Instructions for reporting the validation results of internal models".
    Tasche, "A traffic lights approach to PD validation".

    Examples
    --------
    >>> row = pdm.validation.backtest(3, 0.01, 100).iloc[0]
    >>> round(float(row["jeffreys"]), 7), row["jeffreys_light"], row["correlated_light"]
    (0.0393245, 'amber', 'green')
    """
    d, p, n = counts_and_pds(defaults, pds, obligors)
    if check_fraction("red", red) > check_fraction("amber", amber):
        raise InputError("red must not exceed amber.")
    check_aligned(defaults=defaults, pds=pds, obligors=obligors, rho=rho)
    correlation = basel_correlation(p) if is_basel(rho) else correlations(rho)
    nodes, weights = factor_grid()
    by_factor = conditional_pd(p, correlation, nodes[:, None])
    tests = {
        "jeffreys": stats.beta.cdf(p, d + 0.5, n - d + 0.5),
        "binomial": stats.binom.sf(d - 1, n, p),
        "correlated": weights @ stats.binom.sf(d - 1, n, by_factor),
    }
    labelled = [
        v.index for v in (defaults, pds, obligors) if isinstance(v, pd.Series | pd.DataFrame)
    ]
    table = pd.DataFrame({"obligors": n, "defaults": d, "pd": p}, labelled[0] if labelled else None)
    return _with_lights(table, tests, amber, red)


def _with_lights(
    table: pd.DataFrame, tests: dict[str, np.ndarray], amber: float, red: float
) -> pd.DataFrame:
    empty = table["obligors"].to_numpy() == 0
    table["default_rate"] = table["defaults"] / table["obligors"]
    for name, p_values in tests.items():
        table[name] = np.where(empty, np.nan, np.minimum(p_values, 1))
        conditions = [empty, p_values < red, p_values < amber]
        table[f"{name}_light"] = np.select(conditions, ["", "red", "amber"], "green")
    return table


def portfolio_backtest(rows: pd.DataFrame, periods: Any) -> pd.DataFrame:
    """The Jeffreys and correlated tests of each period's total of defaults.

    ``rows`` are grades or obligors, each with its ``obligors``, ``defaults``, ``pd`` and ``rho``.
    Those of one period share one factor.
    """
    by_period = rows.assign(pd=rows["pd"] * rows["obligors"]).groupby(periods)
    table = by_period[["obligors", "defaults", "pd"]].sum()
    table["pd"] /= table["obligors"]
    n, d, p = table.to_numpy(float).T
    tests = {
        "jeffreys": stats.beta.cdf(p, d + 0.5, n - d + 0.5),
        "correlated": np.array([_correlated_tail(part) for _, part in rows.groupby(periods)]),
    }
    return _with_lights(table, tests, AMBER, RED)


def _correlated_tail(rows: pd.DataFrame) -> float:
    """The chance of at least as many defaults in all, under one factor."""
    if not (defaults := int(rows["defaults"].sum())):
        return 1.0
    rows = rows[rows["obligors"] > 0]
    # Rows that are nearly alike are pooled, so that a million obligors make a few hundred bands.
    alike = [ndtri(rows["pd"].to_numpy()).round(2), rows["rho"].to_numpy().round(3)]
    sums = rows[["pd", "rho"]].assign(n=1).mul(rows["obligors"], axis=0).groupby(alike).sum()
    n = sums["n"].to_numpy()
    pds, rho = sums[["pd", "rho"]].to_numpy().T / n

    def tail(factor: float) -> float:
        return _independent_tail(defaults, n, conditional_pd(pds, rho, factor))

    # The tail falls from 1 to 0 as the year improves, in a large portfolio almost as a step.
    nodes, _ = factor_grid()
    first, last = (bisect_left(nodes, -level, key=lambda x: -tail(x)) for level in (1 - 1e-9, 1e-9))
    low, high = nodes[max(first - 1, 0)], nodes[min(last, len(nodes) - 1)]
    return ndtr(low) + quad(lambda x: tail(x) * stats.norm.pdf(x), low, high, epsabs=1e-8)[0]


def _independent_tail(defaults: int, obligors: np.ndarray, pds: np.ndarray) -> float:
    """The chance that a sum of binomials reaches ``defaults``, from its Fourier transform."""
    mean, variance = obligors @ pds, obligors @ (pds * (1 - pds))
    reach = int(8 * np.sqrt(variance)) + 20  # the sum is all but never further from its mean
    if abs(defaults - mean) > reach:
        return float(defaults < mean)
    half = 2 * reach  # the counts that are computed lie this far on each side of ``defaults``
    angles = np.linspace(0, np.pi, half + 1)
    angles = angles[variance * (1 - np.cos(angles)) < 40]  # the others add less than exp(-40)
    transform = np.prod((1 - pds + pds * np.exp(-1j * angles[:, None])) ** obligors, axis=1)
    chances = np.fft.irfft(transform * np.exp(1j * angles * (defaults - half)), 2 * half)
    return max(chances[half:].sum(), 0.0)
