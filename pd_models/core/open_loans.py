"""From a table of loans, or of their histories, to the book of those that are open."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pd_models.core.book import Book
from pd_models.data import columns
from pd_models.data.errors import InputError, collecting_warnings, warn
from pd_models.data.outcomes import default_flags
from pd_models.data.panel import Order, PanelColumns, prepaid_flags

_REASONS = ["an earlier row of its loan", "defaulted", "prepaid", "not in the last period"]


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


def book_of(names: PanelColumns, rows: pd.DataFrame) -> Book:
    """A table in which loans repeat is a history, whose open loans are taken."""
    columns.check_table(rows)
    if not names.has(rows, names.loan) or (loans := columns.column(rows, names.loan)).is_unique:
        if closed := np.logical_or(*_closed(names, rows)).sum():
            warn(
                f"Each row counts as an open loan, but {closed:,} are flagged as defaulted or "
                "prepaid. Drop those, or give them stage 3. A history must name its loans."
            )
        return Book(rows)
    if not names.has(rows, names.default):
        remedy = f"Give a row a loan, or histories with the column {names.default!r}."
        columns.refuse(loans, loans.duplicated(), "a repeated loan", remedy)
    names.checked_histories(rows)
    return open_loans(names, rows)


def open_loans(names: PanelColumns, histories: pd.DataFrame) -> Book:
    """A row for each loan that is open at the histories' end, as of its coming period."""
    last = Order.of(names.loans(histories), names.ages(histories)).last_rows
    is_absent = np.zeros(len(last), bool)
    if names.period is not None:
        times = names.times(histories)
        is_absent = times[last] < times.max()
    # Each row's place among the reasons, or −1 if it is kept.
    reason = np.zeros(len(histories), np.int8)
    closed = _closed(names, histories.iloc[last])
    reason[last] = np.select([closed.defaulted, closed.prepaid, is_absent], [1, 2, 3], -1)
    kept = last[reason[last] < 0]
    if not len(kept):
        raise InputError("No loan is open at the end of these histories. Pass a book as rows=.")
    left_out = pd.Series(pd.Categorical.from_codes(reason, _REASONS), histories.index).dropna()
    return Book(_one_period_on(names, histories.iloc[kept]), left_out)


def _one_period_on(names: PanelColumns, rows: pd.DataFrame) -> pd.DataFrame:
    """Without the flags, and indexed by loan if the loans have names."""
    coming: dict[str, np.ndarray | list] = {names.age: names.ages(rows) + 1}
    if names.period is not None:
        coming[names.period] = names.calendar.labels(names.times(rows) + 1)
    past = [name for name in names.names if name != names.loan and names.has(rows, name)]
    rows = rows.drop(columns=[columns.column(rows, name).name for name in past]).assign(**coming)
    if names.has(rows, names.loan):
        return rows.set_index(columns.column(rows, names.loan).name)
    return rows
