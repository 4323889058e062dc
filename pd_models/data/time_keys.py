"""Finding a table's periods, where they take more than one column to write."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pd_models.data import columns
from pd_models.data.dates import MONTH_NUMBERS, Dates
from pd_models.data.periods import Frequency

# The names of columns that number the parts of a year, shortest part first.
_PARTS = {
    Frequency.MONTH: r"month|mon|mth",
    Frequency.QUARTER: r"quarter|qtr|q",
    Frequency.HALF_YEAR: r"half|half year|semester",
}
_OTHER_TIMES = r"year|yr|day|(?:time )?period|time|yyyymm|(?:\w+ )*date"
_PLAIN_DATES = (
    r"(?:(?:as of|cohort|observation|reference|snapshot|start|end) )?date|period|month|quarter"
)
_AROUND_A_NAME = r"(?:(?:calendar|fiscal|reporting) )?(?:{})(?: (?:no|num|number|of year|end))?"


def is_named(name: Hashable, pattern: str) -> bool:
    """Whether a column's name is this, whatever its case and whatever joins its words."""
    words = " ".join(re.findall("[a-z]+", str(name).casefold()))
    return bool(re.fullmatch(_AROUND_A_NAME.format(pattern), words))


def tells_time(values: pd.Series) -> bool:
    """Whether a column holds dates, periods or parts of a year. Numbers must also be named so."""
    is_so_named = is_named(values.name, "|".join([*_PARTS.values(), _OTHER_TIMES]))
    if pd.api.types.is_numeric_dtype(values):
        return is_so_named and are_whole(values)
    return is_so_named or (are_dates(values) and not _are_numerals(values))


def are_whole(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and not np.any(values.dropna().astype(float) % 1)


def are_dates(values: pd.Series) -> bool:
    return not np.isnat(Dates.read(values).days).any()


def _are_numerals(values: pd.Series) -> bool:
    """Amounts that came as text, which may look like years or like Excel's days."""
    return bool(pd.to_numeric(values.astype(str), errors="coerce").notna().all())


def period_column(table: pd.DataFrame, year: Hashable, *keys: ArrayLike) -> pd.Series:
    """The column ``year``; or, if it holds plain years that another column divides, their parts.

    That other column may number the quarters, say. It may also hold dates or labels, which are
    taken if a year repeats among rows that share their ``keys``.
    """
    years = columns.column(table, year)
    if not np.all(Dates.read(years).months == 12):
        return years
    others = [values for name, values in table.items() if name != years.name and tells_time(values)]
    in_parts = _with_parts(years, others)
    finer = []
    if pd.MultiIndex.from_arrays([years, *keys]).has_duplicates:
        finer = [values for values in others if _divides(values, years)]
    if in_parts is not None:
        # A plain date overrules fiscal quarters, but a date of release or of loading does not.
        finer = [values for values in finer if is_named(values.name, _PLAIN_DATES)]
    if finer:
        return max(finer, key=lambda values: _suitability(values, years))
    return years if in_parts is None else in_parts


def _with_parts(years: pd.Series, others: list[pd.Series]) -> pd.Series | None:
    """Labels such as 2020Q1, if one of the other columns numbers the parts of the years."""
    for frequency, pattern in _PARTS.items():
        for values in others:
            if is_named(values.name, pattern) and (parts := _parts(values, frequency)).all():
                ordinals = Frequency.YEAR.ordinals(years) * frequency.per_year + parts - 1
                return pd.Series(frequency.labels(ordinals), years.index, name=years.name)
    return None


def _divides(values: pd.Series, years: pd.Series) -> bool:
    """Whether these are dates or labels of parts of those years, which may be fiscal ones."""
    if values.nunique() <= years.nunique() or not are_dates(values):
        return False
    dates = Dates.read(values)
    apart = Frequency.YEAR.ordinals_of_days(dates.days) - Frequency.YEAR.ordinals(years)
    return bool(dates.months.max() < 12 and np.abs(apart).max() <= 1)


def _suitability(dates: pd.Series, years: pd.Series) -> tuple[int, int, str]:
    """Of a window's start and end, the one that lies in the row's year dates it."""
    agree = Frequency.YEAR.ordinals(dates) == Frequency.YEAR.ordinals(years)
    return agree.sum(), dates.nunique(), str(dates.name)


def _parts(values: pd.Series, frequency: Frequency) -> np.ndarray:
    """The number of each part of a year, written as 3, Q3 or March; 0 where it is none."""
    numbers = {f"{n:0{width}}": n for n in range(1, frequency.per_year + 1) for width in (1, 2)}
    names = MONTH_NUMBERS if frequency is Frequency.MONTH else {}
    written = (key.upper() for key in columns.label_keys(values))
    return np.array([names.get(key) or numbers.get(key.strip("HSQM"), 0) for key in written])
