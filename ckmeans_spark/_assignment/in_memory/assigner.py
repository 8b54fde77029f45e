"""Assignment steps on rows in memory, each starting from what the last one learned."""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ..._core.bounds import Bounds
from ..._core.rows import Rows
from ..._core.threads import in_parallel, runs
from ..._core.types import Floats, Ints
from ..._metrics.squared import squared_norms
from ..certificate import duality_gap, lower_bound
from ..costs import JITTER
from ..objective import PLAIN, Objective
from ..result import Assignment, Members, Selection, Totals
from .arcs import Arcs, reduced_costs
from .candidates import CandidateArcs
from .compiled import kernel
from .least_prices import least_prices
from .solver import solve
from .tables import CenterTable, CostTable


@dataclass(frozen=True)
class Placement:
    """`amounts[a]` copies of row `rows[a]` join `clusters[a]`, in the order of the rows."""

    rows: Ints
    clusters: Ints
    amounts: Ints

    def members(self, rows: Rows, selection: Selection | None = None) -> Members:
        """Return all the members. A `selection` is needless, as they are in memory."""
        return Members(rows, self.rows, self.clusters.astype(np.int64), self.amounts)

    def per_copy(self, merged_into: Ints | None = None) -> Ints:
        """Return a label for each input row, given the row that each was merged into."""
        dealt = np.repeat(self.clusters.astype(np.int32), self.amounts)
        if merged_into is None:
            return dealt
        labels = np.empty_like(dealt)
        labels[np.argsort(merged_into, kind="stable")] = dealt
        return labels


def tidied(table: CostTable, bounds: Bounds, candidates: CandidateArcs) -> CandidateArcs:
    """Move a solved candidates to the optimal prices nearest zero."""
    candidates.reprice(least_prices(candidates.arcs, bounds, candidates.prices))
    return solve(table, bounds, candidates)


@kernel
def _read_flow(
    arcs: Arcs, prices: Floats, least: tuple[Floats, Floats], out: tuple[Ints, Ints, Ints, Ints]
) -> tuple[int, float]:
    """List and count the arcs with flow. Also total how far they lie above their rows' least."""
    (values, lower_bounds), (rows, clusters, amounts, sizes) = least, out
    count, regret = 0, 0.0
    for arc in range(len(arcs.flow)):
        rows[count] = arc
        count += arcs.flow[arc] > 0
    for slot in range(count):
        arc = rows[slot]
        row, cluster, amount = arcs.row[arc], arcs.cluster[arc], arcs.flow[arc]
        rows[slot], clusters[slot], amounts[slot] = row, cluster, amount
        sizes[cluster] += amount
        regret += amount * (arcs.cost[arc] + prices[cluster] - min(values[row], lower_bounds[row]))
    return count, regret


def placement_and_gap(candidates: CandidateArcs, bounds: Bounds) -> tuple[Placement, Ints, float]:
    """Read a solved candidates: its flow, the cluster sizes, and its duality gap over all arcs."""
    arcs, prices, sizes = candidates.arcs, candidates.prices, np.zeros(bounds.k, np.int64)
    room = np.count_nonzero(arcs.flow) + 1
    columns = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room, np.int64)
    least = candidates.values, candidates.lower_bounds
    count, regret = _read_flow(arcs, prices, least, (*columns, sizes))
    placed = Placement(*(column[:count] for column in columns))
    return placed, sizes, duality_gap(regret, sizes, bounds, prices)


class InMemoryAssigner:
    """Keeps each row's candidates between steps, and rescans only the rows that might move."""

    def __init__(
        self, rows: Rows, bounds: Bounds, prices: Floats | None = None, objective: Objective = PLAIN
    ) -> None:
        self._rows, self._bounds, self._objective = rows, bounds, objective
        self._shortlist = CandidateArcs.blank(len(rows), np.zeros(bounds.k + 1))
        self._centers: Floats | None = None
        self._weighing: Floats | None = None  # The mean weight in each cluster.
        if prices is not None and bounds.can_bind(rows.total):
            self.retarget(bounds, prices)

    @property
    def prices(self) -> Floats:
        """The current prices, with the slack node's last."""
        return self._shortlist.prices

    def retarget(self, bounds: Bounds, prices: Floats) -> None:
        """Use other bounds from now on, starting from k `prices`."""
        self._bounds, self._weighing = bounds, None
        self._shortlist.reprice(np.append(prices, 0.0) - np.sort(prices)[bounds.k // 2])

    def assign(self, centers: Floats, tidy: bool = False) -> Assignment[Placement]:
        """Assign the rows. `tidy` also brings the prices as near zero as they can be."""
        table, candidates = CenterTable(self._rows, self._objective.costs(centers)), self._shortlist
        if (
            self._centers is not None
            and centers is not self._centers
            and not table.costs.is_squared
        ):
            candidates.lower_bounds[
                :
            ] = -np.inf  # Nothing bounds how far the other arcs' costs fell.
            candidates.recost(table)
        elif self._centers is not None and centers is not self._centers:
            shifts = squared_norms(centers - self._centers)
            self._loosen_lower_bounds(float(np.sqrt(shifts.max())))
            if self._weighing is not None:
                # A center that moves to its rows' mean gets cheaper for them by its squared
                # shift. Charging that back leaves fewer rows to move.
                prices = candidates.prices
                premium = prices[:-1] - prices[-1]
                raised = premium + shifts * self._weighing
                change = np.where(premium < 0, raised.clip(max=0), raised * (premium > 0)) - premium
                candidates.reprice(prices + np.append(change, 0))
            candidates.recost(table)
        self._centers = centers
        solve(table, self._bounds, candidates)
        if tidy and np.ptp(candidates.prices):
            tidied(table, self._bounds, candidates)
        placed, sizes, gap = placement_and_gap(candidates, self._bounds)

        def total(run: slice) -> Totals:
            return table.totals(placed.rows[run], placed.clusters[run], placed.amounts[run])

        # Each run returns k x d sums, so it must hold several rows for each cluster.
        width = self._rows.stored_width * (
            len(placed.rows) * self._rows.stored_width > 16 * centers.size
        )
        totals = reduce(Totals.plus, in_parallel(total, runs(len(placed.rows), width)))
        self._weighing = totals.weights / sizes.clip(1)
        return Assignment(
            centers,
            totals,
            self.prices[:-1] - self.prices[-1],
            lower_bound(float(totals.costs.sum()), gap, int(sizes.sum())),
            placed,
            partial(placed.members, self._rows),
        )

    def _loosen_lower_bounds(self, shift: float) -> None:
        """Keep the lower_bounds valid after no center has moved further than `shift`.

        An unlisted arc had w d^2 + p >= floor. By the triangle inequality w d^2 falls by at most
        2 w d shift, and the worst case is the arc right on the floor with the least price.
        """
        candidates = self._shortlist
        weights = 1.0 if self._rows.weights is None else self._rows.weights
        least = candidates.prices[:-1].min()
        if (cutoff := self._objective.terms.cutoff) is not None:  # An arc may come back within it.
            candidates.lower_bounds.clip(
                max=weights * cutoff.limit + least, out=candidates.lower_bounds
            )
        cost = (candidates.lower_bounds - least).clip(0, 1e290)
        # The last term covers the jitter, which the old floor may include.
        candidates.lower_bounds -= 2 * shift * np.sqrt(weights * cost) + 2 * JITTER * cost

    def moves(self) -> tuple[Ints, Ints, Floats, Ints]:
        """Return the home, target, gap and row of each listed move."""
        arcs = self._shortlist.arcs
        homes = np.empty(len(self._rows), np.int64)
        used = np.flatnonzero(arcs.flow)
        homes[arcs.row[used]] = arcs.cluster[used]
        away = np.flatnonzero(arcs.cluster != homes[arcs.row])
        rows = arcs.row[away]
        return homes[rows], arcs.cluster[away], reduced_costs(arcs, self.prices)[away], rows

    def removal_costs(self) -> Floats:
        """Estimate what each cluster's rows would lose by moving to their second choice."""
        homes, _, gaps, rows = self.moves()
        least, owner = np.full(len(self._rows), np.inf), np.zeros(len(self._rows), np.int64)
        np.minimum.at(least, rows, gaps)
        owner[rows] = homes
        least[np.isinf(least)] = 0
        return np.bincount(owner, least * self._rows.copies, self._bounds.k).astype(np.float64)

    def reach(self, share: float) -> Floats:
        """Return how far each price can move before about `share` of its rows are in play."""
        homes, targets, gaps, rows = self.moves()
        if (cutoff := self._objective.terms.cutoff) is not None:
            placed = gaps < cutoff.least_cost(self._rows, rows) / 2
            homes, targets, gaps = homes[placed], targets[placed], gaps[placed]
        k, order = self._bounds.k, np.argsort(gaps)
        ends = np.column_stack([homes[order], targets[order]]).ravel()
        by_cluster = np.argsort(ends.astype(np.min_scalar_type(k)), kind="stable")
        counts = np.bincount(ends, minlength=k)
        rank = np.minimum(counts - 1, int(share * len(self._rows) / k) + 2)
        reach, listed = np.zeros(k), counts > 0
        reach[listed] = (
            gaps[order[by_cluster[(np.cumsum(counts) - counts + rank)[listed]] // 2]] / 2
        )
        # Ties give no scale. Borrow one, which the passes then grow if it is too small.
        costs = self._shortlist.arcs.cost
        scale = np.median(costs[costs > 0]) if costs.any() else 0.0
        weak = reach <= 1e-6 * scale
        reach[weak] = np.median(reach[~weak]) if not weak.all() else max(1e-3 * scale, 1e-100)
        return reach
