"""The cells of an xlsx or xls workbook."""

import io
import re
import zipfile
from collections.abc import Iterable
from itertools import islice
from typing import Any

from pd_models.data import columns
from pd_models.data.errors import InputError, silenced
from pd_models.data.reading import extras, limits
from pd_models.data.reading.layout import SAMPLE_ROWS, Rows


def read_cells(kind: str, raw: bytes, sheet: str | None) -> Rows:
    """The chosen sheet's rows, by row number."""
    try:
        return _read_xlsx(raw, sheet) if kind == "xlsx" else _read_xls(raw, sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail anywhere inside its reader
        raise InputError(
            f"This is not a readable {kind} workbook ({error}). Save it again as plain xlsx."
        ) from None


def _shown(value: Any, number_format: str | None) -> Any:
    """The value; or, for a whole number that is shown with leading zeros, that code as text."""
    if isinstance(value, int) and (zeros := re.fullmatch(r"00+", number_format or "")):
        return str(value).zfill(len(zeros[0]))
    return value


def _numbered(rows: Iterable[list[Any]]) -> Rows:
    numbered = {}
    for number, values in enumerate(rows, start=1):
        while values and values[-1] is None:
            values.pop()
        limits.check_limit("number of columns", len(values), limits.MAX_COLUMNS)
        numbered[number] = values
    return numbered


def _holds_a_table(rows: Iterable[Any]) -> bool:
    return sum(sum(value is not None for value in row) > 1 for row in islice(rows, SAMPLE_ROWS)) > 1


def _choose(name: str | None, titles: list[str], visible: dict[str, Iterable[Any]]) -> str:
    """The title of the sheet that was named, or else of the one visible sheet with a table."""
    if name is not None:
        matches = [t for t in titles if t.strip().casefold() == str(name).strip().casefold()]
        if not matches:
            raise InputError(f"There is no sheet {name!r}, only {columns.listed(titles, 25)}.")
        return matches[0]
    tables = [title for title, rows in visible.items() if _holds_a_table(rows)]
    if len(tables) > 1:
        raise InputError(
            f"The sheets {columns.listed(tables, 25)} could each be the table. Choose with sheet=."
        )
    return (tables or list(visible))[0]


def _read_xls(raw: bytes, name: str | None) -> Rows:
    xlrd = extras.require("xlrd", "xls", "An xls workbook")
    book = xlrd.open_workbook(
        file_contents=raw, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def value(cell: Any) -> Any:
        match cell.ctype:
            case xlrd.XL_CELL_NUMBER if cell.value.is_integer():
                style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
                return _shown(int(cell.value), style and style.format_str)
            case xlrd.XL_CELL_DATE:
                moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
                return moment.time() if 0 <= cell.value < 1 else moment
            case xlrd.XL_CELL_BOOLEAN:
                return bool(cell.value)
            case xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[cell.value]
        return None if cell.value == "" else cell.value

    def rows(sheet: Any) -> Iterable[list[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    visible = {sheet.name: rows(sheet) for sheet in book.sheets() if not sheet.visibility}
    return _numbered(rows(book.sheet_by_name(_choose(name, book.sheet_names(), visible))))


def _read_xlsx(raw: bytes, name: str | None) -> Rows:
    limits.check_unpacked(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).filelist))
    with silenced(UserWarning):  # openpyxl's, about styles and extensions
        book = _open(raw, values=True)
        formulas = _open(raw, values=False)
        visible = {
            sheet.title: sheet.iter_rows(values_only=True)
            for sheet in formulas.worksheets
            if sheet.sheet_state == "visible"
        }
        title = _choose(name, book.sheetnames, visible)
        rows = _numbered(
            [_shown(cell.value, cell.number_format) for cell in row]
            for row in book[title].iter_rows()
        )
        _refuse_uncalculated(formulas[title], book[title])
    return rows


def _open(raw: bytes, values: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs declare too small a range, which would hide rows
    return book


def _refuse_uncalculated(formulas: Any, values: Any) -> None:
    for written, stored in zip(formulas.iter_rows(), values.iter_rows()):
        for formula, value in zip(written, stored):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                raise InputError(
                    f"Cell {formula.coordinate} holds a formula that was never calculated. "
                    "Open the workbook in a spreadsheet program and save it."
                )
