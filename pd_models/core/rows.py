"""What a row of each kind of table stands for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pandas as pd

from pd_models.core.book import Book, GradeBook
from pd_models.core.open_loans import book_of, open_loans
from pd_models.core.schema import ObligorSchema
from pd_models.core.views import Counts, LoanHistories, Obligors, RatedObligors, View
from pd_models.data import columns
from pd_models.data.counts import CountColumns
from pd_models.data.dates import Dates
from pd_models.data.errors import InputError, warn
from pd_models.data.grade_matching import grade_positions
from pd_models.data.grades import Scale
from pd_models.data.panel import Histories, PanelColumns
from pd_models.data.periods import Frequency
from pd_models.data.sample import RatedSample, Sample
from pd_models.data.time_keys import period_column
from pd_models.data.transitions import DEFAULT, MoveColumns, is_status


class Rows(Protocol):
    @property
    def year(self) -> str | None:
        """The column of years, if the PDs depend on it."""

    @property
    def frequency(self) -> Frequency:
        """What one PD covers: a year, a quarter or a month."""

    @property
    def label_columns(self) -> list[str]:
        """The columns that were learnt as labels, and are best read from a file as text."""

    def sample(self, table: pd.DataFrame, oversampled: bool | None = None) -> Sample:
        """Observed rows. ``oversampled`` says whether they were drawn as the fitted ones were."""

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Observed rows, without any totals, and indexed by what each stands for."""

    def obligors_in(self, table: pd.DataFrame) -> np.ndarray | None:
        """How many obligors each row stands for; None if the rows do not say."""

    def book(self, given: Book, impaired: np.ndarray | None = None) -> Book:
        """The loans, obligors or grades that the given rows stand for.

        ``impaired`` marks the rows in stage 3, whose loans are still on the books after default.
        """

    def own_book(self, training: pd.DataFrame | None, as_of: np.datetime64 | None = None) -> Book:
        """What risk measures cover by default: the open loans, the obligors, or the grades."""

    def rated_default(self, rows: pd.DataFrame) -> np.ndarray:
        """Which rows have the rating that means default, in place of a grade."""

    @property
    def view(self) -> View:
        """What any model of such rows can answer."""

    def grades(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's position among the model's grades."""


@dataclass(frozen=True)
class CountRows:
    """A row counts the obligors of a year, of a grade, or of both."""

    counts: CountColumns
    year: str | None = None
    scale: Scale | None = None
    frequency: Frequency = Frequency.YEAR
    overlap: bool = False  # whether the fitted cohorts were observed more often than they last

    @property
    def label_columns(self) -> list[str]:
        return [self.scale.rating] if self.scale and not self.scale.score else []

    @property
    def grade_count(self) -> int:
        return len(self.scale.labels) if self.scale else 1

    def years(self, table: pd.DataFrame) -> np.ndarray:
        read = columns.column if self.frequency is Frequency.YEAR else period_column
        return self.frequency.ordinals(read(table, self.year))

    def grades(self, table: pd.DataFrame) -> np.ndarray:
        return self.scale.codes(table) if self.scale else np.zeros(len(table), np.int64)

    def sample(self, table: pd.DataFrame, oversampled: bool | None = None) -> Sample:
        obligors, defaults = self.counts.read(table)
        return Sample(table=table, defaults=defaults, obligors=obligors, grouping=self._groups)

    def _groups(self, table: pd.DataFrame) -> list[columns.Label]:
        if self.scale:
            return self.scale.labels_of(table)
        return self.frequency.labels(self.years(table))

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        keys = [key for key in (self.year, self.scale and self.scale.label_column(table)) if key]
        table = self.counts.without_totals(table, keys)
        self._check_period(table)
        labels = [columns.column(table, key).to_numpy() for key in keys]
        return table.set_axis(pd.MultiIndex.from_arrays(labels) if labels[1:] else labels[0])

    def _check_period(self, table: pd.DataFrame) -> None:
        """A quarter's defaults must not be set against a year's PD."""
        if self.overlap or self.year is None or not columns.has_column(table, self.year):
            return
        dates = period_column(table, self.year).drop_duplicates()
        remedy = f"Give a row for each {self.frequency}, and label it so."
        named = Dates.read(dates).months.max()
        if len(dates) > 1 and (spacing := Frequency.spacing(dates)).months < self.frequency.months:
            raise InputError(f"The rows are a {spacing} apart, unlike the fitted ones. {remedy}")
        if len(dates) == 1 and 1 < named < self.frequency.months:
            warn(f"{dates.iloc[0]} is taken to count a whole {self.frequency}'s defaults. {remedy}")

    def obligors_in(self, table: pd.DataFrame) -> np.ndarray | None:
        if not columns.has_column(table, self.counts.obligors):
            return None
        return columns.counts(columns.column(table, self.counts.obligors))

    def book(self, given: Book, impaired: np.ndarray | None = None) -> Book:
        return replace(given, period_column=self.year)

    @property
    def _default(self) -> columns.Label:
        return DEFAULT

    def rated_default(self, rows: pd.DataFrame) -> np.ndarray:
        if self.scale is None or not columns.has_column(rows, self.scale.rating):
            return np.zeros(len(rows), bool)
        ratings = columns.column(rows, self.scale.rating)
        # An internal scale may well run from A to E.
        is_grade = np.isin(columns.label_keys(ratings), [*map(str, self.scale.labels)])
        return is_status(ratings, self._default) & ~is_grade

    def own_book(self, training: pd.DataFrame | None, as_of: np.datetime64 | None = None) -> Book:
        if self.scale is None:
            return GradeBook(pd.DataFrame(index=["portfolio"]), as_of=as_of)
        rows = self.scale.rows() if self.year or training is None else training
        return GradeBook(rows.rename_axis(self.scale.rating), as_of=as_of, grades=self.scale.labels)

    @property
    def view(self) -> Counts:
        return Counts()


@dataclass(frozen=True)
class MoveRows(CountRows):
    """A row counts the moves of one grade in one period. Other tables of moves are made so."""

    names: MoveColumns = field(kw_only=True)

    @property
    def _default(self) -> columns.Label:
        return self.names.default

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        assert self.scale
        if columns.has_column(table, "defaults"):
            return super().labelled(table)
        self._check_period(table)
        moves = self.names.long(table)
        if self.overlap:
            moves, _, left_out = self.names.end_to_end(moves, self.frequency)
            if left_out:
                warn(f"The moves of {left_out} dates are left out, as they overlap the others'.")
        return self.names.tidy(moves, self.scale, self.frequency)


class _RowsOfOne:
    """What tables share in which a row is a single obligor or loan."""

    def grades(self, table: pd.DataFrame) -> np.ndarray:
        raise InputError("This needs a model of grades or cohorts, not one of obligors.")

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table

    def obligors_in(self, table: pd.DataFrame) -> np.ndarray:
        return np.ones(len(table), np.int64)

    def own_book(self, training: pd.DataFrame | None, as_of: np.datetime64 | None = None) -> Book:
        if training is None:
            raise InputError("This fit was saved without its rows. Pass the portfolio as rows=.")
        return Book(training, as_of=as_of)

    def rated_default(self, rows: pd.DataFrame) -> np.ndarray:
        return np.zeros(len(rows), bool)


@dataclass(frozen=True)
class ObligorRows(_RowsOfOne):
    """A row is one obligor, perhaps of a sector and a year."""

    schema: ObligorSchema
    features: list[str]
    label_columns: list[str]
    sector_of: Callable[[pd.DataFrame], np.ndarray] | None = None
    year: str | None = None
    frequency = Frequency.YEAR

    def sample(self, table: pd.DataFrame, oversampled: bool | None = None) -> Sample:
        return replace(self.schema.sample(table, oversampled), grouping=self.sector_of)

    def book(self, given: Book, impaired: np.ndarray | None = None) -> Book:
        return given

    @property
    def view(self) -> Obligors:
        return Obligors(self.features, self.label_columns, self.schema)


@dataclass(frozen=True)
class RatedRows(_RowsOfOne):
    """A row is one obligor with an agency's rating, which is in the schema's column of outcomes."""

    schema: ObligorSchema
    scale: list[columns.Label]
    pivot: int
    features: Sequence[str] = ()
    categories: Sequence[str] = ()
    year = None
    frequency = Frequency.YEAR

    @property
    def label_columns(self) -> list[str]:
        return [*self.categories, self.schema.default]

    def sample(self, table: pd.DataFrame, oversampled: bool | None = None) -> RatedSample:
        grades = grade_positions(columns.column(table, self.schema.default), self.scale)
        return RatedSample.of_obligors(
            table,
            (grades > self.pivot).astype(np.int64),
            grades=grades,
            weights=self.schema.weights_in(table),
            borrowers=self.schema.borrowers_in(table),
        )

    def book(self, given: Book, impaired: np.ndarray | None = None) -> Book:
        return given

    @property
    def view(self) -> RatedObligors:
        return RatedObligors(list(self.features), self.schema)


@dataclass(frozen=True)
class PanelRows(_RowsOfOne):
    """A row is one loan in one period."""

    names: PanelColumns
    label_columns: list[str]
    year: str | None
    changing: Sequence[str] = ()

    @property
    def frequency(self) -> Frequency:
        return self.names.frequency

    def sample(self, table: pd.DataFrame, oversampled: bool | None = None) -> Histories:
        return self.names.histories(table)

    def book(self, given: Book, impaired: np.ndarray | None = None) -> Book:
        return book_of(self.names, given, impaired)

    def own_book(self, training: pd.DataFrame | None, as_of: np.datetime64 | None = None) -> Book:
        return open_loans(self.names, super().own_book(training, as_of))

    @property
    def view(self) -> LoanHistories:
        return LoanHistories(self.names, self.changing)
