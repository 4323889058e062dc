"""The rows that PDs and losses are worked out for, and the arguments that go with them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, warn
from pd_models.data.grade_labels import unflagged
from pd_models.data.loan_names import by_loan_name
from pd_models.data.periods import Frequency
from pd_models.data.reporting_dates import Start, is_dated
from pd_models.validation.arrays import as_series, check_aligned, fractions


class Grouping(NamedTuple):
    of_row: np.ndarray
    labels: list[columns.Label]  # none where all rows are one group

    def with_total(self, by_group: np.ndarray) -> pd.DataFrame:
        """Sums by group, as a table whose first row is their total."""
        sums = np.vstack([by_group.sum(axis=0), by_group[: len(self.labels)]])
        return pd.DataFrame(sums, ["total", *self.labels])


class LeftOut(NamedTuple):
    """Why rows of a table are not in a book."""

    table: pd.DataFrame
    reasons: pd.Categorical  # by row; missing for those that were kept


@dataclass(frozen=True)
class Book:
    """The loans at a reporting date, a row each. It is built where their table enters.

    Where the rows go with a fit, a Series that is given by row must have their index.
    """

    rows: pd.DataFrame
    left_out: tuple[LeftOut, ...] = ()
    of_a_fit: bool = True
    as_of: np.datetime64 | None = None  # the reporting date, if it was declared
    history_end: np.datetime64 | None = None  # the last day of the histories that it comes from
    period_column: str | None = None  # the one in which rows may name their first coming period
    moved_on: np.ndarray | None = None  # the periods from each row's own to the first coming one

    @classmethod
    def of_plain_values(cls, rows: pd.DataFrame | None, *given: Any) -> "Book":
        """With no ``rows``, it has a row for each value of the first argument that has several."""
        if rows is not None:
            columns.check_table(rows)
            return cls(rows, of_a_fit=False)
        by_row = [value for value in map(from_mapping, given) if np.ndim(value)]
        index = pd.RangeIndex(len(by_row[0]) if by_row else 1)
        labelled = next(filter(is_pandas, by_row), None)
        if labelled is not None and len(labelled) == len(index):
            index = labelled.index
        return cls(pd.DataFrame(index=index), of_a_fit=False)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def index(self) -> pd.Index:
        return self.rows.index

    @property
    def feature_lags(self) -> np.ndarray:
        """How many periods old each row's features are when the forecast starts."""
        return np.zeros(len(self), np.int64) if self.moved_on is None else self.moved_on

    def start(self, calendar: Frequency, after_the_fit: int) -> Start:
        """Where forecasts start, for a model of cohorts whose next period is ``after_the_fit``."""
        if self.as_of is not None and is_dated(after_the_fit, calendar):
            return Start.after(self.as_of, calendar)
        if self.period_column is None or not columns.has_column(self.rows, self.period_column):
            return Start(after_the_fit)
        values = columns.column(self.rows, self.period_column)
        own = calendar.ordinals(values)
        remedy = "Give the book's reporting date as as_of=."
        if own.max() >= after_the_fit:
            columns.refuse(values, own < own.max(), f"more than one {calendar}", remedy)
            return Start(int(own.max()))
        if own.max() < after_the_fit - 1:
            warn(
                f"The rows are of {calendar.label(own.max())}, but the forecast starts in "
                f"{calendar.label(after_the_fit)}, where the fit ends. {remedy}"
            )
        return Start(after_the_fit)

    def index_by_period(self, periods: pd.Index) -> pd.Index:
        """For a table with a row for each loan in each of its ``periods``, given loan by loan."""
        loans = self.index.to_flat_index().repeat(len(periods) // len(self))
        return pd.MultiIndex.from_arrays([loans, periods], names=[self.index.name, periods.name])

    @property
    def date(self) -> np.datetime64 | None:
        return self.history_end if self.as_of is None else self.as_of

    def reasons(self) -> dict[str, int]:
        """How many rows were left out for each reason."""
        return {
            str(reason): int(count)
            for each in self.left_out
            for reason, count in each.reasons.value_counts().items()
            if count
        }

    def without(self, dropped: np.ndarray, reason: str) -> "Book":
        if not dropped.any():
            return self
        reasons = pd.Categorical.from_codes(np.where(dropped, 0, -1), [reason])
        left_out = (*self.left_out, LeftOut(self.rows, reasons))
        moved_on = self.feature_lags[~dropped]
        return replace(self, rows=self.rows[~dropped], moved_on=moved_on, left_out=left_out)

    def part(self, kept: np.ndarray) -> "Book":
        """Some of the loans, for work that the others do not need."""
        if kept.all():
            return self
        shared = {each.name: getattr(self, each.name) for each in fields(Book)}
        shared |= {"rows": self.rows[kept], "moved_on": self.feature_lags[kept]}
        return PartOfBook(**shared, whole=self, kept=kept)

    def in_order[T: (pd.Series, pd.DataFrame)](self, given: T) -> T:
        """In the rows' order, if it has the same labels in another one.

        It may also have labels of rows that were left out.
        """
        unique = given.index.is_unique and self.index.is_unique
        may_fit = len(given) == len(self) or self.left_out
        if unique and may_fit and self.index.isin(given.index).all():
            return given.reindex(self.index)
        return given

    def looked_up[T: (pd.Series, pd.DataFrame)](self, name: str, given: T) -> T | None:
        """A row for each loan, if ``given`` is indexed by a column of the book, such as rating.

        The result of another function is matched by the names that its loans had.
        """
        given = by_loan_name(given, self.rows)
        key = given.index.name
        if not key or key == self.index.name or not columns.has_column(self.rows, key):
            return None
        labels = pd.Index(columns.label_keys(given.index.to_series()), dtype=object)
        if not labels.is_unique:
            return None
        own = columns.column(self.rows, key)
        keys = pd.Index(columns.label_keys(own), dtype=object)
        at = labels.get_indexer(keys)
        at[at < 0] = labels.get_indexer(keys[at < 0].map(unflagged))
        columns.refuse(own, at < 0, f"labels that {name} lacks", "Add their rows.")
        return given.iloc[at].set_axis(self.index)

    def series(self, name: str, given: Any) -> pd.Series:
        """An argument by row: one value, one for each row, or the name of a column of the rows."""
        if isinstance(given, str):
            return columns.column(self.rows, given)
        given = from_mapping(given)
        if np.ndim(given) == 0:
            return pd.Series(given, self.index, name=name)
        if isinstance(given, pd.Series):
            by_key = self.looked_up(name, given)
            given = self.in_order(given) if by_key is None else by_key
        if self.of_a_fit and is_pandas(given) and not given.index.equals(self.index):
            raise InputError(
                f"The rows of {name} do not line up with the fit's, which are indexed "
                f"{columns.listed(self.index)}. Index it alike, or pass its table as rows=."
            )
        check_aligned(**{name: given, "rows" if name == "pds" else "the PDs": self.rows})
        return as_series(name, given).set_axis(self.index)

    def positions_in(self, name: str, table: pd.DataFrame | np.ndarray) -> np.ndarray:
        """Each loan's row in a table that has one for each: by label, or else by position."""
        positions = np.arange(len(table))
        if isinstance(table, pd.DataFrame):
            return self.series(name, pd.Series(positions, table.index)).to_numpy()
        return self.series(name, positions).to_numpy()

    def amounts(self, name: str, given: Any) -> np.ndarray:
        values = self.series(name, given)
        result = columns.numbers(values)
        columns.refuse(values, result < 0, "negative values", "Give amounts of 0 or more.")
        return result

    def fractions(self, name: str, given: Any) -> np.ndarray:
        values = self.series(name, given)
        return fractions(values.name, values)

    def groups(self, by: Any) -> Grouping:
        if by is None:
            return Grouping(np.zeros(len(self), np.int64), [])
        codes, labels = columns.factorize(self.series("by", by))
        if "total" in labels:
            raise InputError("A group is named 'total', which is the name of the sum. Rename it.")
        return Grouping(codes, labels)


@dataclass(frozen=True, kw_only=True)
class PartOfBook(Book):
    """An argument by row may be given for the whole book, or by label for these loans alone."""

    whole: Book
    kept: np.ndarray

    def series(self, name: str, given: Any) -> pd.Series:
        given = from_mapping(given)
        if isinstance(given, pd.Series) and (by_key := self.looked_up(name, given)) is not None:
            return by_key.rename(name)
        is_labelled = isinstance(given, pd.Series) and given.index.is_unique
        if is_labelled and self.index.is_unique and self.index.isin(given.index).all():
            return given.reindex(self.index).rename(name)
        return self.whole.series(name, given)[self.kept]


@dataclass(frozen=True)
class GradeBook(Book):
    """A row for each of the ``grades``, in their order. With none, one row for a portfolio."""

    grades: list[columns.Label] | None = None

    def index_by_period(self, periods: pd.Index) -> pd.Index:
        if self.grades is None:
            return periods
        # Levels in the order of appearance, which `unstack` keeps.
        keys = [pd.Index(self.grades, name="rating", tupleize_cols=False)]
        if self.index.nlevels > 1:
            keys = [self.index.get_level_values(level) for level in range(self.index.nlevels)]
        keys = [*(key.repeat(len(periods) // len(self)) for key in keys), periods]
        codes, levels = zip(*(key.factorize() for key in keys))
        return pd.MultiIndex(levels, codes, names=[key.name for key in keys])


def from_mapping(value: Any) -> Any:
    return pd.Series(value) if isinstance(value, Mapping) else value


def is_pandas(value: Any) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame)
