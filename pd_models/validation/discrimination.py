"""How well a score ranks defaulters above survivors. A higher score is riskier."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pd_models.data import columns
from pd_models.data.errors import InputError, tail_probabilities
from pd_models.data.frames import takes_tables
from pd_models.validation.arrays import as_series, check_aligned, flags


def flags_and_levels(defaulted: Any, score: Any) -> tuple[np.ndarray, np.ndarray]:
    """Default flags, and each row's place among the distinct scores, from lowest to highest."""
    check_aligned(defaulted=defaulted, score=score)
    outcomes, values = flags(defaulted), as_series("score", score)
    columns.refuse(values, values.isna(), "missing values", "Score every row, or drop it.")
    if outcomes.min() == outcomes.max():
        raise InputError("Discrimination needs at least one defaulter and one survivor.")
    ordered = isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered
    numbers = values.cat.codes if ordered else columns.numbers(values, gaps=True)
    return outcomes, np.unique(np.broadcast_to(numbers, outcomes.shape), return_inverse=True)[1]


def level_counts(defaulted: Any, score: Any) -> tuple[np.ndarray, np.ndarray]:
    """Defaulters and survivors at each distinct score."""
    outcomes, levels = flags_and_levels(defaulted, score)
    return np.bincount(levels, outcomes), np.bincount(levels, 1 - outcomes)


def _share_below(counts: np.ndarray) -> np.ndarray:
    """At each level, counting half of those that tie."""
    return (np.cumsum(counts) - counts / 2) / counts.sum()


@takes_tables
def auc(defaulted: Any, score: Any) -> float:
    """The chance that a defaulter scores above a survivor; a tie counts as half.

    A higher score must be riskier, as a PD is. Negate a scorecard's points.

    ``defaulted`` is each obligor's flag of default. ``score`` is each obligor's score.

    References
    ----------
    Engelmann, Hayden and Tasche, "Measuring the Discriminative Power of Rating Systems".

    Examples
    --------
    >>> pdm.validation.auc([0, 0, 1, 1], [1, 2, 2, 3])
    0.875
    """
    bad, good = level_counts(defaulted, score)
    return float(bad @ _share_below(good) / bad.sum())


@takes_tables
def gini(defaulted: Any, score: Any) -> float:
    """The Gini coefficient or accuracy ratio, ``2 auc − 1``.

    A higher score must be riskier, as a PD is; a reversed one gives a negative value.

    ``defaulted`` is each obligor's flag of default. ``score`` is each obligor's score.

    References
    ----------
    Fernandes and Rocha, "Low default modelling: a comparison of techniques based on a real
    Brazilian corporate portfolio".

    Examples
    --------
    >>> pdm.validation.gini([0, 0, 1, 1], [1, 2, 2, 3])
    0.75
    """
    return 2 * auc(defaulted, score) - 1


@takes_tables
def ks(defaulted: Any, score: Any) -> float:
    """Kolmogorov and Smirnov's largest gap between the two classes' score distributions.

    ``defaulted`` is each obligor's flag of default. ``score`` is each obligor's score.

    References
    ----------
    Fernandes and Rocha, "Low default modelling: a comparison of techniques based on a real
    Brazilian corporate portfolio".

    Examples
    --------
    >>> pdm.validation.ks([0, 0, 1, 1], [1, 2, 2, 3])
    0.5
    """
    bad, good = level_counts(defaulted, score)
    return float(np.abs(np.cumsum(bad) / bad.sum() - np.cumsum(good) / good.sum()).max())


@dataclass(frozen=True)
class DeLong:
    """The result of `delong`. For Gini, double ``se`` and a difference; map an AUC to 2 x − 1."""

    estimate: float
    se: float
    lower: float
    upper: float
    p_value: float


def _placements(defaulted: Any, score: Any) -> tuple[np.ndarray, np.ndarray]:
    outcomes, levels = flags_and_levels(defaulted, score)
    bad, good = np.bincount(levels, outcomes), np.bincount(levels, 1 - outcomes)
    return _share_below(good)[levels[outcomes == 1]], 1 - _share_below(bad)[levels[outcomes == 0]]


@takes_tables
def delong(defaulted: Any, score: Any, other: Any = None, *, prob: float = 0.95) -> DeLong:
    """The AUC with its interval, tested against 0.5; or its paired difference from ``other``'s.

    The interval is a normal approximation, which is too narrow with only a handful of defaults.
    The result has ``estimate``, ``se``, ``lower``, ``upper`` and a two-sided ``p_value``.

    ``defaulted`` is each obligor's flag of default. ``score`` is each obligor's score. ``prob`` is
    the intervals' probability.

    References
    ----------
    DeLong, DeLong and Clarke-Pearson, "Comparing the areas under two or more correlated receiver
    operating characteristic curves: a nonparametric approach".

    Examples
    --------
    >>> test = pdm.validation.delong(loans["default"], loans["int_rate"], loans["revol_util"])
    >>> test.p_value < 0.01
    True
    """
    bad, good = _placements(defaulted, score)
    if min(len(bad), len(good)) < 2:
        raise InputError("DeLong's variance needs at least two defaulters and two survivors.")
    null, least = 0.5, 0.0
    if other is not None:
        other_bad, other_good = _placements(defaulted, other)
        bad, good, null, least = bad - other_bad, good - other_good, 0.0, -1.0
    estimate, se = bad.mean(), np.sqrt(bad.var(ddof=1) / len(bad) + good.var(ddof=1) / len(good))
    lower, upper = np.clip(estimate + se * stats.norm.ppf(tail_probabilities(prob)), least, 1)
    p_value = 2 * stats.norm.sf(abs(estimate - null) / se) if se else float(estimate == null)
    return DeLong(*map(float, (estimate, se, lower, upper, p_value)))
