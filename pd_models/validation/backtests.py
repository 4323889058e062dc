"""Back-tests of PDs, by grade and in total. Each p-value is small where the PD is too low.

With d defaults among n obligors whose PD is p, the p-values are:

- ``jeffreys``: the Beta(d + ½, n − d + ½) distribution function at p.
- ``binomial``: the chance that a Binomial(n, p) count is at least d.
- ``correlated``: that chance at the PD given the factor, averaged over a standard normal factor.
"""

from bisect import bisect_left
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr, ndtri

from pd_models.data.errors import InputError, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.data.types import NumberOrNumbers, Predictions
from pd_models.kernels.binomial_mixture import factor_grid
from pd_models.kernels.vasicek import basel_correlation, conditional_pd
from pd_models.validation.arrays import (
    check_aligned,
    correlations,
    counts_and_pds,
    is_basel,
)

AMBER = 0.05
RED = 0.001


@takes_tables
def backtest(
    defaults: NumberOrNumbers,
    pds: Predictions,
    obligors: NumberOrNumbers,
    *,
    rho: NumberOrNumbers | str | None = "basel",
    amber: float = AMBER,
    red: float = RED,
) -> pd.DataFrame:
    """One year's defaults against the PDs, a row a grade, with a traffic light for each test.

    Each test's p-value is small where the PD is too low. ``jeffreys`` and ``binomial`` take
    defaults as independent, so a bad year fails them in every grade at once. ``correlated`` is the
    exact tail of the count under one Gaussian factor. The levels of the lights are conventions, not
    rules.

    Parameters
    ----------
    defaults
        The number of defaults in each grade during the year.
    pds
        Each grade's one-year PD, as a fraction. A table from ``predict`` stands for its ``mean``
        column.
    obligors
        The number of obligors in each grade at the start of the year.
    rho
        The asset correlation of the ``correlated`` test: one fraction, or one for each grade.
        ``"basel"`` takes Basel's for corporates, which falls from 0.24 to 0.12 as the PD rises.
    amber
        The p-value below which a light is amber.
    red
        The p-value below which a light is red. It must not exceed ``amber``.

    Returns
    -------
    DataFrame
        ``obligors``, ``defaults``, ``pd`` and ``default_rate``; then each test's p-value under its
        name, and its light under a name such as ``jeffreys_light``. A light is ``"green"``,
        ``"amber"`` or ``"red"``. A grade with no obligors has NaN and empty lights.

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
    given = counts_and_pds(defaults, pds, obligors)
    n = given.obligors
    d = given.defaults
    p = given.pds
    if check_fraction("red", red) > check_fraction("amber", amber):
        raise InputError("red must not exceed amber.")
    check_aligned(defaults=defaults, pds=pds, obligors=obligors, rho=rho)
    correlation = basel_correlation(p) if is_basel(rho) else correlations(rho)
    nodes, weights = factor_grid()
    by_factor = conditional_pd(p, correlation, nodes[:, None])
    tests = {
        "jeffreys": _jeffreys(n, d, p),
        "binomial": stats.binom.sf(d - 1, n, p),
        "correlated": weights @ stats.binom.sf(d - 1, n, by_factor),
    }
    labelled = [
        v.index for v in (defaults, pds, obligors) if isinstance(v, pd.Series | pd.DataFrame)
    ]
    table = pd.DataFrame({"obligors": n, "defaults": d, "pd": p}, labelled[0] if labelled else None)
    return _with_lights(table, tests, amber, red)


def _jeffreys(obligors: np.ndarray, defaults: np.ndarray, pds: np.ndarray) -> np.ndarray:
    return stats.beta.cdf(pds, defaults + 0.5, obligors - defaults + 0.5)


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
    tests = {
        "jeffreys": _jeffreys(table["obligors"], table["defaults"], table["pd"]),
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
    pds = sums["pd"].to_numpy() / n
    rho = sums["rho"].to_numpy() / n

    def tail(factor: float) -> float:
        return _independent_tail(defaults, n, conditional_pd(pds, rho, factor))

    # The tail falls from 1 to 0 as the year improves, in a large portfolio almost as a step.
    nodes, _ = factor_grid()

    def first_node_below(level: float) -> int:
        return bisect_left(nodes, -level, key=lambda factor: -tail(factor))

    low = nodes[max(first_node_below(1 - 1e-9) - 1, 0)]
    high = nodes[min(first_node_below(1e-9), len(nodes) - 1)]
    between, _ = quad(lambda x: tail(x) * stats.norm.pdf(x), low, high, epsabs=1e-8)
    return ndtr(low) + between


def _independent_tail(defaults: int, obligors: np.ndarray, pds: np.ndarray) -> float:
    """The chance that a sum of binomials reaches ``defaults``, from its Fourier transform."""
    mean = obligors @ pds
    variance = obligors @ (pds * (1 - pds))
    reach = int(8 * np.sqrt(variance)) + 20  # the sum is all but never further from its mean
    if abs(defaults - mean) > reach:
        return float(defaults < mean)
    half = 2 * reach  # the counts that are computed lie this far on each side of ``defaults``
    angles = np.linspace(0, np.pi, half + 1)
    angles = angles[variance * (1 - np.cos(angles)) < 40]  # the others add less than exp(-40)
    transform = np.prod((1 - pds + pds * np.exp(-1j * angles[:, None])) ** obligors, axis=1)
    chances = np.fft.irfft(transform * np.exp(1j * angles * (defaults - half)), 2 * half)
    return max(chances[half:].sum(), 0.0)
