"""Supervised bins, and weights of evidence that stay stable with few defaults.

With d defaults among a bin's n obligors, and the overall default rate r, the weight of evidence is

    logit((d + m r) / (n + m)) − logit(r),  where m = smoothing / min(r, 1 − r).

That is the bin's posterior mean rate under a beta prior that is worth m obligors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import betaln, logit, xlogy

from pd_models.data.errors import InputError, check_choice, check_count
from pd_models.data.sample import BinomialCounts

_TURN_PENALTY = 4  # a turn is the best of many that were tried, so it must gain more than a bin


@dataclass(frozen=True)
class Binning:
    """Settings for weight of evidence. Pass one as ``preprocess`` in place of ``"woe"``.

    A number is cut at ``max_bins`` quantiles, and neighbouring bins are then merged optimally. The
    defaults were chosen by cross-validation on three real data sets.

    Parameters
    ----------
    shape
        How risk may change along a number: ``"monotone"`` lets it only rise or only fall,
        ``"unimodal"`` also allows one peak or valley, and ``"free"`` allows anything.
    max_bins
        The number of bins before merging. Half of the cuts follow the defaulters, so that a thin
        tail is seen.
    penalty
        The log likelihood that a further bin must gain. A higher value gives fewer bins.
    smoothing
        Each bin is pulled towards the overall rate by a prior of this many defaults, with their
        share of survivors. A bin with no default thus stays finite.
    min_category
        Categories with fewer rows than this are pooled, and unseen ones join that pool.

    References
    ----------
    Siddiqi, "Credit Risk Scorecards".

    Examples
    --------
    >>> monotone = pdm.features.Binning(shape="monotone")
    >>> model = pdm.logit(pdm.datasets.lending_club(), ["revol_util"], preprocess=monotone)
    """

    shape: str = "unimodal"
    max_bins: int = 20
    penalty: float = 0.5
    smoothing: float = 2.0
    min_category: int = 20

    def __post_init__(self) -> None:
        check_choice("shape", self.shape, ["monotone", "unimodal", "free"])
        check_count("max_bins", self.max_bins, 2)
        check_count("min_category", self.min_category)
        if not (self.penalty >= 0 and self.smoothing > 0):
            raise InputError("penalty must be at least 0, and smoothing above 0.")


def weight_of_evidence(
    defaults: np.ndarray, obligors: np.ndarray, rate: float, smoothing: float
) -> np.ndarray:
    """Log odds of default against the overall log odds, so a higher value is riskier."""
    prior_size = smoothing / min(rate, 1 - rate)
    return logit((defaults + prior_size * rate) / (obligors + prior_size)) - logit(rate)


def category_smoothing(
    defaults: np.ndarray, obligors: np.ndarray, rate: float, least: float
) -> float:
    """The smoothing, from ``least`` up, with the highest beta-binomial marginal likelihood.

    Categories that differ only by chance are thus pulled flat.
    """
    candidates = least * np.geomspace(1, 1000, 25)
    prior_size = candidates[:, None] / min(rate, 1 - rate)
    a = prior_size * rate
    b = prior_size * (1 - rate)
    log_marginals = betaln(a + defaults, b + obligors - defaults) - betaln(a, b)
    return float(candidates[log_marginals.sum(axis=1).argmax()])


def _log_likelihood(defaults: np.ndarray, obligors: np.ndarray, rates: np.ndarray) -> np.ndarray:
    return xlogy(defaults, rates) + xlogy(obligors - defaults, 1 - rates)


class _Shape(NamedTuple):
    """Values go one way before the position ``turn``, and the other way from there on."""

    turn: int  # 0 for a monotone shape
    rises_first: bool


def _constrain(values: np.ndarray, weights: np.ndarray, shape: _Shape) -> np.ndarray:
    """The nearest sequence of that shape, by isotonic regression on each side of the turn."""
    sides = [
        (slice(shape.turn), shape.rises_first),
        (slice(shape.turn, None), not shape.rises_first),
    ]
    fitted = [
        isotonic_regression(values[side], weights=weights[side], increasing=up).x
        for side, up in sides
        if len(values[side])
    ]
    return np.concatenate(fitted)


def _best_shape(defaults: np.ndarray, obligors: np.ndarray, binning: Binning) -> _Shape:
    def score(shape: _Shape) -> float:
        rates = _constrain(defaults / obligors, obligors, shape)
        penalty = _TURN_PENALTY if shape.turn else 0
        return _log_likelihood(defaults, obligors, rates).sum() - penalty

    turns = range(len(defaults)) if binning.shape == "unimodal" else [0]
    shapes = [_Shape(turn, rises_first) for turn in turns for rises_first in (True, False)]
    return max(shapes, key=score)


def _merge(defaults: np.ndarray, obligors: np.ndarray, penalty: float) -> np.ndarray:
    """The starts of the runs of bins with the best penalised likelihood, by dynamic programming."""
    total_d = np.cumsum([0, *defaults])
    total_n = np.cumsum([0, *obligors])
    # best[end] is the best score of the bins before ``end``, and starts[end] is what reaches it.
    best = np.zeros(len(defaults) + 1)
    starts = [[0]]
    for end in range(1, len(best)):
        d = total_d[end] - total_d[:end]
        n = total_n[end] - total_n[:end]
        scores = best[:end] + _log_likelihood(d, n, d / n) - penalty
        start = int(scores.argmax())
        best[end] = scores[start]
        starts.append([*starts[start], start] if start else [0])
    return np.array(starts[-1])


def numeric_bins(
    x: np.ndarray, outcomes: BinomialCounts, rate: float, binning: Binning
) -> tuple[np.ndarray, np.ndarray]:
    """Upper edges of all bins but the last, and each bin's weight of evidence. ``x`` has no NaN."""
    if len(x) == 0:
        return np.empty(0), np.zeros(1)
    levels = np.linspace(0, 1, binning.max_bins + 1)[1:-1]
    cuts = np.quantile(x, levels, weights=outcomes.balanced(rate), method="inverted_cdf")
    # A cut on the largest value would leave nothing above it, as for a flag that is mostly 1.
    below_top = x[x < x.max()]
    cuts = np.unique(np.minimum(cuts, below_top.max())) if len(below_top) else np.empty(0)
    d, n = outcomes.by_bin(np.searchsorted(cuts, x))

    starts = np.arange(len(n))
    if binning.shape != "free":
        shape = _best_shape(d, n, binning)
        rates = _constrain(d / n, n, shape)
        starts = np.flatnonzero(np.diff(rates, prepend=-1))  # neighbours of one rate are one bin
    kept = _merge(np.add.reduceat(d, starts), np.add.reduceat(n, starts), binning.penalty)
    starts = starts[kept]
    d = np.add.reduceat(d, starts)
    n = np.add.reduceat(n, starts)
    values = weight_of_evidence(d, n, rate, binning.smoothing)
    if binning.shape != "free":  # smoothing pulls small bins hardest, which can undo the order
        turn = int(np.searchsorted(starts, shape.turn))
        values = _constrain(values, n, _Shape(turn, shape.rises_first))
    return cuts[starts[1:] - 1], values
