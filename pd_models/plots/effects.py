"""Plots of a scorecard's terms."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import brentq
from scipy.special import expit, logit

from pd_models.core.views import Effects
from pd_models.data.errors import check_choice
from pd_models.data.sample import BinomialCounts
from pd_models.features.axes import Axis, Knots
from pd_models.features.cells import Term, design_of
from pd_models.plots.canvas import GUIDE, OBSERVED, axes, legend, literal
from pd_models.results.fit import Fit, fitted
from pd_models.results.summaries import summarise

_MOST_CELLS = 30


def effect(
    fit: Fit, term: str | Sequence[str] | None = None, *, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """A feature's effect with its band, over the observed default rates; or a pair's, in colour.

    A number's knots are evenly spaced, so its axis is about a scale of ranks. The observed rates,
    on the same scale, also carry what correlated features do, so they need not lie in the band.

    Parameters
    ----------
    fit
        A fit of `additive_logit`, or of `logit` on weights of evidence.
    term
        The name of a feature, or the two names of a fitted pair. By default the most important term
        is shown.
    prob
        The probability that each equal-tailed band covers, as a fraction.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with the effect in log odds of default: a line or points for one feature, and a
        grid of colours for a pair.

    Examples
    --------
    >>> ax = pdm.plots.effect(loans_fit, "int_rate")
    """
    effects = fitted(fit).view(Effects)
    names = [found.name for found in effects.terms]
    if isinstance(term, list | tuple):
        pair = " × ".join(map(str, term))
        term = pair if pair in names else " × ".join(map(str, term[::-1]))
    name = names[effects.by_importance[0]] if term is None else str(term)
    check_choice("term", name, names)
    chosen = effects.terms[names.index(name)]
    draws = effects.draws[names.index(name)]
    counts = _counts(fit, chosen)
    ax = axes(ax)
    if len(chosen.axes) == 2:
        return _pair(chosen, draws.mean(axis=0), counts, ax)

    [axis] = chosen.axes
    mean, _, lower, upper = summarise(draws.T, prob).T
    shown = _shown(axis, None if counts is None else counts.obligors, mean)
    x = np.arange(len(shown))
    joined = len(axis.ranks) if isinstance(axis, Knots) else 0
    ax.axhline(0, color=GUIDE, linewidth=1)
    ax.fill_between(x[:joined], lower[:joined], upper[:joined], color="C0", alpha=0.2, lw=0)
    ax.plot(x[:joined], mean[:joined], color="C0")
    ax.vlines(x[joined:], lower[shown[joined:]], upper[shown[joined:]], "C0", alpha=0.3, lw=6)
    ax.plot(x, mean[shown], "o", color="C0", ms=4, label=f"effect, {100 * prob:g}% band")
    if counts is not None:
        # The level at which this effect alone would give the defaults that were seen.
        level = brentq(
            lambda x: counts.obligors @ expit(x + mean) - counts.defaults.sum(), -800, 800
        )
        with np.errstate(all="ignore"):
            observed = logit(counts.defaults / counts.obligors) - level
        label = f"observed rate, where 0 is {100 * expit(level):.3g}%"
        ax.plot(x, observed[shown], "x", color=OBSERVED, markersize=5, label=label)
    ax.set_xticks(x, _ticks(axis, shown), rotation=45, ha="right", fontsize="small")
    cut = f" (the {_MOST_CELLS} commonest)" if len(shown) == _MOST_CELLS < chosen.size - 2 else ""
    ax.set(xlabel=literal(name) + cut, ylabel="Log odds of default", xlim=(-0.5, len(x) - 0.5))
    return legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def _counts(fit: Fit, term: Term) -> BinomialCounts | None:
    """Defaults and obligors by cell. A row between two knots is shared between them."""
    inside = fitted(fit)
    if inside.table is None:
        return None
    outcomes = inside.sample().as_counted()[["defaults", "obligors"]].to_numpy(float)
    by_cell = design_of([term], inside.table).matrix.T @ outcomes
    return BinomialCounts(*by_cell.T)


def _shown(axis: Axis, obligors: np.ndarray | None, effects: np.ndarray) -> np.ndarray:
    """The cells to draw: those that have an order, and then the commonest others that have rows.

    On an axis of categories alone, these are sorted by their effect.
    """
    ordered = len(axis.ranks)
    sizes = (np.ones(len(effects)) if obligors is None else obligors)[ordered:]
    count = min(np.sum(sizes > 0), _MOST_CELLS)
    others = ordered + np.argsort(-sizes, kind="stable")[:count]
    if ordered:
        return np.concatenate([np.arange(ordered), np.sort(others)])
    return others[np.argsort(effects[others])]


def _ticks(axis: Axis, shown: np.ndarray) -> list[str]:
    names = axis.labels
    if isinstance(axis, Knots):
        names[: len(axis.knots)] = [
            f"{k:,.0f}" if 1e3 <= abs(k) < 1e9 else f"{k:.4g}" for k in axis.knots
        ]
    return [literal(names[i]) for i in shown]


def _pair(term: Term, means: np.ndarray, counts: BinomialCounts | None, ax: Axes) -> Axes:
    grid = means.reshape(term.shape)
    sizes = np.ones(term.shape) if counts is None else counts.obligors.reshape(term.shape)
    upwards, across = term.axes
    height, width = term.shape
    rows = _shown(upwards, sizes.sum(axis=1), np.arange(height))
    columns = _shown(across, sizes.sum(axis=0), np.arange(width))
    shown = np.where(sizes > 0, grid, np.nan)[np.ix_(rows, columns)]
    reach = max(np.nanmax(np.abs(shown)), 1e-6)
    ax.pcolormesh(shown, cmap="RdBu_r", vmin=-1.5 * reach, vmax=1.5 * reach)
    for (i, j), value in np.ndenumerate(shown):
        if np.isfinite(value):
            ax.text(j + 0.5, i + 0.5, f"{value:+.2f}", ha="center", va="center", fontsize="small")
    ax.set_xticks(np.arange(len(columns)) + 0.5, _ticks(across, columns), fontsize="small")
    ax.set_yticks(np.arange(len(rows)) + 0.5, _ticks(upwards, rows), fontsize="small")
    ax.set(xlabel=literal(across.column), ylabel=literal(upwards.column))
    ax.set_title("Log odds of default, beyond the two features' own effects", fontsize="medium")
    return ax
