"""Plots of a scorecard's terms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import expit

from pd_models.core.views import ShadowRatings
from pd_models.data import columns
from pd_models.data.errors import check_choice, collecting_warnings
from pd_models.data.sample import Sample
from pd_models.features.axes import Axis, Knots
from pd_models.features.cells import Term, design_of, design_of_sample, locate
from pd_models.plots.canvas import GUIDE, OBSERVED, axes, legend, literal
from pd_models.plots.residuals import Residuals
from pd_models.plots.ticks import tick_labels
from pd_models.results.fit import Fit, fitted
from pd_models.results.fitted import Fitted
from pd_models.results.summaries import summarise

_DEFAULT = "default"
_MOST_CELLS = 30
_LEAST_REACH = 0.1  # of the axis on each side of 0, in log odds
_COUNTS_HEIGHT = 0.18  # of the axes
_POINTS_ON_A_LINE = 11
_LETTERS_ACROSS = 60
_ROOMY_COLUMNS = 9  # of a pair, beyond which its labels need to be smaller


class _Intervals(NamedTuple):
    """In log odds, for the cells that are shown."""

    centre: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def effect(
    fit: Fit, term: str | Sequence[str] | None = None, *, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """A feature's effect with its band, and what was observed; or a pair's effect, in colour.

    The observed point of a bin or category is a partial residual: the effect, plus the log odds of
    its rows' default rate, less those of their mean PD. So it allows for the other features as the
    effect does. In a sound fit nearly all the points' intervals reach the effect, and a run of
    points on one side shows a wrong shape. The intervals allow for weights and repeated borrowers.
    The PDs are first moved to the rows' own default rate, so calibration changes nothing here.

    A number's knots are evenly spaced, so its axis is about a scale of ranks, and a row counts at
    its nearest knot.

    Parameters
    ----------
    fit
        A fit of `additive_logit` or `lifetime_logit`, or of `logit` on weights of evidence. If it
        was saved without its rows, only the effect is shown. For a `shadow_rating`, a rating
        worse than its middle grade takes the place of a default.
    term
        The name of a feature, or the two names of a fitted pair. By default the most important term
        is shown.
    prob
        The probability that each equal-tailed band or interval covers, as a fraction.
    ax
        The matplotlib axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with the effect in log odds of default: a line or points for one feature, and a
        grid of colours for a pair. Bars under a feature count its rows, under their weights. A bin
        with no default has a triangle at the foot of its interval, which has no lower end.

    Examples
    --------
    >>> ax = pdm.plots.effect(loans_fit, "int_rate")
    """
    inside = fitted(fit)
    effects = inside.score_effects
    names = [found.name for found in effects.terms]
    if isinstance(term, list | tuple):
        pair = " × ".join(map(str, term))
        term = pair if pair in names else " × ".join(map(str, term[::-1]))
    name = names[effects.by_importance[0]] if term is None else str(term)
    check_choice("term", name, names)
    residuals = None
    if inside.table is not None:
        with collecting_warnings():  # whatever is odd in these rows was said when they were fitted
            residuals = residuals_of(inside, inside.table)
    place = names.index(name)
    return draw_term(
        effects.terms[place], effects.draws[place], residuals, prob, ax, event_of(inside)
    )


def event_of(fit: Fitted) -> str:
    """What a fit's score is the log odds of."""
    ratings = fit.find(ShadowRatings)
    return ratings.event if ratings else _DEFAULT


def residuals_of(fit: Fitted, fitted_rows: pd.DataFrame) -> Residuals:
    """Those of that event, under the deployed draw."""
    if ratings := fit.deployed.find(ShadowRatings):
        return Residuals.of(fit.observed(), expit(ratings.scores(fitted_rows)(slice(None))[:, 0]))
    return Residuals.of(fit.sample(), fit.plug_in(fitted_rows))


def draw_term(
    term: Term,
    draws: np.ndarray,
    residuals: Residuals | None,
    prob: float,
    ax: Axes | None,
    event: str = _DEFAULT,
) -> Axes:
    """The plot of `effect`, for a caller that draws many terms against the same rows."""
    if len(term.axes) == 2:
        sample = residuals.sample if residuals else None
        return _pair(term, draws.mean(axis=0), sample, axes(ax))
    [axis] = term.axes
    by_cell = None
    if residuals:
        axis, draws = _with_inner_knots(axis, draws, residuals.sample)
        location = residuals.sample.encoded(locate, axis)
        by_cell = residuals.by_bin(location.cell + (location.onward > 0.5), draws.shape[1], prob)
    mean, _, lower, upper = summarise(draws.T, prob).T
    sizes = by_cell.rows if by_cell else np.ones(len(mean))
    shown = _shown(axis, sizes, mean)
    band = _Intervals(mean[shown], lower[shown], upper[shown])

    ax = axes(ax)
    _draw_band(ax, band, len(axis.knots) if isinstance(axis, Knots) else 0, prob)
    if by_cell:
        points = _Intervals(
            centre=(mean + by_cell.residual)[shown],
            lower=(mean + by_cell.lower)[shown],
            upper=(mean + by_cell.upper)[shown],
        )
        floor, ceiling = _limits(band, points)
        _draw_points(ax, points, floor, ceiling, event)
        _draw_counts(ax, sizes[shown], floor, ceiling)
    else:
        ax.set_ylim(_limits(band, band))
    ticks = tick_labels(axis, shown)
    is_crowded = len(ticks) * max(map(len, ticks)) > _LETTERS_ACROSS
    angle, side = (45, "right") if is_crowded else (0, "center")
    ax.set_xticks(range(len(shown)), ticks, fontsize="small", rotation=angle, ha=side)
    cut = f" (the {_MOST_CELLS} commonest)" if np.delete(sizes, shown).any() else ""
    ax.set(xlabel=literal(term.name) + cut, ylabel=literal(f"Log odds of {event}"))
    ax.set_xlim(-0.5, len(shown) - 0.5)
    return legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, columnspacing=1)


def _with_inner_knots(axis: Axis, draws: np.ndarray, sample: Sample) -> tuple[Axis, np.ndarray]:
    """A straight line gets knots between its ends, since two points could show no bend."""
    if not isinstance(axis, Knots) or len(axis.knots) != 2:
        return axis, draws
    between = sample.encoded(locate, axis).onward > 0
    if not (weights := sample.outcomes.obligors[between]).any():
        return axis, draws
    values = columns.numbers(columns.column(sample.table, axis.column), gaps=True)[between]
    levels = np.linspace(0, 1, _POINTS_ON_A_LINE)[1:-1]
    knots = np.union1d(
        axis.knots, np.quantile(values, levels, weights=weights, method="inverted_cdf")
    )
    at_knots = design_of([Term([axis])], pd.DataFrame({axis.column: knots})).matrix @ draws.T
    finer = replace(axis, knots=knots, ranks=np.linspace(0, 1, len(knots)))
    return finer, np.hstack([at_knots.T, draws[:, 2:]])


def _shown(axis: Axis, sizes: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """The cells to draw: those that have an order, and then the commonest others that have rows.

    On an axis of categories alone, these are sorted by their effect.
    """
    ordered = len(axis.ranks)
    count = min(np.sum(sizes[ordered:] > 0), _MOST_CELLS)
    others = ordered + np.argsort(-sizes[ordered:], kind="stable")[:count]
    if ordered:
        return np.concatenate([np.arange(ordered), np.sort(others)])
    return others[np.argsort(effects[others])]


def _limits(band: _Intervals, points: _Intervals) -> tuple[float, float]:
    """Room for the band, the points and a typical interval. A thin bin's runs off the plot."""
    widths = points.upper - points.lower
    typical = np.median(widths[np.isfinite(widths)]) if np.isfinite(widths).any() else 0
    nearest_end = np.clip(band.centre, points.lower, points.upper)
    values = np.r_[
        band.lower,
        band.upper,
        nearest_end,
        points.centre,
        np.maximum(points.lower, points.centre - typical / 2),
        np.minimum(points.upper, points.centre + typical / 2),
        -_LEAST_REACH,
        _LEAST_REACH,
    ]
    values = values[np.isfinite(values)]
    margin = 0.08 * np.ptp(values)
    return values.min() - margin, values.max() + margin


def _draw_band(ax: Axes, band: _Intervals, joined: int, prob: float) -> None:
    """The first ``joined`` cells are knots, and make a curve."""
    x = np.arange(len(band.centre))
    curve = slice(joined if joined > 1 else 0)
    apart = slice(curve.stop, None)
    ax.axhline(0, color=GUIDE, linewidth=1)
    ax.fill_between(x[curve], band.lower[curve], band.upper[curve], color="C0", alpha=0.2, lw=0)
    ax.plot(x[curve], band.centre[curve], color="C0")
    ax.vlines(x[apart], band.lower[apart], band.upper[apart], "C0", alpha=0.3, lw=8)
    ax.plot(x, band.centre, "o", color="C0", ms=4, label=f"effect, {100 * prob:g}% band")


def _draw_points(ax: Axes, points: _Intervals, floor: float, ceiling: float, event: str) -> None:
    x = np.arange(len(points.centre))
    label = "observed, adjusted"
    finite = np.where(np.isfinite(points.centre), points.centre, np.nan)
    ax.plot(x, finite, "x", color=OBSERVED, markersize=5, label=label)
    lower, upper = np.clip([points.lower, points.upper], floor, ceiling)
    ax.vlines(x, lower, upper, OBSERVED, linewidth=0.8)
    none, every = (
        ("no default", "all defaulted") if event == _DEFAULT else ("none worse", "all worse")
    )
    for end, edge, marker, label in [
        (-np.inf, floor, "v", none),
        (np.inf, ceiling, "^", every),
    ]:
        if len(at := x[points.centre == end]):
            y = np.full(len(at), edge)
            ax.scatter(at, y, s=20, c=OBSERVED, marker=marker, label=label, clip_on=False)


def _draw_counts(ax: Axes, rows: np.ndarray, floor: float, ceiling: float) -> None:
    """Bars in a strip of their own, under the ``floor`` of the effects."""
    strip = (ceiling - floor) * _COUNTS_HEIGHT / (1 - _COUNTS_HEIGHT)
    bottom = floor - strip
    heights = 0.85 * strip * rows / rows.max()
    ax.bar(range(len(rows)), heights, 0.9, bottom, color="0.87", label="rows")
    inches_each = ax.bbox.width / ax.figure.dpi / len(rows)
    angle = 90 if inches_each < 0.24 else 0
    for x, count in enumerate(rows):
        text = _short_count(count)
        ax.text(x, bottom + 0.06 * strip, text, ha="center", va="bottom", size=6.5, rotation=angle)
    ticks = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(floor, ceiling))
    ax.set_yticks(ticks[(floor <= ticks) & (ticks <= ceiling)])
    ax.set_ylim(bottom, ceiling)


def _short_count(count: float) -> str:
    if count >= 999_500:
        return f"{count / 1e6:.3g}M"
    if count >= 9999.5:
        return f"{count / 1e3:.0f}k"
    return f"{count:.0f}" if count >= 10 else f"{count:.2g}"


def _pair(term: Term, means: np.ndarray, sample: Sample | None, ax: Axes) -> Axes:
    sizes = np.ones(term.shape)
    if sample:
        by_cell = design_of_sample([term], sample).matrix.T @ sample.outcomes.obligors
        sizes = by_cell.reshape(term.shape)
    upwards, across = term.axes
    height, width = term.shape
    ys = _shown(upwards, sizes.sum(axis=1), np.arange(height))
    xs = _shown(across, sizes.sum(axis=0), np.arange(width))
    shown = np.where(sizes > 0, means.reshape(term.shape), np.nan)[np.ix_(ys, xs)]
    reach = max(np.nanmax(np.abs(shown)), 1e-6)
    ax.pcolormesh(shown, cmap="RdBu_r", vmin=-1.5 * reach, vmax=1.5 * reach)
    is_crowded = len(xs) > _ROOMY_COLUMNS
    size = "xx-small" if is_crowded else "small"
    for (i, j), value in np.ndenumerate(shown):
        if np.isfinite(value):
            ax.text(j + 0.5, i + 0.5, f"{value:+.2f}", ha="center", va="center", fontsize=size)
    ax.set_xticks(np.arange(len(xs)) + 0.5, tick_labels(across, xs), fontsize="small")
    if is_crowded:
        ax.tick_params(axis="x", labelrotation=90)
    ax.set_yticks(np.arange(len(ys)) + 0.5, tick_labels(upwards, ys), fontsize="small")
    ax.set(xlabel=literal(across.column), ylabel=literal(upwards.column))
    ax.set_title("Log odds of default, beyond the two features' own effects", fontsize="medium")
    return ax
