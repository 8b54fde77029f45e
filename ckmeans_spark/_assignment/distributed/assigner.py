"""The exact assignment of rows that the driver cannot hold, by passes over their blocks.

Problem. Solve the min-cost flow on n x k arcs while the driver holds only `max_arcs` of them.

Step. Prices are estimated on a sample. A pricing pass (`pricing`) totals every row at its
cheapest cluster, and gathers the moves of least reduced cost. The driver solves a relaxation
(`relaxation`) in which the other moves have stand-ins. If its optimum uses a stand-in, its prices
are better ones, and the pass is repeated at those. Once centers and prices move little, a pass
reads only the rows near a boundary (`working_set`).

Invariant. After a pass, every move of every row is either gathered, or known to cost at least as
much as a stand-in. So the relaxation never costs more than the true problem.

Optimality. An optimum of the relaxation that uses no stand-in is feasible for the true problem,
and so optimal for it. `boundary` turns its prices into labels, and measures the duality gap.
"""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.blocks import DIRECT_RESULTS, Blocks
from ..._core.bounds import Bounds
from ..._core.errors import InputError
from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..certificate import lower_bound
from ..costs import JITTER, MARGIN, NOISE, CenterCosts
from ..labeling import Labeling
from ..objective import PLAIN, Objective
from ..result import Assignment, Members, Selection, Totals
from .boundary import decide
from .price_estimator import PriceEstimator, even_reach
from .pricing import PassResult, PricingPass
from .relaxation import GatheredArcs, relax
from .selection import selected_members
from .working_set import SiftedBlocks, WorkingSet

log = logging.getLogger(__name__)

# A guard against a search that makes no progress. Most end within a few passes.
_MAX_PASSES = 300

# The rest are tuning values. They change how many passes a search takes.
# A reach that held the prices back grows by a factor that doubles each time, up to a limit. From
# prices that were near already, it starts with a smaller factor.
_FIRST_REACH_GROWTH = 8.0
_NEAR_REACH_GROWTH = 2.0
_MAX_REACH_GROWTH = 1024
# A grown reach is at least this share of a typical row's cost, so that it can grow from zero.
_MIN_GROWN_REACH = 1e-4
# A reach shrinks to what the histogram could cover, but by no more than this factor a pass.
_MIN_EXTENT = 1e-3
# A partition may gather at least this many moves for each cluster.
_MIN_MOVES_A_CLUSTER = 8
# Where executors merge the results first, a partition keeps this many times its share.
_MERGED_OVERDRAW = 4
# With more rows than this for each move, the tasks' histograms would outweigh their moves on the
# driver's link. They are then merged first, however few they are.
_MOST_ROWS_A_MOVE = 200
# The first tie width is a share of the typical cost plus a share of the largest price. The latter
# must exceed MARGIN, or ties would stay ties. The least width is for costs and prices of zero.
_TIE_WIDTH_BY_COST = JITTER / 8
_TIE_WIDTH_BY_PRICE = 32 * MARGIN
_MIN_TIE_WIDTH = 1e-200
_TIE_WIDTH_GROWTH = 8


class DistributedAssigner:
    """The assigner for rows that are too many for the driver, which holds only a `sample` of them.

    It estimates the prices on the sample, and then runs pricing passes over the `blocks` until an
    assignment is proved optimal. A pass gathers at most `max_arcs`.

    `prices`, of shape (k,), are those of an earlier fit, if there was one.
    If they are known to be nearer right than the sample's would be, the first assignment starts
    from them, and counts the moves of a share `in_reach` of the rows.
    """

    def __init__(
        self,
        blocks: Blocks,
        sample: Rows,
        bounds: Bounds,
        max_arcs: int,
        prices: Floats | None,
        objective: Objective = PLAIN,
        in_reach: float | None = None,
    ) -> None:
        self._blocks, self._bounds, self._objective = blocks, bounds, objective
        self._sample = sample
        self._budget = max_arcs // 2  # Each move also needs an arc to its row's home.
        self._estimator = PriceEstimator(sample, blocks.rows, bounds, prices, objective)
        self._working = WorkingSet(blocks, sample)
        self._fitted, self._in_reach = prices, in_reach
        self._free = not bounds.can_bind(blocks.rows)
        self._last: Assignment[Labeling] | None = None
        self.max_arcs_gathered = 0
        self.gathered: tuple[GatheredArcs, Totals]
        """The candidates of the last search, and the totals of all rows with those at home."""

    def assign_at_estimate(self, centers: Floats) -> Assignment[Labeling]:
        """Assign at estimated prices in one light pass, so that the bounds hold only roughly."""
        zeros = np.zeros(len(centers) + 1)
        prices = zeros if self._free else self._estimator.estimate(centers)
        found = assign_alone(self._blocks, self._objective.costs(centers), prices[:-1] - prices[-1])
        self._estimator.observe(found)
        return self._with_members(found)

    def assign(self, centers: Floats) -> Assignment[Labeling]:
        """Return the optimal assignment within the bounds."""
        if self._free:
            return self.assign_at_estimate(centers)
        if self._last is not None and self._last.centers is centers:
            return self._last
        estimator, fitted = self._estimator, self._fitted
        costs = self._objective.costs(centers)
        if fitted is not None and self._in_reach is not None:
            reach = even_reach(self._sample, centers, fitted, self._in_reach)
            prices, self._in_reach = np.append(fitted, 0.0) - np.median(fitted), None
            return self._noted(self._search(costs, prices, reach, _NEAR_REACH_GROWTH), prices)
        # The prices of an earlier fit beat the sample's estimate, if the rows are alike.
        if fitted is not None and not estimator.calibrated and estimator.plausible(centers, fitted):
            estimator.estimate(centers)
            prices = np.append(fitted, 0.0) - np.median(fitted)
        else:
            if not estimator.calibrated:
                self.assign_at_estimate(centers)
            prices = estimator.estimate(centers)
        return self._noted(self._search(costs, prices, estimator.reach()), prices)

    def _noted(self, found: Assignment[Labeling], estimate: Floats) -> Assignment[Labeling]:
        """Keep an assignment, and learn how far it was from the `estimate` of its k + 1 prices."""
        self._last = found
        self._estimator.observe(found)
        self._working.note_assignment(found, estimate[:-1])
        self._estimator.allow_for(estimate, np.append(found.prices, 0.0))
        return found

    def again(self, costs: CenterCosts, prices: Floats) -> Assignment[Labeling]:
        """Assign to the last centers under slightly other costs, from k `prices`."""
        self._last = None
        return self._search(costs, np.append(prices, 0.0), self._estimator.reach())

    def members(self, labeling: Labeling, selection: Selection | None) -> Members:
        """Return the sample's members, or in a pass those of all rows that `selection` keeps."""
        return selected_members(self._blocks, self._sample, labeling, selection)

    def _with_members(self, found: Assignment[Labeling]) -> Assignment[Labeling]:
        return replace(found, members=partial(self.members, found.labels))

    def _search(
        self, costs: CenterCosts, prices: Floats, reach: Floats, growth: float = _FIRST_REACH_GROWTH
    ) -> Assignment[Labeling]:
        """Repeat passes from k + 1 `prices` until one proves an assignment."""
        seen = set[object]()  # A state that comes back means that rounding hides a tie.
        for _ in range(_MAX_PASSES):
            near, covered = self._working.for_pass(costs, prices[:-1], reach) or (None, reach)
            pricing = PricingPass(costs, prices[:-1], covered)
            result = _run_pass(self._blocks, pricing, self._budget, near)
            candidates = GatheredArcs.of(pricing, result)
            self.max_arcs_gathered = max(self.max_arcs_gathered, len(candidates.arcs.cost))
            relaxed = relax(candidates, result, self._bounds, prices, covered)
            change, strained = (relaxed.prices - prices)[:-1], bool(relaxed.strained.any())
            self._working.note_pass(result.totals, change, strained)
            log.debug(
                "Gathered %d arcs and %d bins; %d moves were left out%s.",
                len(candidates.arcs.cost),
                len(result.left_out),
                relaxed.stand_ins_moved,
                ", some beyond reach" if strained else "",
            )
            state = result.totals.sizes.tobytes(), relaxed.stand_ins_moved, covered.tobytes()
            tied = _ties_left_out(result, prices, relaxed.prices)
            prices_hold_for_all = not (len(tied) or relaxed.stand_ins_moved) and result.extent > 0
            if prices_hold_for_all:
                found = decide(candidates, result.totals, costs, self._bounds, relaxed.prices)
                if found is not None:
                    self.gathered = candidates, result.totals
                    return self._with_members(found)
            if len(tied) or not result.extent or state in seen:
                costs = _with_wider_ties(costs, result.totals, prices, tied)
                seen.clear()
            else:
                seen.add(state)
            prices = relaxed.prices
            was_full = near is None or (relaxed.strained & (covered >= reach)).any()
            reach = reach * max(result.extent, _MIN_EXTENT)
            if strained and was_full:
                typical_cost = np.median(result.totals.costs / result.totals.sizes.clip(1))
                least = _MIN_GROWN_REACH * typical_cost + JITTER * np.abs(prices[:-1])
                reach = np.where(relaxed.strained, np.maximum(reach * growth, least), reach)
                growth = min(growth * 2, _MAX_REACH_GROWTH)
        raise InputError(
            f"No assignment was proved in {_MAX_PASSES} passes that gathered "
            f"{2 * self._budget} arcs each. Raise <<maxDriverArcs>> and <<sampleSize>>."
        )


def assign_alone(blocks: Blocks, costs: CenterCosts, prices: Floats) -> Assignment[Labeling]:
    """Put each row at its least cost plus price. That is optimal for the sizes that result."""
    centers = costs.centers
    budget = DIRECT_RESULTS * _MIN_MOVES_A_CLUSTER * len(centers)
    totals = _run_pass(blocks, PricingPass(costs, prices, None), budget).totals
    bound = lower_bound(float(totals.costs.sum()), 0.0, blocks.rows)
    return Assignment(centers, totals, prices, bound, Labeling(costs, prices))


def _run_pass(
    blocks: Blocks, pricing: PricingPass, budget: int, near: SiftedBlocks | None = None
) -> PassResult:
    """Run one pass, on any rows `near` a boundary. At most `budget` moves reach the driver."""
    read = near or blocks
    parts = read.partitions
    least = _MIN_MOVES_A_CLUSTER * len(pricing.prices)
    is_small = pricing.reach is None or blocks.rows <= _MOST_ROWS_A_MOVE * budget
    direct = is_small and parts <= DIRECT_RESULTS and budget // parts >= least
    if direct:
        share = budget // parts
    else:
        share = min(budget, max(_MERGED_OVERDRAW * budget // parts, least))
    result = read.reduce(
        partial(pricing.partition, budget=share),
        partial(pricing.merge, budget=budget),
        DIRECT_RESULTS if direct else 1,
    )
    if result.totals.sizes.sum() != blocks.rows:
        raise RuntimeError(
            f"A pass saw {result.totals.sizes.sum()} of {blocks.rows} rows: a lost partition "
            "came back with other rows. Checkpoint the input, or write it out first."
        )
    return result


def _ties_left_out(result: PassResult, prices: Floats, new_prices: Floats) -> Ints:
    """Return the pairs with tied moves that were left out, and that `new_prices` do not untie."""
    tied = result.left_out.pairs[result.left_out.reduced_costs == 0]
    homes, targets = np.divmod(tied, len(prices) - 1)
    change = new_prices - prices
    return tied[change[targets] - change[homes] <= NOISE * np.abs(prices[homes])]


def _with_wider_ties(costs: CenterCosts, totals: Totals, prices: Floats, tied: Ints) -> CenterCosts:
    """Spread out ties too many to gather, along the pairs `tied` or in no known place."""
    k = len(costs.centers)
    clusters = np.unique(np.divmod(tied, k)) if len(tied) else np.arange(k)
    typical = totals.costs[clusters].sum() / max(1, totals.sizes[clusters].sum())
    width = _TIE_WIDTH_BY_COST * typical + _TIE_WIDTH_BY_PRICE * np.abs(prices[clusters]).max()
    return replace(costs, tie_width=max(_TIE_WIDTH_GROWTH * costs.tie_width, width, _MIN_TIE_WIDTH))
