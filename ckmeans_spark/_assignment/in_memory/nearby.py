"""With few features and many clusters, rank each cell of neighboring rows on a few centers.

A cell's rows lie in a box. A center costs each of them at least its squared distance to the box,
and at most that to the far corner. So it can be left out once enough others are surely cheaper.
That is done first for a region of several cells, and then for each cell on the centers that remain.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..._jit.decorators import kernel
from ..costs import CenterCosts
from .sorting_network import Workspace, smallest, workspace

# Tuning values. With more features, or with few rows to rank, a cell is near most centers.
_MAX_WIDTH = 4
_MIN_K = 500
_MIN_ROWS = 250
_CELL = 64
_REGION = 16 * _CELL
# The share by which the bounds are widened, far above their rounding errors.
_MARGIN = 1e-13


class _Centers(NamedTuple):
    """Some centers, with a column of `points` for each, so that loops over them run in lanes."""

    points: Floats
    prices: Floats
    numbers: Ints

    @classmethod
    def blank(cls, k: int, width: int) -> "_Centers":
        return cls(np.empty((width, k)), np.empty(k), np.empty(k, np.int64))


class _Scratch(NamedTuple):
    """Space for one box.

    Each center's cost plus price there lies from `least` to `most`, and `dearest` has the smallest
    few of `most`. `tile` has a cell's lower bounds.
    """

    least: Floats
    most: Floats
    dearest: Floats
    tile: Floats


def has_nearby_centers(rows: Rows, costs: CenterCosts, count: int) -> bool:
    """Whether `count` of these dense rows are best ranked cell by cell."""
    is_plain = rows.weights is None and not costs.terms
    is_large = len(costs.centers) >= _MIN_K and count >= _MIN_ROWS
    return is_plain and is_large and rows.width <= _MAX_WIDTH


@kernel
def _bound(points: Floats, centers: _Centers, count: int, scratch: _Scratch) -> None:
    """Bound the cost plus price of the first `count` centers in the box around these points."""
    least, most = scratch.least, scratch.most
    for slot in range(count):
        least[slot] = most[slot] = centers.prices[slot]
    for feature in range(points.shape[1]):
        low = high = points[0, feature]
        for row in range(len(points)):
            low, high = min(low, points[row, feature]), max(high, points[row, feature])
        coordinates = centers.points[feature]
        for slot in range(count):
            below, above = low - coordinates[slot], coordinates[slot] - high
            outside, inside = (below, above) if below > above else (above, below)
            least[slot] += (outside if outside > 0 else 0.0) ** 2 * (1 - _MARGIN)
            most[slot] += inside**2


@kernel
def _narrow(
    points: Floats, centers: _Centers, count: int, scratch: _Scratch, near: _Centers
) -> tuple[int, float]:
    """Copy to `near` those of the first `count` centers that can matter to these points.

    Return their number, and a lower bound on the cost plus price of the others.
    """
    least, most, dearest, _ = scratch
    _bound(points, centers, count, scratch)
    for rank in range(len(dearest)):
        dearest[rank] = np.inf
    for slot in range(count):
        value = most[slot]
        for rank in range(len(dearest) * (value < dearest[-1])):
            dearest[rank], value = min(dearest[rank], value), max(dearest[rank], value)
    kept, ceiling = 0, dearest[-1]
    for slot in range(count):
        if least[slot] <= ceiling:
            near.prices[kept], near.numbers[kept] = centers.prices[slot], centers.numbers[slot]
            for feature in range(points.shape[1]):
                near.points[feature, kept] = centers.points[feature, slot]
            kept += 1
    return kept, ceiling


@kernel
def _fill_tile(points: Floats, centers: _Centers, count: int, across: Floats, tile: Floats) -> None:
    """Find lower bounds on the cost plus price of a cell's points, which are copied `across`."""
    for row in range(len(points)):
        for feature in range(points.shape[1]):
            across[feature, row] = points[row, feature]
    for slot in range(count):
        strip = tile[slot]
        for row in range(_CELL):
            strip[row] = centers.prices[slot]
        for feature in range(points.shape[1]):
            coordinates, center = across[feature], centers.points[feature, slot]
            for row in range(len(points)):
                strip[row] += (coordinates[row] - center) ** 2 * (1 - _MARGIN)


@kernel
def _rank_cells(
    rows: tuple[Floats, Ints],
    centers: tuple[_Centers, _Centers, _Centers],
    scratch: tuple[_Scratch, Floats, Workspace],
    out: tuple[Ints, Floats],
) -> None:
    (points, index), (own, across, sorting), (chosen, rest) = rows, scratch, out
    every, regional, near = centers
    for region in range(0, len(points), _REGION):
        end = min(len(points), region + _REGION)
        in_region, past_region = _narrow(
            points[region:end], every, len(every.prices), own, regional
        )
        for first in range(region, end, _CELL):
            cell = slice(first, min(end, first + _CELL))
            count, past_cell = _narrow(points[cell], regional, in_region, own, near)
            _fill_tile(points[cell], near, count, across, own.tile)
            smallest(own.tile[:count], index[cell], sorting, chosen[cell], rest[cell])
            for row in range(cell.start, cell.stop):
                rest[row] = min(rest[row], past_cell, past_region)
                for rank in range(chosen.shape[1]):
                    slot = chosen[row, rank]
                    chosen[row, rank] = near.numbers[slot] if slot >= 0 else -1


def rank_nearby(
    rows: Rows, index: Ints, centers: Floats, prices: Floats, chosen: Ints, rest: Floats
) -> None:
    """Do the work of `CostTable.rank`. Cells are runs of the rows in the order of a k-d tree."""
    points, (k, width), count = rows.points(index), centers.shape, chosen.shape[1]
    order = scipy.spatial.KDTree(points, _CELL // 2, False, balanced_tree=False).indices
    every = _Centers(centers.T.copy(), prices - _MARGIN * np.abs(prices), np.arange(k))
    own = _Scratch(np.empty(k), np.empty(k), np.empty(count + 1), np.empty((k, _CELL)))
    best, bounds = np.empty_like(chosen), np.empty_like(rest)
    _rank_cells(
        (points.take(order, axis=0), index[order]),
        (every, _Centers.blank(k, width), _Centers.blank(k, width)),
        (own, np.empty((width, _CELL)), workspace(count)),
        (best, bounds),
    )
    chosen[order], rest[order] = best, bounds
