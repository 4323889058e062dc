"""The totals and subtotals that a spreadsheet has among its loans."""

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.counts import is_total_label
from pd_models.data.errors import warn
from pd_models.data.loan_names import loan_column

_TOTAL = r"\b(?:(?:sub-?)?totale?s?|sum|\w*summe|gesamt\w*|insgesamt)\b"


def are_totals(rows: pd.DataFrame) -> np.ndarray:
    """Such a row says what it is, and adds up the rows above it, below it, or all of them."""
    found = np.zeros(len(rows), bool)
    suspects = np.flatnonzero(_may_be_totals(rows))
    if not len(suspects):
        return found
    own = rows.iloc[suspects]
    is_plain = np.array([any(map(is_total_label, cells[:2])) for cells in own.itertuples()])
    # A borrower may have "Total" in its name, but its row has no blanks.
    is_evident = is_plain | own.isna().any(axis=1).to_numpy()
    found[suspects] = _add_up(rows, suspects, is_evident)
    if found.any():
        warn(f"Left out as totals of other rows: row {columns.listed(rows.index[found])}.")
    if len(doubted := own.index[is_plain & ~found[suspects]]):
        warn(
            f"Row {columns.listed(doubted)} counts as a loan: it says total, but is not the sum "
            "of others. Drop it if it is no loan."
        )
    return found


def _may_be_totals(rows: pd.DataFrame) -> np.ndarray:
    """Rows with such a word in a cell of text, and a last row that names no loan."""
    found = np.zeros(len(rows), bool)
    for values in [rows.index.to_flat_index().to_series(), *(own for _, own in rows.items())]:
        if values.dtype.kind == "O":
            found |= values.astype("str").str.contains(_TOTAL, case=False).to_numpy(bool)
    if len(rows) > 2 and (loans := loan_column(rows)) is not None:
        found[-1] |= pd.isna(loans.iloc[-1])
    return found


def _add_up(rows: pd.DataFrame, suspects: np.ndarray, is_evident: np.ndarray) -> np.ndarray:
    """An evident total needs one column that is a sum. Any other needs all, of several loans."""
    amounts = np.nan_to_num(rows.select_dtypes("number").to_numpy(float, na_value=np.nan))
    with_count = np.c_[amounts, np.ones(len(rows))]
    with_count[suspects] = 0
    padded = np.pad(with_count, [(1, 1), (0, 0)])
    between = np.add.reduceat(padded, np.r_[0, suspects + 1])  # from one suspect to the next
    whole = np.broadcast_to(between.sum(axis=0), between[1:].shape)
    sums = np.array([between[:-1], between[1:], whole])  # as [which rows, suspect, column]
    is_sum = np.isclose(amounts[suspects], sums[..., :-1], rtol=1e-6, atol=0)
    has_one = np.any(is_sum & (amounts[suspects] != 0), axis=2)
    has_all = is_sum.all(axis=2) & (sums[..., -1] > 1)
    return np.any(has_one & (is_evident | has_all), axis=0)
