"""Clean delimited text through Arrow's parser, with the results of the cell-by-cell route.

Whatever this route is not sure of, it hands over: a column to ``Column``, or the whole file.
"""

import csv
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from pd_models.data.errors import InputError
from pd_models.data.reading import delimited, encodings, layout
from pd_models.data.reading.cells import Column, Gaps
from pd_models.data.reading.plain_numbers import PlainNumbers

BLOCK_BYTES = 2**22
_HEAD_LINES = 2 * layout.SAMPLE_ROWS
_LINE = re.compile(rb"[^\r\n]*(\r\n|\r|\n|\Z)")
_ASCII_SPACE = "".join(filter(str.isspace, map(chr, range(128))))


class _NotClean(Exception):
    """The file needs the cell-by-cell route."""


def read_columns(
    data: bytes,
    delimiter: str,
    header: int | None,
    names: list[str] | None,
    gaps: Gaps,
    is_text: Callable[[str], bool],
) -> dict[str, Column | PlainNumbers] | None:
    """The file's columns, or None if it is not clean."""
    if delimiter not in delimited.DELIMITERS or not _has_simple_quotes(data, delimiter):
        return None
    try:
        body = _find_body(data, delimiter, header, names)
        return _read_body(body, gaps, is_text)
    except (_NotClean, InputError, pa.ArrowInvalid):
        return None


def _has_simple_quotes(data: bytes, delimiter: str) -> bool:
    """Whether quotes only enclose whole fields on one line, as every parser reads them alike."""
    cell = rf'(?:"(?:[^"\r\n]|"")*"|[^"{delimiter}\r\n]*)'
    pattern = rf"\A(?:\xef\xbb\xbf)?{cell}(?:[{delimiter}\r\n]{cell})*\z"
    return (
        b'"' not in data
        or pc.match_substring_regex(encodings.as_one_cell(data), pattern)[0].as_py()
    )


@dataclass
class _Body:
    """The lines below the header."""

    data: pa.Buffer
    delimiter: str
    header: int
    names: list[str]

    def blocks(self) -> Iterator[tuple[np.ndarray, pa.RecordBatch]]:
        """Cells as text, with their rows' numbers. Blank rows and rules are left out."""
        keys, first = [str(i) for i in range(len(self.names))], self.header + 1
        for block in arrow_csv.open_csv(
            pa.BufferReader(self.data),
            arrow_csv.ReadOptions(column_names=keys, block_size=BLOCK_BYTES, use_threads=False),
            arrow_csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(keys, pa.string()), check_utf8=False
            ),
        ):
            kept, numbers = ~_is_filler(block), np.arange(first, first + len(block))
            first += len(block)
            if kept.any():
                yield numbers[kept], block if kept.all() else block.filter(kept)

    def reread(self, position: int, name: str, gaps: Gaps) -> Column:
        parts = [(numbers, block[position]) for numbers, block in self.blocks()]
        rows, chunks = zip(*parts)
        return _column(chunks, name, np.concatenate(rows), gaps)


def _find_body(data: bytes, delimiter: str, header: int | None, names: list[str] | None) -> _Body:
    ends = [0, *(line.end() for line in islice(_LINE.finditer(data), _HEAD_LINES))]
    rows = layout.filled_rows(delimited.read_cells(data[: ends[-1]], delimiter))
    if len(rows) < layout.SAMPLE_ROWS and ends[-1] < len(data):
        raise _NotClean
    header, names = layout.find_header(rows, header, names)
    return _Body(pa.py_buffer(data)[ends[header] :], delimiter, header, names)


def _is_filler(block: pa.RecordBatch) -> np.ndarray:
    rows = np.arange(len(block))
    for cells in block.columns:  # few rows get past the first column
        if len(rows):
            worded = pc.match_substring_regex(cells.take(rows), "[0-9A-Za-z]")
            rows = rows[~worded.to_numpy(zero_copy_only=False)]
    filler = np.zeros(len(block), bool)
    filler[rows] = [layout.is_filler(_row(block, i)) for i in rows]
    return filler


def _row(block: pa.RecordBatch, i: int) -> list[str]:
    return [layout.tidy(cells[i].as_py()) for cells in block.columns]


def _read_body(
    body: _Body, gaps: Gaps, is_text: Callable[[str], bool]
) -> dict[str, Column | PlainNumbers]:
    labels = layout.labels(body.names)
    numbers = {
        i: PlainNumbers(gaps, partial(body.reread, i, label, gaps))
        for i, label in enumerate(labels)
        if not is_text(label)
    }
    texts: list[list[pa.Array]] = [[] for _ in labels]
    used, rows = [name != "" for name in body.names], []
    for row_numbers, block in body.blocks():
        rows.append(row_numbers)
        for i, cells in enumerate(block.columns):
            if pc.max(pc.binary_length(cells)).as_py() > csv.field_size_limit():
                raise _NotClean
            used[i] = used[i] or any(map(layout.tidy, cells.unique().to_pylist()))
            if i not in numbers or not numbers[i].extend(cells):
                numbers.pop(i, None)
                texts[i].append(cells)
    if not rows or layout.may_be_footer(_row(block, len(block) - 1), body.names):
        raise _NotClean

    if late := [i for i in range(len(labels)) if i not in numbers and len(texts[i]) < len(rows)]:
        again = [block.select(late) for _, block in body.blocks()]  # these began as numbers
        for position, i in enumerate(late):
            texts[i] = [block[position] for block in again]
    index = np.concatenate(rows)
    kept = [i for i in range(len(labels)) if used[i]]
    layout.refuse_repeats([labels[i] for i in kept], body.header)
    return {labels[i]: numbers.get(i) or _column(texts[i], labels[i], index, gaps) for i in kept}


def _column(chunks: Collection[pa.Array], name: str, rows: np.ndarray, gaps: Gaps) -> Column:
    cells = pa.chunked_array(map(_tidy, chunks), pa.string())
    return Column(pd.Series(cells, pd.Index(rows, copy=False), "str", name), gaps)


def _tidy(cells: pa.Array) -> pa.Array:
    if pc.all(pc.string_is_ascii(cells)).as_py():
        return pc.ascii_trim(cells, _ASCII_SPACE)
    coded = cells.dictionary_encode()
    return pa.array(map(layout.tidy, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)
