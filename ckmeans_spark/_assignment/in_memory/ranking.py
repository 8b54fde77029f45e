"""Price rows against all k clusters, and keep the few arcs of least cost plus price."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..._core.arrays import tiles
from ..._core.threads import in_parallel, runs
from ..._core.types import Floats, Ints
from .tables import CostTable

# The work of ranking a row besides that for each cluster, roughly, for `runs`.
_ROW_WORK = 50


class Precision(Enum):
    """The precision of a ranking. Each is slower, for the rows that the last left in doubt.

    ROUGH is a matrix product that may be in float32, FINE is one in float64, and EXACT computes
    every arc from coordinate differences.
    """

    ROUGH, FINE, EXACT = range(3)


@dataclass(frozen=True)
class RankedArcs:
    """The best few arcs of each of the m rows `index`.

    `clusters` and `costs` have shape (m, count), and a cluster of -1 is no arc. `lower_bounds`,
    of shape (m,), holds for the cost plus price of each row's other arcs.
    """

    index: Ints
    clusters: Ints
    costs: Floats
    lower_bounds: Floats


def ranked_arcs(
    table: CostTable, index: Ints, prices: Floats, count: int, precision: Precision
) -> RankedArcs:
    """Return each row's `count` arcs of least cost plus price."""
    k = len(prices)
    count = min(count, k)
    ranked = RankedArcs(
        index,
        np.empty((len(index), count), np.int32),
        np.empty((len(index), count)),
        np.empty(len(index)),
    )

    def work(run: slice) -> None:
        rows, clusters, lower_bounds = index[run], ranked.clusters[run], ranked.lower_bounds[run]
        if precision is Precision.EXACT:
            for part in tiles(len(rows), k):
                clusters[part], lower_bounds[part] = _smallest_exactly(
                    table, rows[part], prices, count
                )
        else:
            table.rank(rows, prices, clusters, lower_bounds, precision is Precision.ROUGH)
        targets = np.maximum(clusters.ravel(), 0).view(np.uint32)
        costs = table.exact(np.repeat(rows, count), targets)
        ranked.costs[run] = costs.reshape(-1, count)

    in_parallel(work, runs(len(index), k + _ROW_WORK))
    return ranked


def _smallest_exactly(
    table: CostTable, index: Ints, prices: Floats, count: int
) -> tuple[Ints, Floats]:
    """Return each row's `count` cheapest clusters, and the cost plus price of the next."""
    k = len(prices)
    clusters = np.tile(np.arange(k, dtype=np.uint32), len(index))
    values = np.full((len(index), k + 1), np.inf)
    values[:, :k] = table.exact(np.repeat(index, k), clusters).reshape(-1, k) + prices
    order = np.argpartition(values, count, axis=1)[:, : count + 1]
    values = np.take_along_axis(values, order, axis=1)
    return np.where(values < np.inf, order, -1)[:, :count], values[:, count]
