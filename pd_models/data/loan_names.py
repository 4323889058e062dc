"""What identifies a loan from one reporting date to the next."""

import re

import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import warn

NAMES_A_LOAN = re.compile(r"(?i)^(id|(loan|account|contract|facility)[ _]?(id|no|number|key))$")


def loan_column(rows: pd.DataFrame) -> pd.Series | None:
    """The column ``loan``, or else the most particular one with a name such as ``loan_id``."""
    if columns.has_column(rows, "loan"):
        return columns.column(rows, "loan")
    found = [values for name, values in rows.items() if NAMES_A_LOAN.search(str(name))]
    return max(found, key=pd.Series.nunique, default=None)


def loan_names(rows: pd.DataFrame) -> pd.Index:
    """The index if it has a name, or else a column that names the loans, or else the index."""
    named = loan_column(rows)
    if named is None or any(rows.index.names):
        return rows.index
    return pd.Index(named)


def _are_row_numbers(names: pd.Index) -> bool:
    """Whether these only count a table's rows, from 0 or from 1."""
    counts = (pd.RangeIndex(first, len(names) + first) for first in (0, 1))
    return not any(names.names) and any(map(names.equals, counts))


def warn_if_unmatched(earlier: pd.Index, later: pd.Index) -> None:
    """Warn if two dates' loans seem not to go by the same names."""
    remedy = "Index each book by its loans' names, or give it a column 'loan'."
    if _are_row_numbers(earlier) and _are_row_numbers(later):
        warn(f"The loans have no names, so the two dates' are matched by position. {remedy}")
    elif not loan_keys("loans", later).isin(loan_keys("loans", earlier)).any():
        warn(
            f"No loan occurs at both dates: the earlier are {columns.listed(earlier, 3)}, and the "
            f"later {columns.listed(later, 3)}. {remedy}"
        )


def loan_keys(name: str, names: pd.Index) -> pd.Index:
    """One spelling of each name, so that 7 and "7" are one loan. Each must occur once."""
    labels = names.to_flat_index().to_series(name=name).reset_index(drop=True)
    keys = pd.Index(columns.label_keys(labels), dtype=object)
    remedy = "Loans are matched by name, so give each one of its own, as the index of the rows."
    columns.refuse(labels, keys.duplicated() | (keys == ""), "a repeated or missing loan", remedy)
    return keys
