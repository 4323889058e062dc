"""A feature's axis: the few cells that each get an effect, which are knots, bins or categories.

A value lies in one cell, or between two neighbouring knots.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import warn
from pd_models.data.precision import knot_labels
from pd_models.data.records import Record
from pd_models.data.sample import BinomialCounts
from pd_models.features.binning import Binning
from pd_models.features.categories import NO_CELLS, DeclaredCells
from pd_models.features.column_encoders import (
    CategoryWoe,
    NumericWoe,
    Woe,
    code_and_gap_labels,
    special_positions,
)
from pd_models.features.options import FeatureOptions
from pd_models.kernels.interpolation import places

_KNOT_QUANTILES = np.r_[0.002, 0.012, 0.04, np.arange(1, 12) / 12, 0.96, 0.988, 0.998]
_COARSE_RANKS = {
    5: np.array([0.02, 0.25, 0.5, 0.75, 0.98]),
    9: np.r_[0.02, np.array([1, 2, 4, 6, 8, 10, 11]) / 12, 0.98],
}
_LARGEST_TIE = 0.15  # of the ranks; a value that most rows share leaves room for the others
_FEWEST_ROWS = 5
_MOST_CATEGORIES = 100
_MOST_IN_A_PAIR = 8
_STEPS = [1, 1.5, 2, 3, 5, 7]  # of a PD's knots, in each power of ten


class Location(NamedTuple):
    """Where each row lies on an axis."""

    cell: np.ndarray
    onward: np.ndarray  # how far towards the next cell, from 0 to 1

    def of_rows(self, rows: np.ndarray | slice) -> "Location":
        return Location(self.cell[rows], self.onward[rows])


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
    def learn(cls, values: pd.Series, outcomes: BinomialCounts, special: list[float]) -> "Knots":
        x = columns.numbers(values, gaps=True)
        usual = np.isfinite(x) & (special_positions(values, special) < 0) & (outcomes.obligors > 0)
        distinct, position = np.unique(x[usual], return_inverse=True)
        if len(distinct) == 0:
            return cls(values.name, np.zeros(1), np.full(1, 0.5), special)
        mass = np.bincount(position, outcomes.balanced(outcomes.rate)[usual])
        mass = np.minimum(mass, _LARGEST_TIE * mass.sum())
        cumulative = np.cumsum(mass) / mass.sum()
        mid_ranks = cumulative - mass / mass.sum() / 2
        chosen = np.arange(len(distinct))
        if len(distinct) > len(_KNOT_QUANTILES):
            chosen = np.unique(np.searchsorted(cumulative, _KNOT_QUANTILES))
        return cls(values.name, distinct[chosen], mid_ranks[chosen], special)

    @property
    def labels(self) -> list[str]:
        return [*knot_labels(self.knots), *code_and_gap_labels(self.special)]

    def locate(self, values: pd.Series) -> Location:
        x = columns.numbers(values, gaps=True)
        count = len(self.knots)
        place = places(x, self.knots)
        place[np.isnan(x)] = count + len(self.special)
        if self.special:
            code = special_positions(values, self.special)
            place[code >= 0] = count + code[code >= 0]
        cell = place.astype(np.int32)
        place -= cell
        return Location(cell, place)

    def straight(self, values: pd.Series) -> "Knots":
        """The axis of a straight line, with knots at the lowest and highest values alone."""
        usual = columns.numbers(values, gaps=True)[self.locate(values).cell < len(self.knots)]
        if len(self.knots) == 1:
            return self
        usual = usual[np.isfinite(usual)]
        return replace(self, knots=np.array([usual.min(), usual.max()]), ranks=np.arange(2.0))

    def coarse(self, values: pd.Series, outcomes: BinomialCounts, knots: int) -> "Knots":
        """The axis for one side of a pair, which keeps up to 5 or 9 of these knots, or all 17."""
        if len(self.knots) <= knots:
            return self
        chosen = np.unique(np.abs(self.ranks - _COARSE_RANKS[knots][:, None]).argmin(axis=1))
        return replace(self, knots=self.knots[chosen], ranks=self.ranks[chosen])


@dataclass(frozen=True)
class Vintages(Knots):
    """A knot for each year of origination."""

    @classmethod
    def of(cls, values: pd.Series) -> "Vintages":
        given = columns.numbers(values)
        remedy = "vintage= takes the year of origination as a number, such as 2020."
        columns.refuse(values, given != columns.years(values), "no plain year", remedy)
        years = np.unique(given)
        return cls(values.name, years, (np.arange(len(years)) + 0.5) / len(years), [])


@dataclass(frozen=True)
class PDKnots(Knots):
    """For another model's PDs. Between these knots their log odds are straight, to within 0.035."""

    @classmethod
    def of(cls, values: pd.Series) -> "PDKnots":
        knots = np.array([float(f"{step}e{power}") for power in range(-5, 0) for step in _STEPS])
        knots = np.r_[knots[knots < 0.6], 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99]
        axis = cls(values.name, knots, (np.arange(len(knots)) + 0.5) / len(knots), [])
        axis.locate(values)
        return axis

    def locate(self, values: pd.Series) -> Location:
        pds = columns.numbers(values, gaps=True)
        remedy = (
            "The prior's PDs are fractions: divide per cents by 100, leave unknown ones empty, and "
            "list a score or a grade among the features."
        )
        columns.refuse(values, (pds < 0) | (pds > 1), "values that are no PDs", remedy)
        if count := np.sum((pds == 0) | (pds == 1)):
            warn(
                f"Column {values.name!r} has a PD of exactly 0 or 1 in {count:,} rows, which are "
                "scored as the prior's safest or riskiest. Leave a PD empty if it is not known, "
                "and drop borrowers that are already in default."
            )
        return super().locate(values)


@dataclass(frozen=True)
class Steps(Record):
    """An effect for each category, or for each bin of a number."""

    bins: Woe

    @classmethod
    def of_categories(
        cls,
        values: pd.Series,
        outcomes: BinomialCounts,
        most: int,
        fewest_rows: int = _FEWEST_ROWS,
        declared: DeclaredCells = NO_CELLS,
    ) -> "Steps":
        """A cell for each of the commonest categories, up to ``most``. The others are pooled."""
        category, _ = pd.factorize(columns.label_keys(values))
        sizes = np.sort(np.bincount(category, outcomes.obligors))
        least = fewest_rows
        if len(sizes) > most:
            largest_pooled = int(sizes[-most - 1])
            least = max(least, largest_pooled + 1)
        return cls(CategoryWoe.learn(values, outcomes, Binning(min_category=least), declared))

    @property
    def column(self) -> str:
        return self.bins.column

    @property
    def labels(self) -> list[str]:
        return self.bins.labels

    @property
    def ranks(self) -> np.ndarray:
        """The mid-ranks, from 0 to 1, of a number's bins or of ordered categories."""
        count = 0
        if isinstance(self.bins, NumericWoe):
            count = len(self.bins.cuts) + 1
        elif isinstance(self.bins, CategoryWoe) and self.bins.ordered:
            count = len(self.bins.cells)
        return (np.arange(count) + 0.5) / max(count, 1)

    def locate(self, values: pd.Series) -> Location:
        return Location(self.bins.bins(values).astype(np.int32), np.zeros(len(values)))

    def coarse(self, values: pd.Series, outcomes: BinomialCounts, knots: int) -> "Steps":
        """The axis for one side of a pair, which keeps any groups and the commonest categories."""
        if not isinstance(self.bins, CategoryWoe) or self.bins.ordered:
            return self
        groups = DeclaredCells([cell for cell in self.bins.cells if len(cell) > 1])
        return Steps.of_categories(values, outcomes, _MOST_IN_A_PAIR, declared=groups)


Axis = Knots | Steps


def coding_of(axis: Axis) -> Knots | Woe:
    return axis if isinstance(axis, Knots) else axis.bins


def has_categories(axis: Axis) -> bool:
    return isinstance(axis, Steps) and isinstance(axis.bins, CategoryWoe)


def learn_axis(values: pd.Series, outcomes: BinomialCounts, options: FeatureOptions) -> Axis:
    if values.name in options.vintage:
        return Vintages.of(values)
    if options.is_category(values):
        declared = options.cells.get(values.name, NO_CELLS)
        return Steps.of_categories(values, outcomes, _MOST_CATEGORIES, declared=declared)
    if values.name in options.edges:
        return Steps(NumericWoe.learn(values, outcomes, Binning(), options))
    return Knots.learn(values, outcomes, options.special.get(values.name, []))
