"""The assignment step under side constraints, for rows in memory. It may split rows."""

from dataclasses import replace

import numpy as np

from ..._core.rows import Rows
from ..._core.types import Floats
from ..costs import JITTER, CenterCosts
from ..objective import Objective
from ..result import Assignment, Members
from .gathering import Gathered
from .limits import Limits, Tolls
from .sifting import Shares, relax

# An assignment that only moves the centers may stop at this gap.
ROUGH = 1e-4


def assignment_of(
    members: Members,
    costs: CenterCosts,
    limits: Limits,
    prices: Floats,
    bound: float,
    firm: Gathered | None = None,
) -> Assignment[Members]:
    """Total some members, and any `firm` rows. `bound` is a lower bound on jittered costs."""
    sizes = np.bincount(members.clusters, members.amounts, len(costs.centers))
    sizes = np.ceil(sizes - 1e-6).astype(np.int64)  # Rows may be split.
    totals, filled = replace(costs.totals(*members), sizes=sizes), limits.filled(*members)
    if firm is not None:
        totals, filled = totals.plus(firm.totals), filled + firm.filled
    return Assignment(
        costs.centers,
        limits.tallied(totals, filled),
        prices[0],
        min(max(0.0, bound / (1 + JITTER)), float(totals.costs.sum())),
        members,
        members=members.selected,
        tolls=Tolls(limits.measures, prices),
    )


class ProgramAssigner:
    """An assigner that solves the linear program on all `rows`, each time from its last prices."""

    def __init__(
        self, rows: Rows, limits: Limits, objective: Objective, prices: Floats | None = None
    ) -> None:
        self._rows, self._limits, self._objective = rows, limits, objective
        self.prices = prices

    def solve(self, costs: CenterCosts, gap: float) -> Shares:
        """Solve to within a share `gap` of the cost."""
        shares = relax(self._rows, costs, self._limits, self.prices, gap)
        self.prices = shares.prices
        return shares

    def assign(self, centers: Floats) -> Assignment[Members]:
        costs = self._objective.costs(centers)
        shares = self.solve(costs, ROUGH)
        members = shares.members(self._rows)
        return assignment_of(members, costs, self._limits, shares.prices, shares.lower_bound)
