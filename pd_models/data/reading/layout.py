"""Where the table lies in a grid of cells: below any title, and above any totals and notes."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.counts import is_total_label
from pd_models.data.errors import InputError, warn
from pd_models.data.reading.cells import is_number
from pd_models.data.spellings import parse_number

Rows = dict[int, list[Any]]


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell).strip().strip("​﻿")


def _is_filler(cell: Any) -> bool:
    """A row of nothing but such cells is blank, or a rule drawn with dashes."""
    return isinstance(cell, str) and not cell.strip("-–—=_`")


def _filled(row: list[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


def _find_header(rows: Rows) -> int:
    numbers = list(rows)[:200]
    filled = [_filled(rows[number]) for number in numbers]
    width = np.median([len(cells) for cells in filled[len(filled) // 2 :]])
    i = next(i for i, cells in enumerate(filled) if len(cells) > min(width / 2, width - 1))
    # A title can be wide too. Then the row below it is wider still, and also all words.
    while i + 2 < len(filled) and len(filled[i + 1]) > len(filled[i]):
        if any(map(is_number, filled[i + 1])) or not any(map(is_number, filled[i + 2])):
            break
        i += 1
    # A year can name a column, but any other number above a number is data.
    below = rows[numbers[min(i + 1, len(numbers) - 1)]]
    stacked = [
        cell for cell, under in zip(rows[numbers[i]], below) if is_number(cell) and is_number(under)
    ]
    is_data = any(not re.fullmatch(r"(19|20)\d\d", str(cell)) for cell in stacked)
    if is_data or 2 * sum(map(is_number, filled[i])) >= len(filled[i]):
        raise InputError(
            f"Row {numbers[i]} should name the columns, but holds {columns.listed(filled[i])}. Add "
            "a header row, or pass header= with its row number, or delimiter=."
        )
    return numbers[i]


def _drop_footer(rows: Rows, body: list[int], width: int) -> list[int]:
    """Leave out notes below the table, and a last row that adds up the others."""
    kept = len(body)
    while kept > 1 and width > 1 and len(cells := _filled(rows[body[kept - 1]])) == 1:
        if is_number(cells[0]):
            break
        kept -= 1
    apart = kept < len(body) and body[kept] > body[kept - 1] + 1
    if not (
        apart or all(re.search(r"\w:? +\w+ +\w|: ", str(_filled(rows[n])[0])) for n in body[kept:])
    ):
        kept = len(body)  # more likely rows of data with empty cells
    if kept < len(body):
        warn(f"Left out as notes below the table: row {columns.listed(body[kept:])}.")
    last, others = rows[body[kept - 1]], [rows[number] for number in body[: kept - 1]]
    if any(map(is_total_label, last)) and _adds_up(last, others):
        warn(f"Left out as the total of the other rows: row {body[kept - 1]}.")
        kept -= 1
    return body[:kept]


def _adds_up(total: list[Any], rows: list[list[Any]]) -> bool:
    for mark in ".,":
        for i, cell in enumerate(total):
            if len(rows) > 1 and (value := parse_number(cell, mark)) and abs(value) > 1:
                parts = [parse_number(row[i], mark) or 0 for row in rows if i < len(row)]
                if np.isclose(sum(parts), value, rtol=1e-9):
                    return True
    return False


def find_table(grid: Rows, header: int | None, ragged: bool) -> pd.DataFrame:
    """The table's cells, indexed by their rows in the file. ``ragged`` rows may omit empty ends."""
    rows = {number: [_tidy(cell) for cell in row] for number, row in grid.items()}
    rows = {number: row for number, row in rows.items() if not all(map(_is_filler, row))}
    if not rows:
        raise InputError("The file is empty.")
    if header is not None and header not in rows:
        raise InputError(f"header={header!r} is not the number of a filled row. The first is 1.")
    header = _find_header(rows) if header is None else header
    names, body = rows[header], [number for number in rows if number > header]
    if not body:
        raise InputError(f"The file has column names in row {header}, but no rows below them.")
    body = _drop_footer(rows, body, len(_filled(names)))
    if not ragged:
        _check_widths(rows, body, names)

    table = pd.DataFrame([rows[number] for number in body], body, dtype=object)
    width = max(table.shape[1], len(names))
    table = table.reindex(columns=range(width)).astype(object).fillna("")
    labels = [" ".join(columns.label_key(name).split()) for name in names] + [""] * (
        width - len(names)
    )
    used = [i for i, label in enumerate(labels) if label or (table[i] != "").any()]
    labels = [labels[i] or f"column {i + 1}" for i in used]
    if twice := sorted({label for label in labels if labels.count(label) > 1}):
        raise InputError(f"Row {header} names {columns.listed(twice)} twice. Rename one of each.")
    return table[used].set_axis(labels, axis=1)


def _check_widths(rows: Rows, body: list[int], names: list[Any]) -> None:
    named = max(i for i, name in enumerate(names) if name != "") + 1
    for number in body:
        if _filled(rows[number][len(names) :]):
            raise InputError(
                f"Row {number} has {len(rows[number])} fields, but the header has {len(names)}. "
                "Quote any text that contains the delimiter, or pass delimiter=."
            )
    if short := [number for number in body if len(rows[number]) < named]:
        warn(
            f"Row {columns.listed(short)} has fewer fields than the header. The last are taken "
            "as missing; check that the file is whole."
        )
