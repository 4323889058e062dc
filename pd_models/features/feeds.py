"""Whether the values that a model is asked to score are like those that it learnt from.

A small or a risky part of a portfolio is sound input, so only gross changes are named. `monitor`
measures the finer ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from pd_models.data import columns
from pd_models.data.errors import warn
from pd_models.data.records import Record
from pd_models.features.categories import gaps_among
from pd_models.features.column_encoders import special_positions

_FEWEST_ROWS = 5
_FEWEST_FOR_A_MEDIAN = 20
_MORE_GAPS = 0.3  # of the rows, beyond the training rows' share
_OUTSIDE = 0.4  # of the amounts
_TAILS = [0.025, 0.5, 0.975]
_FACTOR = 5  # by which the typical size must differ, besides lying in a tail
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Amounts(Record):
    """A number's finite values in the training rows, apart from special codes."""

    lowest: float
    highest: float
    zero_share: float
    sizes: list[float]  # the `_TAILS` of the absolute values that are not 0

    @classmethod
    def learn(cls, x: np.ndarray, weights: np.ndarray) -> "Amounts | None":
        is_zero = x == 0
        if is_zero.all():
            return None
        sizes = np.abs(x[~is_zero])
        if np.ptp(weights) == 0:  # the quantiles then take a tenth of the time
            sizes.sort()
        return cls(
            lowest=float(x.min()),
            highest=float(x.max()),
            zero_share=float(np.average(is_zero, weights=weights)),
            sizes=np.quantile(
                sizes, _TAILS, weights=weights[~is_zero], method="inverted_cdf"
            ).tolist(),
        )

    def change(self, x: np.ndarray) -> str | None:
        """What is amiss with these values, if anything."""
        margin = 1e-6 * max(abs(self.lowest), abs(self.highest))  # for single precision
        outside = np.sum((x < self.lowest - margin) | (x > self.highest + margin))
        if outside >= max(_FEWEST_ROWS, _OUTSIDE * len(x)):
            return (
                f"{outside:,} of {len(x):,} values lie outside all that the training rows had, "
                f"which was {self.lowest:.4g} to {self.highest:.4g}. Their median is "
                f"{np.median(x):.4g}. Check the column's unit and its special codes."
            )
        if len(x) < _FEWEST_FOR_A_MEDIAN:
            return None
        had_few_zeros = self.lowest == 0 and self.zero_share < 1 - _NEARLY_ALL
        if had_few_zeros and np.mean(x == 0) >= _NEARLY_ALL:
            return (
                f"{np.mean(x == 0):.0%} of the values are 0, against {self.zero_share:.0%} in "
                "training. Check that gaps have not been filled with zeros."
            )
        sizes = np.abs(x[x != 0])
        if len(np.unique(sizes[:1000])) < _FEWEST_FOR_A_MEDIAN / 2:
            return None
        small, usual, large = self.sizes
        least = min(small, usual / _FACTOR)
        most = max(large, usual * _FACTOR)
        # Counts are faster than a median, which cannot lie where under half of the values do.
        beyond = max(np.count_nonzero(sizes < least), np.count_nonzero(sizes > most))
        if 2 * beyond >= len(sizes) and not least <= (size := np.median(sizes)) <= most:
            return (
                f"its values are typically of size {size:.3g}, against {usual:.3g} in training. "
                "Unless these are the portfolio's most extreme rows, check the column's unit."
            )
        return None


@dataclass(frozen=True)
class Feed(Record):
    """A feature's column, as the training rows had it."""

    column: str
    gap_share: float
    is_number: bool
    special: list[float]
    amounts: Amounts | None
    infinite_share: float = 0.0

    @classmethod
    def learn(
        cls, values: pd.Series, weights: np.ndarray, is_number: bool, special: Sequence[float] = ()
    ) -> "Feed":
        gaps, x = _gaps_and_amounts(values, is_number, special)
        known = np.isfinite(x) & (weights > 0)
        return cls(
            column=values.name,
            gap_share=float(np.average(gaps, weights=weights)),
            is_number=is_number,
            special=list(special),
            amounts=Amounts.learn(x[known], weights[known]),
            infinite_share=float(np.average(np.isinf(x), weights=weights)),
        )

    def check(self, rows: pd.DataFrame) -> None:
        if len(rows) < _FEWEST_ROWS:
            return
        values = columns.column(rows, self.column)
        gaps, x = _gaps_and_amounts(values, self.is_number, self.special)
        change = self._more_gaps(gaps) or self._more_infinities(np.isinf(x))
        if change is None and self.amounts:
            change = self.amounts.change(x[np.isfinite(x)])
        if change:
            warn(f"Column {values.name!r} may be broken: {change}")

    def _more_gaps(self, gaps: np.ndarray) -> str | None:
        """A column that is wholly empty is named where it is encoded."""
        count = int(gaps.sum())
        if count == len(gaps) or not _are_far_more(gaps, self.gap_share):
            return None
        return (
            f"{count:,} of {len(gaps):,} rows are gaps, against {self.gap_share:.0%} in training. "
            "They are scored as gaps. Check the source of the column."
        )

    def _more_infinities(self, infinite: np.ndarray) -> str | None:
        if not _are_far_more(infinite, self.infinite_share):
            return None
        return (
            f"{infinite.sum():,} of {len(infinite):,} values are infinite, against "
            f"{self.infinite_share:.0%} in training. Check for a division by zero."
        )


def _are_far_more(flagged: np.ndarray, usual_share: float) -> bool:
    count = int(flagged.sum())
    is_many = count >= max(_FEWEST_ROWS, (usual_share + _MORE_GAPS) * len(flagged))
    return is_many and bdtrc(count - 1, len(flagged), usual_share) <= 1e-4


def _gaps_and_amounts(
    values: pd.Series, is_number: bool, special: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are missing, and each row's amount, which is NaN for a gap, code or category."""
    if not is_number:
        return gaps_among(values), np.full(len(values), np.nan)
    x = columns.numbers(values, gaps=True)
    amounts = np.where(special_positions(values, special) < 0, x, np.nan) if special else x
    return np.isnan(x), amounts
