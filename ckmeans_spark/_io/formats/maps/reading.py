"""A map as a table, with a row for each feature and a place for each row."""

import logging

import numpy as np
import pyarrow as pa
import shapely

from ...._core.errors import no_rows
from ...._paths.base import StoragePath
from ...csv.sniffing import Hints
from ...engine import Engine
from ...shapes import Shapes, mended, places_of
from ...table import InputTable
from .crs import to_degrees
from .layers import Layer

log = logging.getLogger(__name__)


def map_table(engine: Engine, layer: Layer, file: StoragePath, hints: Hints) -> InputTable:
    """Return the features of `file`, with added columns."""
    if not len(layer.shapes):
        raise no_rows()
    shapes, columns = mended(layer.shapes), dict(layer.columns)
    dimensions = set(shapely.get_dimensions(shapes).tolist()) - {-1}
    has_extent = bool(dimensions - {0})
    points = places_of(shapes)
    convert = to_degrees(points, layer.crs, hints, file.name)

    def add(name: str, cells: list[str | None]) -> str:
        while name in map(str.lower, columns):
            name = f"shape_{name}"
        columns[name] = cells
        return name

    id_col = None
    ids = layer.ids if layer.ids and any(layer.ids) else None
    if has_extent or ids:
        id_col = add("feature", ids or [str(at + 1) for at in range(len(shapes))])
    if convert is not None:
        points = convert(points)
    x, y = _texts(shapely.get_x(points)), _texts(shapely.get_y(points))
    if convert is None:
        coordinates = add("x", x), add("y", y)
    else:
        coordinates = add("latitude", y), add("longitude", x)
    is_more = shapely.has_z(layer.shapes).any() or shapely.get_type_id(layer.shapes).max() > 0
    if is_more and not layer.has_shapes_as_text:
        add("geometry", shapely.to_wkt(layer.shapes, rounding_precision=-1).tolist())
    log.info("Each shape's place is in the columns %r and %r.", *coordinates)
    table = pa.table({name: pa.array(cells, pa.string()) for name, cells in columns.items()})
    areas = convert(shapes) if convert is not None and dimensions == {2} else None
    drawn = shapes if has_extent else None
    kept = Shapes(coordinates, convert is None, id_col, areas, drawn, table)
    return InputTable(engine.frame_of(table, file), "geo", shapes=kept)


def _texts(numbers: np.ndarray) -> list[str | None]:
    return [repr(number) if np.isfinite(number) else None for number in numbers.tolist()]
