"""Read one sheet of an .xlsx workbook on the driver, as the text that its cells show."""

import datetime
import io
import logging
import re
import warnings
from typing import Any

import openpyxl
from pyspark.sql import SparkSession
from pyspark.sql import functions as sf
from pyspark.sql.types import LongType, StringType, StructField, StructType

from ..._core.errors import InputError, unknown
from .layout import check_width, find_decimals, find_layout, header_is_unlike_data, is_blank
from .preamble import log_repeats
from .sniffing import Hints
from .storage import Place
from .table import POSITION, InputTable, position

log = logging.getLogger(__name__)


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # A code formatted as 00123.
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return "" if value is None else str(value)


def read_workbook(session: SparkSession, files: list[Place], hints: Hints) -> InputTable:
    file = files[0]
    if len(files) > 1:
        raise InputError(
            f"The input has {len(files)} workbooks, but only one is read. Name one, or save them "
            "as CSV."
        )
    content = file.read()  # A fault of the storage is not one of the workbook.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Some writers record the wrong size.
                if hints.sheet == sheet.title or (
                    hints.sheet is None and sheet.sheet_state == "visible"
                ):
                    cells = (
                        [(_text(cell), isinstance(cell.value, float)) for cell in row]
                        for row in sheet.rows
                    )
                    sheets[sheet.title] = [
                        row for row in cells if not is_blank([text for text, _ in row])
                    ]
    except MemoryError:
        raise
    except Exception as error:  # Parsing bytes in memory fails only for what they hold.
        raise InputError(
            f"{file.name} is not a readable .xlsx workbook ({error}). Save it again as .xlsx or "
            "CSV."
        ) from error
    if not sheets:
        raise InputError("<<sheet>>: " + unknown("sheet", hints.sheet or "", book.sheetnames))
    title = max(sheets, key=lambda title: len(sheets[title]))
    rows = [[text for text, _ in row] for row in sheets[title]]
    check_width(rows, file.name)
    layout = find_layout(rows[:1000], hints.skip_rows, hints.header, file.name)
    log.info("%s: sheet %r, %s", file.name, title, layout.description)
    width, body = len(layout.names), rows[layout.skipped :]
    if layout.header and header_is_unlike_data(header := rows[layout.titles], body):
        log_repeats(body.count(header))
        body = [row for row in body if row != header]
    kept = [index for index, name in enumerate(layout.names) if name]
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
    fields = [StructField(name, StringType()) for name in layout.names if name]
    frame = session.createDataFrame(
        [
            (*(row[at] or None if at < len(row) else None for at in kept), n)
            for n, row in enumerate(body)
        ],
        StructType([*fields, StructField(POSITION, LongType())]),
    )
    place = position(sf.lit(file.name), sf.lit(0), sf.col(POSITION))
    return InputTable(frame.withColumn(POSITION, place), "xlsx", decimals=decimals)
