"""A feature as a few cells. A value lies in one of them, or between two that follow each other."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.records import Record
from pd_models.features.binning import Binning
from pd_models.features.column_encoders import (
    CategoryWoe,
    NumericWoe,
    Woe,
    apart_labels,
    special_positions,
)
from pd_models.features.evidence import Evidence, FeatureOptions

_LEVELS = np.r_[0.002, 0.012, 0.04, np.arange(1, 12) / 12, 0.96, 0.988, 0.998]
_COARSE_RANKS = np.array([0.02, 0.25, 0.5, 0.75, 0.98])
_LARGEST_TIE = 0.15  # of the ranks; a value that most rows share leaves room for the others
_FEWEST_ROWS, _MOST_CATEGORIES, _MOST_IN_A_PAIR = 5, 100, 8


@dataclass(frozen=True)
class Knots(Record):
    """A number's effect is linear between knots, and flat beyond them.

    The knots' cells are followed by one for each special code, and one for gaps.
    """

    column: str
    knots: np.ndarray
    ranks: np.ndarray  # from 0 to 1
    special: list[float]

    @classmethod
    def learn(cls, values: pd.Series, evidence: Evidence, special: list[float]) -> "Knots":
        x = columns.numbers(values, gaps=True)
        usual = np.isfinite(x) & (special_positions(values, special) < 0) & (evidence.obligors > 0)
        distinct, position = np.unique(x[usual], return_inverse=True)
        if len(distinct) == 0:
            return cls(values.name, np.zeros(1), np.full(1, 0.5), special)
        mass = np.bincount(position, evidence.balanced(evidence.rate)[usual])
        mass = np.minimum(mass, _LARGEST_TIE * mass.sum())
        ends = np.cumsum(mass) / mass.sum()
        chosen = np.unique(np.searchsorted(ends, _LEVELS))
        chosen = np.arange(len(distinct)) if len(distinct) <= len(_LEVELS) else chosen
        return cls(values.name, distinct[chosen], (ends - mass / mass.sum() / 2)[chosen], special)

    @property
    def labels(self) -> list[str]:
        return [*(f"{knot:.10g}" for knot in self.knots), *apart_labels(self.special)]

    def locate(self, values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        """Each row's cell, and how far it lies towards the next."""
        x, count = columns.numbers(values, gaps=True), len(self.knots)
        place = np.interp(x, self.knots, np.arange(count))
        place[np.isnan(x)] = count + len(self.special)
        code = special_positions(values, self.special)
        place[code >= 0] = count + code[code >= 0]
        return place.astype(np.int32), place % 1

    def straight(self, values: pd.Series) -> "Knots":
        """With knots at the two ends alone."""
        usual = columns.numbers(values, gaps=True)[self.locate(values)[0] < len(self.knots)]
        if len(self.knots) == 1:
            return self
        usual = usual[np.isfinite(usual)]
        return replace(self, knots=np.array([usual.min(), usual.max()]), ranks=np.arange(2.0))

    def coarse(self, values: pd.Series, evidence: Evidence) -> "Knots":
        """For a pair. Its knots are some of these."""
        nearest = np.unique(np.abs(self.ranks - _COARSE_RANKS[:, None]).argmin(axis=1))
        chosen = nearest if len(self.knots) > len(_COARSE_RANKS) else slice(None)
        return replace(self, knots=self.knots[chosen], ranks=self.ranks[chosen])


@dataclass(frozen=True)
class Steps(Record):
    """An effect for each category, or for each bin of a number."""

    bins: Woe

    @classmethod
    def of_categories(
        cls, values: pd.Series, evidence: Evidence, most: int, fewest_rows: int = _FEWEST_ROWS
    ) -> "Steps":
        sizes = np.sort(np.bincount(pd.factorize(columns.label_keys(values))[0], evidence.obligors))
        least = max(fewest_rows, int(sizes[-most - 1]) + 1 if len(sizes) > most else 0)
        return cls(CategoryWoe.learn(values, evidence, Binning(min_category=least)))

    @property
    def column(self) -> str:
        return self.bins.column

    @property
    def labels(self) -> list[str]:
        return self.bins.labels

    @property
    def ranks(self) -> np.ndarray:
        """Of the cells that have an order."""
        count = len(self.bins.cuts) + 1 if isinstance(self.bins, NumericWoe) else 0
        return (np.arange(count) + 0.5) / max(count, 1)

    def locate(self, values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        return self.bins.bins(values).astype(np.int32), np.zeros(len(values))

    def coarse(self, values: pd.Series, evidence: Evidence) -> "Steps":
        return self if len(self.ranks) else Steps.of_categories(values, evidence, _MOST_IN_A_PAIR)


Axis = Knots | Steps


def learn_axis(values: pd.Series, evidence: Evidence, options: FeatureOptions) -> Axis:
    if columns.is_text(values):
        return Steps.of_categories(values, evidence, _MOST_CATEGORIES)
    if values.name in options.edges:
        return Steps(NumericWoe.learn(values, evidence, Binning(), options))
    return Knots.learn(values, evidence, options.special.get(values.name, []))
