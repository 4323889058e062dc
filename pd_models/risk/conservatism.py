"""Long-run averages, and margins of conservatism."""

from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.counts import CountColumns, cohort_table
from pd_models.data.errors import InputError, check_fraction, warn
from pd_models.data.frames import takes_tables
from pd_models.results.summaries import row_slices
from pd_models.risk.sources import Source


@takes_tables
def long_run_average(
    cohorts: pd.DataFrame,
    *,
    by: str | None = None,
    year: str = "year",
    obligors: str = "obligors",
    defaults: str = "defaults",
    rate: str = "default_rate",
) -> Any:
    """The plain mean of the yearly default rates, not the pooled rate; a Series if ``by`` is given.

    A year with no obligors has no rate, and does not count.

    ``cohorts`` is a table of counts, as for `binomial`. ``year``, ``obligors``, ``defaults`` and
    ``rate`` name the columns.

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
    counts = CountColumns(obligors, defaults, rate)

    def average(rows: pd.DataFrame) -> float:
        n, d = counts.read(cohort_table(rows, year, counts))
        return float(np.mean(d[n > 0] / n[n > 0]))

    if by is None:
        return average(cohorts)
    table = counts.without_totals(cohorts, [year, by])
    group, labels = columns.factorize(columns.column(table, by))
    averages = [average(rows) for _, rows in table.groupby(group)]
    return pd.Series(averages, pd.Index(labels, name=by), name="long_run_average")


def _mean_and_quantile(draws: np.ndarray, confidence: float) -> np.ndarray:
    """With them, in the uncertain rows that get no margin, the quantile level of the mean."""
    mean, upper = draws.mean(axis=1), np.quantile(draws, confidence, axis=1)
    level, levels = np.full(len(draws), np.nan), np.linspace(0, 1, draws.shape[1])
    for row in np.flatnonzero((upper <= mean) & (np.ptp(draws, axis=1) > 1e-9 * mean)):
        level[row] = np.interp(mean[row], np.sort(draws[row]), levels)
    return np.array([mean, upper, level])


@takes_tables
def margin_of_conservatism(
    pds: Any, confidence: float, *, rows: pd.DataFrame | None = None, a: Any = 0.0, b: Any = 0.0
) -> pd.DataFrame:
    """Each row's ``pd``, margins ``a``, ``b`` and ``c``, their sum, and the ``conservative_pd``.

    ``pds`` is a `Fit` or a [row, draw] array. Category C, estimation error, is the posterior's
    ``confidence`` quantile less its mean. In a skewed posterior the mean can be the higher: C is
    then 0, and a warning names the confidence that gives a margin. Categories A (data and method)
    and B (changes) are your own additions to the PD. Accounting PDs (IFRS 9) carry no margin.

    ``rows`` are as for `risk_weight`.

    References
    ----------
    European Banking Authority, "Guidelines on PD estimation, LGD estimation and the treatment of
    defaulted exposures".

    Examples
    --------
    >>> pdm.risk.margin_of_conservatism(grades_fit, 0.9, a=0.001).columns.tolist()
    ['pd', 'a', 'b', 'c', 'margin', 'conservative_pd']
    """
    source, confidence = Source.of(pds, rows), check_fraction("confidence", confidence)
    if source.draws == 1:
        raise InputError("Estimation error needs a posterior: pass a Fit, or [row, draw] PDs.")
    chunks = map(source.pds, row_slices(len(source.rows), source.draws))
    mean, upper, level = np.hstack([_mean_and_quantile(draws, confidence) for draws in chunks])
    if (lacking := ~np.isnan(level)).any():
        scale = 10 ** max(2, 1 + int(np.ceil(-np.log10(1 - np.nanmax(level)))))
        enough = (np.floor(np.nanmax(level) * scale) + 1) / scale
        warn(
            f"The category C margin is 0 in row {columns.listed(source.rows.index[lacking])}: the "
            f"posterior's mean is not below its {confidence:g} quantile. That does not make the "
            f"PD certain. A confidence of {enough:g} or more gives a margin."
        )
    margins = {"a": source.fractions("a", a), "b": source.fractions("b", b)}
    table = pd.DataFrame(
        {"pd": mean, **margins, "c": np.maximum(upper - mean, 0)}, source.rows.index
    )
    table["margin"] = table["a"] + table["b"] + table["c"]
    return table.assign(conservative_pd=np.minimum(mean + table["margin"], 1))
