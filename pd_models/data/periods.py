"""Years, quarters and months as whole numbers, of which each follows the one before."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns

PER_YEAR = {"year": 1, "quarter": 4, "month": 12}
DAY = np.timedelta64(1, "D")
_QUARTERS = r"^(?:(\d{4})\W*Q([1-4])|Q([1-4])\W*(\d{4}))$"
_MONTHS = r"^(\d{4})(?:[-/.]|M)?(0[1-9]|1[0-2])$|^(\d{4})[-/.M]([1-9])$"
_DAY_FORMATS = ["ISO8601", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y"]
_REMEDY = "Give dates such as 2020-03-31, or labels such as 2020Q1 or 2020-03."


def _days(values: pd.Series) -> np.ndarray:
    """Each value's day, or the last of the period that it names; NaT if it is neither."""
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.end_time
    if pd.api.types.is_datetime64_any_dtype(values):
        return values.dt.tz_localize(None).to_numpy("datetime64[D]")
    rows, keys = pd.factorize(columns.label_keys(values))
    text = pd.Series(keys, dtype="str").str.upper()
    quarter, month = (text.str.extract(form).astype(float) for form in (_QUARTERS, _MONTHS))
    months = (12 * quarter[0].fillna(quarter[3]) + 3 * quarter[1].fillna(quarter[2])).fillna(
        12 * month[0].fillna(month[2]) + month[1].fillna(month[3])
    )
    numbers = pd.to_numeric(text, errors="coerce")
    months = months.fillna(12 * numbers.where(text.str.fullmatch(r"\d{4}")) + 12)
    days = (months - 12 * 1970).to_numpy().astype("datetime64[M]").astype("datetime64[D]") - DAY
    serial = numbers.between(*columns.EXCEL_DAYS).to_numpy()
    days[serial] = np.datetime64("1899-12-30") + DAY * numbers[serial].to_numpy(int)
    for form in _DAY_FORMATS:
        unread = np.isnat(days)
        clock_time = text[unread].str.replace(r"[ T]\d+:\d+.*$", "", regex=True)
        days[unread] = pd.to_datetime(clock_time, format=form, errors="coerce").to_numpy("M8[D]")
    return days[rows]


def days(values: pd.Series) -> np.ndarray:
    found = _days(values)
    columns.refuse(values, np.isnat(found), "no date that can be read in one way", _REMEDY)
    return found


def ordinals_of_days(dates: np.ndarray, period: str) -> np.ndarray:
    return (dates.astype("datetime64[M]").astype(np.int64) + 12 * 1970) * PER_YEAR[period] // 12


def ordinals(values: pd.Series, period: str) -> np.ndarray:
    """A year is itself; a quarter is four times its year, plus 0 to 3; and so on."""
    if period == "year":
        return columns.years(values)
    coarser = r"\d{4}" + (r"|.*Q.*" if period == "month" else "")
    too_long = values.astype(str).str.upper().str.fullmatch(coarser)
    columns.refuse(values, too_long, f"a period longer than a {period}", _REMEDY)
    return ordinals_of_days(days(values), period)


def as_labelled(values: pd.Series, period: str) -> str:
    """The period, or the longer one that every value names, such as 2020 or 2020Q1."""
    text = pd.Series(columns.label_keys(values), dtype="str").str.upper()
    if text.str.fullmatch(r"\d{4}").all():
        return "year"
    return "quarter" if period == "month" and text.str.match(_QUARTERS).all() else period


def period_of(values: pd.Series, *keys: Any) -> str:
    """Years, unless rows that share their ``keys`` lie in different months of one year."""
    dates = _days(values)
    if np.isnat(dates).any():
        return "year"
    months = pd.DataFrame(dict(enumerate([ordinals_of_days(dates, "month"), *keys])))
    months = months.drop_duplicates()
    for period in ("year", "quarter"):
        longer = months.copy()
        longer[0] = months[0] * PER_YEAR[period] // 12
        if not longer.duplicated().any():
            return period
    return "month"


def labels(numbers: Sequence[int] | np.ndarray, period: str) -> list[columns.Label]:
    if period == "year":
        return [*map(int, numbers)]
    form = "{}Q{}" if period == "quarter" else "{}-{:02}"
    return [form.format(n // PER_YEAR[period], n % PER_YEAR[period] + 1) for n in numbers]


def in_years(names: pd.Index, period: str) -> np.ndarray:
    """Labels as points on an axis of years."""
    return ordinals(names.to_series(), period) / PER_YEAR[period]
