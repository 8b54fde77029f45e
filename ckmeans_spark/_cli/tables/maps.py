"""A map file as a table, with a row for each feature and a place for each row."""

import logging
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..._core.errors import InputError, no_rows
from .engine import Engine
from .places import Place
from .sniffing import Hints
from .table import InputTable

log = logging.getLogger(__name__)

MAP_FORMATS = ("geojson", "geo")
_HEAD_BYTES = 1 << 16
_COLLECTION = re.compile(rb'"type"\s*:\s*"FeatureCollection"|"features"\s*:\s*\[\s*\{.*"geometry"')
_FOOTER_BYTES = 8  # A Parquet file ends with the length of its metadata, and four letters.
_SHARED_EDGE = "****1****"  # How the interiors and boundaries of two polygons then meet.
# Converting coordinates leaves slivers between borders. In shares of a polygon's width, borders
# count as one if they lie within the first of these along the second.
_SLIVER, _LEAST_BORDER = 1e-4, 1e-2


@dataclass(frozen=True)
class Shapes:
    """The added columns that hold each row's `coordinates` and any id, and the rows' polygons.

    `areas` are in degrees, and `drawn` are the same in the file's own coordinates. Both are None
    unless all the shapes are polygons.
    """

    coordinates: tuple[str, str]
    id_col: str | None
    areas: np.ndarray | None
    drawn: np.ndarray | None
    columns: pa.Table

    def ids(self, id_col: str) -> list[str | None]:
        """Return each row's id, with no spaces around it."""
        return [id and id.strip(" ") for id in self.columns[id_col].to_pylist()]

    def touching(self) -> list[tuple[int, int]]:
        """Return the pairs of rows that share an edge. A corner is not enough."""
        import shapely

        assert self.drawn is not None
        widths = np.sqrt(np.nan_to_num(shapely.area(self.drawn)))
        pairs = shapely.STRtree(self.drawn).query(self.drawn, "dwithin", _SLIVER * widths)
        pairs = np.unique(np.sort(pairs[:, pairs[0] != pairs[1]], axis=0), axis=1)
        one, other = self.drawn[pairs]
        meet = shapely.relate_pattern(one, other, _SHARED_EDGE)
        width = widths[pairs[:, ~meet]].min(axis=0)
        near = shapely.intersection(
            one[~meet], shapely.buffer(other[~meet], _SLIVER * width, quad_segs=1)
        )
        meet[~meet] = shapely.length(near) > 2 * _LEAST_BORDER * width
        return list(map(tuple, pairs[:, meet].T.tolist()))


def is_map(file: Place, format: str) -> bool:
    if format == "json":
        head = file.read(_HEAD_BYTES, unzip=True)
        return _COLLECTION.search(head.replace(b"\n", b" ")) is not None
    return format in MAP_FORMATS


def is_geoparquet(file: Place) -> bool:
    """Whether the metadata of a sound Parquet file names a geometry column."""
    end = file.size - _FOOTER_BYTES
    length = int.from_bytes(file.read(4, start=end), "little")
    return length < end and b'"primary_column"' in file.read(length, start=end - length)


def read_map(engine: Engine, files: list[Place], format: str, hints: Hints) -> InputTable:
    """Read one file. A polygon is placed at its centroid, or inside it if that lies outside."""
    import shapely

    from .layers import read_layer

    if len(files) > 1:
        raise InputError(f"A map is read from one file, but there are {len(files):,}. Name one.")
    found = read_layer(files[0], format, hints.sheet, hints.encoding)
    if not len(found.shapes):
        raise no_rows()
    shapes = shapely.force_2d(found.shapes)
    is_there = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    shapes[~is_there] = None
    has_areas = is_there.any() and (shapely.get_dimensions(shapes[is_there]) == 2).all()
    if has_areas:
        shapes = shapely.make_valid(shapes, method="structure")
    points = shapely.centroid(shapes)
    is_outside = is_there & ~shapely.intersects(shapes, points)
    points[is_outside] = shapely.point_on_surface(shapes[is_outside])
    points = found.in_degrees(points)
    x, y = shapely.get_x(points), shapely.get_y(points)
    if found.crs is None and ((np.abs(x) > 360) | (np.abs(y) > 90)).any():
        raise InputError(
            f"{files[0].name} states no coordinate system, and its coordinates are not longitudes "
            "and latitudes. Export it with its system (a shapefile has that in its .prj file)."
        )

    columns = dict(found.columns)

    def add(name: str, cells: list[str | None]) -> str:
        while name in map(str.lower, columns):
            name = f"shape_{name}"
        columns[name] = cells
        return name

    id_col = None
    if has_areas or any(found.ids or ()):
        ids = found.ids if found.ids and any(found.ids) else None
        id_col = add("feature", ids or [str(at + 1) for at in range(len(shapes))])
    coordinates = add("latitude", _texts(y)), add("longitude", _texts(x))
    if shapely.has_z(found.shapes).any() or shapely.get_type_id(found.shapes).max() > 0:
        add("geometry", shapely.to_wkt(found.shapes, rounding_precision=-1).tolist())
    log.info("Each shape's place is in the columns %r and %r.", *coordinates)
    table = pa.table({name: pa.array(cells, pa.string()) for name, cells in columns.items()})
    areas, drawn = (found.in_degrees(shapes), shapes) if has_areas else (None, None)
    kept = Shapes(coordinates, id_col, areas, drawn, table)
    return InputTable(engine.frame_of(table, files[0]), "geo", shapes=kept)


def _texts(numbers: np.ndarray) -> list[str | None]:
    return [repr(number) if np.isfinite(number) else None for number in numbers.tolist()]
