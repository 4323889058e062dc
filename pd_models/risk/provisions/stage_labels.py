"""Reading each loan's stage, however it is written."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pd_models.core.book import Book, from_mapping, is_pandas
from pd_models.data import columns
from pd_models.data.loan_names import loan_column
from pd_models.data.outcomes import plain_flags


@dataclass(frozen=True)
class Defaulted:
    """Stages that are given as flags of default. Every other loan is in stage 2."""

    flags: Any


def read_flags(book: Book, name: str, given: Any) -> np.ndarray:
    """A blank means no, in a column that marks only the loans that are flagged."""
    values = book.series(name, given)
    is_blank = columns.label_keys(values) == ""
    flags = np.zeros(len(values), bool)
    if not is_blank.all():
        flags[~is_blank] = plain_flags(values[~is_blank], "Give a flag for every loan.") > 0
    if not flags[~is_blank].all():
        columns.refuse(values, is_blank, "missing flags", "Give a flag for every loan.")
    return flags


def read_stages(book: Book, stage: Any, *, gaps: bool = False) -> np.ndarray:
    """From numbers, from text such as "Stage 2", or from the table of `stages`. A gap is 0."""
    if isinstance(stage, Defaulted):
        return 2 + read_flags(book, "defaulted", False if stage.flags is None else stage.flags)
    if isinstance(stage, pd.DataFrame):
        stage = columns.column(_by_own_names(stage, book), "stage")
    given = book.series("stage", stage)
    row, keys = pd.factorize(columns.label_keys(given))
    digits = pd.Series(keys, dtype="str").str.extract(r"(?i)^(?:s|stage)?[ _]?([123])(?:\.0*)?$")[0]
    stages = digits.fillna("0").astype(np.int64).to_numpy()[row]
    if not gaps:
        columns.refuse(given, stages == 0, "no stage", "Give 1, 2 or 3.")
    return stages


def _by_own_names(table: pd.DataFrame, book: Book) -> pd.DataFrame:
    """Indexed by its column of loans, if the book has that too. Either may have been renumbered."""
    loans = loan_column(table)
    if loans is None or not loans.is_unique or not columns.has_column(book.rows, str(loans.name)):
        return table
    return table.set_axis(pd.Index(loans))


def impaired_rows(given: Book, stage: Any) -> np.ndarray | None:
    """Which rows of a table are in stage 3. For histories, the stages may go by row or by loan."""
    values = from_mapping(stage.flags if isinstance(stage, Defaulted) else stage)
    loans = loan_column(given.rows)
    if is_pandas(values) and loans is not None and values.index.name == loans.name:
        in_stage_3 = read_stages(Book(pd.DataFrame(index=values.index)), stage) == 3
        return loans.isin(values.index[in_stage_3]).to_numpy()
    if np.ndim(values) and len(values) != len(given):
        return None
    return read_stages(given, stage, gaps=True) == 3
