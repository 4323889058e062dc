"""``read_table``."""

import gzip
import io
import os
import zlib
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pd_models.data import columns
from pd_models.data.errors import InputError, check_choice, warn
from pd_models.data.reading import delimited, limits, workbook
from pd_models.data.reading.cells import Column
from pd_models.data.reading.layout import find_table


def read_table(
    path: str | os.PathLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    text: Sequence[str] = (),
    missing: Sequence[str] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or Parquet file as people really save it. Text may be gzipped.

    Encodings, delimiters, decimal commas, thousands separators, ``1.5%``, titles, empty rows and
    columns, and the usual spellings of missing need no option. What could be read in two ways is an
    error that names the option to settle it. The limits are 1 GB, 2 GB unpacked, and 5,000 columns.

    Parameters
    ----------
    sheet
        The sheet's name, where several could be the table.
    encoding, delimiter, decimal
        Such as ``"cp1250"``, ``";"`` and ``","``.
    header
        The number of the row that names the columns, counted from 1.
    text
        Columns to keep as text. Codes with leading zeros are kept so anyway.
    missing
        Further values that mean missing, such as ``"-999"``.

    Examples
    --------
    >>> _ = open("grades.csv", "w").write("Year-end\\n\\nrating;pd\\nBB;1,5 %\\n")
    >>> pdm.read_table("grades.csv").to_dict("records")
    [{'rating': 'BB', 'pd': 0.015}]
    """
    check_choice("decimal", decimal, [None, ".", ","])
    text, missing = ([given] if isinstance(given, str) else given for given in (text, missing))
    raw, of_text = _read_bytes(Path(path)), {"encoding": encoding, "delimiter": delimiter}
    if raw.startswith(b"PAR1"):
        if text or missing:
            raise InputError("A Parquet file has types of its own: leave out text= and missing=.")
        _refuse_options("A Parquet file", sheet=sheet, header=header, decimal=decimal, **of_text)
        return _read_parquet(raw)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or a password-protected workbook. Save it as plain xlsx.")
    if raw.startswith(b"PK\x03\x04"):
        _refuse_options("A workbook", **of_text)
        cells = find_table(workbook.read_cells(raw, sheet), header, ragged=True)
    else:
        _refuse_options("A text file", sheet=sheet)
        rows, delimiter = delimited.read_cells(delimited.decode(raw, encoding), delimiter)
        cells = find_table(rows, header, ragged=False)

    as_text = {columns.column(cells, name).name for name in text}
    parsed = {name: Column(values, missing) for name, values in cells.items()}
    numeric = {
        name for name, column in parsed.items() if name not in as_text and column.holds_numbers
    }
    marks = set().union(*(parsed[name].proven_marks for name in numeric))
    typed = {}
    for name, column in parsed.items():
        if name not in numeric:
            typed[name] = column.as_text() if name in as_text else column.as_other()
            continue
        usual = next(iter(marks)) if len(marks) == 1 else None
        if delimiter == ";" and usual == ".":  # in such files, 47.11 may be a code and 45.000 money
            usual = None
        # Between commas, an unquoted 1.234 is a decimal by every convention.
        if not marks and delimiter == "," and not any("," in cell for cell in column.cells):
            usual = "."
        typed[name] = column.as_numbers(decimal, usual)
    if len(marks) > 1 and decimal is None:
        dotted = sorted(name for name in numeric if "." in parsed[name].proven_marks)
        warn(
            f"{columns.listed(dotted)} has decimal points, and other columns have decimal commas. "
            "If it holds codes, pass text= with its name."
        )
    return pd.DataFrame(typed)


def _refuse_options(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{kind} has no {name} to choose: leave out {name}=.")


def _read_bytes(path: Path) -> bytes:
    try:
        limits.check_limit("size in bytes", path.stat().st_size, limits.MAX_FILE_BYTES)
        with path.open("rb") as file:
            raw = file.read(limits.MAX_FILE_BYTES + 1)  # a pipe has no size to ask for
        limits.check_limit("size in bytes", len(raw), limits.MAX_FILE_BYTES)
        if not raw.startswith(b"\x1f\x8b"):
            return raw
        unpacked, size = gzip.GzipFile(fileobj=io.BytesIO(raw)), 0
        while block := unpacked.read(2**24):  # measured before any of it is kept
            size += len(block)
            limits.check_limit("unpacked size in bytes", size, limits.MAX_UNPACKED_BYTES)
        return gzip.decompress(raw)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or error}."
        ) from None


def _read_parquet(raw: bytes) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        about = file.metadata
        limits.check_limit("number of columns", about.num_columns, limits.MAX_COLUMNS)
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        size = max(stored, 8 * about.num_rows * about.num_columns)
        limits.check_limit("unpacked size in bytes", size, limits.MAX_UNPACKED_BYTES)
        table = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"This is not a readable Parquet file ({error}).") from None
    table = table.reset_index(drop=table.index.names == [None])
    return table.rename(columns=lambda name: str(name).strip())
