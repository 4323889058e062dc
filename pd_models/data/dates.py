"""Reading a column of dates and of periods' labels, however they are written.

Whether the day or the month comes first is judged over the whole column. A year of two digits is
never read, because a maturity and an origination of '55 lie a century apart.
"""

import calendar
import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError

DAY = np.timedelta64(1, "D")
REMEDY = "Give dates such as 2020-03-31, or labels such as 2020H1, 2020Q1 or 2020-03."
_MONTHS = "January February March April May June July August September October November December"
MONTH_NUMBERS = {
    name.upper()[:letters]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for letters in (3, 4, None)
}

_CLOCK_TIME = r"[ T:_]\s*\d{1,2}:\d\d.*$|(?<=\d)T\d{4,6}.*$|(?:Z| UTC|[+-]\d\d:\d\d)$"
_DECORATION = r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*|FY|(?<=\d)(?:ST|ND|RD|TH)\b|\bOF\b"
# A period's label, in words and numbers that hyphens join, by the months that it covers.
_LABELS = {
    12: [r"(?P<year>\d{4})"],
    6: [
        r"(?P<year>\d{4})-[HS]-(?P<part>[12])",
        r"[HS]-(?P<part>[12])-?(?P<year>\d{4})",
        r"(?P<part>[12])-H-(?P<year>\d{4})",
    ],
    3: [
        r"(?P<year>\d{4})-Q-0?(?P<part>[1-4])",
        r"Q-(?P<part>[1-4])-?(?P<year>\d{4})",
        r"(?P<part>[1-4])-Q-(?P<year>\d{4})",
    ],
    1: [
        r"(?P<year>\d{4})(?P<part>0[1-9]|1[0-2])",
        r"(?P<year>\d{4})-(?:M-)?(?P<part>0?[1-9]|1[0-2])",
        r"(?:M-)?(?P<part>0?[1-9]|1[0-2])-(?P<year>\d{4})",
    ],
}
# In these a month's name has become M and its number.
_DAYS = [
    r"(?P<year>\d{4})-(?:M-)?(?P<month>\d\d?)-(?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<day>\d\d?)-M-(?P<month>\d\d?)-(?P<year>\d{4})",
    r"M-(?P<month>\d\d?)-(?P<day>\d\d?)-(?P<year>\d{4})",
]
_DAY_FIRST = [
    r"(?P<day>\d\d?)-(?P<month>\d\d?)-(?P<year>\d{4})",
    r"(?P<day>\d\d?)(?P<month>\d\d)(?P<year>(?:19|20|21|99)\d\d)",
]
_SHORT_YEAR = r"(?:\d\d?-)?(?:M-)?\d\d?-\d\d"

# What systems write where they have no date: their first day, or one that nobody will live to see.
_FIRST_DAYS = np.array(
    ["1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01"], "M8[D]"
)
_TOO_EARLY = np.datetime64("1700-01-01")
_TOO_LATE = np.datetime64("2150-01-01")
# These are sound as maturities or in an old series, and are doubted only in a record of events.
_EPOCHS = np.array(["1960-01-01", "1970-01-01"], "M8[D]")
_LATE_FOR_A_RECORD = np.datetime64("2049-01-01")
_YEAR = 366 * DAY


class Dates(NamedTuple):
    """A column as it was read. Each array has an element for each row."""

    values: pd.Series  # as they were given
    days: np.ndarray  # a label's is the last of its period; NaT where there is none
    month_first: np.ndarray  # the other reading of an ambiguous date; else the same day
    months: np.ndarray  # how many a label covers; 0 for a day

    @classmethod
    def read(cls, values: pd.Series) -> "Dates":
        """Nothing is refused yet."""
        if values.dtype.kind == "M" and not isinstance(values.dtype, pd.ArrowDtype):
            days = values.dt.tz_localize(None).to_numpy("datetime64[D]")
            return cls(values, days, days, np.zeros(len(days), int))
        if isinstance(values.dtype, pd.PeriodDtype):
            days = cls.read(values.dt.end_time).days
            months = (values.dt.end_time - values.dt.start_time).dt.days.fillna(0) / 30.4
            return cls(values, days, days, months.round().to_numpy(int))
        rows, text = _distinct_text(values)
        found = pd.DataFrame([*map(_parse, text)], columns=_Parsed._fields, dtype=float)
        days, month_first = _in_one_order(found, text)
        return cls(values, days[rows], month_first[rows], found["months"].to_numpy(int)[rows])

    @property
    def are_ambiguous(self) -> np.ndarray:
        return self.days.view(np.int64) != self.month_first.view(np.int64)

    @property
    def are_placeholders(self) -> np.ndarray:
        """Dates such as 9999-12-31 and 1900-01-01, unless a series runs through them."""
        days = self.days
        suspect = (days < _TOO_EARLY) | (days >= _TOO_LATE) | np.isin(days, _FIRST_DAYS)
        found = _cut_off(days, suspect, 2 * _YEAR)
        unread = np.isnat(days)
        digits = pd.Series(columns.label_keys(self.values[unread]), dtype="str")
        found[unread] = digits.str.fullmatch(r"(?:0\W?){6,}|(?:9\W?){6,}")
        return found

    def checked(self) -> np.ndarray:
        """The days, if each is a real one that can be read in one way."""
        self.refuse_placeholders(self.are_placeholders)
        self.refuse_ambiguous()
        unread = self.values[np.isnat(self.days)]
        rows, text = _distinct_text(unread)
        is_short = np.array([bool(re.fullmatch(_SHORT_YEAR, _words(t))) for t in text], bool)[rows]
        remedy = f"Write the year in full, since 25 may be 1925, 2025 or a day. {REMEDY}"
        columns.refuse(unread, is_short, "no date that can be read in one way", remedy)
        columns.refuse(unread, ~is_short, "no date that can be read", REMEDY)
        return self.days

    def of_records(self) -> np.ndarray:
        """The checked days of things that have happened, which cannot be as late as a maturity."""
        days = self.checked()
        self.refuse_placeholders(self.are_strays)
        return days

    @property
    def are_strays(self) -> np.ndarray:
        """Dates such as 2099-12-31 and 1970-01-01, if decades part them from all the others."""
        suspect = (self.days >= _LATE_FOR_A_RECORD) | np.isin(self.days, _EPOCHS)
        return _cut_off(self.days, suspect, 20 * _YEAR) & ~suspect.all()

    def refuse_placeholders(self, found: np.ndarray) -> None:
        columns.refuse(self.values, found, *columns.PLACEHOLDER)

    def refuse_ambiguous(self) -> None:
        ambiguous = self.are_ambiguous
        if not ambiguous.any():
            return
        day_first = self.days[ambiguous]
        month_first = self.month_first[ambiguous]
        if np.isnat(day_first).any():
            first, second = (self.values[ambiguous][~np.isnat(d)] for d in (day_first, month_first))
            raise InputError(
                f"Column {self.values.name!r} mixes dates that have the day first, such as "
                f"{_only(first, second)!r}, with dates that have the month first, such as "
                f"{_only(second, first)!r}. {REMEDY}"
            )
        remedy = (
            f"The first is {day_first[0]} if the day comes first, and {month_first[0]} if the "
            "month does. Convert the column with pandas.to_datetime(..., dayfirst=True or False)."
        )
        columns.refuse(self.values, ambiguous, "no date that can be read in one way", remedy)


def _only(these: pd.Series, others: pd.Series) -> object:
    return these[~these.isin(others)].iloc[0]


def _distinct_text(values: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each row's position among the distinct values, and those in capitals, with no time of day."""
    rows, keys = pd.factorize(columns.label_keys(values))
    text = pd.Series(keys, dtype="str").str.upper().str.replace(_CLOCK_TIME, "", regex=True)
    positions, distinct = pd.factorize(text)
    return positions[rows], pd.Series(distinct, dtype="str")


def _words(text: str) -> str:
    """Words and numbers joined by hyphens: "30MAY2000" and "30 MAY 2000" are "30-M-5-2000"."""
    found = re.findall(r"^-|\d+|[^\W\d_]+", re.sub(_DECORATION, " ", text))
    return "-".join(f"M-{MONTH_NUMBERS[word]}" if word in MONTH_NUMBERS else word for word in found)


class _Parsed(NamedTuple):
    """One value. Days are counted from 1970, and are NaN where there is no such day."""

    day_first: float
    month_first: float
    months: int = 0  # that a label covers
    has_two_orders: bool = False


def _day_number(year: int, month: int, day: int) -> float:
    try:
        return (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days
    except ValueError:
        return np.nan


def _numbers(words: str, patterns: list[str]) -> dict[str, int]:
    """The named numbers of the first pattern that matches; empty if none does."""
    for pattern in patterns:
        if found := re.fullmatch(pattern, words):
            return {name: int(number) for name, number in found.groupdict().items()}
    return {}


def _parse(text: str) -> _Parsed:
    if re.fullmatch(r"\d{5}(\.\d+)?|2958465", text):  # the last is Excel's 9999-12-31
        is_serial = float(text) >= columns.EXCEL_DAYS[0]
        day = int(float(text)) + _day_number(1899, 12, 30) if is_serial else np.nan
        return _Parsed(day, day)
    words = _words(text)
    if (found := _numbers(words, _DAYS)) and not np.isnan(day := _day_number(**found)):
        return _Parsed(day, day)
    for months, patterns in _LABELS.items():
        if found := _numbers(words, patterns):
            year = found["year"]
            month = months * found.get("part", 1)
            day = _day_number(year, month, calendar.monthrange(year, month)[1])
            return _Parsed(day, day, months)
    if found := _numbers(words, _DAY_FIRST):
        swapped = _day_number(found["year"], found["day"], found["month"])
        return _Parsed(_day_number(**found), swapped, has_two_orders=True)
    return _Parsed(np.nan, np.nan)


def _in_one_order(parsed: pd.DataFrame, text: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The days with the day first and with the month first; one of those twice, if it is clear."""
    day_first = parsed["day_first"].to_numpy().astype("M8[D]")
    month_first = parsed["month_first"].to_numpy().astype("M8[D]")
    needs_day_first = np.any(np.isnat(month_first) & ~np.isnat(day_first))
    needs_month_first = np.any(np.isnat(day_first) & ~np.isnat(month_first))
    # Those who write dates with full stops put the day first.
    is_dotted = all("." in written for written in text[parsed["has_two_orders"] > 0])
    if not needs_month_first and (needs_day_first or is_dotted):
        return day_first, day_first
    if needs_month_first and not needs_day_first:
        return month_first, month_first
    return day_first, month_first


def _cut_off(days: np.ndarray, suspect: np.ndarray, longest_step: np.timedelta64) -> np.ndarray:
    """The suspect days from which no chain of short steps leads to one that is not suspect."""
    if not suspect.any():
        return suspect.copy()
    known = ~np.isnat(days)
    distinct, positions = np.unique(days[known], return_inverse=True)
    chain = np.cumsum(np.diff(distinct, prepend=distinct[0]) > longest_step)[positions]
    found = suspect.copy()
    found[known] &= ~np.isin(chain, chain[~suspect[known]])
    return found
