"""Tables of counts: obligors and defaults by year, by grade, or by both."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, warn
from pd_models.data.records import Record

_TOTAL_WORDS = (
    r"(?i)^\W*((grand |sub-?)?totals?|totale|sum|summe|gesamt\w*|insgesamt|overall|all)\b"
)


def is_total_label(label: object) -> bool:
    """Whether it says total and nothing else, unlike a segment named 'All other'."""
    return bool(re.fullmatch(_TOTAL_WORDS + r"\W*", str(label)))


@dataclass(frozen=True)
class CountColumns(Record):
    """The names of the counts. ``rate`` is read where the table has no ``defaults``."""

    obligors: str = "obligors"
    defaults: str = "defaults"
    rate: str = "default_rate"

    def read(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Checked obligors and defaults."""
        obligors = columns.counts(columns.column(table, self.obligors))
        has_rates = self.rate != CountColumns.rate or columns.has_column(table, self.rate)
        if has_rates and not columns.has_column(table, self.defaults):
            return obligors, _from_rates(columns.column(table, self.rate), obligors)
        values = columns.column(table, self.defaults)
        defaults = columns.counts(values)
        columns.refuse(
            values, defaults > obligors, "more defaults than obligors", "Are the columns swapped?"
        )
        return obligors, defaults

    def without_totals(self, table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
        """Leave out rows that only add up others, with a warning. ``keys`` label the rows.

        A total is labelled so in some key, or has a blank key; and its obligors are the sum of the
        rows that share its other keys.
        """
        columns.check_table(table)
        labels = pd.DataFrame({key: columns.label_keys(columns.column(table, key)) for key in keys})
        worded = labels.apply(lambda values: values.astype(str).str.match(_TOTAL_WORDS))
        open_keys = (worded | (labels == "")).to_numpy(bool).reshape(len(table), len(keys))
        is_total = open_keys.any(axis=1)
        if not is_total.any():
            return table
        sizes = columns.column(table, self.obligors)
        obligors = columns.numbers(sizes, gaps=True)
        for row in np.flatnonzero(is_total):
            alike = (labels.to_numpy() == labels.to_numpy()[row]) | open_keys[row]
            parts = obligors[alike.all(axis=1) & ~open_keys.any(axis=1)]
            if len(parts) and parts.sum() == obligors[row]:
                continue
            if any(is_total_label(label) for label in labels.iloc[row]):
                problem = f"a total that is not the sum of its rows, {parts.sum():,.0f},"
                columns.refuse(
                    sizes, np.arange(len(table)) == row, problem, "Correct or remove it."
                )
            if worded.iloc[row].any():
                warn(f"Row {table.index[row]} is named like a total, but is no sum. It is kept.")
            is_total[row] = False  # as for a missing label, which the caller reports
        if is_total.any():
            warn(f"Left out as totals of other rows: row {columns.listed(table.index[is_total])}.")
        return table[~is_total]


def _from_rates(values: pd.Series, obligors: np.ndarray) -> np.ndarray:
    rates = columns.numbers(values.mask(values.isna() & (obligors == 0), 0))
    remedy = "Give fractions, or write them with a % sign in the file."
    columns.refuse(values, (rates < 0) | (rates > 1), "rates outside 0 to 1", remedy)
    defaults = np.round(rates * obligors).astype(np.int64)
    digits = next((k for k in range(12) if np.allclose(rates.round(k), rates, 0, 1e-13)), 12)
    misfit = np.abs(defaults - rates * obligors) > 0.51 * 10.0**-digits * obligors
    if misfit.any():
        warn(
            f"Column {values.name!r}: no whole number of defaults gives the rate in row "
            f"{columns.listed(values.index[misfit])}. The nearest count is used. Check that the "
            "rates are fractions, not per cent."
        )
    return defaults


def require_obligors(obligors: np.ndarray, counts: CountColumns) -> None:
    if not obligors.any():
        raise InputError(f"Column {counts.obligors!r} is 0 in every row: there is nothing to fit.")
