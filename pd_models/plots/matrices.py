"""The plot of a transition matrix."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pd_models.plots.canvas import axes, literal
from pd_models.results.fit import Fit
from pd_models.risk import matrices


def transition_matrix(
    fit: Fit, horizon: float = 1, *, ax: Axes | None = None, **when: object
) -> Axes:
    """A `migration` fit's mean matrix in per cent, shaded on a log scale.

    Parameters
    ----------
    fit
        A fit of `migration`.
    horizon
        The time that the moves take, in the fit's periods, up to 1,200. It need not be whole.
    ax
        The matplotlib axes to draw on. By default a new figure is made.
    **when
        Keywords for `pd_models.transition_matrix`: ``year`` is the period in which the horizon
        starts, and ``macro`` is a path of the drivers. By default the matrix is the long run's.

    Returns
    -------
    Axes
        The axes, with a row for each starting grade and a column for each destination.

    Examples
    --------
    >>> ax = pdm.plots.transition_matrix(migration_fit, year=2009)
    """
    options: dict[str, Any] = when
    table = matrices.transition_matrix(fit, horizon, **options)
    ax = axes(ax)
    starts = table.index.unique("rating")
    ends = table.index.unique("to")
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
