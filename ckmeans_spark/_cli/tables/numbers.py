"""Numbers as people write them. The patterns mean the same to Python and to Java."""

import re
from collections.abc import Iterable

from pyspark.sql import Column
from pyspark.sql import functions as sf

_SPACES = " \u00a0\u202f\u2009"
_MARKS = _SPACES + "'\u2019"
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


def is_number(cell: str) -> bool:
    return any(pattern.match(cell) for pattern in _COMPILED.values())


def decimal_votes(cells: Iterable[str]) -> tuple[int, int, str | None]:
    """Count the cells that need a decimal point, and a decimal comma. Also give one like 1,234."""
    points = commas = 0
    doubtful = None
    for cell in cells:
        point, comma = (_COMPILED[decimal].match(cell) is not None for decimal in ".,")
        points, commas = points + (point and not comma), commas + (comma and not point)
        if point and comma and ("." in cell or "," in cell):
            doubtful = doubtful or cell.strip()
    return points, commas, doubtful


def parsed(text: Column, decimal: str) -> Column:
    """Return the number in each cell, or null. Spark's own cast would take '1d' or 'NaN'."""
    dropped = ("." if decimal == "," else ",") + _MARKS + "\t\r\n\f\x0b"
    # Accountants write a negative number as (5) or 5-.
    plain = sf.translate(text, decimal + "\u2212()" + dropped, ".--")
    plain = sf.regexp_replace(plain, "^(.*)-$", "-$1")
    simple = sf.when(text.rlike("^-?[0-9]+$" if decimal == "," else r"^-?[0-9]+\.?[0-9]*$"), text)
    return simple.when(text.rlike(PATTERNS[decimal]), plain).cast("double")
