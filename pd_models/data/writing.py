"""Writing files: atomically, and so that users' text stays text."""

import csv
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from pd_models.data.errors import InputError, check_choice

TABLE_SUFFIXES = [".csv", ".tsv", ".xlsx", ".parquet"]


@contextmanager
def atomic(path: str | os.PathLike) -> Iterator[Path]:
    """Yields a draft path beside ``path``, which replaces it only once the draft is whole."""
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)  # a private file stays private
        draft.replace(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Cannot write {path}: {reason}.") from error
    finally:
        draft.unlink(missing_ok=True)


def _inert(cell: Any) -> Any:
    """Spreadsheets run text that starts like a formula, unless an apostrophe comes first."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def delimited_text(table: pd.DataFrame, delimiter: str = ",") -> str:
    """Text is always quoted, so that no other delimiter can split a formula out of it."""
    safe = table.astype(object).map(_inert).rename(columns=_inert)
    return safe.to_csv(
        index=False, sep=delimiter, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )


def write_table(table: pd.DataFrame, path: Path) -> None:
    suffix = path.suffix.lower()
    check_choice("The output's ending", suffix, TABLE_SUFFIXES)
    with atomic(path) as draft:
        if suffix == ".parquet":
            table.to_parquet(draft, index=False)
        elif suffix == ".xlsx":
            with pd.ExcelWriter(draft, engine="openpyxl") as writer:
                table.to_excel(writer, index=False, sheet_name="PDs")
                for row in writer.sheets["PDs"].iter_rows():
                    for cell in row:
                        if isinstance(cell.value, str):
                            cell.data_type = "s"
        else:  # Excel needs the byte-order mark to recognise UTF-8
            text = delimited_text(table, "\t" if suffix == ".tsv" else ",")
            draft.write_text(text, encoding="utf-8-sig")
