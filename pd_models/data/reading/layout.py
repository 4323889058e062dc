"""Where the table lies in a grid of cells: below any title, and above any totals and notes."""

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from pd_models.data import columns
from pd_models.data.counts import is_total_label
from pd_models.data.errors import InputError, warn
from pd_models.data.reading.cells import is_number
from pd_models.data.spellings import parse_number

Rows = dict[int, list[Any]]
SAMPLE_ROWS = 200  # how many rows the delimiter and the header are judged by
_PROSE = re.compile(r"\w:? +\w+ +\w|: ")  # three words, or a colon as in "Source: ..."


def tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff").strip()


def is_filler(row: list[Any]) -> bool:
    """Whether the row is blank, or a rule drawn with dashes."""
    return all(isinstance(cell, str) and not cell.strip("-–—=_`") for cell in row)


def filled_rows(grid: Rows) -> Rows:
    rows = {number: [tidy(cell) for cell in row] for number, row in grid.items()}
    return {number: row for number, row in rows.items() if not is_filler(row)}


def _filled(row: list[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


def _guess_header(rows: Rows) -> int:
    """The number of the first row that is about as wide as the table, and holds names."""
    numbers = list(rows)[:SAMPLE_ROWS]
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
            f"Row {numbers[i]} should name the columns, but holds {columns.listed(filled[i])}. "
            "Name them with names=[...], or pass header= with the number of their row, or "
            "delimiter=."
        )
    return numbers[i]


def find_header(rows: Rows, header: int | None, names: list[str] | None) -> tuple[int, list[Any]]:
    """The row that the data follow, which is 0 if there is none, and the columns' names."""
    if not rows:
        raise InputError("The file is empty.")
    if header is not None and header not in rows:
        raise InputError(f"header={header!r} is not the number of a filled row. The first is 1.")
    if names is None:
        header = header or _guess_header(rows)
        return header, rows[header]
    first = header or next(iter(rows))
    fields = max(len(row) for number, row in rows.items() if number >= first)
    if len(names) > fields or _filled(rows[first][len(names) :]):
        raise InputError(
            f"names= has {len(names)} names, but row {first} has {len(rows[first])} fields. "
            "Give one name a column, or pass delimiter=."
        )
    if not header and all(str(a).casefold() == b.casefold() for a, b in zip(rows[first], names)):
        return first, names  # the file has this very header after all
    return header or 0, names


def labels(names: list[Any]) -> list[str]:
    tidied = [" ".join(columns.label_key(name).split()) for name in names]
    return [label or f"column {i + 1}" for i, label in enumerate(tidied)]


def refuse_repeats(labels: list[str], header: int) -> None:
    if twice := sorted(label for label, count in Counter(labels).items() if count > 1):
        raise InputError(f"Row {header} names {columns.listed(twice)} twice. Rename one of each.")


def may_be_footer(last_row: list[Any], names: list[Any]) -> bool:
    """Whether the last row may be a note or a total. If it is not, no row is left out."""
    cells = _filled(last_row)
    is_note = len(cells) == 1 < len(_filled(names)) and not is_number(cells[0])
    return is_note or any(map(is_total_label, cells))


def _drop_footer(rows: Rows, body: list[int], width: int) -> list[int]:
    """Leave out notes below the table, and a last row that adds up the others."""
    kept = len(body)
    while kept > 1 and width > 1 and len(cells := _filled(rows[body[kept - 1]])) == 1:
        if is_number(cells[0]):
            break
        kept -= 1
    after_a_blank_row = kept < len(body) and body[kept] > body[kept - 1] + 1
    lone_cells = [_filled(rows[number])[0] for number in body[kept:]]
    read_as_prose = all(_PROSE.search(str(cell)) for cell in lone_cells)
    if not (after_a_blank_row or read_as_prose):
        kept = len(body)  # more likely rows of data with empty cells
    if kept < len(body):
        warn(f"Left out as notes below the table: row {columns.listed(body[kept:])}.")
    last = rows[body[kept - 1]]
    others = [rows[number] for number in body[: kept - 1]]
    if any(map(is_total_label, last)) and _adds_up(last, others):
        warn(f"Left out as the total of the other rows: row {body[kept - 1]}.")
        kept -= 1
    return body[:kept]


def _adds_up(total: list[Any], rows: list[list[Any]]) -> bool:
    """Whether some number in ``total`` is the sum of its column, under either decimal mark."""
    for mark in ".,":
        for i, cell in enumerate(total):
            if len(rows) > 1 and (value := parse_number(cell, mark)) and abs(value) > 1:
                parts = [parse_number(row[i], mark) or 0 for row in rows if i < len(row)]
                if np.isclose(sum(parts), value, rtol=1e-9):
                    return True
    return False


def find_table(
    grid: Rows, header: int | None, names: list[str] | None, delimiter: str | None
) -> pd.DataFrame:
    """The table's cells, indexed by their rows in the file. A workbook has no ``delimiter``."""
    rows = filled_rows(grid)
    if names and delimiter is None:  # a sheet's table need not start in column A
        unnamed = max(map(len, rows.values()), default=0) - len(names)
        names = [""] * min(_margin(rows), unnamed) + names
    header, names = find_header(rows, header, names)
    body = [number for number in rows if number > header]
    if not body:
        raise InputError(f"The file has column names in row {header}, but no rows below them.")
    body = _drop_footer(rows, body, len(_filled(names)))
    if delimiter is not None:
        _check_widths(rows, body, names, delimiter)

    width = max(len(names), *(len(rows[number]) for number in body))
    names = _padded(names, width)
    cells = [_padded(rows[number], width) for number in body]
    table = pd.DataFrame(cells, body, dtype=object)
    used = [i for i, name in enumerate(names) if name != "" or (table[i] != "").any()]
    table = table.set_axis(labels(names), axis=1).iloc[:, used]
    refuse_repeats(list(table), header)
    return table


def _padded(row: list[Any], width: int) -> list[Any]:
    return row + [""] * (width - len(row))


def _margin(rows: Rows) -> int:
    """How many columns on the left are empty."""
    return min((row.index(_filled(row)[0]) for row in rows.values()), default=0)


def _check_widths(rows: Rows, body: list[int], names: list[Any], delimiter: str) -> None:
    named = max(i for i, name in enumerate(names) if name != "") + 1
    for number in body:
        if _filled(rows[number][len(names) :]):
            raise InputError(
                f"Row {number} has {len(rows[number])} fields, but the header has {len(names)}. "
                "Quote any text that contains the delimiter, or pass delimiter=."
            )
    short = [number for number in body if len(rows[number]) < named]
    if short and delimiter == " ":
        raise InputError(
            f"Row {columns.listed(short)} has fewer fields than the header, and spaces do not show "
            "which are missing. Write NA in each gap, quote any name that has a space, or pass "
            "header=."
        )
    if short:
        warn(
            f"Row {columns.listed(short)} has fewer fields than the header. The last are taken "
            "as missing; check that the file is whole."
        )
