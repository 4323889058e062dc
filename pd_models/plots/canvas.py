"""What the plots share."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

OBSERVED = "0.15"
GUIDE = "0.55"


def axes(ax: Axes | None, height: float = 4.0) -> Axes:
    """The user's axes, or new ones."""
    if ax is None:
        _, ax = pyplot.subplots(figsize=(7.0, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: Any) -> str:
    """A user's text as matplotlib must receive it to draw it unchanged, and not as mathematics."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped  # legends skip such labels


def in_per_cent(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))


def named(given: Any, name: str = "model") -> Mapping[str, Any]:
    """One item or a dictionary of them, as a dictionary."""
    return given if isinstance(given, Mapping) else {name: given}


def legend(ax: Axes, **options: Any) -> Axes:
    ax.legend(frameon=False, fontsize="small", **options)
    return ax


def band(ax: Axes, table: pd.DataFrame, label: str, colour: str, marker: str = ".") -> None:
    """A table's means and intervals, over its index."""
    ax.fill_between(table.index, table["lower"], table["upper"], color=colour, alpha=0.2, lw=0)
    ax.plot(table.index, table["mean"], color=colour, marker=marker, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
