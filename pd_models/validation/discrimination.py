"""How well a score ranks defaulters above survivors. A higher score is riskier."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pd_models.data import columns
from pd_models.data.errors import InputError, tail_probabilities
from pd_models.data.frames import takes_tables
from pd_models.data.types import Numbers, Predictions
from pd_models.validation.arrays import as_series, check_aligned, flags


def flags_and_levels(defaulted: Any, score: Any) -> tuple[np.ndarray, np.ndarray]:
    """Default flags, and each row's place among the distinct scores, from lowest to highest."""
    check_aligned(defaulted=defaulted, score=score)
    outcomes = flags(defaulted)
    values = as_series("score", score)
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
    """The share of the counts below each level, with half of those that tie with it."""
    return (np.cumsum(counts) - counts / 2) / counts.sum()


@takes_tables
def auc(defaulted: Numbers, score: Predictions) -> float:
    """The area under the ROC curve: the chance that a defaulter scores above a survivor.

    A tie counts as half.

    Parameters
    ----------
    defaulted
        Whether each obligor defaulted, as 0 and 1, true and false, or yes and no.
    score
        Each obligor's score, where higher is riskier: a PD, any other number, or an ordered
        categorical of grades. Negate a scorecard's points.

    Returns
    -------
    float
        The area, which is 0.5 for a score that says nothing and 1 for a perfect one.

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
def gini(defaulted: Numbers, score: Predictions) -> float:
    """The Gini coefficient or accuracy ratio, ``2 auc − 1``.

    Parameters
    ----------
    defaulted
        Whether each obligor defaulted, as 0 and 1, true and false, or yes and no.
    score
        Each obligor's score, where higher is riskier: a PD, any other number, or an ordered
        categorical of grades. Negate a scorecard's points.

    Returns
    -------
    float
        The coefficient, which is 0 for a score that says nothing and 1 for a perfect one. A
        reversed score gives a negative value.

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
def ks(defaulted: Numbers, score: Predictions) -> float:
    """Kolmogorov and Smirnov's largest gap between the two classes' score distributions.

    Parameters
    ----------
    defaulted
        Whether each obligor defaulted, as 0 and 1, true and false, or yes and no.
    score
        Each obligor's score: a PD, any other number, or an ordered categorical of grades. Its
        direction does not matter.

    Returns
    -------
    float
        The largest difference between the distribution functions of defaulters and survivors, from
        0 to 1.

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
    """The result of `delong`.

    For Gini, double ``se`` and a difference, and map an AUC x to 2 x − 1.

    Attributes
    ----------
    estimate
        The AUC, or the difference between two.
    se
        The estimate's standard error.
    lower
        The lower end of the interval.
    upper
        The upper end of the interval.
    p_value
        The two-sided p-value against an AUC of 0.5, or a difference of 0.
    """

    estimate: float
    se: float
    lower: float
    upper: float
    p_value: float


def _placements(defaulted: Any, score: Any) -> tuple[np.ndarray, np.ndarray]:
    """DeLong's placement values, each of whose means is the AUC.

    A defaulter's is the share of survivors that score below it, and a survivor's is the share of
    defaulters that score above it.
    """
    outcomes, levels = flags_and_levels(defaulted, score)
    bad = np.bincount(levels, outcomes)
    good = np.bincount(levels, 1 - outcomes)
    of_defaulters = _share_below(good)[levels[outcomes == 1]]
    of_survivors = 1 - _share_below(bad)[levels[outcomes == 0]]
    return of_defaulters, of_survivors


@takes_tables
def delong(
    defaulted: Numbers, score: Predictions, other: Predictions | None = None, *, prob: float = 0.95
) -> DeLong:
    """DeLong's interval and test for an AUC, or for the difference between two.

    The interval is a normal approximation, which is too narrow with only a handful of defaults.

    Parameters
    ----------
    defaulted
        Whether each obligor defaulted, as 0 and 1, true and false, or yes and no.
    score
        Each obligor's score, where higher is riskier: a PD, any other number, or an ordered
        categorical of grades. Negate a scorecard's points.
    other
        A second score of the same obligors. The AUC of ``score`` less that of ``other`` is then
        tested against 0. By default the one AUC is tested against 0.5.
    prob
        The probability that the interval covers, as a fraction.

    Returns
    -------
    DeLong
        The ``estimate`` of the AUC or of the difference, its standard error ``se``, its interval
        from ``lower`` to ``upper``, and a two-sided ``p_value``.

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
    null = 0.5
    least = 0.0
    if other is not None:
        other_bad, other_good = _placements(defaulted, other)
        bad = bad - other_bad
        good = good - other_good
        null = 0.0
        least = -1.0
    estimate = bad.mean()
    se = np.sqrt(bad.var(ddof=1) / len(bad) + good.var(ddof=1) / len(good))
    lower, upper = np.clip(estimate + se * stats.norm.ppf(tail_probabilities(prob)), least, 1)
    p_value = 2 * stats.norm.sf(abs(estimate - null) / se) if se else float(estimate == null)
    return DeLong(float(estimate), float(se), float(lower), float(upper), float(p_value))
