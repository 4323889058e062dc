"""Validation of a lifetime model on loan histories."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from pd_models.data import periods
from pd_models.data.errors import InputError, check_choice, check_count
from pd_models.data.frames import takes_tables
from pd_models.data.panel import PanelColumns
from pd_models.models.views import Loans, with_marginals
from pd_models.results.fit import Fit, fitted
from pd_models.results.fitted import Fitted
from pd_models.results.summaries import COLUMNS, group_sums, row_slices, summarise
from pd_models.validation.discrimination import delong

_DRAWS = 400  # every row needs them all, and histories are long


def _histories(fit: Fit, rows: pd.DataFrame | None) -> tuple[Fitted, PanelColumns, pd.DataFrame]:
    inside = fitted(fit)
    names, rows = inside.view(Loans).names, fit.data if rows is None else rows
    names.check(rows)
    step = max(inside.draws // _DRAWS, 1)
    return replace(inside, idata=inside.idata.isel(draw=slice(None, None, step))), names, rows


@takes_tables
def default_curve(
    fit: Fit, by: str = "age", rows: pd.DataFrame | None = None, *, prob: float = 0.95
) -> pd.DataFrame:
    """Fitted against observed default rates of one period, from a `lifetime_logit` ``fit``.

    ``by`` is ``"age"``, ``"period"``, or ``"vintage"``, the year of origination. ``rows`` are
    histories, by default the fitted ones. The columns are the loans ``at_risk``, summed over
    periods; their ``defaults`` and ``default_rate``; and their average PD's ``mean``, ``sd`` and
    interval of probability ``prob``, from about 400 draws. The interval leaves out the defaults'
    own chance.

    Examples
    --------
    >>> curve = pdm.default_curve(histories_fit, "vintage")
    >>> int(curve["defaults"].sum()) == histories["default"].sum().item()
    True
    """
    check_choice("by", by, ["age", "period", "vintage"])
    inside, names, rows = _histories(fit, rows)
    if by != "age" and names.period is None:
        raise InputError(f"A curve by {by} needs a fit with calendar periods.")
    ages, times = names.ages(rows), names.times(rows)
    keys = {
        "age": ages,
        "period": times,
        "vintage": (times - ages) // periods.PER_YEAR[names.calendar],
    }[by]
    group, found = pd.factorize(keys, sort=True)
    sums = group_sums(inside.predictor(rows), group, np.ones(len(rows)), len(found))
    at_risk, defaults = np.bincount(group), np.bincount(group, names.events(rows)[0]).astype(int)
    index = pd.Index(periods.labels(found, names.calendar) if by == "period" else found, name=by)
    table = pd.DataFrame(
        {"at_risk": at_risk, "defaults": defaults, "default_rate": defaults / at_risk}, index
    )
    table[COLUMNS] = summarise(sums / at_risk[:, None], prob)
    return table


def total_defaults(fit: Fit, rows: pd.DataFrame) -> tuple[int, float, float]:
    """Those seen, those expected, and the chance of at least as many as were seen."""
    inside, names, rows = _histories(fit, rows)
    [expected] = group_sums(inside.predictor(rows), np.zeros(len(rows), int), np.ones(len(rows)), 1)
    seen = int(names.events(rows)[0].sum())
    return seen, expected.mean(), stats.poisson.sf(seen - 1, expected).mean()


@takes_tables
def horizon_scores(
    fit: Fit, horizons: Sequence[int], rows: pd.DataFrame | None = None, *, prob: float = 0.95
) -> pd.DataFrame:
    """How well a `lifetime_logit` ``fit`` ranks loans by default within each of the ``horizons``.

    Each loan is scored as of its first row among ``rows``, which are by default the fitted ones,
    with the factor of the periods that it lived through. A prepaid loan has not defaulted. Loans
    that leave in any other way before the horizon are counted as ``censored``, and left out of the
    ``auc`` and its interval of probability ``prob``. ``loans`` and ``defaults`` count the rest.

    Examples
    --------
    >>> bool(pdm.horizon_scores(histories_fit, [12, 24])["auc"].min() > 0.6)
    True
    """
    steps = np.array(
        [check_count("A horizon", horizon) for horizon in np.atleast_1d(horizons)], int
    )
    if not len(steps):
        raise InputError("horizons is empty. Give numbers of periods, such as [12, 24].")
    inside, names, rows = _histories(fit, rows)
    order, first = names.in_order(rows)
    firsts, lasts, ages = order[first], order[np.roll(first, -1)], names.ages(rows)
    paths = inside.view(Loans).paths(rows.iloc[firsts])
    pds = paths.simulate(steps.max(), np.random.default_rng(0), None, None)
    parts = row_slices(len(firsts), steps.max() * inside.draws)
    cumulative = np.vstack([with_marginals(pds, part)[1].mean(axis=2) for part in parts]).cumsum(
        axis=1
    )
    lived, (defaulted, prepaid) = (
        ages[lasts] - ages[firsts] + 1,
        np.array(names.events(rows))[:, lasts] > 0,
    )

    def score(horizon: int) -> list:
        known = (lived >= horizon) | defaulted | prepaid
        struck, auc = (defaulted & (lived <= horizon))[known], [np.nan] * 3
        if 2 <= struck.sum() <= known.sum() - 2:
            test = delong(struck, cumulative[known, horizon - 1], prob=prob)
            auc = [test.estimate, test.lower, test.upper]
        return [known.sum(), struck.sum(), np.sum(~known), *auc]

    headings = ["loans", "defaults", "censored", "auc", "lower", "upper"]
    return pd.DataFrame(map(score, steps), pd.Index(steps, name="horizon"), headings)
