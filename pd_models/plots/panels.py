"""Plots of lifetime models."""

import pandas as pd
from matplotlib.axes import Axes

from pd_models.data import periods
from pd_models.data.frames import takes_tables
from pd_models.models.views import Loans
from pd_models.plots.canvas import OBSERVED, axes, band, in_per_cent, legend
from pd_models.results.fit import Fit, fitted
from pd_models.studies import panels


@takes_tables
def default_curve(
    fit: Fit,
    by: str = "age",
    rows: pd.DataFrame | None = None,
    *,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The table of `pd_models.default_curve`, for the same ``fit``, ``by``, ``rows`` and ``prob``.

    It is drawn on ``ax``. A rate that rests on few loans has a small mark.

    Examples
    --------
    >>> ax = pdm.plots.default_curve(histories_fit, "age")
    """
    table, names = panels.default_curve(fit, by, rows, prob=prob), fitted(fit).view(Loans).names
    if by == "period":
        table.index = periods.in_years(table.index, names.calendar)
    band(ax := axes(ax), table, f"fitted PD, {100 * prob:g}% band", "C0", marker="")
    sizes = 3 + 15 * (table["at_risk"] / table["at_risk"].max()) ** 0.5
    ax.scatter(table.index, table["default_rate"], sizes, OBSERVED, lw=0, label="observed rate")
    across = {"age": f"Age in {names.frequency}s", "period": "Period", "vintage": "Vintage"}[by]
    ax.set(xlabel=across, ylabel=f"Default rate in a {names.frequency}", ylim=(0, None))
    in_per_cent(ax.yaxis)
    return legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
