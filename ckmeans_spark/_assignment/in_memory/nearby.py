"""With few features and many clusters, rank each cell of neighboring rows on a few centers.

A cell's rows lie within r of its middle. A center at distance d from there costs each of them at
least (d - r)^2 and at most (d + r)^2. So it can be left out once enough others are surely cheaper.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..costs import CenterCosts
from .compiled import inlined, kernel
from .sorting_network import Workspace, smallest, workspace

# Tuning values. With more features, or with few rows to rank, a cell is near most centers.
_MAX_WIDTH = 4
_MIN_K = 500
_MIN_ROWS = 250
_CELL = 64
# The share by which the bounds are widened, far above their rounding errors.
_MARGIN = 1e-13


class _Scratch(NamedTuple):
    """Space for one cell. `dearest` has the smallest few of the centers' greatest values."""

    near: Ints
    least: Floats
    dearest: Floats
    tile: Floats


def has_nearby_centers(rows: Rows, costs: CenterCosts, count: int) -> bool:
    """Whether `count` of these dense rows are best ranked cell by cell."""
    is_plain = rows.weights is None and not costs.terms
    is_large = len(costs.centers) >= _MIN_K and count >= _MIN_ROWS
    return is_plain and is_large and rows.width <= _MAX_WIDTH


@inlined
def _squared(one: Floats, other: Floats) -> float:
    total = 0.0
    for feature in range(len(one)):
        total += (one[feature] - other[feature]) ** 2
    return total


@inlined
def _choose(cell: Floats, centers: Floats, prices: Floats, scratch: _Scratch) -> int:
    """List the centers whose least value is under the last of `dearest`, and count them."""
    near, least, dearest, _ = scratch
    middle, radius = cell[len(cell) // 2], 0.0
    for point in cell:
        radius = max(radius, np.sqrt(_squared(point, middle)) * (1 + _MARGIN))
    for rank in range(len(dearest)):
        dearest[rank] = np.inf
    for cluster in range(len(centers)):
        apart, price = np.sqrt(_squared(centers[cluster], middle)), prices[cluster]
        least[cluster] = max(0.0, apart * (1 - _MARGIN) - radius) ** 2 + price
        most = (apart + radius) ** 2 + price
        for rank in range(len(dearest) * (most < dearest[-1])):
            dearest[rank], most = min(dearest[rank], most), max(dearest[rank], most)
    count = 0
    for cluster in range(len(centers)):
        near[count] = cluster
        count += least[cluster] <= dearest[-1]
    return count


@kernel
def _rank_cells(
    rows: tuple[Floats, Ints],
    centers: Floats,
    prices: Floats,
    scratch: tuple[_Scratch, Workspace],
    out: tuple[Ints, Floats],
) -> None:
    (points, index), (own, sorting), (chosen, rest) = rows, scratch, out
    for first in range(0, len(points), _CELL):
        last = min(len(points), first + _CELL)
        count = _choose(points[first:last], centers, prices, own)
        for slot in range(count):
            center, price = centers[own.near[slot]], prices[own.near[slot]]
            for row in range(first, last):
                own.tile[slot, row - first] = _squared(points[row], center) * (1 - _MARGIN) + price
        smallest(own.tile[:count], index[first:last], sorting, chosen[first:last], rest[first:last])
        for row in range(first, last):
            rest[row] = min(rest[row], own.dearest[-1])
            for rank in range(chosen.shape[1]):
                chosen[row, rank] = own.near[chosen[row, rank]] if chosen[row, rank] >= 0 else -1


def rank_nearby(
    rows: Rows, index: Ints, centers: Floats, prices: Floats, chosen: Ints, rest: Floats
) -> None:
    """Do the work of `CostTable.rank`. Cells are runs of the rows in the order of a k-d tree."""
    points, k, count = rows.points(index), len(centers), chosen.shape[1]
    order = scipy.spatial.KDTree(points, _CELL // 2, False, balanced_tree=False).indices
    own = _Scratch(
        np.empty(k + 1, np.int64), np.empty(k), np.empty(count + 1), np.empty((k, _CELL))
    )
    best, bounds = np.empty_like(chosen), np.empty_like(rest)
    lowered = prices - _MARGIN * np.abs(prices)
    in_order = points.take(order, axis=0), index[order]
    _rank_cells(in_order, centers, lowered, (own, workspace(count)), (best, bounds))
    chosen[order], rest[order] = best, bounds
