"""From a bank's table of loans to the book at one reporting date."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pd_models.core.book import Book
from pd_models.core.open_loans import is_history
from pd_models.core.views import LoanHistories
from pd_models.data import columns, periods
from pd_models.data.errors import InputError, warn
from pd_models.data.loan_names import loan_column
from pd_models.data.periods import DateOrPeriod
from pd_models.data.reporting_dates import in_months, reporting_date
from pd_models.data.total_rows import are_totals
from pd_models.results.fitted import Fitted

_DATES_A_BOOK = re.compile(r"(?i)as[ _-]?of([ _-]?date)?|(report(ing)?|snapshot)[ _-]?date")


def declared_date(as_of: DateOrPeriod | None) -> np.datetime64 | None:
    return None if as_of is None else reporting_date(as_of)


def rows_at_date(rows: pd.DataFrame, as_of: DateOrPeriod | None, fit: Fitted | None) -> Book:
    """The rows of the reporting date. ``as_of`` is that date, or the column that holds it."""
    columns.check_table(rows)
    names_column = isinstance(as_of, str) and columns.has_column(rows, as_of)
    candidates = sorted(name for name in map(str, rows) if _DATES_A_BOOK.fullmatch(name.strip()))
    name = as_of if names_column else next(iter(candidates), None)
    book = Book(
        rows, of_a_fit=fit is not None, as_of=None if names_column else declared_date(as_of)
    )
    histories = fit.find(LoanHistories) if fit else None
    if histories and is_history(histories.names, rows):  # its periods say when each row is of
        if names_column:
            raise InputError(f"The rows are histories, so as_of must be a date, and not {as_of!r}.")
        return book
    book = book.without(are_totals(rows), "a total of other rows")
    if name is not None:
        book = _of_one_date(book, columns.column(book.rows, name))
    if histories is None and (loans := loan_column(book.rows)) is not None:
        _warn_of_repeats(book.rows, loans)
    return book


def fits_book(fit: Fitted, rows: pd.DataFrame | None, as_of: DateOrPeriod | None) -> Book:
    """The book for a fit: by default, its own open loans or grades."""
    if rows is None:
        return fit.book(as_of=declared_date(as_of))
    return fit.spec.rows.book(rows_at_date(rows, as_of, fit))


def _of_one_date(book: Book, dates: pd.Series) -> Book:
    """By the column that dates each row. Dates are matched by the month's end that is nearest."""
    days = periods.days(dates)
    months = np.round(in_months(days))
    distinct = np.unique(days)
    shown = f"Column {dates.name!r} holds {columns.listed([*map(str, distinct)])}"
    loans = loan_column(book.rows)
    are_snapshots = np.ptp(months) > 0 and (loans is None or not loans.is_unique)
    if book.as_of is None and are_snapshots:
        raise InputError(f"{shown}. A book is of one date: choose it with as_of=.")
    date = distinct[-1] if book.as_of is None else book.as_of
    is_other = months != np.round(in_months(date))
    if not are_snapshots:
        if is_other.any():
            warn(f"{shown}. Every row is taken as a loan of {date}. Correct the column, or as_of.")
        return replace(book, as_of=date)
    if is_other.all():
        raise InputError(f"{shown}, and no row is of {book.as_of}. Correct as_of.")
    return book.without(is_other, "of another reporting date")


def _warn_of_repeats(rows: pd.DataFrame, loans: pd.Series) -> None:
    repeated = loans[loans.duplicated() & loans.notna()]
    if len(repeated):
        warn(
            f"Each of the {len(rows):,} rows counts as a loan, but column {loans.name!r} repeats "
            f"{columns.listed(repeated.unique())}. Give one row for each loan."
        )
