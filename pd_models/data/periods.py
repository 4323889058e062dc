"""The years, half-years, quarters and months in which dates lie."""

import datetime
from collections.abc import Sequence
from enum import StrEnum

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pd_models.data import columns
from pd_models.data.dates import DAY as DAY
from pd_models.data.dates import REMEDY, Dates
from pd_models.data.errors import InputError, check_choice, warn

_PER_YEAR = {"year": 1, "half-year": 2, "quarter": 4, "month": 12}
_LABEL_FORMS = {"half-year": "{}H{}", "quarter": "{}Q{}", "month": "{}-{:02}"}
_DAYS_IN_A_MONTH = 365.25 / 12
_STEPS_OF_A_PATTERN = 3  # so many equal steps in a row are a spacing, and not missing periods

type DateOrPeriod = datetime.date | np.datetime64 | pd.Period | str | int
"""A date, or a period's label such as 2020, "2020H1", "2020Q1" or "2020-03"."""


def days(values: pd.Series) -> np.ndarray:
    """Each value's day, or the last of the period that it names."""
    return Dates.read(values).checked()


def days_of_records(values: pd.Series) -> np.ndarray:
    """The same for things that have happened, among which 2099-12-31 is a placeholder too."""
    return Dates.read(values).of_records()


def are_open_ended(values: pd.Series) -> np.ndarray:
    """Which values only stand in for a date, such as 9999-12-31 and 1900-01-01."""
    return Dates.read(values).are_placeholders


class Frequency(StrEnum):
    """The length of a period, and how dates and labels map to periods of that length.

    A period is known by its ordinal. A year is itself, a quarter is four times its year plus 0 to
    3, and half-years and months likewise. So each period follows the one before.
    """

    YEAR = "year"
    HALF_YEAR = "half-year"
    QUARTER = "quarter"
    MONTH = "month"
    UNKNOWN = "period"  # of loans whose periods are only counted; it has no dates

    @classmethod
    def named(cls, given: str, argument: str = "frequency") -> "Frequency":
        check_choice(argument, given, _PER_YEAR)
        return cls(given)

    @classmethod
    def within(cls, months: float) -> "Frequency":
        """The longest period that so many months hold; a month if they hold none."""
        return next((cls(name) for name, n in _PER_YEAR.items() if 12 / n <= months), cls.MONTH)

    @classmethod
    def of_dates(cls, values: pd.Series, *keys: ArrayLike, remedy: str = "") -> "Frequency":
        """The period that the spacing of the dates sets, among rows that share their ``keys``.

        A spacing that is no period's is refused, and one that changes is warned of, in a message
        that ends with the ``remedy``.
        """
        dates = Dates.read(values)
        frequency = _by_spacing(dates, keys)
        if len(values) and not np.any(np.isnat(dates.days) | dates.are_ambiguous):
            _check_labels(dates, frequency, remedy)
            _check_spacing(dates, frequency, remedy)
        return frequency

    @classmethod
    def spacing(cls, values: pd.Series, *keys: ArrayLike) -> "Frequency":
        """The same for rows whose length is known, so that any spacing will do."""
        return _by_spacing(Dates.read(values), keys)

    @property
    def is_known(self) -> bool:
        return self is not Frequency.UNKNOWN

    def or_else(self, assumed: "Frequency") -> "Frequency":
        return self if self.is_known else assumed

    @property
    def per_year(self) -> int:
        return _PER_YEAR[self]

    @property
    def months(self) -> int:
        return 12 // self.per_year

    def periods_in(self, longer: "Frequency") -> int:
        """How many of these periods make up one of the ``longer`` ones."""
        return self.per_year // longer.per_year

    def ordinals(self, values: pd.Series) -> np.ndarray:
        """The period in which each date or label lies."""
        if self is Frequency.YEAR:
            return _years(values)
        dates = Dates.read(values)
        columns.refuse(values, dates.months > self.months, f"a period longer than a {self}", REMEDY)
        return self.ordinals_of_days(dates.of_records())

    def ordinals_of_days(self, dates: np.ndarray) -> np.ndarray:
        months = dates.astype("datetime64[M]").astype(np.int64) + 12 * 1970
        return months // self.months

    def labels(self, ordinals: Sequence[int] | np.ndarray) -> list[columns.Label]:
        """Periods as they are written: 2020, "2020H1", "2020Q1" or "2020-03"."""
        if self is Frequency.YEAR:
            return [*map(int, ordinals)]
        form = _LABEL_FORMS[self]
        return [form.format(n // self.per_year, n % self.per_year + 1) for n in ordinals]

    def label(self, ordinal: int) -> columns.Label:
        return self.labels([ordinal])[0]

    def in_years(self, labels: pd.Index) -> np.ndarray:
        """Labels as points on an axis of years."""
        return self.ordinals(labels.to_series()) / self.per_year


def _years(values: pd.Series) -> np.ndarray:
    """Plain numbers may merely count the years, and text need only hold one, as 2019/20 does."""
    if pd.api.types.is_numeric_dtype(values) and values.abs().max() < 10_000:
        return columns.years(values)
    dates = Dates.read(values)
    is_dated = ~np.isnat(dates.days) & (dates.months < 12)
    dates.refuse_placeholders((dates.are_placeholders | dates.are_strays) & (dates.months < 12))
    years = np.zeros(len(values), np.int64)
    years[is_dated] = Frequency.YEAR.ordinals_of_days(dates.days[is_dated])
    years[~is_dated] = columns.years(values[~is_dated])
    return years


def _in_months(steps: np.ndarray) -> np.ndarray:
    """To the nearest month, so that 31 March, 1 July and 29 September are evenly spaced."""
    return np.maximum(np.round(steps / DAY / _DAYS_IN_A_MONTH), 1).astype(int)


def _by_spacing(dates: Dates, keys: Sequence[ArrayLike]) -> Frequency:
    frequency = _by_steps(dates.days, dates.months, keys)
    # Both readings of an ambiguous date have the same year, and a table of years needs no more.
    if dates.are_ambiguous.any():
        both = {frequency, _by_steps(dates.month_first, dates.months, keys)}
        if both != {Frequency.YEAR}:
            dates.refuse_ambiguous()
    return frequency


def _by_steps(days: np.ndarray, label_months: np.ndarray, keys: Sequence[ArrayLike]) -> Frequency:
    """The longest period that fits into the shortest step between rows that share their keys."""
    rows = pd.DataFrame(dict(enumerate(map(np.asarray, keys))), pd.RangeIndex(len(days)))
    series = rows.groupby(list(rows), dropna=False).ngroup() if keys else 0
    rows = pd.DataFrame({"series": series, "day": days}).dropna()
    rows["month"] = Frequency.MONTH.ordinals_of_days(rows["day"].to_numpy())
    rows = rows.sort_values(["series", "day"]).drop_duplicates(["series", "month"])
    steps = _in_months(rows.groupby("series")["day"].diff().dropna().to_numpy())
    if not len(steps):
        # One month may date a year, but one quarter or half-year is itself.
        is_one_label = len(days) and label_months.min() > 1
        return Frequency.within(label_months.min()) if is_one_label else Frequency.YEAR
    repeats_a_year = rows.assign(day=0, month=rows["month"] // 12).duplicated().any()
    if not repeats_a_year and np.median(steps) > 6:  # as when the date of the year's end has moved
        return Frequency.YEAR
    return Frequency.within(steps.min())


def _check_labels(dates: Dates, frequency: Frequency, remedy: str) -> None:
    """Labels whose spacing belies them."""
    name = dates.values.name
    if frequency is Frequency.HALF_YEAR and np.all(dates.months == 3):
        warn(
            f"Column {name!r} names every other quarter, so each row is taken to cover a "
            f"half-year. If it does, label the rows as 2020H1. {remedy}".strip()
        )
    years_with = np.bincount(Frequency.MONTH.ordinals_of_days(np.unique(dates.days)) % 12)
    if np.all(dates.months == 1) and len(years_with) in (2, 4) and years_with.min() > 1:
        raise InputError(
            f"Column {name!r} reads as the first {len(years_with)} months of each year, but may "
            f"mean quarters or half-years. Write those as 2020Q1 or 2020H1. {remedy}".strip()
        )


def _check_spacing(dates: Dates, frequency: Frequency, remedy: str) -> None:
    """Rows that are regularly further apart than a period may each cover more than one."""
    if frequency is Frequency.YEAR and np.all(dates.months == 12):
        return
    name = dates.values.name
    distinct = np.unique(dates.days)
    distinct = distinct[np.unique(frequency.ordinals_of_days(distinct), return_index=True)[1]]
    steps = _in_months(np.diff(distinct))
    if len(steps) < _STEPS_OF_A_PATTERN:
        return
    runs = np.lib.stride_tricks.sliding_window_view(steps, _STEPS_OF_A_PATTERN)
    is_wide = (np.ptp(runs, axis=1) == 0) & (runs[:, 0] > frequency.months)
    if not is_wide.any() or (frequency is Frequency.YEAR and steps.min() <= 13):
        return
    first = is_wide.argmax()
    if frequency is not Frequency.YEAR and steps.min() > frequency.months:
        raise InputError(
            f"Column {name!r} has dates that are {steps[first]} months apart, but a period must be "
            f"a year, a half-year, a quarter or a month. Count by one of those. {remedy}".strip()
        )
    warn(
        f"Column {name!r} is read as {frequency}s, but from {distinct[first]} its dates are "
        f"{steps[first]} months apart. Each of those rows is taken to cover one {frequency}, and "
        f"the time between them to be missing. If they cover more, recount them. {remedy}".strip()
    )
