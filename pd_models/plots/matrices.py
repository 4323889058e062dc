"""The plot of a transition matrix."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pd_models.plots.canvas import axes, literal
from pd_models.results.fit import Fit
from pd_models.risk import matrices


def transition_matrix(fit: Fit, horizon: float = 1, *, ax: Axes | None = None, **when: Any) -> Axes:
    """A `migration` fit's mean matrix in per cent, shaded on a log scale.

    ``horizon``, and ``when`` such as ``year=2009``, are as for `pd_models.transition_matrix`.

    ``fit`` is the fit. ``ax`` is the axes to draw on, by default new ones.

    Examples
    --------
    >>> ax = pdm.plots.transition_matrix(migration_fit, year=2009)
    """
    table, ax = matrices.transition_matrix(fit, horizon, **when), axes(ax)
    starts, ends = (table.index.unique(level) for level in (0, 1))
    shares = 100 * table["mean"].to_numpy().reshape(len(starts), len(ends))
    ax.pcolormesh(np.log10(np.maximum(shares, 1e-3)), cmap="Blues", vmin=-3, vmax=2.6)
    size = "small" if len(ends) < 13 else "xx-small"
    for (i, j), share in np.ndenumerate(shares):
        text = f"{share:.1f}" if share >= 1 else f"{share:.2f}" if share >= 0.005 else "·"
        colour = "white" if share > 15 else "black"
        ax.text(j + 0.5, i + 0.5, text, ha="center", va="center", fontsize=size, color=colour)
    ax.set_xticks(np.arange(len(ends)) + 0.5, map(literal, ends), fontsize=size)
    ax.set_yticks(np.arange(len(starts)) + 0.5, map(literal, starts), fontsize=size)
    ax.set(xlabel="To", ylabel="From", ylim=(len(starts), 0))
    ax.set_title(f"{table.attrs['note']} Per cent; a dot is below 0.005.", fontsize="medium")
    return ax
