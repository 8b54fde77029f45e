"""The outline of each cluster of geographic rows, and colors that tell neighbors apart.

Polygons are merged. Points get the land that is nearest to them: their Voronoi cells, within a
margin around all the points. So outlines do not overlap, and each holds its rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from .._core.types import Floats, Ints
from .charts import COLORS, MIN_LONGITUDE_SCALE, western_edge
from .facts import Places

# The margin follows the points as seen on a grid with this many cells across, and is 2 cells wide.
_GRID, _MARGIN = 120, 2
_CONCAVITY = 0.15  # 1 gives the convex hull, and 0 follows every inlet.
_LEAST_SPAN = 0.01  # In degrees: a single place gets an outline too.
_DIGITS = 7  # Of a degree: about a centimeter.


@dataclass(frozen=True)
class Outlines:
    """A shape for each cluster, on a map whose longitudes run east from `west`, even past 180."""

    shapes: np.ndarray
    west: float

    @classmethod
    def of(cls, places: Places) -> "Outlines":
        west, kept = western_edge(unwrapped(places.points, -180)[:, 0]), places.clusters >= 0
        if places.areas is not None:
            parts, rows = shapely.get_parts(places.areas[kept], return_index=True)
            cells = shapely.transform(parts, lambda xy: unwrapped(xy, west) if west > -180 else xy)
            cells = shapely.make_valid(cells, method="structure")
            return cls(_merged(cells, places.clusters[kept][rows], len(places.centers)), west)
        points = unwrapped(places.points[kept], west).round(_DIGITS)
        points, firsts = np.unique(points, axis=0, return_index=True)
        return cls(_around(points, places.clusters[kept][firsts], len(places.centers)), west)

    def on_the_globe(self) -> list[Any]:
        """Return GeoJSON geometries, which are cut at the date line, or None for no rows."""
        found = []
        for shape in self.shapes:
            parts = []
            for turn in (-360, 0, 360):
                own = shapely.intersection(shape, shapely.box(turn - 180, -90, turn + 180, 90))
                parts += polygons_of(shapely.transform(own, lambda xy, by=turn: xy - [by, 0]))
            whole = shapely.orient_polygons(shapely.MultiPolygon(parts))
            found.append(whole.__geo_interface__ if parts else None)
        return found

    def colors(self) -> Ints:
        """Give each cluster the rarest color that no neighbor has. The most hemmed in go first."""
        pairs = shapely.STRtree(self.shapes).query(self.shapes, "intersects")
        counts = np.bincount(pairs[0], minlength=len(self.shapes))
        neighbors = np.split(pairs[1][np.argsort(pairs[0], kind="stable")], np.cumsum(counts)[:-1])
        colors, uses = np.full(len(self.shapes), COLORS), np.zeros(COLORS)
        for cluster in np.argsort(-counts, kind="stable"):
            clashes = np.bincount(colors[neighbors[cluster]], minlength=COLORS + 1)[:COLORS]
            colors[cluster] = np.lexsort((uses, clashes))[0]
            uses[colors[cluster]] += 1
        return colors


def unwrapped(points: Floats, west: float) -> Floats:
    """Return the points with longitudes from `west` to a full turn east of it."""
    return points - np.floor((points[:, :1] - west) / 360) * [360, 0]


def polygons_of(shape: Any) -> list[Any]:
    """Return the polygons of any shape, without the lines and points that clipping leaves."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return list(parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)])


def _merged(cells: np.ndarray, clusters: Ints, k: int, tile: bool = False) -> np.ndarray:
    """Merge each cluster's cells. That is much quicker if they `tile` the plane exactly."""
    order = np.argsort(clusters, kind="stable")
    shapes = np.empty(k, object)
    for at, own in enumerate(np.split(cells[order], np.searchsorted(clusters[order], range(1, k)))):
        try:
            shapes[at] = shapely.coverage_union_all(own) if tile and len(own) else None
        except shapely.errors.GEOSException:  # Rounding has made some cells overlap.
            shapes[at] = None
        if not shapely.is_valid(shapes[at]):
            shapes[at] = shapely.union_all(shapely.make_valid(own))
    return shapes


def _around(points: Floats, clusters: Ints, k: int) -> np.ndarray:
    if not len(points):
        return np.full(k, shapely.Polygon())
    scale = np.array([max(MIN_LONGITUDE_SCALE, np.cos(np.radians(np.median(points[:, 1])))), 1])
    flat = points * scale
    step = max(np.ptp(flat, axis=0).max(), _LEAST_SPAN) / _GRID
    occupied = np.unique(np.rint(flat / step), axis=0) * step
    corners = shapely.multipoints(occupied)
    region = shapely.buffer(shapely.concave_hull(corners, _CONCAVITY), _MARGIN * step, quad_segs=3)
    if not shapely.contains_xy(region, *occupied.T).all():  # As when the points lie on a line.
        region = shapely.buffer(shapely.convex_hull(corners), _MARGIN * step, quad_segs=3)
    if len(points) == 1:
        cells = np.array([region])
    else:
        diagram = shapely.voronoi_polygons(
            shapely.multipoints(flat), extend_to=region, ordered=True
        )
        cells = shapely.get_parts(diagram)
    clipped = shapely.intersection(_merged(cells, clusters, k, tile=True), region)
    return np.asarray(
        shapely.make_valid(shapely.transform(clipped, lambda xy: xy / scale), method="structure")
    )
