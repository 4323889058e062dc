"""Each loan's remaining life, from a date of maturity or from a length of time."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from pd_models.core.book import Book
from pd_models.data import columns, limits, periods
from pd_models.data.errors import InputError, check_choice, warn
from pd_models.data.periods import Frequency
from pd_models.data.reporting_dates import in_months

_LONG_LIFE = 50  # years
_MONTHS_IN = {"day": 12 / 365.25, "month": 1, "quarter": 3, "half-year": 6, "year": 12}
_WORDS = {
    "half-year": "half ?years?|semesters?",
    "year": "years?|yrs?",
    "quarter": "quarters?|qtrs?",
    "month": "months?|mths?|mos",
    "day": "days?",
}
_OVERDUE = "Give the time for which the loan is expected to stay open, or put it in stage 3."


def remaining_lives(
    book: Book, argument: str, given: Any, unit: str | None, frequency: Frequency | None
) -> np.ndarray:
    """In periods of the PDs, which are taken as yearly if their ``frequency`` is not known."""
    if unit is not None:
        check_choice("maturity_unit", unit, _MONTHS_IN)
    is_column = isinstance(given, str) and (
        columns.has_column(book.rows, given) or not re.search(r"\d{4}", given)
    )
    if isinstance(given, str) and not is_column:
        given = np.datetime64(periods.days(pd.Series([given], name=argument))[0])
    values = book.series(argument, given)
    columns.refuse(values, values.isna(), "missing values", _OVERDUE)
    period = frequency or Frequency.YEAR
    named = _unit_named(given) if is_column else None
    if types.is_timedelta64_dtype(values):
        months = (values / pd.Timedelta(days=1)).to_numpy() * _MONTHS_IN["day"]
    elif _are_dates(values, unit or named):
        months = _months_until(book, values)
    else:
        numbers = columns.numbers(values)
        unit = unit or _guessed_unit(values.name, named, frequency, numbers)
        months = numbers * _MONTHS_IN[unit]
    lives = months / period.months
    # Rounding must not start a further period.
    lives = np.where(np.abs(lives - np.round(lives)) < 1e-9, np.round(lives), lives)
    columns.refuse(values, lives <= 0, "no life left", _OVERDUE)
    beyond = f"a life of over {limits.LIFE.most:,} {period}s, which is the limit,"
    columns.refuse(values, lives > limits.LIFE.most, beyond, _OVERDUE)
    return lives


def _unit_named(name: str) -> str | None:
    """The unit in a column's name, such as months_left or RemainingYears."""
    words = " ".join(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    return next((unit for unit, word in _WORDS.items() if re.search(rf"\b({word})\b", words)), None)


def _are_dates(values: pd.Series, unit: str | None) -> bool:
    if types.is_datetime64_any_dtype(values) or isinstance(values.dtype, pd.PeriodDtype):
        return True
    numbers = pd.to_numeric(values.astype(object), errors="coerce")
    if numbers.isna().mean() > 0.5:
        return True
    is_large = numbers >= columns.EARLIEST_YEAR
    return bool(unit != "day" and is_large.mean() > 0.5)


def _months_until(book: Book, dates: pd.Series) -> np.ndarray:
    if book.date is None:
        raise InputError(
            f"Column {dates.name!r} is read as dates of maturity, which need the book's reporting "
            "date. Give it as as_of=. If it holds days, pass maturity_unit='day'."
        )
    columns.refuse(dates, periods.are_open_ended(dates), "an open-ended date", _OVERDUE)
    months = in_months(periods.days(dates)) - in_months(book.date)
    if (far := dates[months > 12 * _LONG_LIFE]).size:
        warn(
            f"{len(far):,} loans mature in over {_LONG_LIFE} years, as on {far.iloc[0]}. If that "
            "stands for no end, give the time for which they are expected to stay open."
        )
    return months


def _guessed_unit(
    name: object, named: str | None, frequency: Frequency | None, numbers: np.ndarray
) -> str:
    """The PDs' own period, unless the column's name says otherwise."""
    period = frequency or Frequency.YEAR
    if named is None and period is Frequency.YEAR and numbers.max() > _LONG_LIFE:
        warn(
            f"The longest life is {numbers.max():,g} years. Are the remaining periods in months? "
            "Say which with maturity_unit=."
        )
    if named is None or named == period:
        return period.value
    if frequency is None and named != "day":  # either of the two may be what is meant
        warn(
            f"The PDs are taken as yearly, and so column {name!r} as years. If the PDs are for a "
            f"{named}, pass frequency={named!r}. If they are yearly, pass maturity_unit={named!r}."
        )
        return period.value
    warn(
        f"The PDs are for a {period}, but column {name!r} is read as {named}s, because of its "
        "name. Say what it holds with maturity_unit=."
    )
    return named
