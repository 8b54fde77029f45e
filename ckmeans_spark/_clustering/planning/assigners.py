"""The assignment step under side constraints: on rows in memory, and by passes over blocks."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._assignment.costs import JITTER, CenterCosts
from ..._assignment.distributed.selection import SelectionPass
from ..._assignment.labeling import Labeling
from ..._assignment.objective import Objective
from ..._assignment.result import Assignment, Members, Selection
from ..._assignment.side.choices import seated
from ..._assignment.side.gathering import Gathered, GatheringPass, cutoffs_for
from ..._assignment.side.limits import Limits, Tolls
from ..._assignment.side.sifting import Relaxation, relax
from ..._constraints.columns import CODE_MASK, listed
from ..._core.blocks import DIRECT_RESULTS, Blocks
from ..._core.errors import InfeasibleError, InputError, PackingError
from ..._core.rows import APART, Rows
from ..._core.types import Floats, Ints, Keys
from .rounding import whole_rows

log = logging.getLogger(__name__)

# An assignment that only moves the centers may stop at this gap.
ROUGH = 1e-4
# A guard against a search that makes no progress.
_MAX_PASSES = 40
# A pass has a table of k x k cutoffs.
_MAX_K = 2000
# The most rows that the labels can list as displaced, at 24 bytes each in every task.
_MAX_DISPLACED = 5_000_000
# Tuning values: a pass aims at this share of its budget, and at this share of that after overflowing.
_AIM, _AIM_AFTER_OVERFLOW = 0.4, 0.25


@dataclass(frozen=True)
class Plan:
    """Labels under side constraints: some `members`, and the `prices` that place all other rows.

    `filled` is what the clusters hold of each resource. The `displaced` are listed by key.
    """

    members: Members
    prices: Floats
    filled: Floats
    displaced: tuple[Keys, Ints] | None = None

    def labeling(self, costs: CenterCosts, limits: Limits) -> Labeling:
        """Return the rule that gives each row its cluster."""
        tolled = replace(costs, terms=costs.terms.plus(Tolls(limits.measures, self.prices)))
        rule = Labeling.listing(self.members, tolled, np.zeros(len(costs.centers)))
        if self.displaced is None:
            return rule
        keys, clusters = map(np.append, (rule.keys, rule.clusters), self.displaced)
        amounts = np.append(rule.amounts, np.ones(len(keys) - len(rule.keys), np.int64))
        order = np.lexsort((clusters, keys))
        return replace(rule, keys=keys[order], clusters=clusters[order], amounts=amounts[order])


def assignment_of(
    plan: Plan, costs: CenterCosts, limits: Limits, bound: float, firm: Gathered | None = None
) -> Assignment[Plan]:
    """Total a plan's members, and any `firm` rows. `bound` is a lower bound on jittered costs."""
    totals = costs.totals(*plan.members)
    sizes = np.bincount(plan.members.clusters, plan.members.amounts, len(costs.centers))
    totals = replace(totals, sizes=np.ceil(sizes - 1e-6).astype(np.int64))  # Rows may be split.
    totals = totals if firm is None else totals.plus(firm.totals)
    sums = {listed(*name): own for name, own in zip(limits.names, plan.filled, strict=True)}
    totals = replace(totals, tallies=totals.tallies | sums)
    bound = min(max(0.0, bound / (1 + JITTER)), float(totals.costs.sum()))
    return Assignment(costs.centers, totals, plan.prices[0], bound, plan, lambda _: plan.members)


def _members(rows: Rows, relaxed: Relaxation) -> Members:
    return Members(rows, relaxed.owners, relaxed.clusters, relaxed.flows)  # type: ignore[arg-type]


class InMemoryPlanner:
    """Solves the relaxation on all `rows` to within a `gap`, and rounds it if `whole` is set."""

    def __init__(self, rows: Rows, limits: Limits, objective: Objective) -> None:
        self.rows, self.limits, self._objective = rows, limits, objective
        self.prices: Floats | None = None
        self.gap, self.whole, self.polish = ROUGH, False, False
        self._last: Members | None = None

    def assign(self, centers: Floats) -> Assignment[Plan]:
        rows, costs = self.rows, self._objective.costs(centers)
        relaxed = relax(rows, costs, self.limits, self.prices, self.gap)
        self.prices, members = relaxed.prices, _members(rows, relaxed)
        if self.whole:
            # The last labels still meet the bounds, and so are the ones to beat.
            members = whole_rows(rows, costs, self.limits, relaxed, self._last, self.polish)
            self._last = members
        plan = Plan(members, relaxed.prices, self.limits.filled(*members))
        return assignment_of(plan, costs, self.limits, relaxed.cost - relaxed.gap)


class DistributedPlanner:
    """The same for rows in `blocks`, of which a pass may bring back `budget`.

    A pass totals the firm rows and gathers the rest. The driver solves for the gathered rows, with
    its `sample` standing in for the firm ones. If a stand-in moves, that only improves the prices.
    Otherwise the plan is feasible for all rows, and each pass gives a lower bound on its cost.
    """

    def __init__(
        self, blocks: Blocks, sample: Rows, limits: Limits, objective: Objective, budget: int
    ) -> None:
        if limits.lower.shape[1] > _MAX_K:
            raise InputError(
                f"Balances, quotas and <<apartCol>> take at most {_MAX_K:,} clusters for more rows "
                "than <<sampleSize>>. Raise that, or cluster regions by <<groupCol>>."
            )
        self._blocks, self._sample, self._objective, self._budget = (
            blocks,
            sample,
            objective,
            budget,
        )
        self.limits, self._weight = limits, blocks.rows / sample.total
        self.prices: Floats | None = None
        self.gap, self.whole, self.polish = ROUGH, False, False
        self.most_gathered = 0
        self._wanted = _AIM * budget / self._weight

    def assign(self, centers: Floats) -> Assignment[Plan]:
        costs, limits = self._objective.costs(centers), self.limits
        prices = np.zeros(limits.lower.shape) if self.prices is None else self.prices
        best: tuple[Gathered, Relaxation, Floats, float] | None = None
        bound, play = -np.inf, 1.0
        for _ in range(_MAX_PASSES):
            gathering, found = self._gather(costs, prices)
            bound = max(bound, found.seated_cost - limits.unused(prices, found.seated_filled))
            if best is None or best[3] - bound > self.gap * best[3]:
                near, relaxed = self._solve(gathering, found, play)
                if near is not None:
                    cost = near.cost + found.seated_cost - self._seated_cost(gathering, found)
                    best = min(
                        filter(None, [best, (found, near, prices, cost)]), key=lambda each: each[3]
                    )
                    play /= 4
                prices = relaxed.prices
                log.debug(
                    "Gathered %d rows; the plan is %s.", len(found.near or ()), near and "feasible"
                )
            if best is not None and best[3] - bound <= self.gap * best[3]:
                self.prices = prices
                return self._assignment(costs, *best[:3], bound)
        raise PackingError(
            f"No plan was proved in {_MAX_PASSES} passes that gathered {self._budget:,} rows each. "
            "Raise <<maxDriverArcs>> and <<sampleSize>>, or loosen the bounds."
        )

    def _gather(self, costs: CenterCosts, prices: Floats) -> tuple[GatheringPass, Gathered]:
        seating = seated(self._sample, costs, self.limits.usage(self._sample), prices)
        for _ in range(_MAX_PASSES):
            cutoffs = cutoffs_for(seating, len(costs.centers), self._wanted)
            gathering = GatheringPass(costs, self.limits, prices, cutoffs, self._budget)
            found = self._blocks.reduce(gathering.partition, gathering.merge, DIRECT_RESULTS)
            if not np.isfinite(found.seated_cost):
                raise InfeasibleError(
                    "<<pinCol>> pins rows together that <<apartCol>> keeps apart."
                )
            if len(found.displaced[0]) > _MAX_DISPLACED:
                raise InputError(
                    f"<<apartCol>> displaces more than {_MAX_DISPLACED:,} rows, which is the limit. "
                    "Cluster regions by <<groupCol>>."
                )
            if found.near is not None:
                self.most_gathered = max(self.most_gathered, len(found.near))
                if len(found.near) < _AIM * self._budget / 2:
                    self._wanted *= 1.5
                return gathering, found
            self._wanted *= _AIM_AFTER_OVERFLOW
        raise InputError("Too many rows tie for one pass to gather. Raise <<maxDriverArcs>>.")

    @staticmethod
    def _seated_cost(gathering: GatheringPass, found: Gathered) -> float:
        """Return what the gathered rows cost where the pass seated them."""
        assert found.near is not None
        if not len(found.near):
            return 0.0
        rows, owners, homes, amounts = gathering.seat(found.near).members
        costs = gathering.costs
        return float(
            amounts @ costs.jittered(costs.plain(rows, owners, homes), rows.keys[owners], homes)
        )

    def _solve(
        self, gathering: GatheringPass, found: Gathered, play: float
    ) -> tuple[Relaxation | None, Relaxation]:
        """Return the gathered rows' part of the solution if no stand-in moved, and all of it."""
        assert found.near is not None
        near, limits, costs = found.near, self.limits, gathering.costs
        others = self._sample.take(np.flatnonzero(~gathering.near(gathering.seat(self._sample))))
        if APART in others.columns:  # A stand-in clashes with no real row.
            codes = others.columns[APART]
            codes = np.where(codes < 0, codes, codes + CODE_MASK + 1)
            others = replace(others, columns={**others.columns, APART: codes})
        seats = gathering.seat(others).members
        stood_for = limits.filled(*seats) * self._weight
        rows = Rows.concat([near, others])
        weights = np.append(np.ones(len(near)), np.full(len(others), self._weight))
        left = limits.less(found.filled - stood_for)
        try:
            relaxed = relax(rows, costs, left, gathering.prices, self.gap / 4, weights, play)
        except InfeasibleError as error:
            if not len(others):
                raise
            raise PackingError(
                error.template.replace("It is proved", "On a sample, it is")
                + " A higher <<sampleSize>> may also help."
            ) from None
        own = relaxed.owners < len(near)
        owners, clusters, flows = relaxed.owners[own], relaxed.clusters[own], relaxed.flows[own]
        filled = found.filled + limits.filled(near, owners, clusters, flows)
        usual = limits.totals[:, None] / self._blocks.rows
        if (limits.excess(filled) > 1e-5 * usual).any():
            return None, relaxed
        cost = flows @ costs.jittered(
            costs.plain(near, owners, clusters), near.keys[owners], clusters
        )
        return Relaxation(owners, clusters, flows, relaxed.prices, float(cost), 0.0), relaxed

    def _assignment(
        self, costs: CenterCosts, found: Gathered, relaxed: Relaxation, prices: Floats, bound: float
    ) -> Assignment[Plan]:
        assert found.near is not None
        members, limits = _members(found.near, relaxed), self.limits
        if self.whole:
            members = whole_rows(found.near, costs, limits, relaxed, held=found.filled)
        plan = Plan(members, prices, found.filled + limits.filled(*members), found.displaced)
        found_members = partial(self._selected, costs, plan)
        return replace(assignment_of(plan, costs, limits, bound, found), members=found_members)

    def _selected(self, costs: CenterCosts, plan: Plan, selection: Selection | None) -> Members:
        """Return the sample's members, or in a pass those of all rows that `selection` keeps."""
        none = np.empty(0, np.int64)  # For a center rule, the prices alone label well enough.
        bare = replace(
            plan, members=Members(self._sample.take(none), none, none, none), displaced=None
        )
        labeling = bare.labeling(costs, self.limits)
        if selection is None:
            return labeling.members(self._sample)
        selecting = SelectionPass(labeling, selection)
        return self._blocks.reduce(selecting.partition, selecting.merge, DIRECT_RESULTS)
