"""Recognize a column that holds shapes as text: WKT, hexadecimal WKB or GeoJSON."""

import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...features.axes import coordinate_pairs
from ...table import InputTable

log = logging.getLogger(__name__)

SHAPE_NAME = re.compile(r"(?i)wk[tb]|geom|geojson|shape|polygon|boundary|^\.?geo(g|graphy)?$")
_KINDS = "point|linestring|polygon|geometrycollection|circularstring|(compound)?curve|surface"
_FORMS = {
    "WKT": rf"(?i)(srid=\d+;)?\s*(multi|curve)?({_KINDS})\s*[zm]*\s*(\(|empty)",
    "WKB": r"(?i)(\\x|0x)?(010[1-7]0000|00[02468ace]000000[1-7])[0-9a-f]{32,}$",
    "GeoJSON": r'(?s)\{(?=.*"coordinates"\s*:\s*\[).*"type"\s*:\s*"(Multi)?(Point|LineS|Polygon)',
}
_POINT = re.compile(r'(?i)(srid=\d+;)?\s*point|(\\x|0x)?01010000|\{.*"Point"')


class ShapeColumn(NamedTuple):
    """A column's `name`, and the `form` in which it has its shapes."""

    name: str
    form: str


def shape_column(table: InputTable, is_map: bool) -> ShapeColumn | None:
    """Return the column that makes a table a map.

    Mere points do not if it has coordinates anyway, unless the user has said that it `is_map`.
    """
    forms = {name: form for name, cells in table.sample.items() if (form := _form(cells))}
    larger = [name for name in forms if not all(map(_POINT.match, table.sample[name]))]
    names = larger or ([] if coordinate_pairs(table.columns) and not is_map else list(forms))
    if not names:
        return None
    name = next(filter(SHAPE_NAME.search, names), names[0])
    if len(names) > 1:
        log.warning(
            "The columns %s all hold shapes, and those of %r are taken. For another's, remove it.",
            names,
            name,
        )
    return ShapeColumn(name, forms[name])


def unread_shapes(table: InputTable) -> list[str]:
    """Return the columns that seem to hold shapes, but not as text."""
    kinds = ("binary", "struct", "geometry", "geography")
    types = table.frame.types
    return [name for name in types if SHAPE_NAME.search(name) and types[name].name in kinds]


def _form(cells: Sequence[str]) -> str | None:
    for form, pattern in _FORMS.items():
        if 2 * sum(re.match(pattern, cell) is not None for cell in cells) > len(cells):
            return form
    return None
