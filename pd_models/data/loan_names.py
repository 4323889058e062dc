"""What identifies a loan from one reporting date to the next."""

import re
from typing import Self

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


class LoanColumn(str):
    """The name of a book's column of loans, in the ``attrs`` of a result that is numbered by row.

    It remembers the result, so that it can tell whether a row still has the number that it had.
    """

    names: pd.Series  # by the book's row
    table: pd.DataFrame

    def __deepcopy__(self, memo: dict) -> Self:  # pandas copies attrs in every operation
        return self


def remember_loans(table: pd.DataFrame, rows: pd.DataFrame) -> None:
    """Let a result know the names that its loans have in the book's ``rows``."""
    loans = loan_column(rows)
    if loans is None or any(rows.index.names) or not (loans.is_unique and rows.index.is_unique):
        return
    column = LoanColumn(loans.name)
    column.names = loans
    column.table = pd.DataFrame(table, copy=False)
    table.attrs["loan"] = column


def remembered_loans(result: object) -> pd.Series | None:
    """By the row's label, the loans' names in a result or in a part of it. None if renumbered."""
    column = getattr(result, "attrs", {}).get("loan")
    if not isinstance(column, LoanColumn) or not isinstance(result, pd.Series | pd.DataFrame):
        return None
    figures = pd.DataFrame(result)
    if figures.index.nlevels != column.table.index.nlevels:
        return None
    then = column.table.reindex(figures.index)
    has_all_labels = figures.index.isin(column.table.index).all()
    # An overlay may have changed the losses, but not the exposures.
    shared = figures.columns.intersection(then.columns)
    is_same = {name: figures[name].equals(then[name]) for name in shared}
    is_intact = len(shared) and (
        all(is_same.values()) or (is_same.get("exposure") and then["exposure"].nunique() > 1)
    )
    return column.names if has_all_labels and is_intact else None


def by_loan_name[T: (pd.Series, pd.DataFrame)](result: T, rows: pd.DataFrame | None) -> T:
    """With its loans' names in place of their row numbers, if the book has those names too."""
    loans = remembered_loans(result)
    if loans is None or rows is None or not columns.has_column(rows, str(loans.name)):
        return result
    names = pd.Index(loans.reindex(result.index.get_level_values(0)))
    if result.index.nlevels == 1:
        return result.set_axis(names)
    return result.set_axis(pd.MultiIndex.from_arrays([names, result.index.get_level_values(-1)]))


def loan_names(rows: pd.DataFrame) -> pd.Index:
    """The index if it has a name, or else what else names the loans, or else the index."""
    if any(rows.index.names):
        return rows.index
    if (named := loan_column(rows)) is not None:
        return pd.Index(named)
    remembered = remembered_loans(rows)
    return rows.index if remembered is None else pd.Index(remembered.reindex(rows.index))


def _are_row_numbers(names: pd.Index) -> bool:
    """Whether these only count a table's rows, from 0 or from 1."""
    counts = (pd.RangeIndex(first, len(names) + first) for first in (0, 1))
    return not any(names.names) and any(map(names.equals, counts))


def warn_if_unmatched(earlier: pd.Index, later: pd.Index) -> None:
    """Warn if two dates' loans seem not to go by the same names."""
    remedy = "Index each book by its loans' names, and keep that index in the results."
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
