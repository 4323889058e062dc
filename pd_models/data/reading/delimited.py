"""Delimited text: its encoding, its delimiter and its cells."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

import charset_normalizer

from pd_models.data.errors import InputError, warn
from pd_models.data.reading import limits

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"]
_DELIMITERS = "\t;|,"  # on a tie the comma loses, since it may be a decimal mark


def decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if raw.startswith(mark)), None
    )
    if encoding is None and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not a known encoding. Try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if encoding or raw.startswith(codecs.BOM_UTF8):
            raise InputError(
                f"The file is not valid {encoding or 'utf-8'} at byte {error.start:,}. It may be "
                "cut short; if not, pass another encoding=."
            ) from None
        text = _decode_code_page(raw)
    if "\0" in text:
        raise InputError("This is not a text file. Save it as CSV, xlsx or Parquet.")
    return text.lstrip("﻿").rstrip("\x1a")


def _decode_code_page(raw: bytes) -> str:
    """Nothing in a file marks its code page, so the choice is always announced."""
    decoded = raw.decode("utf-8", "replace")
    broken = decoded.count("\ufffd")
    if len(decoded) - len(decoded.encode("ascii", "ignore")) > 2 * broken:
        line = decoded.count("\n", 0, decoded.index("\ufffd")) + 1
        raise InputError(
            f"The file is UTF-8, but line {line} is not. Retype it, or pass encoding=."
        )
    words = re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,20}", raw)
    sample = b" ".join(dict.fromkeys(words))
    messes = {}
    for page in _CODE_PAGES:
        found = charset_normalizer.from_bytes(sample, cp_isolation=[page], threshold=1).best()
        if found is not None and not _fails(raw, page):
            messes[page] = found.chaos
    if not messes or b"\0" in raw:
        raise InputError(
            "The file is neither UTF-8 nor a common Windows code page. Pass encoding=."
        )
    page = min(messes, key=lambda name: messes[name] - 0.1 * (name == "cp1252"))
    warn(
        f"The file is not UTF-8, and was read as {page}, giving {sample[:40].decode(page)!r}. "
        "If that looks wrong, pass another encoding=, such as 'cp1250'."
    )
    return raw.decode(page)


def _fails(raw: bytes, page: str) -> bool:
    try:
        raw.decode(page)
    except UnicodeDecodeError:
        return True
    return False


def _regularity(sample: str, delimiter: str) -> int:
    """How many rows have the commonest number of fields, if that is above one."""
    try:
        rows = islice(
            csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True), 200
        )
        widths = Counter(len(row) for row in rows if len(row) > 1)
    except csv.Error:
        return 0
    return max(widths.values(), default=0)


def read_cells(text: str, delimiter: str | None) -> tuple[dict[int, list[str]], str]:
    """The rows by line number, and the delimiter."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    if delimiter is None:
        delimiter = max(_DELIMITERS, key=lambda candidate: _regularity(text[: 2**20], candidate))
    elif len(delimiter) != 1:
        raise InputError(f"delimiter must be one character, not {delimiter!r}.")
    # Spaces after a closing quote are stray, but the strict reader would refuse them.
    text = re.sub(rf'(?<=[^"])" +(?={re.escape(delimiter)}|\n|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = {}, 1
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
            rows[line], line = row, reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {line} cannot be read ({error}). Look for a stray quote.") from None
    return rows, delimiter
