"""Read one sheet of a workbook in this process, as the text that its cells show."""

import datetime
import io
import logging
import re
import warnings
from typing import Any

import pyarrow as pa

from ..._core.errors import InputError, unknown
from ..._paths.base import StoragePath
from ..csv.sniffing import Hints
from ..engine import Engine
from ..table import InputTable, first_cells
from ..text.layout import check_width, find_decimals, find_layout, header_is_unlike_data, is_blank
from .delimited import log_repeats

log = logging.getLogger(__name__)

# Each cell of each row: its text, and whether it is a number with a fraction.
Sheet = list[list[tuple[str, bool]]]

_LARGEST_EXACT = 2**53  # Up to here, a double holds every whole number.


def _cell(value: Any, number_format: str = "") -> tuple[str, bool]:
    if isinstance(value, bool):
        return str(value).upper(), False
    if isinstance(value, int) and re.fullmatch("0+", number_format):
        return str(value).zfill(len(number_format)), False  # A code formatted as 00123.
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat(), False
    return "" if value is None else str(value), isinstance(value, float)


def _xlsx_sheets(content: bytes, wanted: str | None) -> tuple[list[str], dict[str, Sheet]]:
    """Return the names of all sheets, and the `wanted` one or else those that are visible.

    Calamine is faster, but does not give the number formats that show a code's leading zeros.
    """
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They concern styles and extensions.
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some writers record the wrong size.
            if wanted == sheet.title or (wanted is None and sheet.sheet_state == "visible"):
                sheets[sheet.title] = [
                    [_cell(cell.value, cell.number_format or "") for cell in row]
                    for row in sheet.rows
                ]
    return book.sheetnames, sheets


def _other_sheets(content: bytes, wanted: str | None) -> tuple[list[str], dict[str, Sheet]]:
    """Do as `_xlsx_sheets` for .xls, .xlsb and .ods."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def cell(value: Any) -> tuple[str, bool]:
        is_whole = isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_EXACT
        return _cell(int(value) if is_whole else value)

    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(content)), {}
    for sheet in book.sheets_metadata:
        if wanted == sheet.name or (wanted is None and sheet.visible == SheetVisibleEnum.Visible):
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            sheets[sheet.name] = [list(map(cell, row)) for row in rows]
    return book.sheet_names, sheets


def read_workbook(engine: Engine, files: list[StoragePath], hints: Hints) -> InputTable:
    file = files[0]
    if len(files) > 1:
        raise InputError(
            f"The input has {len(files)} workbooks, but only one is read. Name one, or save them "
            "as CSV."
        )
    content = file.read()  # A fault of the storage is not one of the workbook.
    is_xlsx = b"xl/workbook.xml" in content  # A zip file lists its parts' names as they are.
    try:
        titles, sheets = (_xlsx_sheets if is_xlsx else _other_sheets)(content, hints.sheet)
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # Parsing bytes in memory fails only for what they hold.
        raise InputError(
            f"{file.name} is not a readable .xlsx, .xls or .ods workbook ({error}). Save it "
            "again as .xlsx or CSV."
        ) from error
    if not sheets:
        raise InputError("<<sheet>>: " + unknown("sheet", hints.sheet or "", titles))
    for title, sheet in sheets.items():
        sheets[title] = [row for row in sheet if not is_blank([text for text, _ in row])]
    title = max(sheets, key=lambda title: len(sheets[title]))
    rows = [[text for text, _ in row] for row in sheets[title]]
    check_width(rows, file.name)
    layout = find_layout(rows[:1000], hints.skip_rows, hints.header, file.name)
    log.info("%s: sheet %r, %s", file.name, title, layout.description)
    width, body = len(layout.names), rows[layout.skipped :]
    if layout.header and header_is_unlike_data(header := rows[layout.titles], body):
        log_repeats(body.count(header))
        body = [row for row in body if row != header]
    for number, row in enumerate(body, 1):
        if stray := [
            cell
            for at, cell in enumerate(row)
            if cell.strip() and (at >= width or not layout.names[at])
        ]:
            raise InputError(
                f"Row {number} of {file.name} has a cell {stray[0][:40]!r} outside the table's "
                "columns. Name its column, or delete it."
            )
    decimals = find_decimals(layout.names, body[:5000], "\t", hints.decimal)
    for typed in sheets[title][layout.skipped :]:  # A true fraction is always shown with a point.
        for name, (_, fraction) in zip(layout.names, typed, strict=False):
            if name and fraction:
                decimals.marks[name] = "."
                decimals.doubts.pop(name, None)
    columns = {
        name: pa.array([row[at] or None if at < len(row) else None for row in body], pa.string())
        for at, name in enumerate(layout.names)
        if name
    }
    frame = engine.frame_of(pa.table(columns), file)
    return InputTable(frame, "xlsx", decimals=decimals, sample=first_cells(layout.names, body))
