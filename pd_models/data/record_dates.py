"""The dates of rating records. A wrong one at either end would add years without a default."""

import numpy as np
import pandas as pd

from pd_models.data import columns, periods
from pd_models.data.dates import Dates
from pd_models.data.errors import warn

_YEAR = 366 * periods.DAY
_DOUBTFUL_GAP = 2 * _YEAR
_ABSURD_GAP = 10 * _YEAR
_FEWEST_RECORDS = 10  # among which one can be called a stray
_STRAY_SHARE = 0.02


def record_days(values: pd.Series, end: np.datetime64 | None) -> np.ndarray:
    """Each record's day. A date after the ``end`` does no harm, so it is never refused."""
    dates = Dates.read(values)
    if end is None:
        days = dates.of_records()
        _check_last_days(values, days)
    else:
        is_open = (dates.are_placeholders | dates.are_strays) & (dates.days > end)
        days = dates.days.copy()
        if is_open.any():
            warn(f"{_named(values, is_open)} is open-ended, and is taken to lie after the end.")
            dates = Dates.read(values[~is_open])
        days[~is_open] = dates.of_records()
    is_early, gap = _cut_off(-days.astype(np.int64))
    if gap > _ABSURD_GAP:
        warn(
            f"{_named(values, is_early)} lies {gap // _YEAR} years or more before the other "
            "records. Check it, because its obligor counts as a survivor in all those years."
        )
    return days


def _check_last_days(values: pd.Series, days: np.ndarray) -> None:
    is_late, gap = _cut_off(days.astype(np.int64))
    if not is_late.any():
        return
    remedy = (
        f"The others end on {days[~is_late].max()}, and every obligor would count as a survivor "
        "in between. Correct it, or pass end= to say how far the histories go."
    )
    if gap > _ABSURD_GAP:
        columns.refuse(values, is_late, "a stray date", remedy)
    warn(f"{_named(values, is_late)} lies years after the other records. {remedy}")


def _cut_off(days: np.ndarray) -> tuple[np.ndarray, np.timedelta64]:
    """The last few days, if a gap far longer than any other parts them off; and that gap."""
    ordered = np.sort(days)
    gaps = np.diff(ordered) * periods.DAY
    bulk = len(gaps) - max(1, int(_STRAY_SHARE * len(days)))
    if len(days) >= _FEWEST_RECORDS:
        usual = gaps[len(gaps) - bulk : bulk].max()  # the other end may have strays too
        is_long = gaps[bulk:] > np.clip(2 * usual, _DOUBTFUL_GAP, _ABSURD_GAP)
        if is_long.any():
            return days > ordered[bulk + is_long.argmax()], gaps[bulk:].max()
    return np.zeros(len(days), bool), 0 * periods.DAY


def _named(values: pd.Series, chosen: np.ndarray) -> str:
    return (
        f"In column {values.name!r}, the date {str(values[chosen].iloc[0])!r} (row "
        f"{columns.listed(values.index[chosen], 3)})"
    )
