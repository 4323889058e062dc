"""Loan histories: a row for each loan in each period in which it was at risk."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import collecting_warnings, warn
from pd_models.data.late_defaults import warn_if_defaults_are_late
from pd_models.data.loan_names import NAMES_A_LOAN
from pd_models.data.outcomes import DefaultValue, default_flags, named_labels, plain_flags
from pd_models.data.periods import Frequency
from pd_models.data.records import Record
from pd_models.data.sample import Sample

_DECLARE = "Or say how long the periods are with frequency=."


def optional(table: pd.DataFrame, name: str | None, usual: str) -> Any:
    """A column's name as the table spells it. Under its usual name it may be absent."""
    absent = name is None or (name == usual and not columns.has_column(table, name))
    return None if absent else columns.column(table, name).name


def prepaid_flags(values: pd.Series, defaulted: np.ndarray) -> np.ndarray:
    flags = plain_flags(values, "Give flags, such as status == 'repaid'.")
    columns.refuse(values, flags * defaulted, "both default and prepayment", "Keep one of them.")
    return flags


def _by_distinct_value(values: pd.Series, calendar: Frequency) -> np.ndarray:
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    return calendar.ordinals(values[~values.duplicated().to_numpy()])[codes]


class Order(NamedTuple):
    """Rows sorted by loan, and within a loan by age."""

    rows: np.ndarray  # their positions in the table
    is_first: np.ndarray  # whether each of those is its loan's first

    @classmethod
    def of(cls, loans: np.ndarray, ages: np.ndarray) -> "Order":
        rows = np.lexsort([ages, loans])
        return cls(rows, np.diff(loans[rows], prepend=-1) != 0)

    @property
    def first_rows(self) -> np.ndarray:
        return self.rows[self.is_first]

    @property
    def last_rows(self) -> np.ndarray:
        return self.rows[np.roll(self.is_first, -1)]


@dataclass(frozen=True, kw_only=True)
class Histories(Sample):
    """A sample whose row is one loan in one period, and whose borrowers are the loans."""

    borrowers: np.ndarray = field()
    ages: np.ndarray
    times: np.ndarray  # the periods' ordinals; the ages again, if there is no calendar
    prepaid: np.ndarray

    @cached_property
    def order(self) -> Order:
        return Order.of(self.borrowers, self.ages)

    @property
    def ended(self) -> np.ndarray:
        return (self.defaults + self.prepaid) > 0


@dataclass(frozen=True)
class PanelColumns(Record):
    """The columns of loans' histories, as the table spells them."""

    loan: str | None
    age: str
    period: str | None
    default: str
    default_value: DefaultValue
    prepaid: str | None
    calendar: Frequency  # how periods are written; plain numbers are written as years are
    frequency: Frequency  # how long they are, which may be unknown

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
        declared = None if frequency is None else Frequency.named(frequency)
        if loan == "loan" and not columns.has_column(table, loan):
            for name in filter(NAMES_A_LOAN.search, map(str, table.columns)):
                warn(
                    f"If {name!r} names the loans, pass loan={name!r}, so that their histories "
                    "can be checked and told apart."
                )
        for key in (loan, period):
            if key and key in table.index.names and not columns.has_column(table, key):
                warn(f"{key!r} is in the index, where it plays no part. Call reset_index().")
        loan = optional(table, loan, "loan")
        period = optional(table, period, "period")
        calendar = Frequency.YEAR
        length = declared or Frequency(table.attrs.get("frequency", Frequency.UNKNOWN))
        if period is not None:
            distinct = table[period].drop_duplicates().dropna()
            numbers = pd.to_numeric(distinct.astype(str), errors="coerce")
            if not (numbers < columns.EARLIEST_YEAR).all():
                calendar = length = declared or Frequency.of_dates(distinct, remedy=_DECLARE)
        age = columns.column(table, age).name
        default = columns.column(table, default).name
        prepaid = None if prepaid is None else columns.column(table, prepaid).name
        labels = None if default_value is None else named_labels(default_value)
        names = cls(loan, age, period, default, labels, prepaid, calendar, length)
        names._warn_if_late(table)
        return names

    def _warn_if_late(self, table: pd.DataFrame) -> None:
        if self.period is None or table.empty:
            return
        with collecting_warnings():  # of the labels, which are given when the histories are read
            defaulted = default_flags(table[self.default], self.default_value)
        # Periods that are only counted have no labels, however long they are known to be.
        frequency = self.frequency if self.frequency is self.calendar else Frequency.UNKNOWN
        warn_if_defaults_are_late(self.times(table), defaulted, 1, frequency)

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

    def histories(self, table: pd.DataFrame) -> Histories:
        columns.check_table(table)
        defaulted = default_flags(columns.column(table, self.default), self.default_value)
        prepaid = np.zeros_like(defaulted)
        if self.prepaid is not None:
            prepaid = prepaid_flags(columns.column(table, self.prepaid), defaulted)
        return Histories.of_obligors(
            table,
            defaulted,
            prepaid=prepaid,
            ages=self.ages(table),
            times=self.times(table),
            borrowers=self.loans(table),
        )

    def checked_histories(self, table: pd.DataFrame) -> Histories:
        """Those that cannot have happened are refused."""
        histories = self.histories(table)
        if not self.has(table, self.loan):
            return histories
        rows, is_first = histories.order
        goes_on = ~is_first[1:]

        def refuse(bad_steps: np.ndarray, problem: str, remedy: str) -> None:
            marked = np.zeros(len(table), bool)
            marked[rows[1:]] = bad_steps & goes_on
            columns.refuse(columns.column(table, self.loan), marked, problem, remedy)

        aged = np.diff(histories.ages[rows])
        passed = np.diff(histories.times[rows])
        refuse((aged == 0) | (passed == 0), "a repeated age or period", "Give a row for each.")
        refuse(passed < 0, "periods out of order, as the loan ages", "Correct them.")
        refuse(
            histories.ended[rows[:-1]],
            "a row after the loan's default or prepayment",
            "Drop those rows, or give a cured loan a new name.",
        )
        refuse(
            (aged != passed) | (not (aged[goes_on] == 1).any()),
            f"an age that does not rise by 1 a {self.frequency}",
            "Count ages in periods, or say how long those are with frequency=.",
        )
        return histories
