"""Assignment steps on rows in memory, each starting from what the last one learned."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ..._core.bounds import Bounds
from ..._core.rows import Rows
from ..._core.threads import in_parallel, runs
from ..._core.types import Floats, Ints
from ..._jit.decorators import kernel
from ..._metrics.squared import squared_norms
from ..certificate import duality_gap, lower_bound
from ..costs import JITTER
from ..objective import PLAIN, Objective
from ..result import Assignment, Members, Selection, Totals
from .arcs import Arcs, reduced_costs
from .candidates import CandidateArcs
from .least_prices import least_prices
from .product_tables import cost_table
from .solver import arcs_per_row, solve
from .tables import CenterTable, CostTable

# Tuning values for `reach`. A cluster's reach covers this many moves beyond its share of the rows.
_EXTRA_MOVES_IN_REACH = 2
# A reach under this share of the median cost comes from ties, and is replaced by that of the other
# clusters. If all are so, it is a share of the median cost, or tiny where every cost is zero.
_WEAK_REACH = 1e-6
_DEFAULT_REACH = 1e-3
_MIN_REACH = 1e-100
# A wanted reach is cut to the first of these shares that leaves enough listed moves beyond it.
_SHARES_OF_WANTED = (1, 1 / 4, 1 / 16)
_MOST_IN_REACH = 0.6

# Each run of the totals returns k x d sums, so threads pay only with this many rows a cluster.
_ROWS_A_CLUSTER_FOR_THREADS = 16

# Stands for an infinite cost where a product must stay finite.
_HUGE_COST = 1e290


@dataclass(frozen=True)
class Placement:
    """An assignment of rows in memory, as the list of the arcs that carry flow.

    `amounts[a]` copies of row `rows[a]` join `clusters[a]`, in the order of the rows.
    """

    rows: Ints
    clusters: Ints
    amounts: Ints

    def members(self, rows: Rows, selection: Selection | None = None) -> Members:
        members = Members(rows, self.rows, self.clusters.astype(np.int64), self.amounts)
        return members.selected(selection)

    def per_copy(self, merged_into: Ints | None = None) -> Ints:
        """Return a label for each input row, given the row that each was merged into."""
        dealt = np.repeat(self.clusters.astype(np.int32), self.amounts)
        if merged_into is None:
            return dealt
        labels = np.empty_like(dealt)
        labels[np.argsort(merged_into, kind="stable")] = dealt
        return labels


def tidied(table: CostTable, bounds: Bounds, candidates: CandidateArcs) -> CandidateArcs:
    """Move solved candidate arcs to the optimal prices nearest zero."""
    candidates.reprice(least_prices(candidates.arcs, bounds, candidates.prices))
    return solve(table, bounds, candidates)


@kernel
def _read_flow(
    arcs: Arcs, prices: Floats, least: tuple[Floats, Floats], out: tuple[Ints, Ints, Ints, Ints]
) -> tuple[int, float]:
    """List and count the arcs with flow. Also total the flow's reduced cost."""
    values, lower_bounds = least
    rows, clusters, amounts, sizes = out
    count, reduced_cost = 0, 0.0
    for arc in range(len(arcs.flow)):
        rows[count] = arc
        count += arcs.flow[arc] > 0
    for slot in range(count):
        arc = rows[slot]
        row, cluster, amount = arcs.row[arc], arcs.cluster[arc], arcs.flow[arc]
        rows[slot], clusters[slot], amounts[slot] = row, cluster, amount
        sizes[cluster] += amount
        reduced_cost += amount * (
            arcs.cost[arc] + prices[cluster] - min(values[row], lower_bounds[row])
        )
    return count, reduced_cost


def placement_and_gap(candidates: CandidateArcs, bounds: Bounds) -> tuple[Placement, Ints, float]:
    """Read solved candidate arcs: the flow, the cluster sizes, and the gap over all n x k arcs."""
    arcs, prices = candidates.arcs, candidates.prices
    sizes = np.zeros(bounds.k, np.int64)
    capacity = np.count_nonzero(arcs.flow) + 1
    columns = (
        np.empty(capacity, np.uint32),
        np.empty(capacity, np.uint32),
        np.empty(capacity, np.int64),
    )
    least = candidates.values, candidates.lower_bounds
    count, reduced_cost = _read_flow(arcs, prices, least, (*columns, sizes))
    placed = Placement(*(column[:count] for column in columns))
    return placed, sizes, duality_gap(reduced_cost, sizes, bounds, prices)


class InMemoryAssigner:
    """The assignment step for rows in memory.

    It keeps each row's candidate arcs and the prices between steps, and prices a row against all
    k clusters again only if it might move. `prices`, of shape (k,), are where it starts.
    """

    def __init__(
        self, rows: Rows, bounds: Bounds, prices: Floats | None = None, objective: Objective = PLAIN
    ) -> None:
        self._rows, self._bounds, self._objective = rows, bounds, objective
        self._candidates = CandidateArcs.blank(len(rows), np.zeros(bounds.k + 1))
        self._table: CenterTable | None = None
        self._mean_weights: Floats | None = None  # The mean weight in each cluster.
        if prices is not None and bounds.can_bind(rows.total):
            self.retarget(bounds, prices)

    @property
    def prices(self) -> Floats:
        """The current prices, with the slack node's last."""
        return self._candidates.prices

    def retarget(self, bounds: Bounds, prices: Floats) -> None:
        """Use other bounds from now on, starting from k `prices`."""
        self._bounds, self._mean_weights = bounds, None
        median = np.sort(prices)[bounds.k // 2]
        self._candidates.reprice(np.append(prices, 0.0) - median)

    def assign(self, centers: Floats, tidy: bool = False) -> Assignment[Placement]:
        """Assign the rows. `tidy` also brings the prices as near zero as they can be."""
        table, candidates = self._table_at(centers), self._candidates
        solve(table, self._bounds, candidates)
        if tidy and np.ptp(candidates.prices):
            tidied(table, self._bounds, candidates)
        placed, sizes, gap = placement_and_gap(candidates, self._bounds)

        def total(run: slice) -> Totals:
            return table.totals(placed.rows[run], placed.clusters[run], placed.amounts[run])

        width = self._rows.stored_width
        repays_threads = len(placed.rows) * width > _ROWS_A_CLUSTER_FOR_THREADS * centers.size
        parts = runs(len(placed.rows), width if repays_threads else 0)
        totals = reduce(Totals.plus, in_parallel(total, parts))
        self._mean_weights = totals.weights / sizes.clip(1)
        return Assignment(
            centers,
            totals,
            self.prices[:-1] - self.prices[-1],
            lower_bound(float(totals.costs.sum()), gap, int(sizes.sum())),
            placed,
            partial(placed.members, self._rows),
        )

    def _table_at(self, centers: Floats) -> CenterTable:
        """Return the costs at these centers, and carry the candidate arcs over to them."""
        before = None if self._table is None else self._table.costs.centers
        if self._table is not None and centers is before:
            return self._table
        self._table = None  # The old table may be large, so it goes before the new one is made.
        self._table = table = cost_table(self._rows, self._objective.costs(centers))
        if before is not None:
            candidates = self._candidates
            candidates.trim(arcs_per_row(len(self._rows), len(centers)))
            if table.costs.is_squared:
                shifts = squared_norms(centers - before)
                self._loosen_lower_bounds(float(np.sqrt(shifts.max())))
                self._charge_for_shifts(shifts)
            else:  # Nothing bounds how far the other arcs' costs fell.
                candidates.lower_bounds[:] = -np.inf
            candidates.recost(table)
        return table

    def _charge_for_shifts(self, shifts: Floats) -> None:
        """Adjust the prices to centers that have moved by these squared `shifts`.

        A center that moves to its rows' mean gets cheaper for them by its squared shift. Charging
        that back leaves fewer rows to move. No price crosses zero or leaves it.
        """
        if self._mean_weights is None:
            return
        prices = self._candidates.prices
        premium = prices[:-1] - prices[-1]
        raised = premium + shifts * self._mean_weights
        wanted = np.where(premium < 0, raised.clip(max=0), np.where(premium > 0, raised, 0))
        self._candidates.reprice(prices + np.append(wanted - premium, 0))

    def _loosen_lower_bounds(self, shift: float) -> None:
        """Keep the lower bounds valid after no center has moved further than `shift`.

        An unlisted arc had w d^2 + p >= bound. By the triangle inequality w d^2 falls by at most
        2 w d shift, and the worst case is the arc right on the bound with the least price.
        """
        candidates = self._candidates
        weights = 1.0 if self._rows.weights is None else self._rows.weights
        least = candidates.prices[:-1].min()
        if (cutoff := self._objective.terms.cutoff) is not None:  # An arc may come back within it.
            candidates.lower_bounds.clip(
                max=weights * cutoff.limit + least, out=candidates.lower_bounds
            )
        cost = (candidates.lower_bounds - least).clip(0, _HUGE_COST)
        # The last term covers the jitter, which the old lower bound may include.
        candidates.lower_bounds -= 2 * shift * np.sqrt(weights * cost) + 2 * JITTER * cost

    def moves(self) -> tuple[Ints, Ints, Floats, Ints]:
        """Return the home, target, reduced cost and row of each listed move."""
        arcs = self._candidates.arcs
        homes = np.empty(len(self._rows), np.int64)
        used = np.flatnonzero(arcs.flow)
        homes[arcs.row[used]] = arcs.cluster[used]
        away = np.flatnonzero(arcs.cluster != homes[arcs.row])
        rows = arcs.row[away]
        return homes[rows], arcs.cluster[away], reduced_costs(arcs, self.prices)[away], rows

    def removal_costs(self) -> Floats:
        """Estimate what each cluster's rows would lose by moving to their second choice."""
        homes, _, reduced, rows = self.moves()
        least = np.full(len(self._rows), np.inf)
        owner = np.zeros(len(self._rows), np.int64)
        np.minimum.at(least, rows, reduced)
        owner[rows] = homes
        least[np.isinf(least)] = 0
        return np.bincount(owner, least * self._rows.copies, self._bounds.k).astype(np.float64)

    def reach(self, share: float, wanted: Floats) -> Floats:
        """Return how far each price can move before about `share` of its rows are in reach.

        Where a price is `wanted` to move further, it may, unless that puts most moves in reach.
        """
        homes, targets, reduced, rows = self.moves()
        if (cutoff := self._objective.terms.cutoff) is not None:
            placed = reduced < cutoff.least_cost(self._rows, rows) / 2
            homes, targets, reduced = homes[placed], targets[placed], reduced[placed]
        k = self._bounds.k
        order = np.argsort(reduced)
        # Each move counts for both of its ends, so entry e of `ends` is of move `order[e // 2]`.
        ends = np.column_stack([homes[order], targets[order]]).ravel()
        by_cluster = np.argsort(ends.astype(np.min_scalar_type(k)), kind="stable")
        counts = np.bincount(ends, minlength=k)
        starts = np.cumsum(counts) - counts
        rank = np.minimum(counts - 1, int(share * len(self._rows) / k) + _EXTRA_MOVES_IN_REACH)
        listed = counts > 0
        last_in_reach = order[by_cluster[(starts + rank)[listed]] // 2]
        reach = np.zeros(k)
        reach[listed] = reduced[last_in_reach] / 2  # Either end's price covers half of a move.
        # Ties give no scale. Borrow one, which the passes then grow if it is too small.
        costs = self._candidates.arcs.cost
        scale = np.median(costs[costs > 0]) if costs.any() else 0.0
        weak = reach <= _WEAK_REACH * scale
        if weak.all():
            reach[:] = max(_DEFAULT_REACH * scale, _MIN_REACH)
        else:
            reach[weak] = np.median(reach[~weak])
        for factor in _SHARES_OF_WANTED:
            wider = np.maximum(reach, factor * wanted)
            in_reach = np.count_nonzero(reduced <= wider[homes] + wider[targets])
            if in_reach <= _MOST_IN_REACH * len(reduced):
                return wider
        return reach
