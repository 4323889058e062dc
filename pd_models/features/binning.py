"""Supervised bins, and weights of evidence that few defaults can bear."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import betaln, logit, xlogy

from pd_models.data.errors import InputError, check_choice, check_count
from pd_models.features.evidence import Evidence


@dataclass(frozen=True)
class Binning:
    """Settings for weight of evidence. Pass one as ``preprocess`` in place of ``"woe"``.

    A number is cut at ``max_bins`` quantiles, and neighbouring bins are then merged optimally. The
    defaults were chosen by cross-validation on three real data sets.

    Parameters
    ----------
    shape
        ``"monotone"``; ``"unimodal"``, which also allows one peak or valley; or ``"free"``.
    max_bins
        Bins before merging. Half of the cuts follow the defaulters, so that a thin tail is seen.
    penalty
        The log likelihood that a further bin must gain.
    smoothing
        Each bin is pulled towards the overall rate by this many imagined defaults, with their
        share of survivors. A bin with no default thus stays finite.
    min_category
        Categories with fewer rows are pooled, and unseen ones join that pool.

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
    imagined = smoothing / min(rate, 1 - rate)
    return logit((defaults + imagined * rate) / (obligors + imagined)) - logit(rate)


def category_smoothing(
    defaults: np.ndarray, obligors: np.ndarray, rate: float, least: float
) -> float:
    """The beta-binomial's best smoothing: categories that differ only by chance are pulled flat."""
    candidates = least * np.geomspace(1, 1000, 25)
    imagined = candidates[:, None] / min(rate, 1 - rate)
    a, b = imagined * rate, imagined * (1 - rate)
    evidence = betaln(a + defaults, b + obligors - defaults) - betaln(a, b)
    return float(candidates[evidence.sum(axis=1).argmax()])


def _log_likelihood(defaults: np.ndarray, obligors: np.ndarray, rates: np.ndarray) -> np.ndarray:
    return xlogy(defaults, rates) + xlogy(obligors - defaults, 1 - rates)


def _constrain(values: np.ndarray, weights: np.ndarray, turn: int, rising: bool) -> np.ndarray:
    """The nearest sequence that goes one way before position ``turn``, and then the other."""
    sides = [(slice(turn), rising), (slice(turn, None), not rising)]
    fitted = [
        isotonic_regression(values[side], weights=weights[side], increasing=up).x
        for side, up in sides
        if len(values[side])
    ]
    return np.concatenate(fitted)


def _best_shape(defaults: np.ndarray, obligors: np.ndarray, binning: Binning) -> tuple[int, bool]:
    def score(shape: tuple[int, bool]) -> float:
        rates = _constrain(defaults / obligors, obligors, *shape)
        # A turn is the best of many that were tried, so it must gain more than a bin does.
        return _log_likelihood(defaults, obligors, rates).sum() - (4 if shape[0] else 0)

    turns = range(len(defaults)) if binning.shape == "unimodal" else [0]
    return max(((turn, rising) for turn in turns for rising in (True, False)), key=score)


def _merge(defaults: np.ndarray, obligors: np.ndarray, penalty: float) -> np.ndarray:
    """The starts of the runs of bins with the best penalised likelihood, by dynamic programming."""
    total_d, total_n = (np.cumsum([0, *values]) for values in (defaults, obligors))
    best, starts = np.zeros(len(defaults) + 1), [[0]]
    for end in range(1, len(best)):
        d, n = total_d[end] - total_d[:end], total_n[end] - total_n[:end]
        scores = best[:end] + _log_likelihood(d, n, d / n) - penalty
        start = int(scores.argmax())
        best[end] = scores[start]
        starts.append([*starts[start], start] if start else [0])
    return np.array(starts[-1])


def numeric_bins(
    x: np.ndarray, evidence: Evidence, rate: float, binning: Binning
) -> tuple[np.ndarray, np.ndarray]:
    """Upper edges of all bins but the last, and each bin's weight of evidence. ``x`` has no NaN."""
    if len(x) == 0:
        return np.empty(0), np.zeros(1)
    levels = np.linspace(0, 1, binning.max_bins + 1)[1:-1]
    cuts = np.quantile(x, levels, weights=evidence.balanced(rate), method="inverted_cdf")
    # A cut on the largest value would leave nothing above it, as for a flag that is mostly 1.
    below_top = x[x < x.max()]
    cuts = np.unique(np.minimum(cuts, below_top.max())) if len(below_top) else np.empty(0)
    d, n = evidence.by_bin(np.searchsorted(cuts, x))

    starts = np.arange(len(n))
    if binning.shape != "free":
        turn, rising = _best_shape(d, n, binning)
        starts = np.flatnonzero(np.diff(_constrain(d / n, n, turn, rising), prepend=-1))
    starts = starts[_merge(np.add.reduceat(d, starts), np.add.reduceat(n, starts), binning.penalty)]
    d, n = np.add.reduceat(d, starts), np.add.reduceat(n, starts)
    values = weight_of_evidence(d, n, rate, binning.smoothing)
    if binning.shape != "free":  # smoothing pulls small bins hardest, which can undo the order
        values = _constrain(values, n, int(np.searchsorted(starts, turn)), rising)
    return cuts[starts[1:] - 1], values
