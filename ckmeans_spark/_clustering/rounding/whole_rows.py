"""The one way from a relaxation's split rows to whole rows that meet every hard rule.

That is NP-hard. A vertex of the relaxation splits at most about one row for each bound that binds,
and each goes where most of it is. The steps below then follow, each only while the result breaks a
rule or lies far above the relaxation's cost.

1. Moves and swaps among the rows near a boundary repair the bounds (`repair`).
2. The relaxation is solved again with its heavy rows pinned, and then with margins (`dive`).
3. An integer solver looks for any way, and in a small problem for the cheapest (`integer`).
"""

from typing import NamedTuple

import numpy as np

from ..._assignment.linear_program.sifting import Shares
from ..._assignment.result import Members
from ..._core.arrays import ranks_within
from ..._core.rows import Rows
from ..effort import Effort
from ..parts import Split
from .dive import Dive
from .integer import SOLVER_ARCS, WORTH_POLISHING, packed, polished
from .neighborhood import Neighborhood
from .rules import Judged, Rules, best_of

# These are tuning values. A gap of this share of the cost is not worth another step.
ENOUGH = 2e-4
# How often the relaxation is solved again with wider margins.
_MARGINS = 3
# A flow this close to a whole number is one.
_WHOLE = 1e-5


class Rounded(NamedTuple):
    """The `best` whole rows found. If they break a bound, `is_proved` says that all must."""

    best: Judged
    is_proved: bool = False


def nearest_whole(rows: Rows, shares: Shares) -> Members:
    """Round each row's flows to whole copies, by largest remainder."""
    owners, copies = shares.owners, np.floor(shares.flows + _WHOLE).astype(np.int64)
    missing = rows.copies - np.bincount(owners, copies, len(rows)).astype(np.int64)
    loose = np.flatnonzero(missing[owners])
    remainders = shares.flows[loose] - copies[loose]
    copies[loose] += ranks_within(owners[loose], -remainders) < missing[owners[loose]]
    kept = np.flatnonzero(copies)
    return Members(rows, owners[kept], shares.clusters[kept], copies[kept])


def whole_rows(
    split: Split, effort: Effort, known: Members | None = None, polish: bool = False
) -> Rounded:
    """Round the `split` rows, to no worse than any `known` members.

    With `polish`, which is only for small problems, the integer solver then lowers the cost.
    """
    return _Rounding(split, effort).run(known, polish)


class _Rounding:
    def __init__(self, split: Split, effort: Effort) -> None:
        self._split, self._work, shares = split, effort.repair, split.shares
        self._nodes = effort.integer_nodes
        self._rules = Rules(split.rows, split.costs, split.limits, split.held)
        self._good_enough = shares.cost + ENOUGH * split.cost
        # If even split rows cannot keep to the radius, only the bounds can be met at these centers.
        self._keeps_radius = not self._rules.is_beyond(shares.owners, shares.clusters).any()
        self._first = self._best = self._nearest(shares)

    def run(self, known: Members | None, polish: bool) -> Rounded:
        split = self._split
        if known is not None:
            self._best = best_of(self._best, self._rules.judge(known))
        if self._is_done or not len(split.rows):
            return Rounded(self._best)
        near = self._repair(self._first, split.shares)
        is_small = split.rows.total * self._rules.k <= SOLVER_ARCS
        if not self._is_done and not is_small:
            self._dive()
            if not self._is_sound:
                near = self._around(self._best, split.shares)
        is_proved = not self._is_sound and self._pack(near)
        if self._best.breach and self._keeps_radius and split.costs.terms.cutoff is not None:
            # Meet the bounds at least. The centers may then move to cover the rows left out.
            self._keeps_radius = False
            near = self._repair(self._first, split.shares)
            is_proved = not self._is_sound and self._pack(near)
        if polish and self._best.is_sound:
            self._polish(near)
        return Rounded(self._best, is_proved and split.has_all_rows)

    @property
    def _is_sound(self) -> bool:
        return self._best.is_sound if self._keeps_radius else not self._best.breach

    @property
    def _is_done(self) -> bool:
        return self._is_sound and self._best.cost <= self._good_enough

    def _nearest(self, shares: Shares) -> Judged:
        return self._rules.judge(nearest_whole(self._split.rows, shares))

    def _around(self, start: Judged, shares: Shares) -> Neighborhood:
        return Neighborhood(
            self._rules, start.members, shares.prices, shares.margins, self._keeps_radius
        )

    def _repair(self, start: Judged, shares: Shares) -> Neighborhood:
        near = self._around(start, shares)
        self._best = best_of(self._best, near.searched(self._work, self._good_enough))
        return near

    def _dive(self) -> None:
        dive = Dive(self._split, self._rules)
        if dive.pin_heavy_rows():
            self._repair(self._nearest(dive.shares), dive.shares)
        for _ in range(_MARGINS):
            if not self._best.breach or not dive.widen_margins(self._best.excess):
                break
            dive.pin_heavy_rows()
            self._repair(self._nearest(dive.shares), dive.shares)

    def _pack(self, near: Neighborhood) -> bool:
        """Ask the integer solver for any way. Return whether it proved that there is none."""
        if near.arc_count > SOLVER_ARCS:
            return False
        arcs, is_proved = packed(near.items, near.bounds, self._nodes)
        if arcs is not None:
            self._best = best_of(self._best, near.searched(self._work, self._good_enough, arcs))
        return is_proved and near.is_complete

    def _polish(self, near: Neighborhood) -> None:
        cost = self._best.cost
        if cost - self._split.shares.cost <= WORTH_POLISHING * self._split.cost:
            return
        arcs = polished(near.items, near.bounds, near.prices, cost, self._nodes)
        if arcs is not None:
            self._best = best_of(self._best, near.searched(self._work, self._good_enough, arcs))
