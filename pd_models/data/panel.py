"""Loan histories: a row for each loan in each period in which it was at risk."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns, periods
from pd_models.data.errors import InputError, check_choice, collecting_warnings, warn
from pd_models.data.outcomes import DefaultValue, default_flags, named_labels, plain_flags
from pd_models.data.records import Record

_NAMES_A_LOAN = re.compile(r"(?i)^(id|(loan|account|contract|facility)[ _]?(id|no|number|key))$")


def optional(table: pd.DataFrame, name: str | None, usual: str) -> Any:
    """A column's name as the table spells it. Under its usual name it may be absent."""
    absent = name is None or (name == usual and not columns.has_column(table, name))
    return None if absent else columns.column(table, name).name


def prepaid_flags(values: pd.Series, defaulted: np.ndarray) -> np.ndarray:
    flags = plain_flags(values, "Give flags, such as status == 'repaid'.")
    columns.refuse(values, flags * defaulted, "both default and prepayment", "Keep one of them.")
    return flags


def _by_distinct_value(values: pd.Series, calendar: str) -> np.ndarray:
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    return periods.ordinals(values[~values.duplicated().to_numpy()], calendar)[codes]


@dataclass(frozen=True)
class PanelColumns(Record):
    """``calendar`` is how periods are written, with plain numbers as years; ``frequency`` is their
    length, or "period" if that is not known."""

    loan: str | None
    age: str
    period: str | None
    default: str
    default_value: DefaultValue
    prepaid: str | None
    calendar: str
    frequency: str

    @classmethod
    def learn(
        cls,
        table: pd.DataFrame,
        loan: str | None,
        age: str,
        period: str | None,
        default: str,
        default_value: DefaultValue,
        prepaid: str | None,
        frequency: str | None,
    ) -> "PanelColumns":
        check_choice("frequency", frequency, [None, *periods.PER_YEAR])
        if loan == "loan" and not columns.has_column(table, loan):
            for name in filter(_NAMES_A_LOAN.search, map(str, table.columns)):
                warn(
                    f"If {name!r} names the loans, pass loan={name!r}, so that their histories "
                    "can be checked and told apart."
                )
        loan, period = optional(table, loan, "loan"), optional(table, period, "period")
        calendar, length = "year", frequency or table.attrs.get("frequency", "period")
        if period is not None:
            distinct = table[period].drop_duplicates().dropna()
            if not (pd.to_numeric(distinct.astype(str), errors="coerce") < 1900).all():
                calendar = length = frequency or periods.period_of(distinct)
        age, default = (columns.column(table, name).name for name in (age, default))
        prepaid = None if prepaid is None else columns.column(table, prepaid).name
        labels = None if default_value is None else named_labels(default_value)
        return cls(loan, age, period, default, labels, prepaid, calendar, length)

    @property
    def names(self) -> list[str]:
        roles = self.loan, self.age, self.period, self.default, self.prepaid
        return [name for name in roles if name is not None]

    def has(self, table: pd.DataFrame, role: str | None) -> bool:
        return role is not None and columns.has_column(table, role)

    def ages(self, table: pd.DataFrame) -> np.ndarray:
        return columns.counts(columns.column(table, self.age))

    def times(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's period as a whole number; its age if the model has no calendar."""
        if self.period is None:
            return self.ages(table)
        return _by_distinct_value(columns.column(table, self.period), self.calendar)

    def loans(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's loan as a number. With no such column, a loan runs on while its age does."""
        if not self.has(table, self.loan):
            return np.cumsum(np.diff(self.ages(table), prepend=-2) != 1) - 1
        values = columns.column(table, self.loan)
        columns.refuse(values, values.isna(), "missing values", "Name every row's loan.")
        return pd.factorize(values)[0]

    def events(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Flags of default, and of prepayment."""
        defaulted = default_flags(columns.column(table, self.default), self.default_value)
        if self.prepaid is None:
            return defaulted, np.zeros_like(defaulted)
        return defaulted, prepaid_flags(columns.column(table, self.prepaid), defaulted)

    def in_order(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The rows' positions by loan and age, and whether each of those is its loan's first."""
        loans = self.loans(table)
        order = np.lexsort([self.ages(table), loans])
        return order, np.diff(loans[order], prepend=-1) != 0

    def check(self, table: pd.DataFrame) -> None:
        """Refuse histories that cannot have happened."""
        columns.check_table(table)
        ended, ages, times = sum(self.events(table)), self.ages(table), self.times(table)
        if not self.has(table, self.loan):
            return
        (order, first), loans = self.in_order(table), columns.column(table, self.loan)

        def refuse(bad: np.ndarray, problem: str, remedy: str) -> None:
            marked = np.zeros(len(table), bool)
            marked[order[1:]] = bad & ~first[1:]
            columns.refuse(loans, marked, problem, remedy)

        aged, passed = np.diff(ages[order]), np.diff(times[order])
        refuse((aged == 0) | (passed == 0), "a repeated age or period", "Give a row for each.")
        refuse(passed < 0, "periods out of order, as the loan ages", "Correct them.")
        refuse(
            np.asarray(ended)[order[:-1]] > 0,
            "a row after the loan's default or prepayment",
            "Drop those rows, or give a cured loan a new name.",
        )
        refuse(
            (aged != passed) | (not (aged[~first[1:]] == 1).any()),
            f"an age that does not rise by 1 a {self.frequency}",
            "Count ages in periods, or say how long those are with frequency=.",
        )

    def _closed(self, rows: pd.DataFrame) -> np.ndarray:
        """By whichever flags the rows have, also one that the model ignores."""
        closed = np.zeros(len(rows), bool)
        if self.has(rows, self.default):
            with collecting_warnings():  # it is no surprise if none has defaulted
                closed |= default_flags(columns.column(rows, self.default), self.default_value) > 0
        if columns.has_column(rows, prepaid := self.prepaid or "prepaid"):
            closed |= prepaid_flags(columns.column(rows, prepaid), closed) > 0
        return closed

    def live(self, table: pd.DataFrame) -> pd.DataFrame:
        """A row for each loan that is open at the table's end, as of its coming period."""
        order, first = self.in_order(table)
        last = order[np.roll(first, -1)]
        last = last[~self._closed(table.iloc[last])]
        if self.period is not None:
            times = self.times(table)
            last = last[times[last] == times.max()]
        if not len(last):
            raise InputError("No loan is open at the end of these histories. Pass a book as rows=.")
        book = table.iloc[last]
        coming = {self.age: self.ages(book) + 1}
        if self.period is not None:
            coming[self.period] = periods.labels(self.times(book) + 1, self.calendar)  # type: ignore[assignment]
        gone = [
            columns.column(book, name).name
            for name in self.names
            if name != self.loan and self.has(book, name)
        ]
        book = book.drop(columns=gone).assign(**coming)
        return (
            book.set_index(columns.column(book, self.loan).name)
            if self.has(book, self.loan)
            else book
        )

    def book(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A row a loan. A table in which loans repeat is a history, whose live loans are taken."""
        columns.check_table(rows)
        if not self.has(rows, self.loan) or (loans := columns.column(rows, self.loan)).is_unique:
            if closed := self._closed(rows).sum():
                warn(
                    f"Each row counts as an open loan, but {closed:,} are flagged as defaulted or "
                    "prepaid. Drop those, or give them stage 3. A history must name its loans."
                )
            return rows
        if not self.has(rows, self.default):
            remedy = f"Give a row a loan, or histories with the column {self.default!r}."
            columns.refuse(loans, loans.duplicated(), "a repeated loan", remedy)
        self.check(rows)
        return self.live(rows)
