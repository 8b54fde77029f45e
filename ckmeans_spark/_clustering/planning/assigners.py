"""The assignment step under side constraints, on rows in memory, and the form of its result."""

from dataclasses import dataclass, replace

import numpy as np

from ..._assignment.costs import JITTER, CenterCosts
from ..._assignment.labeling import Labeling
from ..._assignment.linear_program.gathering import Gathered
from ..._assignment.linear_program.limits import Limits, Tolls
from ..._assignment.linear_program.sifting import Relaxation, relax
from ..._assignment.objective import Objective
from ..._assignment.result import Assignment, Members
from ..._constraints.columns import listed
from ..._core.rows import Rows
from ..._core.types import Floats, Ints, Keys
from .rounding import whole_rows

# An assignment that only moves the centers may stop at this gap.
ROUGH = 1e-4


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
        keys = np.append(rule.keys, self.displaced[0])
        clusters = np.append(rule.clusters, self.displaced[1])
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


def members_of(rows: Rows, relaxed: Relaxation) -> Members:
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
        self.prices, members = relaxed.prices, members_of(rows, relaxed)
        if self.whole:
            # The last labels still meet the bounds, and so are the ones to beat.
            members = whole_rows(rows, costs, self.limits, relaxed, self._last, self.polish)
            self._last = members
        plan = Plan(members, relaxed.prices, self.limits.filled(*members))
        return assignment_of(plan, costs, self.limits, relaxed.cost - relaxed.gap)
