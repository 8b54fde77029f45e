"""A few candidate arcs for each row, and a proven lower bound on the arcs left out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.threads import in_parallel, runs
from ..._core.types import Floats, Ints, Mask
from ..._jit.decorators import kernel
from ..costs import NOISE
from .arcs import Arcs, arcs_of, seat
from .ranking import Precision, RankedArcs, ranked_arcs
from .tables import CostTable

# While the list is within this factor of its least length, rows with spare arcs keep them, which
# saves rebuilding it. A tuning value.
_LENIENT_GROWTH = 1.1
# Past this factor, trimming the list costs less than its spare arcs would. A tuning value.
_GROWTH_TO_TRIM = 1.25

# Rough work for each item, from which `runs` decides whether threads pay.
_SEAT_WORK = 8
_OVERWRITE_WORK = 32
_RECOST_WORK = 4


@kernel
def _keep_homes(arcs: Arcs, prices: Floats, index: Ints, new: tuple[Ints, Floats, Floats]) -> None:
    """Put the arc that carries a row's flow in place of its last new one, unless it is among them.

    That flow meets the bounds. While its arcs are listed, so can the next, and at no higher cost.
    """
    start, _, cluster, cost, flow = arcs
    clusters, costs, lower_bounds = new
    last = clusters.shape[1] - 1
    for slot in range(len(index)):
        home = start[index[slot]]
        for arc in range(start[index[slot]], start[index[slot] + 1]):
            home = arc if flow[arc] else home
        missing = last > 0 and clusters[slot, last] >= 0 and cost[home] < np.inf
        for rank in range(last + 1):
            missing &= clusters[slot, rank] != cluster[home]
        if missing:
            dropped = costs[slot, last] + prices[clusters[slot, last]]
            lower_bounds[slot] = min(lower_bounds[slot], dropped)
            clusters[slot, last], costs[slot, last] = cluster[home], cost[home]


@kernel
def _trim(arcs: Arcs, prices: Floats, most: int, lower_bounds: Floats) -> None:
    """Drop each row's dearest arcs beyond the `most`, in place, and let its bound cover them."""
    start, row, cluster, cost, flow = arcs
    size = first = 0
    for owner in range(len(lower_bounds)):
        last = end = start[owner + 1]
        while last - first > most:
            worst, dearest = first, -np.inf
            for arc in range(first, last):
                value = -np.inf if flow[arc] else cost[arc] + prices[cluster[arc]]
                worst, dearest = (arc, value) if value > dearest else (worst, dearest)
            if flow[worst]:
                break
            lower_bounds[owner] = min(lower_bounds[owner], dearest)
            last -= 1
            cluster[worst], cost[worst], flow[worst] = cluster[last], cost[last], flow[last]
        for arc in range(first, last):
            row[size], cluster[size], cost[size], flow[size] = (
                owner,
                cluster[arc],
                cost[arc],
                flow[arc],
            )
            size += 1
        first, start[owner + 1] = end, size


@kernel
def _overwrite(
    arcs: Arcs, index: Ints, clusters: Ints, costs: Floats, lenient: bool, done: Mask
) -> None:
    """Replace, in place, the arcs of the rows that have just as many new arcs as old ones.

    If `lenient`, a row with more old arcs keeps some of them. A row's flow carries over to the
    same cluster, so that a tied row stays where it is. `done` flags the rows that were replaced.
    """
    start, _, cluster, cost, flow = arcs
    count = clusters.shape[1]
    for slot in range(len(index)):
        first, last = np.int64(start[index[slot]]), np.int64(start[index[slot] + 1])
        fits = last - first == count or (lenient and last - first > count)
        home, amount, arcs_used = 0, 0, 0
        for rank in range(count):
            fits &= clusters[slot, rank] >= 0
        for arc in range(first, last):
            home += cluster[arc] * (flow[arc] > 0)
            amount += flow[arc]
            arcs_used += flow[arc] > 0
        done[slot] = fits and arcs_used <= 1
        if not done[slot]:
            continue
        spare, old = last, last - 1
        while spare > first + count:
            listed = False
            for rank in range(count):
                listed |= cluster[old] == clusters[slot, rank]
            if not listed:
                spare -= 1
                cluster[spare], cost[spare] = cluster[old], cost[old]
            old -= 1
        for rank in range(count):
            cluster[first + rank], cost[first + rank] = clusters[slot, rank], costs[slot, rank]
        for arc in range(first, last):
            flow[arc] = amount * (cluster[arc] == home)


@kernel
def _splice(old: Arcs, index: Ints, clusters: Ints, costs: Floats, keep: bool, new: Arcs) -> None:
    """Give the rows `index`, in ascending order, new arcs beside or in place of their old ones."""
    start, row, cluster, cost, flow = new
    slot = size = start[0] = 0
    for owner in range(len(start) - 1):
        listed = slot < len(index) and index[slot] == owner
        if keep or not listed:
            for arc in range(old.start[owner], old.start[owner + 1]):
                row[size], cluster[size] = owner, old.cluster[arc]
                cost[size], flow[size] = old.cost[arc], old.flow[arc]
                size += 1
        if listed:
            kept = size
            for rank in range(clusters.shape[1]):
                fresh = clusters[slot, rank] >= 0
                for arc in range(start[owner], kept):
                    fresh &= cluster[arc] != clusters[slot, rank]
                row[size], cluster[size] = owner, clusters[slot, rank]
                cost[size], flow[size] = costs[slot, rank], 0
                size += fresh
            slot += 1
        start[owner + 1] = size


@kernel
def _doubtful(values: Floats, lower_bounds: Floats, found: Ints) -> int:
    """List in `found` the rows whose best listed arc is above their lower bound, and count them."""
    count = 0
    for row in range(len(values)):
        found[count] = row
        count += values[row] - NOISE * abs(values[row]) > lower_bounds[row]
    return count


def _without_spare(arcs: Arcs) -> Arcs:
    """Cut off the space past the last row's arcs."""
    used = slice(arcs.start[-1])
    return Arcs(arcs.start, arcs.row[used], arcs.cluster[used], arcs.cost[used], arcs.flow[used])


@dataclass
class CandidateArcs:
    """The solver's state: a few arcs for each row, their flow, and the k + 1 `prices`.

    At `prices`, no arc of row i outside `arcs` has cost plus price below `lower_bounds[i]`.
    `values[i]` is the least cost plus price among the row's own arcs, as of the last `seat`.
    """

    arcs: Arcs
    lower_bounds: Floats
    prices: Floats
    values: Floats
    drift: Floats | None = None
    """How the prices moved in the last search."""

    @classmethod
    def blank(cls, rows: int, prices: Floats) -> "CandidateArcs":
        none = np.empty(0, np.int32)
        arcs = arcs_of(none, none, np.empty(0), rows)
        return cls(arcs, np.full(rows, -np.inf), prices.copy(), np.zeros(rows))

    @property
    def is_blank(self) -> bool:
        return not len(self.arcs.cost)

    def seat(self, copies: Ints, tolerance: float) -> Ints:
        """Put every row on its cheapest listed arcs, and return the cluster sizes."""

        def work(run: slice) -> Ints:
            sizes = np.zeros(len(self.prices) - 1, np.int64)
            seat(self.arcs, run.start, copies[run], self.prices, tolerance, sizes, self.values[run])
            return sizes

        return np.asarray(sum(in_parallel(work, runs(len(copies), _SEAT_WORK))))

    def doubtful(self) -> Ints:
        """Return the seated rows that might have a cheaper arc than their listed ones."""
        found = np.empty(len(self.values) + 1, np.uint32)
        return found[: _doubtful(self.values, self.lower_bounds, found)]

    def splice(self, ranked: RankedArcs, keep: bool) -> None:
        """List the ranked arcs, beside their rows' old ones if `keep`."""
        index, clusters, costs = ranked.index, ranked.clusters, ranked.costs
        if not keep and not self.is_blank:
            done = np.empty(len(index), bool)
            count, rows = clusters.shape[1], len(self.lower_bounds)
            lenient = len(self.arcs.cost) < _LENIENT_GROWTH * count * rows

            def work(run: slice) -> None:
                _overwrite(self.arcs, index[run], clusters[run], costs[run], lenient, done[run])

            in_parallel(work, runs(len(index), _OVERWRITE_WORK))
            if done.all():
                return
            index, clusters, costs = index[~done], clusters[~done], costs[~done]
        capacity = len(self.arcs.cost) + clusters.size
        start = np.empty_like(self.arcs.start)
        columns: list[Any] = [np.empty(capacity, column.dtype) for column in self.arcs[1:]]
        spliced = Arcs(start, *columns)
        _splice(self.arcs, index, clusters, costs, keep, spliced)
        self.arcs = _without_spare(spliced)

    def renew(
        self, table: CostTable, index: Ints, count: int, keep: bool, precision: Precision
    ) -> None:
        """Price the rows `index` against all clusters again, and list the `count` best arcs."""
        ranked = ranked_arcs(table, index, self.prices[:-1], count, precision)
        if not keep and not self.is_blank and precision is Precision.ROUGH:
            new = ranked.clusters, ranked.costs, ranked.lower_bounds
            _keep_homes(self.arcs, self.prices, index, new)
        self.splice(ranked, keep)
        self.lower_bounds[index] = ranked.lower_bounds

    def trim(self, count: int) -> None:
        """Cut the rows' lists back to `count` arcs, if they have grown well past that."""
        if len(self.arcs.cost) > _GROWTH_TO_TRIM * count * len(self.values):
            _trim(self.arcs, self.prices, count, self.lower_bounds)
            self.arcs = _without_spare(self.arcs)

    def reprice(self, prices: Floats) -> None:
        """Take new prices. No unlisted arc got cheaper by more than the price that fell most."""
        self.lower_bounds += (prices - self.prices)[:-1].min()
        self.prices = prices.copy()

    def recost(self, table: CostTable) -> None:
        """Read the listed arcs' costs from a new table. The caller adjusts the lower bounds."""
        _, row, cluster, cost, _ = self.arcs

        def work(run: slice) -> None:
            cost[run] = table.exact(row[run], cluster[run])

        in_parallel(work, runs(len(cost), _RECOST_WORK))
