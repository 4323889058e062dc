"""Clean delimited text through Arrow's parser, with the results of the cell-by-cell route.

Whatever this route is not sure of, it hands over: a column to ``Column``, or the whole file.
"""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from pd_models.data.errors import InputError
from pd_models.data.reading import characters, delimited, encodings, layout
from pd_models.data.reading.cells import Column, Gaps
from pd_models.data.reading.plain_numbers import PlainNumbers

BLOCK_BYTES = 2**23
_THREADS = 3  # more would wait for the parser
_HEAD_LINES = 2 * layout.SAMPLE_ROWS
_LINE = re.compile(rb"[^\r\n]*(\r\n|\r|\n|\Z)")
_LOWER_CASE_BIT = 32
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
    if delimiter not in delimited.DELIMITERS:
        return None
    with ThreadPoolExecutor(_THREADS) as pool:
        has_simple_quotes = pool.submit(_has_simple_quotes, data, delimiter)
        try:
            parsed = _read_body(_find_body(data, delimiter, header, names), gaps, is_text, pool)
        except (_NotClean, InputError, pa.ArrowInvalid):
            return None
        return parsed if has_simple_quotes.result() else None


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
        keys = [str(i) for i in range(len(self.names))]
        first = self.header + 1
        for block in arrow_csv.open_csv(
            pa.BufferReader(self.data),
            arrow_csv.ReadOptions(column_names=keys, block_size=BLOCK_BYTES, use_threads=False),
            arrow_csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(keys, pa.string()), check_utf8=False
            ),
        ):
            kept = ~_is_filler(block)
            numbers = np.arange(first, first + len(block))
            first += len(block)
            if kept.any():
                yield numbers[kept], block if kept.all() else block.filter(kept)

    def reread(self, position: int, name: str, gaps: Gaps) -> Column:
        parts = [(numbers, _tidy(block[position])) for numbers, block in self.blocks()]
        rows, chunks = zip(*parts)
        return _column(chunks, name, np.concatenate(rows), gaps)


def _find_body(data: bytes, delimiter: str, header: int | None, names: list[str] | None) -> _Body:
    ends = [0, *(line.end() for line in islice(_LINE.finditer(data), _HEAD_LINES))]
    head = data[: ends[-1]]
    if not _has_simple_quotes(head, delimiter):  # both routes would warn of a stray quote
        raise _NotClean
    rows = layout.filled_rows(delimited.read_cells(head, delimiter))
    if len(rows) < layout.SAMPLE_ROWS and ends[-1] < len(data):
        raise _NotClean
    header, names = layout.find_header(rows, header, names)
    return _Body(pa.py_buffer(data)[ends[header] :], delimiter, header, names)


def _is_filler(block: pa.RecordBatch) -> np.ndarray:
    """Which rows of the block are blank, or rules drawn with dashes."""
    filler = np.ones(len(block), bool)
    for cells in block.columns:  # a digit or a letter settles it, mostly in the first column
        if filler.any():
            ends = characters.at(cells, -1)
            is_digit = characters.between(ends, "0", "9")
            is_letter = characters.between(ends | _LOWER_CASE_BIT, "a", "z")
            filler &= ~(is_digit | is_letter)
    unsure = np.flatnonzero(filler)
    filler[unsure] = [layout.is_filler(_row(block, i)) for i in unsure.tolist()]
    return filler


def _row(block: pa.RecordBatch, i: int) -> list[str]:
    return [layout.tidy(cells[i].as_py()) for cells in block.columns]


@dataclass
class _Collector:
    """One column's cells: as numbers while they are plain, and from then on as text."""

    numbers: PlainNumbers | None
    is_used: bool
    texts: list[pa.Array] = field(default_factory=list)

    def add(self, cells: pa.Array) -> None:
        if np.diff(characters.offsets(cells)).max() > csv.field_size_limit():
            raise _NotClean
        self.is_used = self.is_used or any(map(layout.tidy, cells.unique().to_pylist()))
        if not (self.numbers and self.numbers.extend(cells)):
            self.numbers = None
            self.texts.append(_tidy(cells))

    def finish(self, name: str, rows: np.ndarray, gaps: Gaps) -> Column | PlainNumbers:
        return self.numbers or _column(self.texts, name, rows, gaps)


def _read_body(
    body: _Body, gaps: Gaps, is_text: Callable[[str], bool], pool: ThreadPoolExecutor
) -> dict[str, Column | PlainNumbers]:
    labels = layout.labels(body.names)
    rows = []
    collectors = [
        _Collector(
            None if is_text(label) else PlainNumbers(gaps, partial(body.reread, i, label, gaps)),
            is_used=body.names[i] != "",
        )
        for i, label in enumerate(labels)
    ]
    adding: Iterable[None] = []
    for row_numbers, block in body.blocks():  # parsed while the block before is converted
        list(adding)
        adding = pool.map(_Collector.add, collectors, block.columns)
        rows.append(row_numbers)
    list(adding)
    if not rows or layout.may_be_footer(_row(block, len(block) - 1), body.names):
        raise _NotClean

    # A column that began as numbers and turned to text has lost its first blocks: read it again.
    late = [i for i, collector in enumerate(collectors) if 0 < len(collector.texts) < len(rows)]
    if late:
        again = [block.select(late) for _, block in body.blocks()]
        for position, i in enumerate(late):
            collectors[i].texts = [_tidy(block[position]) for block in again]
    layout.refuse_repeats([label for label, c in zip(labels, collectors) if c.is_used], body.header)
    used = {label: c for label, c in zip(labels, collectors) if c.is_used}
    index = np.concatenate(rows)
    parsed = pool.map(lambda label: used[label].finish(label, index, gaps), used)
    return dict(zip(used, parsed))


def _column(chunks: Collection[pa.Array], name: str, rows: np.ndarray, gaps: Gaps) -> Column:
    cells = pa.chunked_array(chunks, pa.string())
    return Column(pd.Series(cells, pd.Index(rows, copy=False), "str", name), gaps)


def _tidy(cells: pa.Array) -> pa.Array:
    if pc.all(pc.string_is_ascii(cells)).as_py():
        return pc.ascii_trim(cells, _ASCII_SPACE)
    coded = cells.dictionary_encode()
    return pa.array(map(layout.tidy, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)
