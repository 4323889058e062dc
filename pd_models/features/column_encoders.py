"""The encoders of single columns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import check_choice, warn
from pd_models.data.records import Record
from pd_models.features.binning import Binning, category_smoothing, numeric_bins, weight_of_evidence

_GAP_REMEDY = "Fill them in, drop those rows, or fit with preprocess='woe' or 'rank'."
_RANK_KNOTS = 201


@dataclass(frozen=True)
class ColumnEncoder(Record):
    """A numeric column as it is."""

    column: str

    @property
    def names(self) -> list[str]:
        return [str(self.column)]

    def encode(self, values: pd.Series) -> np.ndarray:
        """An array with one column for each of ``names``."""
        return columns.numbers(values, remedy=_GAP_REMEDY)[:, None]


@dataclass(frozen=True)
class Dummies(ColumnEncoder):
    """A text column as indicators of every level but the first."""

    levels: list[columns.Label]

    @property
    def names(self) -> list[str]:
        return [f"{self.column}[{level}]" for level in self.levels[1:]]

    def encode(self, values: pd.Series) -> np.ndarray:
        codes = columns.codes(columns.required_keys(values), self.levels)
        remedy = "Map them to known ones, or fit with preprocess='woe', which pools them."
        columns.refuse(values, codes < 0, "categories that the training rows lacked", remedy)
        return (codes[:, None] == np.arange(1, len(self.levels))).astype(float)


@dataclass(frozen=True)
class Indicator(ColumnEncoder):
    """Whether a column has one particular level."""

    level: str

    @classmethod
    def learn(cls, table: pd.DataFrame, name: str, level: columns.Label) -> "Indicator":
        values = columns.column(table, name)
        check_choice(name, columns.label_key(level), [*map(str, columns.levels(values))])
        return cls(values.name, columns.label_key(level))

    @property
    def names(self) -> list[str]:
        return [f"{self.column}[{self.level}]"]

    def encode(self, values: pd.Series) -> np.ndarray:
        return (columns.required_keys(values) == self.level).astype(float)[:, None]


@dataclass(frozen=True)
class Rank(ColumnEncoder):
    """A number's mid-rank among the training rows, from 0 to 1.

    A gap counts as the median, and gets an indicator too if the training rows had gaps.
    """

    knots: np.ndarray
    ranks: np.ndarray
    flags_gaps: bool

    @classmethod
    def learn(cls, values: pd.Series) -> "Rank":
        x = columns.numbers(values, gaps=True)
        known = np.sort(x[~np.isnan(x)])
        finite = known[np.isfinite(known)]
        if len(finite) == 0:
            return cls(values.name, np.zeros(1), np.full(1, 0.5), len(known) < len(x))
        knots = np.unique(finite[np.linspace(0, len(finite) - 1, _RANK_KNOTS).astype(int)])
        ends = np.searchsorted(known, knots), np.searchsorted(known, knots, side="right")
        return cls(values.name, knots, np.add(*ends) / (2 * len(known)), len(known) < len(x))

    @property
    def names(self) -> list[str]:
        return [str(self.column), f"{self.column}[missing]"][: 1 + self.flags_gaps]

    def encode(self, values: pd.Series) -> np.ndarray:
        x = columns.numbers(values, gaps=True)
        ranks = np.where(np.isnan(x), 0.5, np.interp(x, self.knots, self.ranks, left=0, right=1))
        return np.column_stack([ranks, np.isnan(x)])[:, : len(self.names)]


@dataclass(frozen=True)
class Woe(ColumnEncoder):
    """The weight of evidence of a value's bin. The last bin holds the missing values."""

    woe: np.ndarray

    @property
    def labels(self) -> list[str]:
        raise NotImplementedError

    def bins(self, values: pd.Series) -> np.ndarray:
        raise NotImplementedError

    def encode(self, values: pd.Series) -> np.ndarray:
        return self.woe[self.bins(values), None]


@dataclass(frozen=True)
class NumericWoe(Woe):
    """Bins are closed on the right. Infinities fall in the outer ones."""

    cuts: np.ndarray

    @classmethod
    def learn(cls, values: pd.Series, defaulted: np.ndarray, binning: Binning) -> "NumericWoe":
        x, rate = columns.numbers(values, gaps=True), defaulted.mean()
        gap = np.isnan(x)
        cuts, woe = numeric_bins(x[~gap], defaulted[~gap], rate, binning)
        missing = weight_of_evidence(defaulted[gap].sum(), gap.sum(), rate, binning.smoothing)
        return cls(values.name, np.append(woe, missing), cuts)

    @property
    def labels(self) -> list[str]:
        edges = [f"{edge:.10g}" for edge in [-np.inf, *self.cuts, np.inf]]
        return [f"({low}, {high}]" for low, high in zip(edges, edges[1:])] + ["(missing)"]  # noqa: RUF007

    def bins(self, values: pd.Series) -> np.ndarray:
        x = columns.numbers(values, gaps=True)
        return np.where(np.isnan(x), len(self.woe) - 1, np.searchsorted(self.cuts, x))


@dataclass(frozen=True)
class CategoryWoe(Woe):
    """A bin for each common category, and one for all rare and unseen ones."""

    levels: list[str]

    @classmethod
    def learn(cls, values: pd.Series, defaulted: np.ndarray, binning: Binning) -> "CategoryWoe":
        sizes = pd.Series(columns.label_keys(values)).value_counts()
        levels = sorted(key for key, size in sizes.items() if key and size >= binning.min_category)
        bins, rate = cls(values.name, np.empty(0), levels).bins(values), defaulted.mean()
        d, n = (np.bincount(bins, weights, len(levels) + 2) for weights in (defaulted, None))
        smoothing = category_smoothing(d, n, rate, binning.smoothing)
        return cls(values.name, weight_of_evidence(d, n, rate, smoothing), levels)

    @property
    def labels(self) -> list[str]:
        return [*self.levels, "(rare or unseen)", "(missing)"]

    def bins(self, values: pd.Series) -> np.ndarray:
        keys = columns.label_keys(values)
        codes = columns.codes(keys, self.levels)
        if self.levels and (keys != "").any() and (codes < 0).all():
            warn(
                f"No value of {self.column!r} is among its common training categories, "
                f"{columns.listed(self.levels)}. All are scored as rare; check their spelling."
            )
        return np.where(codes >= 0, codes, len(self.levels) + (keys == ""))


def learn_woe(values: pd.Series, defaulted: np.ndarray, binning: Binning) -> Woe:
    kind = CategoryWoe if columns.is_text(values) else NumericWoe
    return kind.learn(values, defaulted, binning)
