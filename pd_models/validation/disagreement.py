"""Where a portfolio's defaults disagree with another model's PDs.

The PDs are first moved to the portfolio's own default rate. Each feature is then cut into a few
bands, without regard to the defaults. Given their total, a band's defaults are about binomial, with
the band's share of the expected ones. The two-sided p-values are multiplied by the number of all
features' bands, so that agreeing rows show any disagreement no more often than the level says.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from pd_models.data import columns
from pd_models.data.records import Record
from pd_models.data.sample import BinomialCounts
from pd_models.features.axes import Steps
from pd_models.features.column_encoders import NumericWoe
from pd_models.validation.backtests import binomial_tail

_QUARTERS = [0.25, 0.5, 0.75]
_MOST_CATEGORIES = 8


@dataclass(frozen=True)
class Band(Record):
    """Some rows, with the defaults that the other model expects of them and those that they had."""

    feature: str
    label: str
    obligors: float
    expected: float
    defaults: float
    p_value: float


def _two_sided(trials: float, defaults: np.ndarray, chances: np.ndarray) -> np.ndarray:
    at_least = binomial_tail(trials, defaults, chances)
    at_most = binomial_tail(trials, np.maximum(trials - defaults, 0), 1 - chances)
    return 2 * np.minimum(at_least, at_most)


def whole_portfolio(logits: np.ndarray, outcomes: BinomialCounts, design_effect: float) -> Band:
    """The level of the PDs as they stand, for defaults that are independent."""
    defaults, obligors = map(np.sum, outcomes)
    expected = outcomes.obligors @ expit(logits)
    p_value = _two_sided(obligors / design_effect, defaults / design_effect, expected / obligors)
    return Band("", "all", obligors, expected, defaults, min(float(p_value), 1.0))


def worst_bands(
    features: Sequence[pd.Series],
    categories: Collection[str],
    logits: np.ndarray,
    outcomes: BinomialCounts,
    design_effect: float,
) -> list[Band]:
    """For each feature, the band that disagrees most. The worst comes first."""
    total = outcomes.defaults.sum()
    if outcomes.rate in (0, 1):
        return []
    move = outcomes.shift_to_rate(logits)
    expected = BinomialCounts(outcomes.obligors * expit(logits + move), outcomes.obligors)
    worst = []
    tests = 0
    for values in features:
        axis = _bands(values, values.name in categories, expected)
        band = axis.locate(values).cell
        defaults, obligors = outcomes.by_bin(band)
        due = expected.by_bin(band).defaults
        shares = np.minimum(due / total, 1)
        p_values = _two_sided(total / design_effect, defaults / design_effect, shares)
        i = np.argmin(np.where(obligors > 0, p_values, np.inf))
        name = str(values.name)
        worst.append(Band(name, axis.labels[i], obligors[i], due[i], defaults[i], p_values[i]))
        tests += int(np.count_nonzero(obligors))
    worst.sort(key=lambda band: (band.p_value, band.feature))
    return [replace(band, p_value=min(band.p_value * tests, 1.0)) for band in worst]


def _bands(values: pd.Series, are_categories: bool, expected: BinomialCounts) -> Steps:
    """A number's bands each hold about a quarter of the expected defaults."""
    if are_categories:
        return Steps.of_categories(values, expected, _MOST_CATEGORIES, fewest_rows=1)
    x = columns.numbers(values, gaps=True)
    known = np.isfinite(x) & (expected.defaults > 0)
    cuts = np.empty(0)
    if known.any():
        weights = expected.defaults[known]
        cuts = np.quantile(x[known], _QUARTERS, weights=weights, method="inverted_cdf")
        cuts = np.unique([*cuts, x[known].min()] if cuts[0] == x[known].max() else cuts)
    return Steps(NumericWoe(values.name, np.zeros(len(cuts) + 2), cuts))
