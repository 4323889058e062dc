"""Delimited text: its delimiter and its cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from pd_models.data.errors import InputError, warn
from pd_models.data.reading import limits
from pd_models.data.reading.cells import is_number
from pd_models.data.reading.layout import SAMPLE_ROWS, is_filler

DELIMITERS = "\t;|,"  # on a tie the comma loses, since it may be a decimal mark
_DECLARED = re.compile(r'"?sep=(.)"?(?=\n)')  # Excel's own hint


def _text(data: bytes) -> str:
    """UTF-8 as text with plain line ends. A sample may end within a letter, which is left out."""
    text = data.decode(errors="ignore").lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def find_delimiter(data: bytes, given: str | None) -> str:
    """The given or declared delimiter, or else the one that splits most rows alike.

    A space stands for any run of spaces.
    """
    if given is not None:
        if len(given) != 1:
            raise InputError(f"delimiter must be one character, not {given!r}.")
        return given
    sample = _text(data[: 2**20])
    if declared := _DECLARED.match(sample):
        return declared[1]
    counts = {delimiter: len(_regular_rows(sample, delimiter)) for delimiter in DELIMITERS}
    lines = [line.strip() for line in sample.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]]
    spaced = _regular_rows("\n".join(lines), " ")
    if len(spaced) > max(*counts.values(), len(list(filter(None, lines))) / 2):
        aligned = sum("  " in line for line in lines) > len(spaced) / 2
        if _are_fields([row for row in spaced if not is_filler(row)], aligned):
            return " "
    return max(counts, key=counts.__getitem__)


def _regular_rows(sample: str, delimiter: str) -> list[list[str]]:
    """The first rows that have the commonest number of fields, if that is above one."""
    reader = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [row for row in islice(reader, SAMPLE_ROWS) if len(row) > 1]
    except csv.Error:
        return []
    widths = Counter(map(len, rows))
    commonest = max(widths, key=widths.__getitem__, default=0)
    return [row for row in rows if len(row) == commonest]


def _are_fields(rows: list[list[str]], aligned: bool) -> bool:
    """Whether spaces part columns, and not the words of one: "Acme Ltd", "Grade 1" or "1 234"."""
    body = rows[1:] or rows
    if not body or any(re.search(r"[\t;|]|,$", cell) for cell in rows[0] + body[0]):
        return False
    if aligned:
        return True
    lines = [" ".join(row) for row in body]
    by_column = list(zip(*body))
    if all(is_number(line) or re.fullmatch(r"\d\d? [A-Za-z]{3,9} \d{4}", line) for line in lines):
        return False
    if len(by_column) == 2 and len(body) > 1 and len({row[0] for row in body}) == 1:
        return is_number(body[0][0])
    return any(2 * sum(map(is_number, cells)) > len(cells) for cells in by_column)


def read_cells(data: bytes, delimiter: str) -> dict[int, list[str]]:
    """The rows by line number."""
    text = _text(data)
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
    if delimiter == " " and "  " in text:  # padding at a line's end is no empty field
        text = "\n".join(line.rstrip(" ") for line in text.split("\n"))
    # Spaces after a closing quote are stray, but the strict reader would refuse them.
    text = re.sub(rf'(?<=[^"])" +(?={re.escape(delimiter)}|\n|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = {}
    line = 1
    try:
        for row in reader:
            limits.check_limit("number of columns", len(row), limits.MAX_COLUMNS)
            if reader.line_num > line and any(
                cell.count(delimiter) >= len(row) - 1 for cell in row if "\n" in cell
            ):
                warn(
                    f"Lines {line} to {reader.line_num} are read as one row, since a quote spans "
                    "them. If they are several rows, remove the stray quotes."
                )
            rows[line] = row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {line} cannot be read ({error}). Look for a stray quote.") from None
    return rows
