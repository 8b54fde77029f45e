"""Numbers as people write them. The patterns suit Python and Arrow. Runs on executors too."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.types import Floats

_SPACES = " \u00a0\u202f\u2009"
_MARKS = _SPACES + "'\u2019"
# East Asian keyboards type digits and signs in full width.
_NARROW = {ord(mark) + 0xFEE0: mark for mark in "0123456789.,+-"}
_CELLS_TRIED = 16  # A cast that fails is slow, so a few cells go first.
_PADDING = f"[\\s{_SPACES}]*"


def _pattern(decimal: str) -> str:
    other = "." if decimal == "," else ","
    grouped = f"[1-9][0-9]{{0,2}}(?:[{other}{_MARKS}][0-9]{{3}})+"
    lakhs = "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if decimal == "." else ""
    digits = f"(?:(?:[0-9]+|{grouped}{lakhs})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    signed = f"[-+\u2212]?{digits}(?:[eE][-+]?[0-9]+)?"
    return f"^{_PADDING}(?:{signed}|[(]{digits}[)]|{digits}-){_PADDING}$"


PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}
_COMPILED = {decimal: re.compile(pattern) for decimal, pattern in PATTERNS.items()}
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")  # Most cells are spared the long patterns.


def _narrowed(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_NARROW)


def is_number(cell: str) -> bool:
    if _PLAIN.fullmatch(cell):
        return True
    cell = _narrowed(cell)
    return any(pattern.match(cell) for pattern in _COMPILED.values())


def decimal_votes(cells: Iterable[str]) -> tuple[int, int, str | None]:
    """Count the cells that need a decimal point, and a decimal comma. Also give one like 1,234."""
    points = commas = 0
    doubtful = None
    for cell in map(_narrowed, cells):
        if "." not in cell and "," not in cell:
            continue
        point = _COMPILED["."].match(cell) is not None
        comma = _COMPILED[","].match(cell) is not None
        points, commas = points + (point and not comma), commas + (comma and not point)
        if point and comma:
            doubtful = doubtful or cell.strip()
    return points, commas, doubtful


def as_numbers(column: pa.Array | pa.ChunkedArray, decimal: str) -> Floats:
    """Return the finite number in each cell of a column of text or numbers, or else NaN."""
    if pa.types.is_decimal(column.type):  # Only by way of text is the nearest double found.
        column, decimal = column.cast(pa.string()), "."
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        doubles = plain_numbers(column) if decimal == "." else None
        doubles = _written_numbers(column, decimal) if doubles is None else doubles
    else:
        doubles = column.cast(pa.float64(), safe=False)
    values = doubles.to_numpy(zero_copy_only=False)
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values


def plain_numbers(text: pa.Array) -> pa.Array | None:
    """Return the cells as doubles if all are written as programs write them, which is quick."""
    try:
        text.slice(0, _CELLS_TRIED).cast(pa.float64())
        return text.cast(pa.float64())
    except pa.ArrowInvalid:
        return None


def _written_numbers(text: pa.Array, decimal: str) -> pa.Array:
    if pc.any(pc.match_substring_regex(text, "[\uff10-\uff19]")).as_py():
        for wide, mark in _NARROW.items():
            text = pc.replace_substring(text, chr(wide), mark)
    nulls = pa.nulls(len(text), text.type)  # With a scalar, PyArrow 18 garbles a sliced array.
    text = pc.if_else(pc.match_substring_regex(text, PATTERNS[decimal]), text, nulls)
    thousands = "." if decimal == "," else ","
    text = pc.replace_substring_regex(text, f"[{thousands}{_MARKS}\\s)]|\\+", "")
    # Accountants write a negative number as (5) or 5-.
    text = pc.replace_substring_regex(text, "[\u2212(]", "-")
    text = pc.replace_substring_regex(text, "^(.*)-$", r"-\1")
    return pc.replace_substring(text, decimal, ".").cast(pa.float64())
