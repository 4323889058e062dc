"""Plots of lifetime models."""

import pandas as pd
from matplotlib.axes import Axes

from pd_models.core.views import LoanHistories
from pd_models.data.frames import takes_tables
from pd_models.plots.canvas import OBSERVED, axes, band, in_per_cent, legend
from pd_models.results.fit import Fit, fitted
from pd_models.studies import lifetime_validation


@takes_tables
def default_curve(
    fit: Fit,
    by: str = "age",
    rows: pd.DataFrame | None = None,
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Fitted against observed default rates of one period, by age, period or vintage.

    This draws the table of `pd_models.default_curve`.

    Parameters
    ----------
    fit
        A fit of `lifetime_logit`.
    by
        What runs across: the loans' ``"age"``, the calendar ``"period"``, or ``"vintage"``, the
        year of origination.
    rows
        Histories with a row for each loan and period. By default the fitted ones are used.
    prob
        The probability that each equal-tailed band covers, as a fraction.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with the fitted PD and its band, and a mark for each observed rate. A rate that
        rests on few loans has a small mark.

    Examples
    --------
    >>> ax = pdm.plots.default_curve(histories_fit, "age")
    """
    table = lifetime_validation.default_curve(fit, by, rows, prob=prob)
    names = fitted(fit).view(LoanHistories).names
    if by == "period":
        table.index = names.calendar.in_years(table.index)
    ax = axes(ax)
    band(ax, table, f"fitted PD, {100 * prob:g}% band", "C0", marker="")
    sizes = 3 + 15 * (table["at_risk"] / table["at_risk"].max()) ** 0.5
    ax.scatter(table.index, table["default_rate"], sizes, OBSERVED, lw=0, label="observed rate")
    across = {"age": f"Age in {names.frequency}s", "period": "Period", "vintage": "Vintage"}[by]
    ax.set(xlabel=across, ylabel=f"Default rate in a {names.frequency}", ylim=(0, None))
    in_per_cent(ax.yaxis)
    return legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
