"""The columns that date a borrower's rows."""

import re
from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.dates import Dates
from pd_models.data.errors import InputError


def date_columns(rows: pd.DataFrame) -> list[Hashable]:
    """The column ``date``; or ``year`` and its parts; or else the only other column of dates."""

    def readable(*names: str) -> list[Hashable]:
        found = [columns.column(rows, name) for name in names if columns.has_column(rows, name)]
        return [values.name for values in found if _is_time(values)]

    if readable("date"):
        return readable("date")
    if readable("year"):
        return readable("year", "quarter", "month", "period")
    others = [name for name, values in rows.items() if _seems_dated(values) and _is_time(values)]
    if len(others) == 1:
        return others
    # A bare month or quarter of the year starts afresh each January, and so orders nothing.
    parts = [name for name in readable("month", "quarter") if as_time(rows[name]).max() > 12]
    return [*readable("period"), *parts][:1]


def _seems_dated(values: pd.Series) -> bool:
    words = re.findall("[a-z]+", str(values.name).casefold())
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype) or "date" in words


def _is_time(values: pd.Series) -> bool:
    with suppress(InputError):
        as_time(values)
        return True
    return False


def as_time(values: pd.Series) -> np.ndarray:
    """Dates and periods' labels as days. Numbers that only count periods stay as they are."""
    dates = Dates.read(values)
    if not (np.isnat(dates.days) | dates.are_ambiguous).any():
        return dates.days.astype(float)  # an open-ended one is rightly the latest
    if pd.api.types.is_numeric_dtype(values):
        return columns.numbers(values)
    return dates.checked().astype(float)
