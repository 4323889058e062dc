"""Long-run averages, and margins of conservatism."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.cohorts import CohortRows
from pd_models.data.counts import CountColumns
from pd_models.data.errors import InputError, check_fraction, warn
from pd_models.data.frames import takes_tables
from pd_models.data.keywords import renamed
from pd_models.data.pd_tables import naming_period
from pd_models.data.periods import Frequency
from pd_models.data.types import Draws, NumbersByRow
from pd_models.kernels.batches import row_slices
from pd_models.results.fit import Fit
from pd_models.risk.long_run import LongRunPDs

_RULE = "The EBA's guidelines (paragraph 47) require a margin above 0."


@takes_tables
@renamed("rate", to="default_rate")
def long_run_average(
    cohorts: pd.DataFrame,
    *,
    by: str | None = None,
    year: str = "year",
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
    default_rate: str = "default_rate",
    window: str | None = None,
) -> float | pd.Series:
    """The plain mean of the one-year default rates, which is not the pooled rate.

    The guidelines take it as a grade's PD before its margin. A year with no obligors has no rate,
    and does not count.

    Parameters
    ----------
    cohorts
        A table of obligors and defaults with one row a year, or with ``by`` one row for each year
        and group.
    by
        The name of a column, such as the rating, whose groups are averaged separately.
    year
        The name of the column of years, or of dates.
    obligors
        The name of the column that counts the obligors at the start of the period.
    defaults
        The name of the column that counts the defaults among them.
    rate
        The former name of ``default_rate``. It still works, but give only one of the two.
    default_rate
        The name of a column of default rates, as fractions. It is read only where the table has no
        column of defaults.
    window
        For a table with several rows a year, how long each row's defaults were counted for. With
        ``"year"`` the rates overlap, and all of them are averaged, as the guidelines allow. With
        ``"half-year"``, ``"quarter"`` or ``"month"``, each run of them that makes up a year is
        first compounded to a one-year rate.

    Returns
    -------
    float or Series
        The average as a fraction; with ``by``, a Series that has one for each group.

    References
    ----------
    European Banking Authority, "Guidelines on PD estimation, LGD estimation and the treatment of
    defaulted exposures".

    Examples
    --------
    >>> table = pandas.DataFrame({"year": [1, 2], "obligors": [100, 900], "defaults": [3, 9]})
    >>> pdm.risk.long_run_average(table)
    0.02
    """
    counts = CountColumns(obligors, defaults, default_rate)
    rows = CohortRows.read(cohorts, year, counts, window, by)
    if rows.window is not Frequency.YEAR and not rows.is_declared:
        rows = _as_one_year_rates(rows)
    rows.warn_if_late()
    if by is None:
        return _average(rows, np.ones(len(rows.table), bool))
    group, labels = columns.factorize(columns.column(rows.table, by))
    averages = [_average(rows, group == i) for i in range(len(labels))]
    return pd.Series(averages, pd.Index(labels, name=by), name="long_run_average")


def _as_one_year_rates(rows: CohortRows) -> CohortRows:
    """Rows that come more often than yearly are taken so only if their rates show it."""
    choice = (
        "If each row counts the defaults of a whole year, pass window='year'. If it counts those "
        f"of its own {rows.spacing}, pass window='{rows.spacing}'."
    )
    if not rows.seem_yearly:
        raise InputError(f"The table has a row a {rows.spacing}, not one a year. {choice}")
    warn(f"The rates look like one-year rates that overlap, and are averaged as such. {choice}")
    return replace(rows, window=Frequency.YEAR)


def _average(rows: CohortRows, chosen: np.ndarray) -> float:
    """The mean one-year rate of these rows, over every year that their windows make up."""
    held = chosen & (rows.obligors > 0)
    rates = pd.Series(rows.defaults[held] / rows.obligors[held], rows.times[held]).sort_index()
    one_year = rates
    for later in range(rows.rows_per_window, rows.spacing.per_year, rows.rows_per_window):
        one_year = one_year + (1 - one_year) * rates.reindex(rates.index + later).to_numpy()
    if one_year.isna().all():
        where = f" of {rows.groups[chosen][0]!r}" if not chosen.all() else ""
        raise InputError(
            f"The rows{where} have obligors for no whole year. Add more, or drop them."
        )
    return float(one_year.mean())


class _Posteriors(NamedTuple):
    """What category C needs to know of each row's posterior."""

    mean: np.ndarray
    quantile: np.ndarray
    is_uncertain: np.ndarray
    # The quantile level at which the mean lies, in uncertain rows that get no margin; else NaN.
    level_of_mean: np.ndarray


def _posteriors(draws: np.ndarray, confidence: float) -> _Posteriors:
    mean = draws.mean(axis=1)
    upper = np.quantile(draws, confidence, axis=1)
    level = np.full(len(draws), np.nan)
    levels = np.linspace(0, 1, draws.shape[1])
    is_uncertain = np.ptp(draws, axis=1) > 1e-9 * mean
    for row in np.flatnonzero(is_uncertain & (upper <= mean)):
        level[row] = np.interp(mean[row], np.sort(draws[row]), levels)
    return _Posteriors(mean, upper, is_uncertain, level)


def _round_level_above(level: float) -> float:
    """The next round level: in hundredths, or in finer steps where it is close to 1."""
    digits = max(2, 1 + int(np.ceil(-np.log10(1 - level))))
    return (np.floor(level * 10**digits) + 1) / 10**digits


def _warn_of_missing_margins(source: LongRunPDs, posterior: _Posteriors, confidence: float) -> None:
    if source.fit and source.fit.level_is_fixed:
        warn(
            "The fit was calibrated to a target that was taken as exactly known, so the category C "
            "margin leaves out the error of the PDs' level, and may be 0. Calibrate the original "
            "fit to a plain number, or to an uncertain target."
        )
    elif not posterior.is_uncertain.any():
        warn(f"The category C margin is 0, as all draws are the same. {_RULE} Pass a posterior.")
    lacking = ~np.isnan(posterior.level_of_mean)
    if lacking.any():
        enough = _round_level_above(np.nanmax(posterior.level_of_mean))
        warn(
            f"The category C margin is 0 in row {columns.listed(source.book.index[lacking])}: the "
            f"posterior's mean is not below its {confidence:g} quantile. That does not make the "
            f"PD certain. {_RULE} A confidence of {enough:g} or more gives a margin."
        )


@takes_tables
def margin_of_conservatism(
    pds: Fit | Draws,
    confidence: float,
    *,
    rows: pd.DataFrame | None = None,
    a: NumbersByRow = 0.0,
    b: NumbersByRow = 0.0,
) -> pd.DataFrame:
    """Add the three categories of margin of conservatism to each row's PD.

    Category C, estimation error, is the posterior's ``confidence`` quantile less its mean. In a
    skewed posterior the mean can be the higher. C is then 0, which breaks paragraph 47 of the
    guidelines, and a warning names the confidence that gives a margin. Categories A and B are your
    own additions. Accounting PDs (IFRS 9) carry no margin.

    Parameters
    ----------
    pds
        A `Fit`, or draws of the PDs as [row, draw]. Plain PDs are refused, since they show no
        estimation error.
    confidence
        The level of the posterior quantile that sets category C, as a fraction such as 0.9.
    rows
        The table whose columns other arguments may name. For a fit, these are the obligors or
        grades to predict, by default those that it was fitted to.
    a
        The margin for deficiencies of data and method, as a fraction that is added to the PD. Give
        one value, one for each row, or the name of a column of ``rows``.
    b
        The margin for changes, such as in underwriting or the market, as a fraction that is added
        to the PD. Give one value, one for each row, or the name of a column of ``rows``.

    Returns
    -------
    DataFrame
        Each row's posterior mean ``pd``; the margins ``a``, ``b`` and ``c``; their sum, ``margin``;
        and ``conservative_pd``, the PD plus that margin, capped at 1.

    References
    ----------
    European Banking Authority, "Guidelines on PD estimation, LGD estimation and the treatment of
    defaulted exposures".

    Examples
    --------
    >>> pdm.risk.margin_of_conservatism(grades_fit, 0.9, a=0.001).columns.tolist()
    ['pd', 'a', 'b', 'c', 'margin', 'conservative_pd']
    """
    source = LongRunPDs.of(pds, rows)
    confidence = check_fraction("confidence", confidence)
    if source.draws == 1:
        raise InputError("Estimation error needs a posterior: pass a Fit, or [row, draw] PDs.")
    chunks = map(source.pds, row_slices(len(source.book), source.draws))
    posterior = _Posteriors(*np.hstack([_posteriors(draws, confidence) for draws in chunks]))
    _warn_of_missing_margins(source, posterior, confidence)
    margins = {"a": source.book.fractions("a", a), "b": source.book.fractions("b", b)}
    table = pd.DataFrame(
        {"pd": posterior.mean, **margins, "c": np.maximum(posterior.quantile - posterior.mean, 0)},
        source.book.index,
    )
    table["margin"] = table["a"] + table["b"] + table["c"]
    table["conservative_pd"] = np.minimum(posterior.mean + table["margin"], 1)
    return naming_period(table, source.frequency)
