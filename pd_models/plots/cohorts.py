"""Plots of cohort models."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from pd_models.data import periods
from pd_models.data.errors import InputError, check_choice
from pd_models.models.cycle import Cycle
from pd_models.models.views import PDPaths
from pd_models.plots.canvas import GUIDE, OBSERVED, axes, band, in_per_cent, legend
from pd_models.results.fit import Fit, fitted
from pd_models.results.summaries import COLUMNS, summarise


def _in_years[T: (pd.DataFrame, pd.Series)](table: T, period: str) -> T:
    return table if period == "year" else table.set_axis(periods.in_years(table.index, period))


def default_rates(
    fit: Fit, horizon: int = 5, *, rating: Any = None, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Observed default rates, the fitted band of the conditional PD, and the forecast fan.

    ``rating`` picks the grade of a `rating_vasicek` fit.

    ``fit`` is the fit. ``horizon`` is the number of periods ahead. ``prob`` is the intervals'
    probability. ``ax`` is the axes to draw on, by default new ones.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> ax = pdm.plots.default_rates(cohorts_fit)
    """
    paths, rows = fitted(fit).view(PDPaths), fit.data
    grades, period = paths.labels, paths.period
    if not fitted(fit).spec.rows.year:
        raise InputError("This fit has no years to plot.")
    fans = [fit.forecast(horizon, prob=level) for level in (prob, 0.5)]
    if grades is not None:
        check_choice("rating", rating, grades)
        rows = rows.xs(rating, level=1)
        fans = [fan.loc[rating] for fan in fans]
    elif rating is not None:
        raise InputError("This fit has no ratings; leave rating out.")
    rows, fans = _in_years(rows, period), [_in_years(fan, period) for fan in fans]
    outcomes, ax = fitted(fit).spec.rows.outcomes(rows), axes(ax)
    band(ax, fit.predict(rows, prob=prob), f"fitted PD, {100 * prob:g}% band", "C0")
    whose = "today's cohort as it migrates" if paths.migrates else "forecast"
    band(ax, fans[0], f"{whose}, 50% and {100 * prob:g}% bands", "C1")
    ax.fill_between(fans[1].index, fans[1]["lower"], fans[1]["upper"], color="C1", alpha=0.3, lw=0)
    rates = outcomes["defaults"] / outcomes["obligors"]
    ax.plot(rates, "x", color=OBSERVED, clip_on=False, label="observed rate")
    ax.set(
        xlabel="Year",
        ylabel="Default rate" + ("" if period == "year" else f" in a {period}"),
        ylim=(0, None),
    )
    in_per_cent(ax.yaxis)
    return legend(ax)


def factor(fit: Fit, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The systematic factor through time, scaled to variance 1. Low is bad.

    ``fit`` is the fit. ``prob`` is the intervals' probability. ``ax`` is the axes to draw on, by
    default new ones.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> ax = pdm.plots.factor(cohorts_fit)
    """
    cycle = fitted(fit).view(Cycle)
    years = cycle.factor.years / periods.PER_YEAR[cycle.period]
    table, ax = pd.DataFrame(summarise(cycle.factor.draws.T, prob), years, COLUMNS), axes(ax)
    band(ax, table, f"posterior mean, {100 * prob:g}% band", "C0")
    ax.axhline(0, color=GUIDE, linewidth=1)
    ax.set(xlabel="Year", ylabel="Systematic factor (low is bad)")
    return legend(ax)
