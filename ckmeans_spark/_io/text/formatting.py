"""The text of cells: labels as a fit reads them, and the lines of CSV and JSON output.

Runs on executors too.
"""

import base64
import datetime
import decimal
import json
import math
import re
from collections.abc import Container, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .numbers import PATTERNS, is_number, plain_numbers

# A spreadsheet runs a cell that starts like this, unless it is a number. Signs with nothing to
# work on, such as the dash that stands for "none", are no formula.
_FORMULA = r"^(?:\s*[-=+@]|[\t\r])[-=+@\s]*[^-=+@\s]"
_MAY_START_FORMULA = np.isin(np.arange(256), list(b"-=+@ \t\r\n\f\v"))
_NEED_QUOTES = ',"\r\n'
_VECTOR_FIELDS = ["type", "size", "indices", "values"]
_JAVA_SPELLINGS = {"nan": "NaN", "inf": "Infinity", "-inf": "-Infinity"}


def is_spark_vector(kind: pa.DataType) -> bool:
    """Whether this is the struct in which Spark ML stores a vector."""
    return pa.types.is_struct(kind) and [field.name for field in kind] == _VECTOR_FIELDS


def as_label(text: pa.Array) -> pa.Array:
    """An empty cell is null, and the spaces around a label do not count."""
    trimmed = pc.utf8_trim(text.cast(pa.string()), " ")
    return pc.if_else(pc.equal(trimmed, ""), None, trimmed)


def inert(text: str) -> str:
    """Return text that a spreadsheet shows and does not run."""
    return "'" + text if re.match(_FORMULA, text, re.ASCII) and not is_number(text) else text


def as_text(column: pa.Array) -> pa.Array:
    """Return a column of any type as CSV output has it."""
    kind = column.type
    if pa.types.is_floating(kind):
        text = column.cast(pa.string())
        is_fraction = pc.and_(pc.is_finite(column), pc.not_equal(pc.floor(column), column))
        if is_fraction.false_count:
            text = pc.replace_substring_regex(text, r"^(-?[0-9]+)$", r"\1.0")
            text = pc.replace_substring(pc.replace_substring(text, "inf", "Infinity"), "nan", "NaN")
        return text
    if pa.types.is_timestamp(kind):
        text = column.cast(pa.timestamp("us")).cast(pa.string())
        text = pc.replace_substring(text, " ", "T")
        return pc.binary_join_element_wise(text, "Z", "") if kind.tz else text
    if is_spark_vector(kind):
        write = _vector_text
    elif pa.types.is_nested(kind):
        return pa.array(_json_values(column), pa.string())
    elif pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        write = _hexadecimal
    else:
        return column.cast(pa.string())
    values = column.to_pylist()
    return pa.array([None if value is None else write(value) for value in values], pa.string())


def csv_header(names: Sequence[str], keep_formulas: bool) -> str:
    return str(csv_lines([pa.array([name]) for name in names], keep_formulas)[0].as_py())


def csv_lines(
    columns: Sequence[pa.Array], keep_formulas: bool, numeric: Container[int] = ()
) -> pa.Array:
    """Return a line for each row, without its line end.

    The columns at the indexes `numeric` are known to hold only numbers, which saves a look.
    """
    cells = []
    for index, column in enumerate(columns):
        is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
        may_run = is_text and not keep_formulas and index not in numeric
        text = as_text(column)
        cells.append(_quoted(_all_inert(text) if may_run else text))
    return pc.binary_join_element_wise(*cells, ",", null_handling="replace")


def json_lines(batch: pa.RecordBatch) -> pa.Array:
    """Return a JSON object for each row."""
    return pa.array(_json_values(batch.to_struct_array()), pa.string())


def text_bytes(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the bytes of all the cells of a column of strings, and where each cell starts."""
    _, offsets, content = text.buffers()
    ends = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    return np.frombuffer(content or b"", np.uint8)[ends[0] : ends[-1]], ends[:-1] - ends[0]


def _all_inert(text: pa.Array) -> pa.Array:
    content, starts = text_bytes(text)
    if not len(content):
        return text
    # Patterns are slow, so the usual columns are cleared first: words, and plain numbers.
    suspects = text.filter(_MAY_START_FORMULA[content.take(starts, mode="clip")])
    numbers = plain_numbers(suspects)
    if numbers is not None and not pc.is_finite(numbers).false_count:
        return text
    runs = pc.match_substring_regex(text, _FORMULA)
    for pattern in PATTERNS.values():
        runs = pc.and_not(runs, pc.match_substring_regex(text, pattern))
    return pc.if_else(runs, pc.binary_join_element_wise("'", text, ""), text)


def _quoted(text: pa.Array) -> pa.Array:
    content = text_bytes(text)[0].tobytes()
    if not any(mark in content for mark in _NEED_QUOTES.encode()):
        return text
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, f"[{_NEED_QUOTES}]"), quoted, text)


def _hexadecimal(value: Any) -> str:
    return str(value.hex().upper())


def _vector_text(value: Any) -> str:
    values = ",".join(map(repr, value["values"]))
    if value["type"]:
        return f"[{values}]"
    return f"({value['size']},[{','.join(map(str, value['indices']))}],[{values}])"


def _json_values(column: pa.Array) -> list[str | None]:
    return [None if value is None else _json(value, column.type) for value in column.to_pylist()]


def _json(value: Any, kind: pa.DataType) -> str:
    """Write a value as Spark does. The json module would lose digits, and write NaN bare."""
    if value is None:
        return "null"
    if pa.types.is_struct(kind):
        pairs = [(field.name, _json(value[field.name], field.type)) for field in kind]
    elif pa.types.is_map(kind):
        pairs = [(str(key), _json(item, kind.item_type)) for key, item in value]
    elif isinstance(value, list):
        return "[" + ",".join(_json(item, kind.value_type) for item in value) + "]"
    else:
        return _json_scalar(value, kind)
    return "{" + ",".join(f"{_json_string(key)}:{text}" for key, text in pairs) + "}"


def _json_scalar(value: Any, kind: pa.DataType) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and not math.isfinite(value):
        return _json_string(_JAVA_SPELLINGS[repr(value)])
    if isinstance(value, int | float | decimal.Decimal):
        return str(np.float32(value) if pa.types.is_float32(kind) else value)
    if isinstance(value, datetime.datetime):
        moment = value.astimezone(datetime.UTC) if value.tzinfo else value
        value = moment.isoformat(timespec="microseconds").replace("+00:00", "Z")
    elif isinstance(value, bytes):
        value = base64.b64encode(value).decode()
    return _json_string(str(value))


def _json_string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
