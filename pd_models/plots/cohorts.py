"""Plots of cohort models."""

import pandas as pd
from matplotlib.axes import Axes

from pd_models.core.cycle import Cycle
from pd_models.core.views import Cohorts
from pd_models.data.columns import Label
from pd_models.data.errors import InputError, check_choice
from pd_models.data.periods import Frequency
from pd_models.plots.canvas import GUIDE, OBSERVED, axes, band, in_per_cent, legend
from pd_models.results.fit import Fit, fitted
from pd_models.results.summaries import COLUMNS, summarise


def _in_years[T: (pd.DataFrame, pd.Series)](table: T, period: Frequency) -> T:
    return table if period is Frequency.YEAR else table.set_axis(period.in_years(table.index))


def default_rates(
    fit: Fit,
    horizon: int = 5,
    *,
    rating: Label | None = None,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Observed default rates, the fitted band of the conditional PD, and the forecast fan.

    Parameters
    ----------
    fit
        A fit of cohorts over time, such as of `vasicek`, `vasicek_ar1`, `rating_vasicek` or
        `migration`.
    horizon
        How many of the fit's periods to forecast, up to 12,000.
    rating
        The grade to show. A fit with grades needs it, and any other refuses it.
    prob
        The probability that each band covers, as a fraction. The forecast also has an inner band of
        50%.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with the years across and the default rate of one period upwards.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> ax = pdm.plots.default_rates(cohorts_fit)
    """
    cohorts = fitted(fit).view(Cohorts)
    rows = fit.data
    grades = cohorts.grades
    period = fitted(fit).spec.rows.frequency
    if not cohorts.dated:
        raise InputError("This fit has no years to plot.")
    fans = [fit.forecast(horizon, prob=level) for level in (prob, 0.5)]
    if grades is not None:
        check_choice("rating", rating, grades)
        rows = rows.xs(rating, level=1)
        fans = [fan.loc[rating] for fan in fans]
    elif rating is not None:
        raise InputError("This fit has no ratings; leave rating out.")
    rows = _in_years(rows, period)
    fans = [_in_years(fan, period) for fan in fans]
    outcomes = fitted(fit).sample(rows).as_counted()
    ax = axes(ax)
    band(ax, fit.predict(rows, prob=prob), f"fitted PD, {100 * prob:g}% band", "C0")
    whose = "today's cohort as it migrates" if cohorts.migrates else "forecast"
    outer, inner = fans
    band(ax, outer, f"{whose}, 50% and {100 * prob:g}% bands", "C1")
    ax.fill_between(inner.index, inner["lower"], inner["upper"], color="C1", alpha=0.3, lw=0)
    rates = outcomes["defaults"] / outcomes["obligors"]
    ax.plot(rates, "x", color=OBSERVED, clip_on=False, label="observed rate")
    ax.set(
        xlabel="Year",
        ylabel="Default rate" + ("" if period is Frequency.YEAR else f" in a {period}"),
        ylim=(0, None),
    )
    in_per_cent(ax.yaxis)
    return legend(ax)


def factor(fit: Fit, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The systematic factor through time, scaled to variance 1. Low is bad.

    Parameters
    ----------
    fit
        A fit of a model with a systematic factor, such as `vasicek` or `vasicek_ar1`.
    prob
        The probability that each equal-tailed band covers, as a fraction.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with the factor's posterior mean and band over the years.

    References
    ----------
    Jacobs and Kiefer, "The Bayesian Approach to Default Risk: A Guide".

    Examples
    --------
    >>> ax = pdm.plots.factor(cohorts_fit)
    """
    cycle = fitted(fit).view(Cycle)
    years = cycle.factor.years / cycle.frequency.per_year
    table = pd.DataFrame(summarise(cycle.factor.draws.T, prob), years, COLUMNS)
    ax = axes(ax)
    band(ax, table, f"posterior mean, {100 * prob:g}% band", "C0")
    ax.axhline(0, color=GUIDE, linewidth=1)
    ax.set(xlabel="Year", ylabel="Systematic factor (low is bad)")
    return legend(ax)
