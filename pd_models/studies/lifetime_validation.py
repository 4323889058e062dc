"""Validation of a lifetime model on loan histories."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from pd_models.core.book import Book
from pd_models.core.paths import Scenario
from pd_models.core.views import Forecast, LoanHistories
from pd_models.data.errors import InputError, check_choice
from pd_models.data.frames import takes_tables
from pd_models.data.limits import check_horizon
from pd_models.data.panel import Histories
from pd_models.data.pd_tables import naming_period
from pd_models.results.fit import Fit, fitted
from pd_models.results.fitted import Fitted
from pd_models.results.summaries import COLUMNS, group_sums, summarise
from pd_models.validation.discrimination import delong

_DRAWS = 400  # each is computed for every row, and histories have many rows


def _thinned(fit: Fit) -> Fitted:
    """The fit with about ``_DRAWS`` of its draws."""
    inside = fitted(fit)
    step = max(inside.draws // _DRAWS, 1)
    return replace(inside, idata=inside.idata.isel(draw=slice(None, None, step)))


def _histories(fit: Fit, rows: pd.DataFrame | None) -> Histories:
    """These rows as checked histories, or by default the fitted ones."""
    names = fitted(fit).view(LoanHistories).names
    return names.checked_histories(fit.data if rows is None else rows)


@takes_tables
def default_curve(
    fit: Fit, by: str = "age", rows: pd.DataFrame | None = None, *, prob: float = 0.95
) -> pd.DataFrame:
    """A lifetime model's PDs against the observed default rates, by age, period or vintage.

    Parameters
    ----------
    fit
        A fit of `lifetime_logit`.
    by
        What to group the rows by: the loan's ``"age"``, the calendar ``"period"``, or the
        ``"vintage"``, which is the year of origination. The last two need a fit with calendar
        periods.
    rows
        Loan histories, with a row for each loan and period. By default they are the fitted ones,
        which flatter the model.
    prob
        The probability that each equal-tailed interval covers, as a fraction.

    Returns
    -------
    DataFrame
        A row for each age, period or vintage. ``at_risk`` counts the loans, summed over periods,
        and ``defaults`` and ``default_rate`` are what was observed among them. ``mean``, ``sd``,
        ``lower`` and ``upper`` describe their average PD for one period, from the posterior thinned
        to about 400 draws. The interval is for that PD, and leaves out the chance variation of the
        defaults themselves. If the period is not a year, the table names it in ``attrs["period"]``.

    Examples
    --------
    >>> curve = pdm.default_curve(histories_fit, "vintage")
    >>> int(curve["defaults"].sum()) == histories["default"].sum().item()
    True
    """
    check_choice("by", by, ["age", "period", "vintage"])
    histories = _histories(fit, rows)
    inside = _thinned(fit)
    names = inside.view(LoanHistories).names
    rows = histories.table
    if by != "age" and names.period is None:
        raise InputError(f"A curve by {by} needs a fit with calendar periods.")
    ages = histories.ages
    times = histories.times
    keys = {
        "age": ages,
        "period": times,
        "vintage": (times - ages) // names.calendar.per_year,
    }[by]
    group, found = pd.factorize(keys, sort=True)
    sums = group_sums(inside.predictor(rows), group, np.ones(len(rows)), len(found))
    at_risk = np.bincount(group)
    defaults = np.bincount(group, histories.defaults).astype(int)
    index = pd.Index(names.calendar.labels(found) if by == "period" else found, name=by)
    table = pd.DataFrame(
        {"at_risk": at_risk, "defaults": defaults, "default_rate": defaults / at_risk}, index
    )
    table[COLUMNS] = summarise(sums / at_risk[:, None], prob)
    return naming_period(table, names.frequency)


class TotalDefaults(NamedTuple):
    observed: int
    expected: float
    p_value: float  # the chance of at least as many as were observed


def total_defaults(fit: Fit, rows: pd.DataFrame) -> TotalDefaults:
    """Test the histories' total of defaults, which is taken as Poisson in each posterior draw."""
    histories = _histories(fit, rows)
    inside = _thinned(fit)
    rows = histories.table
    [expected] = group_sums(inside.predictor(rows), np.zeros(len(rows), int), np.ones(len(rows)), 1)
    observed = int(histories.defaults.sum())
    p_value = stats.poisson.sf(observed - 1, expected).mean()
    return TotalDefaults(observed, expected.mean(), p_value)


@takes_tables
def horizon_scores(
    fit: Fit, horizons: Sequence[int], rows: pd.DataFrame | None = None, *, prob: float = 0.95
) -> pd.DataFrame:
    """How well a lifetime model ranks loans by default within each horizon, as an AUC.

    Each loan is scored by its cumulative PD as of its first row, with the factor of the periods
    that it lived through. A prepaid loan counts as one that has not defaulted. A loan whose rows
    end in any other way before the horizon is censored, and is left out.

    Parameters
    ----------
    fit
        A fit of `lifetime_logit`.
    horizons
        The horizons, as whole numbers of the fit's periods, such as ``[12, 24]`` for a monthly fit.
        The limit is 12,000.
    rows
        Loan histories, with a row for each loan and period. By default they are the fitted ones,
        which flatter the model.
    prob
        The probability that the AUC's DeLong interval covers, as a fraction.

    Returns
    -------
    DataFrame
        A row for each horizon. ``loans`` counts those whose outcome is known, ``defaults`` those of
        them that defaulted within the horizon, and ``censored`` those that were left out. ``auc``,
        ``lower`` and ``upper`` are the AUC and its interval, which are NaN with fewer than two
        defaults or two survivors.

    Examples
    --------
    >>> bool(pdm.horizon_scores(histories_fit, [12, 24])["auc"].min() > 0.6)
    True
    """
    steps = np.array(
        [check_horizon("A horizon", horizon) for horizon in np.atleast_1d(horizons)], int
    )
    if not len(steps):
        raise InputError("horizons is empty. Give numbers of periods, such as [12, 24].")
    histories = _histories(fit, rows)
    inside = _thinned(fit)
    rows = histories.table
    firsts = histories.order.first_rows
    lasts = histories.order.last_rows
    ages = histories.ages
    scenario = Scenario(steps.max(), np.random.default_rng(0))
    paths = inside.view(Forecast).paths(Book(rows.iloc[firsts]), scenario)
    marginals = [
        paths.marginals(loans, paths.hazards(loans)).mean(axis=2)
        for loans in paths.batches(paths.cells_for_hazards)
    ]
    cumulative = np.vstack(marginals).cumsum(axis=1)
    lived = ages[lasts] - ages[firsts] + 1
    defaulted = histories.defaults[lasts] > 0
    prepaid = histories.prepaid[lasts] > 0

    def score(horizon: int) -> list:
        known = (lived >= horizon) | defaulted | prepaid
        in_default = (defaulted & (lived <= horizon))[known]
        auc = [np.nan] * 3
        if 2 <= in_default.sum() <= known.sum() - 2:
            test = delong(in_default, cumulative[known, horizon - 1], prob=prob)
            auc = [test.estimate, test.lower, test.upper]
        return [known.sum(), in_default.sum(), np.sum(~known), *auc]

    headings = ["loans", "defaults", "censored", "auc", "lower", "upper"]
    return pd.DataFrame(map(score, steps), pd.Index(steps, name="horizon"), headings)
