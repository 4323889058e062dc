"""Back-tests of PDs, by grade and in total. Each p-value is small where the PD is too low.

With d defaults among n obligors whose PD is p, the p-values are:

- ``jeffreys``: the Beta(d + ½, n − d + ½) distribution function at p.
- ``binomial``: the chance that a Binomial(n, p) count is at least d.
- ``correlated``: that chance at the PD given the factor, averaged over a standard normal factor.

Weighted counts need not be whole. The binomial tail is then the Beta(d, n − d + 1) distribution
function at p, which it equals for whole ones. A design effect divides both d and n.
"""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.integrate import quad
from scipy.special import betainc, ndtr, ndtri

from pd_models.data import columns
from pd_models.data.errors import InputError, check_fraction
from pd_models.data.frames import takes_tables
from pd_models.data.sample import as_sampled, whole_if_possible
from pd_models.data.types import NumberOrNumbers, Predictions
from pd_models.kernels.binomial_mixture import factor_grid
from pd_models.kernels.vasicek import basel_correlation, conditional_pd
from pd_models.validation.arrays import as_series, check_aligned, correlations, fractions, is_basel

AMBER = 0.05
RED = 0.001
_JEFFREYS_SLACK = 2  # its light fires on sound data at most this many times as often as its level

# Gives the asset correlations that go with some PDs.
type Correlation = Callable[[np.ndarray], np.ndarray]


@takes_tables
def backtest(
    defaults: NumberOrNumbers,
    pds: Predictions,
    obligors: NumberOrNumbers,
    *,
    rho: NumberOrNumbers | str | None = "basel",
    amber: float = AMBER,
    red: float = RED,
    design_effect: NumberOrNumbers = 1,
) -> pd.DataFrame:
    """One year's defaults against the PDs, a row a grade, with a traffic light for each test.

    Each test's p-value is small where the PD is too low. ``jeffreys`` and ``binomial`` take
    defaults as independent, so a bad year fails them in every grade at once. ``correlated`` is the
    exact tail of the count under one Gaussian factor. The levels of the lights are conventions, not
    rules. Where few defaults are expected, the Jeffreys p-value overstates what one of them shows,
    so its light also needs the exact binomial p-value to be below twice the level.

    Parameters
    ----------
    defaults
        The number of defaults in each grade during the year. Weighted counts need not be whole.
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
    design_effect
        How many times repeated borrowers inflate the variance of the defaults: one number of 1 or
        more, or one for each grade. It is 4 if every borrower is counted four times. The tests
        divide both counts by it, and the table shows them undivided.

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
    if check_fraction("red", red) > check_fraction("amber", amber):
        raise InputError("red must not exceed amber.")
    check_aligned(
        defaults=defaults, pds=pds, obligors=obligors, rho=rho, design_effect=design_effect
    )
    bad, sizes = checked_counts(defaults, obligors)
    checked = {
        "obligors": sizes,
        "defaults": bad,
        "pd": fractions("pds", pds),
        "design_effect": _design_effects(design_effect),
    }
    checked["rho"] = basel_correlation(checked["pd"]) if is_basel(rho) else correlations(rho)
    labelled = [
        v.index for v in (defaults, pds, obligors) if isinstance(v, pd.Series | pd.DataFrame)
    ]
    groups = pd.DataFrame(
        dict(zip(checked, np.broadcast_arrays(*checked.values()))),
        labelled[0] if labelled else None,
    )
    return group_backtest(groups, amber=amber, red=red)


def checked_counts(
    defaults: NumberOrNumbers, obligors: NumberOrNumbers
) -> tuple[np.ndarray, np.ndarray]:
    """Defaults and obligors of one length. Weights may have made them fractional."""
    bad, sizes = np.broadcast_arrays(_counts("defaults", defaults), _counts("obligors", obligors))
    shown = as_series("defaults", bad)
    columns.refuse(shown, bad > sizes, "more defaults than obligors", "Are the arguments swapped?")
    if not sizes.any():
        raise InputError("obligors is 0 in every row.")
    if sizes.dtype.kind == "i" and (bad <= 1).all():
        remedy = "They look like default rates. Give the numbers of defaults."
        columns.refuse(shown, bad % 1 > 0, "fractional counts", remedy)
    return bad, sizes


def _counts(name: str, given: NumberOrNumbers) -> np.ndarray:
    values = as_series(name, given)
    counts = columns.numbers(values)
    columns.refuse(values, counts < 0, "negative counts", "Counts are 0 or more.")
    return whole_if_possible(counts)


def _design_effects(given: NumberOrNumbers) -> np.ndarray:
    values = as_series("design_effect", given)
    effects = columns.numbers(values)
    columns.refuse(values, effects < 1, "values below 1", "Give 1 for independent rows.")
    return effects


def group_backtest(
    groups: pd.DataFrame, offset: float = 0.0, amber: float = AMBER, red: float = RED
) -> pd.DataFrame:
    """`backtest` of checked ``obligors``, ``defaults``, ``pd``, ``rho`` and ``design_effect``.

    Where defaults were oversampled, their log odds in the sample are higher by ``offset``.
    """
    n = (groups["obligors"] / groups["design_effect"]).to_numpy()
    d = (groups["defaults"] / groups["design_effect"]).to_numpy()
    p = groups["pd"].to_numpy()
    nodes, weights = factor_grid()
    by_factor = conditional_pd(p, groups["rho"].to_numpy(), nodes[:, None])
    tests = {
        "jeffreys": _jeffreys(n, d, as_sampled(p, offset)),
        "binomial": binomial_tail(n, d, as_sampled(p, offset)),
        "correlated": weights @ binomial_tail(n, d, as_sampled(by_factor, offset)),
    }
    table = groups[["obligors", "defaults", "pd"]].copy()
    return _with_lights(table, tests, tests["binomial"], amber, red)


def binomial_tail(obligors: ArrayLike, defaults: ArrayLike, pds: ArrayLike) -> np.ndarray:
    """The chance of at least so many defaults. Neither count need be whole."""
    room = np.subtract(obligors, defaults) + 1
    return np.select([np.equal(defaults, 0), room <= 0], [1.0, 0.0], betainc(defaults, room, pds))


def _jeffreys(obligors: np.ndarray, defaults: np.ndarray, pds: np.ndarray) -> np.ndarray:
    return stats.beta.cdf(pds, defaults + 0.5, obligors - defaults + 0.5)


def _with_lights(
    table: pd.DataFrame, tests: dict[str, np.ndarray], exact: np.ndarray, amber: float, red: float
) -> pd.DataFrame:
    """``exact`` is the binomial tail, which keeps the Jeffreys light near its level."""
    empty = table["obligors"].to_numpy() == 0
    table["default_rate"] = table["defaults"] / table["obligors"]
    for name, p_values in tests.items():
        table[name] = np.where(empty, np.nan, np.minimum(p_values, 1))
        least = np.asarray(exact) / _JEFFREYS_SLACK if name == "jeffreys" else 0
        table[f"{name}_light"] = lights(np.maximum(table[name], least), amber, red)
    return table


def untested(obligors: np.ndarray, pds: pd.Series, tests: list[str]) -> pd.DataFrame:
    """The table of these tests while the defaults are not known."""
    table = pd.DataFrame({"obligors": obligors, "defaults": np.nan, "pd": pds})
    unknown = np.full(len(table), np.nan)
    return _with_lights(table, dict.fromkeys(tests, unknown), unknown, AMBER, RED)


def lights(p_values: ArrayLike, amber: float = AMBER, red: float = RED) -> np.ndarray:
    """Each p-value's traffic light, which is empty for NaN."""
    p = np.asarray(p_values)
    return np.select([np.isnan(p), p < red, p < amber], ["", "red", "amber"], "green")


def portfolio_backtest(
    rows: pd.DataFrame, periods: Any, *, design_effect: float = 1.0, offset: float = 0.0
) -> pd.DataFrame:
    """The Jeffreys and correlated tests of each period's total of defaults.

    ``rows`` are grades or obligors, each with its ``obligors``, ``defaults``, ``pd`` and ``rho``.
    Those of one period share one factor. ``offset`` is as in `group_backtest`.
    """
    expected = as_sampled(rows["pd"].to_numpy(), offset) * rows["obligors"]
    table = rows.assign(pd=expected).groupby(periods)[["obligors", "defaults", "pd"]].sum()
    table["pd"] /= table["obligors"]
    effective = rows.assign(
        obligors=rows["obligors"] / design_effect, defaults=rows["defaults"] / design_effect
    )
    totals = table["obligors"] / design_effect, table["defaults"] / design_effect, table["pd"]
    tests = {
        "jeffreys": _jeffreys(*totals),
        "correlated": np.array(
            [_correlated_tail(part, offset) for _, part in effective.groupby(periods)]
        ),
    }
    return _with_lights(table, tests, binomial_tail(*totals), AMBER, RED)


def _correlated_tail(rows: pd.DataFrame, offset: float) -> float:
    """The chance of at least as many defaults in all, under one factor."""
    if not (defaults := rows["defaults"].sum()):
        return 1.0
    rows = rows[rows["obligors"] > 0]
    # Rows that are nearly alike are pooled, so that a million obligors make a few hundred bands.
    alike = [ndtri(rows["pd"].to_numpy()).round(2), rows["rho"].to_numpy().round(3)]
    sums = rows[["pd", "rho"]].assign(n=1).mul(rows["obligors"], axis=0).groupby(alike).sum()
    n = sums["n"].to_numpy()
    pds = sums["pd"].to_numpy() / n
    rho = sums["rho"].to_numpy() / n
    are_whole = whole_if_possible(np.r_[defaults, n]).dtype.kind == "i"

    def tail(factor: float) -> float:
        chances = as_sampled(conditional_pd(pds, rho, factor), offset)
        if are_whole:
            return _independent_tail(round(defaults), n, chances)
        return _matched_tail(defaults, n, chances)

    # The tail falls from 1 to 0 as the year improves, in a large portfolio almost as a step.
    nodes, _ = factor_grid()

    def first_node_below(level: float) -> int:
        return bisect_left(nodes, -level, key=lambda factor: -tail(factor))

    low = nodes[max(first_node_below(1 - 1e-9) - 1, 0)]
    high = nodes[min(first_node_below(1e-9), len(nodes) - 1)]
    between, _ = quad(lambda x: tail(x) * stats.norm.pdf(x), low, high, epsabs=1e-8)
    return ndtr(low) + between


def _matched_tail(defaults: float, obligors: np.ndarray, pds: np.ndarray) -> float:
    """The tail of the one binomial that has the mean and the variance of a sum of binomials."""
    mean = obligors @ pds
    if not (squares := obligors @ pds**2):
        return 0.0
    return float(binomial_tail(mean**2 / squares, defaults, min(squares / mean, 1)))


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
