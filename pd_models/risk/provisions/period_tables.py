"""Tables with a row for each loan and a column for each period: of PDs, exposures or LGDs.

Columns are matched with the coming periods by their labels. Time is counted in months from the
year 0, so that tables of any frequency can be laid on one another.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pd_models.core.book import Book
from pd_models.data import columns
from pd_models.data.counts import is_total_label
from pd_models.data.dates import Dates
from pd_models.data.errors import InputError, warn
from pd_models.data.periods import Frequency
from pd_models.data.reporting_dates import in_months

_NUMBER = re.compile(r"(\D*?)(\d+(?:\.0)?)(\D*)")
_UNITS = {"m mth month months": 1, "q qtr quarter quarters": 3, "y yr year years": 12}  # in months


class Timeline(NamedTuple):
    """The coming periods."""

    frequency: Frequency
    opens: int | np.ndarray | None  # the month at which the first begins, for all loans or each
    is_declared: bool = False  # by as_of


class ByPeriod(NamedTuple):
    """Each loan's value in each coming period."""

    values: np.ndarray  # as [loan, period], with 0 past a row's end; or as [loan, 1] for them all
    lengths: np.ndarray | None = None  # each row's periods; None if one value holds in them all

    def of(self, loans: np.ndarray) -> "ByPeriod":
        return ByPeriod(self.values[loans], None if self.lengths is None else self.lengths[loans])


def _frequency_named(name: object) -> Frequency | None:
    return next((each for each in Frequency if each.is_known and each == name), None)


def _in_time(labels: pd.Index) -> np.ndarray | Dates | None:
    """Labels as numbers that count periods, or else as dates. None if they are neither."""
    own = labels.to_series(name="its columns").reset_index(drop=True)
    found = [_NUMBER.fullmatch(str(label).strip()) for label in labels]
    parts = [match.groups() for match in found if match]
    if len(parts) == len(labels) and len({(before, after) for before, _, after in parts}) == 1:
        own = pd.Series([int(float(number)) for _, number, _ in parts], name=own.name)
        if own.max() < columns.EARLIEST_YEAR:
            return own.to_numpy()
    unprefixed = own.astype(str).str.replace(r"^\D+[ _]", "", regex=True)  # as in ead_2026-01
    for candidate in (own, unprefixed):
        dates = Dates.read(candidate)
        with suppress(InputError):
            dates.checked()
            return dates
    return None


def is_by_period(given: Any, as_of: object, loans: pd.Index | None) -> bool:
    """Whether a Series or a mapping has a value for each period, and not for each loan."""
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if not isinstance(given, pd.Series) or given.index.nlevels > 1:
        return False
    if loans is not None and loans.isin(given.index).all():
        return False
    if given.index.name in list(Frequency):
        return True
    if (as_of is None and loans is None) or len(given) > 1200:
        return False
    dates = _in_time(given.index)
    # Numbers such as 45123 and 202601 are more often loans' names than they are dates.
    return isinstance(dates, Dates) and (given.index.dtype.kind != "i" or all(dates.months == 12))


def one_row(given: Mapping | pd.Series) -> pd.DataFrame:
    """Values by period, as a table whose one row serves all loans."""
    return pd.Series(given).to_frame(0).T


@dataclass(frozen=True)
class PeriodTable:
    name: str
    cells: pd.DataFrame  # with its columns in the order of time
    is_labelled: bool  # whether its index names the loans; an array's does not
    frequency: Frequency | None = None  # if the labels show it
    opens: int | None = None  # the month at which its first period begins, if they are dates
    first_day: int | None = None  # the month at which its first label lies, if that is a day

    @classmethod
    def read(cls, name: str, given: Any) -> "PeriodTable":
        table = pd.DataFrame(given)
        _check_columns(name, table)
        is_labelled = isinstance(given, pd.DataFrame)
        named = _frequency_named(table.columns.name)
        times = _in_time(table.columns)
        if times is None:
            if table.shape[1] > 1 and any(re.search(r"\d", str(label)) for label in table):
                warn(
                    f"The columns of {name} are not all read as periods, so each is taken as the "
                    f"next one: {columns.listed(table.columns)}. Label them as 1, 2 or 2026, 2027."
                )
            return cls(name, table, is_labelled, named)
        if not isinstance(times, Dates):
            table = table.iloc[:, np.argsort(times, kind="stable")]
            counted = _frequency_of_numbered(name, table.columns, np.sort(times))
            return cls(name, table, is_labelled, counted or named)
        table = table.iloc[:, np.argsort(times.days, kind="stable")]
        ends = np.sort(np.round(in_months(times.days))).astype(np.int64)
        covered = times.months.max()  # by one label; 0 for a day
        step = _step(name, table.columns, ends) or covered
        if not step:  # one day, whose period nothing shows
            return cls(name, table, is_labelled, named)
        frequency = Frequency.within(step)
        if frequency.months != step:
            raise InputError(f"The columns of {name} are {step} months apart, which is no period.")
        if covered == step:
            return cls(name, table, is_labelled, frequency, ends[0] - step)
        if np.all(times.days == times.days.astype("datetime64[M]")):  # the periods' first days
            return cls(name, table, is_labelled, frequency, ends[0])
        return cls(name, table, is_labelled, frequency, ends[0] - step, first_day=ends[0])

    @property
    def serves_all(self) -> bool:
        """Whether it is one row that names no loan."""
        index = self.cells.index
        return len(index) == 1 and index.name is None and index[0] == 0

    def rows_of(self, book: Book) -> pd.DataFrame:
        """A row for each loan. One row serves them all, and a row may serve a whole grade."""
        table = self.cells
        if self.serves_all:
            return table.iloc[np.zeros(len(book), np.int64)].set_axis(book.index)
        if (by_key := book.looked_up(self.name, table)) is not None:
            return by_key
        given = table if self.is_labelled else table.to_numpy()
        return table.iloc[book.positions_in(self.name, given)].set_axis(book.index)

    def by_period(self, book: Book, timeline: Timeline, *, balances: bool = False) -> ByPeriod:
        """The values of the coming periods. ``balances`` that are dated by a day open a period."""
        values, lengths = _checked(self.name, self.rows_of(book))
        months = timeline.frequency.months
        own_months = (self.frequency or timeline.frequency).months
        if own_months < months:
            raise InputError(
                f"{self.name} has a column for each {self.frequency}, but the PDs are for a "
                f"{timeline.frequency}. Give a column for each {timeline.frequency}."
            )
        past = np.broadcast_to(self.months_past(timeline, balances=balances), len(book))
        if own_months == months and not past.any():
            return ByPeriod(values, lengths)
        lengths = np.ceil((lengths * own_months - past) / months).astype(np.int64)
        loans = book.index.to_series(name=self.name)
        columns.refuse(loans, lengths < 1, "no coming period", "Add it, or correct as_of.")
        steps = np.arange(lengths.max())
        column = np.minimum((past[:, None] + months * steps) // own_months, values.shape[1] - 1)
        found = np.take_along_axis(values, column, axis=1)
        return ByPeriod(np.where(steps < lengths[:, None], found, 0), lengths)

    def months_past(self, timeline: Timeline, *, balances: bool = False) -> np.ndarray:
        """How many of the table's months lie before the first coming period."""
        if self.opens is None or timeline.opens is None:
            return np.zeros(1, np.int64)
        opens = self.opens
        if balances and self.first_day is not None and np.all(self.first_day <= timeline.opens):
            opens = self.first_day
        past = np.atleast_1d(timeline.opens - opens)
        first = f"{self.name} starts with {self.cells.columns[0]}"
        start = f"the coming periods start in {Frequency.MONTH.label(np.min(timeline.opens))}"
        remedy = "Give the book's reporting date as as_of="
        if past.min() < 0:
            raise InputError(f"{first}, but {start}. {remedy}, or add the periods between.")
        if past.min() > 0 and not timeline.is_declared:
            warn(f"{first}, but {start}, so its earlier columns play no part. {remedy}.")
        return past


def _check_columns(name: str, table: pd.DataFrame) -> None:
    if "mean" in table or "cumulative_mean" in table:
        raise InputError(
            f"{name} must have a column a period. Of PDs, you can pass a whole term structure."
        )
    if table.columns.name == "draw" or any(columns.has_column(table, k) for k in ("loan", "id")):
        raise InputError(
            f"Each column of {name} must be a period: not a draw, nor the loans' names, "
            "which go in the index."
        )
    columns.check_table(table)
    if totals := [label for label in table if is_total_label(label)]:
        raise InputError(f"Each column of {name} must be a period, and {totals[0]!r} is none.")


def _step(name: str, labels: pd.Index, times: np.ndarray) -> int | None:
    """The distance between neighbouring columns, which must be the same for all."""
    steps = np.diff(times)
    if len(uneven := np.flatnonzero((steps == 0) | (steps != steps.min(initial=10**9)))):
        pair = columns.listed(labels[uneven[0] : uneven[0] + 2])
        raise InputError(
            f"The columns of {name} repeat or skip a period, at {pair}. Give one for each period."
        )
    return int(steps[0]) if len(steps) else None


def _frequency_of_numbered(name: str, labels: pd.Index, numbers: np.ndarray) -> Frequency | None:
    """From the unit in labels such as month_1, Q1 or 3M, if they have one."""
    step = _step(name, labels, numbers) or max(int(numbers[0]), 1)
    words = re.findall("[a-z]+", str(labels[0]).lower())
    unit = next((months for word, months in _UNITS.items() if {*word.split()} & {*words}), None)
    starts_late = numbers[0] not in (0, 1, step)
    if len(numbers) > 1 and (starts_late or (unit is None and step != 1)):
        warn(
            f"The columns of {name} are taken as the first coming periods, one each, though they "
            f"are labelled {columns.listed(labels)}. Label them as 1, 2 or as 3M, 6M."
        )
    if unit is None:
        return None
    frequency = Frequency.within(step * unit)
    if frequency.months != step * unit:
        raise InputError(
            f"The columns of {name} skip periods: {columns.listed(labels)}. Give one for each "
            "coming month, quarter, half-year or year."
        )
    return frequency


def _checked(name: str, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The values, with 0 in the empty cells at each row's end, and each row's length."""
    values = np.column_stack([columns.numbers(column, gaps=True) for _, column in table.items()])
    lengths = np.sum(~np.isnan(values), axis=1)
    loans = table.index.to_series(name=name)
    inside = np.arange(values.shape[1]) < lengths[:, None]
    holes = (inside & ~np.isfinite(values)).any(axis=1) | (lengths == 0)
    columns.refuse(loans, holes, "a gap", "Fill it in. Only periods after maturity may be empty.")
    columns.refuse(loans, (values < 0).any(axis=1), "negative values", "Give values of 0 or more.")
    return np.where(inside, values, 0), lengths


def check_fractions(name: str, book: Book, values: np.ndarray) -> None:
    loans = book.index.to_series(name=name)
    remedy = "Give fractions, never per cent."
    columns.refuse(loans, (values > 1).any(axis=1), "values above 1", remedy)
