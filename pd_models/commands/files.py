"""The commands' inputs and outputs."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pd_models.data.errors import InputError, check_choice
from pd_models.data.reading.table import read_with_labels
from pd_models.data.writing import TABLE_SUFFIXES, delimited_text, write_table
from pd_models.results.fit import Fit, fitted

READING = ["sheet", "encoding", "delimiter", "decimal", "header", "text", "missing", "names"]


def check_output(path: Path | None, force: bool, *inputs: Path | None) -> None:
    """Refuse an output that cannot be written. Commands do this first, so that no work is lost."""
    if path is None:
        return
    if path.resolve() in [given.resolve() for given in inputs if given]:
        raise InputError(f"{path} is an input. Choose another output.")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: name a file in a folder that exists.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Pass --force to replace it, or choose another with -o.")


def read_rows(path: Path, options: Namespace, labels: Sequence[str] = ()) -> pd.DataFrame:
    table = read_with_labels(path, labels, **{name: getattr(options, name) for name in READING})
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))  # so that messages count rows from 1


def labels_of(result: Fit) -> list[str]:
    """The columns to read as text."""
    inside = fitted(result)
    borrowers = [inside.schema.obligor] if inside.schema and inside.schema.obligor else []
    return [*inside.spec.rows.label_columns, *borrowers]


def read_scale(path: Path | None) -> pd.DataFrame | None:
    """Grades such as 2- and 1.10 are names, and no numbers."""
    return None if path is None else read_with_labels(path, ["rating"])


def beside(rows: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    if clash := [name for name in results if name in rows]:
        raise InputError(f"The file already has the column {clash[0]!r}. Rename or remove it.")
    return pd.concat([rows, results], axis=1)


def check_workbook(options: Namespace, *inputs: Path | None) -> None:
    check_output(options.output, options.force, options.fit, options.file, *inputs)
    check_choice("The output's ending", options.output.suffix.lower(), [".xlsx"])


def check_table_output(options: Namespace, *inputs: Path | None) -> None:
    check_output(options.output, options.force, options.fit, *inputs)
    if options.output:
        check_choice("The output's ending", options.output.suffix.lower(), TABLE_SUFFIXES)


def write_or_print(table: pd.DataFrame, path: Path | None) -> None:
    if path:
        write_table(table, path)
    else:
        sys.stdout.write(delimited_text(table))
