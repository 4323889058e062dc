"""From a table of loans, or of their histories, to the book of those that are open."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from pd_models.core.book import Book, LeftOut
from pd_models.data import columns
from pd_models.data.errors import InputError, collecting_warnings, warn
from pd_models.data.outcomes import default_flags
from pd_models.data.panel import Order, PanelColumns, prepaid_flags
from pd_models.data.reporting_dates import Start, is_dated

_EARLIER = "an earlier row of its loan"
_ABSENT = "not in the last period"
_LATER = "after the reporting date"
_REASONS = [_EARLIER, "defaulted", "prepaid", _ABSENT, _LATER]
_STRAY = 0.1  # a period that keeps less than this share of the open loans has only stray rows
_RECENT = 3  # periods, in which a feed of the loans may have broken
_USUAL_SWING = 3  # the factor by which the share of loans that leave may rise in a sound table
_LEAST_USUAL = 0.01  # a month: loans start to mature in a young book, where none did before
_LEVEL = 1e-4


class _Closed(NamedTuple):
    defaulted: np.ndarray
    prepaid: np.ndarray


def _closed(names: PanelColumns, rows: pd.DataFrame) -> _Closed:
    """By whichever flags the rows have, also one that the model ignores."""
    defaulted = prepaid = np.zeros(len(rows), bool)
    if names.has(rows, names.default):
        with collecting_warnings():  # it is no surprise if none has defaulted
            defaulted = default_flags(columns.column(rows, names.default), names.default_value) > 0
    if columns.has_column(rows, name := names.prepaid or "prepaid"):
        prepaid = prepaid_flags(columns.column(rows, name), defaulted) > 0
    return _Closed(defaulted, prepaid)


def is_history(names: PanelColumns, rows: pd.DataFrame) -> bool:
    has_both = names.has(rows, names.loan) and names.has(rows, names.default)
    return has_both and not columns.column(rows, names.loan).is_unique


def book_of(names: PanelColumns, given: Book, impaired: np.ndarray | None = None) -> Book:
    """A table in which loans repeat is a history, whose open loans are taken.

    ``impaired`` marks the rows in stage 3.
    """
    rows = given.rows
    impaired = np.zeros(len(rows), bool) if impaired is None else impaired
    if is_history(names, rows):
        # A book's loans may stay in default, or be cured, so only the ages and periods are checked.
        flags = [name for name in (names.default, names.prepaid) if names.has(rows, name)]
        unflagged = rows.drop(columns=[columns.column(rows, name).name for name in flags])
        plain = replace(names, default_value=None, prepaid=None)
        with collecting_warnings():
            plain.checked_histories(unflagged.assign(**{names.default: 0}))
        return open_loans(names, given, impaired)
    if names.has(rows, names.loan):
        loans = columns.column(rows, names.loan)
        remedy = f"Give a row a loan, or histories with the column {names.default!r}."
        columns.refuse(loans, loans.duplicated(), "a repeated loan", remedy)
    if closed := np.sum(np.logical_or(*_closed(names, rows)) & ~impaired):
        warn(
            f"Each row counts as an open loan, but {closed:,} are flagged as defaulted or "
            "prepaid. Drop those, or give them stage 3. A history must name its loans."
        )
    if given.as_of is None or not names.has(rows, names.period):
        return given
    return _at_the_start(names, given)


def _declared_start(names: PanelColumns, book: Book, times: np.ndarray) -> Start | None:
    """None if the book has no date, or its periods are only counted."""
    if book.as_of is None or names.period is None or not is_dated(times.max(), names.calendar):
        return None
    return Start.after(book.as_of, names.calendar)


def _at_the_start(names: PanelColumns, book: Book) -> Book:
    """A row's age is that of its own period, and so is moved on to the first coming one."""
    times = names.times(book.rows)
    start = _declared_start(names, book, times)
    if start is None:
        return book
    own = columns.column(book.rows, names.period)
    remedy = f"Correct them, or as_of, which is {book.as_of}."
    columns.refuse(own, times > start.period, "a period after the first coming one", remedy)
    _warn_if_stale(names, times, start)
    ages = columns.column(book.rows, names.age)
    moved = book.rows.copy(deep=False)
    moved[ages.name] = columns.numbers(ages, gaps=True) + start.period - times
    moved[own.name] = names.calendar.label(start.period)
    return replace(book, rows=moved, moved_on=start.period - times)


def _warn_if_stale(names: PanelColumns, times: np.ndarray, start: Start) -> None:
    if stale := np.sum(times < start.period - 1):
        warn(
            f"{stale:,} loans were last seen before the reporting date, as early as "
            f"{names.calendar.label(times.min())}. They are taken as still open, with the "
            "features and the balance that they had then."
        )


def open_loans(names: PanelColumns, histories: Book, impaired: np.ndarray | None = None) -> Book:
    """A row for each loan that is open at the reporting date, as of its coming period.

    By default that date is the histories' end.
    """
    table = histories.rows
    impaired = np.zeros(len(table), bool) if impaired is None else impaired
    loans = names.loans(table)
    order = Order.of(loans, names.ages(table))
    times = np.zeros(len(table), np.int64) if names.period is None else names.times(table)
    closed = _closed(names, table)
    goes_on = ~(closed.defaulted | closed.prepaid)
    start = _declared_start(names, histories, times)
    if start is None:
        end = _last_full_period(names, times, goes_on)
    else:
        end = min(start.period - (not start.passed), int(times.max()))

    known = order.rows[times[order.rows] <= end]
    last = known[np.diff(loans[known], append=-1) != 0]
    is_seen_later = np.isin(loans[last], loans[times > end])
    is_absent = (times[last] < end) & ~is_seen_later
    # Each row's place among the reasons, or −1 if it is kept.
    reason = np.where(times > end, _REASONS.index(_LATER), _REASONS.index(_EARLIER))
    reason[last] = np.select(
        [impaired[last] & ~is_absent, closed.defaulted[last], closed.prepaid[last], is_absent],
        [-1, *map(_REASONS.index, ["defaulted", "prepaid", _ABSENT])],
        -1,
    )
    kept = last[reason[last] < 0]
    if not len(kept):
        raise InputError("No loan is open at the end of these histories. Pass a book as rows=.")
    _warn_of_missing_rows(names, times[goes_on], times[reason == _REASONS.index(_ABSENT)], end)
    if gone := np.sum(impaired[last] & is_absent):
        warn(
            f"{gone:,} loans in stage 3 have no row for {names.calendar.label(end)}, and are left "
            "out as closed. Give a row for that period to those that are still on the books."
        )
    if start is not None:
        _warn_if_stale(names, np.full(len(kept), end), start)
    coming = end + 1 if start is None else start.period
    periods_on = coming - times[kept]
    return replace(
        histories,
        rows=_moved_on(names, table.iloc[kept], coming, periods_on),
        moved_on=periods_on,
        left_out=(*histories.left_out, LeftOut(table, pd.Categorical.from_codes(reason, _REASONS))),
        history_end=Start(end + 1).eve(names.calendar) if is_dated(end, names.calendar) else None,
    )


def _last_full_period(names: PanelColumns, times: np.ndarray, goes_on: np.ndarray) -> int:
    """The last period, unless it holds only stray rows, such as those of an early feed."""
    distinct, position = np.unique(times, return_inverse=True)
    rows = np.bincount(position)
    still_open = np.bincount(position, goes_on)
    # Counted from the end, so that several periods of strays are passed over together.
    most_later = np.maximum.accumulate(rows[::-1])[::-1]
    [collapses] = np.nonzero(most_later[1:] < _STRAY * still_open[:-1])
    collapses = collapses[collapses >= len(distinct) - 1 - _RECENT]
    if not len(collapses):
        return int(distinct[-1])
    end = int(distinct[collapses[0]])
    warn(
        f"The book is taken at the end of {names.calendar.label(end)}, when "
        f"{still_open[collapses[0]]:,.0f} loans were open. The {np.sum(times > end):,} later rows "
        "are left out. Give the reporting date as as_of=."
    )
    return end


def _warn_of_missing_rows(
    names: PanelColumns, open_in: np.ndarray, last_seen: np.ndarray, end: int
) -> None:
    """Warn if far more loans than usual vanish, with no flag, just before the period ``end``.

    ``open_in`` has the period of each row after which its loan is open.
    """
    for period in range(end - 1, end - 1 - _RECENT, -1):
        vanished = np.sum(last_seen == period)
        usual_share = (np.sum(last_seen < period) + 1) / (np.sum(open_in < period) + 100)
        least_share = _LEAST_USUAL * min(names.calendar.months, 3)
        usual = max(usual_share, least_share) * np.sum(open_in == period)
        if vanished and stats.poisson.sf(vanished - 1, _USUAL_SWING * usual) < _LEVEL:
            warn(
                f"{vanished:,} loans that were open in {names.calendar.label(period)} have no "
                f"later row, where about {usual:,.0f} would be usual. They are left out as closed. "
                "If rows are missing, add them, or give an earlier date as as_of=."
            )


def _moved_on(
    names: PanelColumns, rows: pd.DataFrame, period: int, periods_on: np.ndarray
) -> pd.DataFrame:
    """As of this period, and indexed by loan if the loans have names."""
    coming: dict[str, np.ndarray | columns.Label] = {names.age: names.ages(rows) + periods_on}
    if names.period is not None:
        coming[names.period] = names.calendar.label(period)
    rows = rows.drop(columns=[columns.column(rows, name).name for name in coming]).assign(**coming)
    if names.has(rows, names.loan):
        return rows.set_index(columns.column(rows, names.loan).name)
    return rows
