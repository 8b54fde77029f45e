"""The shapes of a map's rows, and which of them are neighbors."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import shapely

_SHARED_EDGE = "****1****"  # How the interiors and boundaries of two polygons then meet.
# Converting coordinates leaves slivers between borders. In shares of a polygon's width, borders
# count as one if they lie within the first of these along the second.
_SLIVER, _LEAST_BORDER = 1e-4, 1e-2


@dataclass(frozen=True)
class Shapes:
    """The added columns that hold each row's `coordinates` and any id, and the rows' shapes.

    The coordinates are the latitude and the longitude, or x and y if the map `is_planar`. `drawn`
    are the shapes in the file's own coordinates, unless all are points. `areas` are the same in
    degrees, if all are polygons on the globe.
    """

    coordinates: tuple[str, str]
    is_planar: bool
    id_col: str | None
    areas: np.ndarray | None
    drawn: np.ndarray | None
    columns: pa.Table

    @property
    def are_polygons(self) -> bool:
        return self.drawn is not None and bool((shapely.get_dimensions(self.drawn) == 2).any())

    def middles(self) -> np.ndarray:
        """Return the centroid of each shape, in the file's own coordinates. No shape gets NaN."""
        centroids = shapely.centroid(self.drawn)
        return np.column_stack([shapely.get_x(centroids), shapely.get_y(centroids)])

    def ids(self, id_col: str) -> list[str | None]:
        """Return each row's id, with no spaces around it."""
        return [id and id.strip(" ") for id in self.columns[id_col].to_pylist()]

    def touching(self) -> list[tuple[int, int]]:
        """Return the pairs of rows that touch. For two polygons, a corner is not enough."""
        assert self.drawn is not None
        is_area = shapely.get_dimensions(self.drawn) == 2
        widths = np.where(is_area, np.sqrt(shapely.area(self.drawn)), shapely.length(self.drawn))
        widths = np.nan_to_num(widths)
        pairs = shapely.STRtree(self.drawn).query(self.drawn, "dwithin", _SLIVER * widths)
        pairs = np.unique(np.sort(pairs[:, pairs[0] != pairs[1]], axis=0), axis=1)
        are_areas = is_area[pairs].all(axis=0)
        meet, borders = ~are_areas, pairs[:, are_areas]
        one, other = self.drawn[borders]
        meet[are_areas] = _share_an_edge(one, other, widths[borders].min(axis=0))
        return list(map(tuple, pairs[:, meet].T.tolist()))


def _share_an_edge(one: np.ndarray, other: np.ndarray, widths: np.ndarray) -> np.ndarray:
    meet = shapely.relate_pattern(one, other, _SHARED_EDGE)
    width = widths[~meet]
    near = shapely.intersection(
        one[~meet], shapely.buffer(other[~meet], _SLIVER * width, quad_segs=1)
    )
    meet[~meet] = shapely.length(near) > 2 * _LEAST_BORDER * width
    return np.asarray(meet)


def mended(shapes: np.ndarray) -> np.ndarray:
    """Return the shapes in two dimensions, with valid polygons, and with None for an empty one."""
    shapes = shapely.force_2d(shapes)
    shapes[shapely.is_empty(shapes)] = None
    is_area = shapely.get_dimensions(shapes) == 2
    shapes[is_area] = shapely.make_valid(shapes[is_area], method="structure")
    return shapes


def places_of(shapes: np.ndarray) -> np.ndarray:
    """Return a point on each shape: its centroid, a line's middle, or else some inner point."""
    points = shapely.centroid(shapes)
    is_off = ~shapely.is_missing(shapes) & ~shapely.intersects(shapes, points)
    lines = (shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING)
    is_line = is_off & np.isin(shapely.get_type_id(shapes), lines)
    points[is_off] = shapely.point_on_surface(shapes[is_off])
    points[is_line] = shapely.line_interpolate_point(shapes[is_line], 0.5, normalized=True)
    return np.asarray(points)
