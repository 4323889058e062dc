"""The cells of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

from pd_models.data import columns
from pd_models.data.errors import InputError
from pd_models.data.reading import limits


def _value(cell: Any) -> Any:
    """A number that is shown with leading zeros is a code."""
    padded = re.fullmatch(r"00+", cell.number_format or "") and isinstance(cell.value, int)
    return str(cell.value).zfill(len(cell.number_format)) if padded else cell.value


def _holds_a_table(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), 200)
    return sum(sum(value is not None for value in row) > 1 for row in rows) > 1


def _choose(book: Any, name: str | None) -> str:
    if name is not None:
        matches = [
            t for t in book.sheetnames if t.strip().casefold() == str(name).strip().casefold()
        ]
        if not matches:
            raise InputError(
                f"There is no sheet {name!r}, only {columns.listed(book.sheetnames, 25)}."
            )
        return matches[0]
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    tables = [sheet.title for sheet in visible if _holds_a_table(sheet)]
    if len(tables) > 1:
        raise InputError(
            f"The sheets {columns.listed(tables, 25)} could each be the table. Choose with sheet=."
        )
    return tables[0] if tables else visible[0].title


def _open(raw: bytes, values: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs declare too small a range, which would hide rows
    return book


def read_cells(raw: bytes, sheet: str | None) -> dict[int, list[Any]]:
    """The chosen sheet's rows, by row number."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            limits.check_limit("unpacked size in bytes", unpacked, limits.MAX_UNPACKED_BYTES)
            book, formulas = _open(raw, values=True), _open(raw, values=False)
            title, rows = _choose(formulas, sheet), {}
            for number, row in enumerate(book[title].iter_rows(), start=1):
                values = [_value(cell) for cell in row]
                while values and values[-1] is None:
                    values.pop()
                limits.check_limit("number of columns", len(values), limits.MAX_COLUMNS)
                rows[number] = values
            _refuse_uncalculated(formulas[title], book[title])
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere inside openpyxl
        raise InputError(
            f"This is not a readable xlsx workbook ({error}). Save it again."
        ) from None
    return rows


def _refuse_uncalculated(formulas: Any, values: Any) -> None:
    for written, stored in zip(formulas.iter_rows(), values.iter_rows()):
        for formula, value in zip(written, stored):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                raise InputError(
                    f"Cell {formula.coordinate} holds a formula that was never calculated. "
                    "Open the workbook in a spreadsheet program and save it."
                )
