"""A few candidate arcs for each row, and a proven floor under the arcs left out."""

from dataclasses import dataclass

import numpy as np

from .._rows import tiles
from .._types import Floats, Ints, Mask
from .compiled import in_parallel, kernel
from .costs import NOISE
from .paths import Arcs, seat
from .tables import CostTable

_HUGE = 1e300  # Stands for infinity, whose low bits cannot carry an index.
_STRIP = 64


@kernel
def _smallest(floors: Floats, index: Ints, count: int) -> tuple[Ints, Floats]:
    """Find the `count` smallest entries in each column of a (k, m) tile, and the next value.

    A strip of columns goes through a sorting network in vector lanes, with no branch on the
    data. Each value carries its cluster in its lowest bits, scrambled by the row so that tied
    rows do not all pick the same clusters. Missing entries are -1.
    """
    k, columns = floors.shape
    mask = 1
    while mask < k - 1:
        mask = 2 * mask + 1
    chosen, rest = np.empty((columns, count), np.int32), np.empty(columns)
    best, passing = np.empty((count + 1, _STRIP)), np.empty(_STRIP)
    best_bits, passing_bits = best.view(np.int64), passing.view(np.int64)
    scramble = np.empty(_STRIP, np.int64)
    for first in range(0, columns, _STRIP):
        lanes = min(_STRIP, columns - first)
        best[:] = np.inf
        for lane in range(lanes):
            scramble[lane] = (index[first + lane] * 0x9E3779B1 >> 8) & mask
        for cluster in range(k):
            strip, contenders = floors[cluster, first:], 0
            for lane in range(lanes):
                passing[lane] = min(strip[lane], _HUGE)
                contenders += strip[lane] < best[count, lane]
            if not contenders:
                continue
            for lane in range(lanes):
                passing_bits[lane] = passing_bits[lane] & ~mask | cluster ^ scramble[lane]
            for rank in range(count + 1):
                for lane in range(lanes):
                    held, value = best[rank, lane], passing[lane]
                    best[rank, lane] = value if value < held else held
                    passing[lane] = held if value < held else value
        for lane in range(lanes):
            for rank in range(count):
                cluster = best_bits[rank, lane] & mask ^ scramble[lane]
                chosen[first + lane, rank] = cluster if best[rank, lane] < _HUGE / 2 else -1
            value = best[count, lane]
            value -= abs(value) * (mask + 1) * 2.0**-51 + 1e-300 if value < np.inf else 0.0
            rest[first + lane] = value if value < _HUGE / 2 else np.inf
    return chosen, rest


@dataclass(frozen=True)
class Picks:
    """Arcs picked for the rows `index`: `clusters` and `costs` have shape (m, count)."""

    index: Ints
    clusters: Ints
    costs: Floats
    floors: Floats


def pick(table: CostTable, index: Ints, prices: Floats, count: int, exact: bool = False) -> Picks:
    """Pick each row's `count` arcs of least cost plus price.

    `exact` bypasses the fast filter, for rows whose arcs it is too coarse to tell apart.
    """
    k = len(prices)
    count = min(count, k)
    picks = Picks(
        index,
        np.empty((len(index), count), np.int32),
        np.empty((len(index), count)),
        np.empty(len(index)),
    )

    def work(run: slice) -> None:
        rows, clusters, floors = index[run], picks.clusters[run], picks.floors[run]
        for part in tiles(len(rows), min(table.tile_width, 1024)):
            if exact:
                clusters[part], floors[part] = _smallest_exactly(table, rows[part], prices, count)
            else:
                tile = table.floors(rows[part], prices)
                clusters[part], floors[part] = _smallest(tile, rows[part], count)
        costs = table.exact(np.repeat(rows, count), clusters.ravel().clip(0))
        picks.costs[run] = costs.reshape(-1, count)

    in_parallel(work, list(tiles(len(index), table.tile_width, 1 << 19)))
    return picks


def _smallest_exactly(
    table: CostTable, index: Ints, prices: Floats, count: int
) -> tuple[Ints, Floats]:
    k = len(prices)
    clusters = np.tile(np.arange(k, dtype=np.int32), len(index))
    values = np.full((len(index), k + 1), np.inf)
    values[:, :k] = table.exact(np.repeat(index, k), clusters).reshape(-1, k) + prices
    order = np.argpartition(values, count, axis=1)[:, : count + 1]
    values = np.take_along_axis(values, order, axis=1)
    return np.where(values < np.inf, order, -1)[:, :count], values[:, count]


@kernel
def _splice(
    old: tuple[Ints, Ints, Floats, Ints], index: Ints, clusters: Ints, costs: Floats, keep: bool
) -> tuple[Ints, Ints, Ints, Floats, Ints]:
    """Give the rows `index`, in ascending order, new arcs beside or in place of their old ones."""
    old_start, old_cluster, old_cost, old_flow = old
    room = len(old_cost) + clusters.size
    start, row = np.zeros(len(old_start), np.int64), np.empty(room, np.int32)
    cluster, cost, flow = np.empty(room, np.int32), np.empty(room), np.empty(room, np.int64)
    slot = size = 0
    for owner in range(len(start) - 1):
        picked = slot < len(index) and index[slot] == owner
        if keep or not picked:
            for arc in range(old_start[owner], old_start[owner + 1]):
                row[size], cluster[size] = owner, old_cluster[arc]
                cost[size], flow[size] = old_cost[arc], old_flow[arc]
                size += 1
        if picked:
            kept = size
            for rank in range(clusters.shape[1]):
                new = clusters[slot, rank] >= 0
                for arc in range(start[owner], kept):
                    new &= cluster[arc] != clusters[slot, rank]
                row[size], cluster[size] = owner, clusters[slot, rank]
                cost[size], flow[size] = costs[slot, rank], 0
                size += new
            slot += 1
        start[owner + 1] = size
    return start, row[:size], cluster[:size], cost[:size], flow[:size]


@dataclass
class Shortlist:
    """At `prices`, no arc of row i outside `arcs` has cost plus price below `floors[i]`.

    `values` is the least cost plus price among each row's own arcs, as of the last `seat`.
    """

    arcs: Arcs
    floors: Floats
    prices: Floats
    values: Floats

    @classmethod
    def blank(cls, rows: int, prices: Floats) -> "Shortlist":
        none = np.empty(0, np.int32)
        arcs = Arcs.of(none, none, np.empty(0), rows)
        return cls(arcs, np.full(rows, -np.inf), prices.copy(), np.full(rows, np.inf))

    def seat(self, copies: Ints, slop: float) -> Ints:
        """Put every row on its cheapest listed arcs, and return the cluster sizes."""
        arcs = self.arcs
        sizes, self.values = seat(
            arcs.start, arcs.cluster, arcs.cost, arcs.flow, copies, self.prices, slop
        )
        return sizes

    def doubtful(self) -> Mask:
        """Flag the seated rows that might have a cheaper arc than their listed ones."""
        return self.values - NOISE * np.abs(self.values) > self.floors

    def splice(self, picks: Picks, keep: bool) -> None:
        old = (self.arcs.start, self.arcs.cluster, self.arcs.cost, self.arcs.flow)
        self.arcs = Arcs(*_splice(old, picks.index, picks.clusters, picks.costs, keep))

    def renew(
        self, table: CostTable, rows: Mask, count: int, keep: bool, exact: bool = False
    ) -> None:
        """Scan `rows` again at the current prices."""
        picks = pick(table, np.flatnonzero(rows).astype(np.int32), self.prices[:-1], count, exact)
        self.splice(picks, keep)
        self.floors[picks.index] = picks.floors

    def reprice(self, prices: Floats) -> None:
        self.floors = self.floors + (prices - self.prices)[:-1].min()
        self.prices = prices.copy()

    def recost(self, table: CostTable) -> None:
        """Read the listed arcs' costs from a new table. The caller lowers the floors to match."""
        arcs = self.arcs
        cost = np.empty(len(arcs))

        def work(run: slice) -> None:
            cost[run] = table.exact(arcs.row[run], arcs.cluster[run])

        in_parallel(work, list(tiles(len(arcs), 4)))
        self.arcs = Arcs(arcs.start, arcs.row, arcs.cluster, cost, np.zeros(len(arcs), np.int64))
