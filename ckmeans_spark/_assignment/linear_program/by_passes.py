"""The assignment step under side constraints, for rows that the driver cannot hold.

Step. A pass at given prices totals the firm rows. It gathers those near a boundary, and a thinning
share of those further off. With the latter as *representatives* of their like, the driver finds the
next prices. If moving only the gathered rows meets the bounds, that is a solution for all rows.

End. Representatives are too coarse for the last digits of a proof. Once they mislead, the gathered
rows count only as themselves, and each pass also gathers all rows that the latest prices have
unseated, or that a solution has moved. That set only grows, as in column generation.

Optimality. Each pass gives the dual value of its prices, which is a lower bound. The passes end
once the best solution lies close enough to the best of those.
"""

import logging
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ..._core.blocks import DIRECT_RESULTS, Blocks
from ..._core.errors import InfeasibleError, InputError, PackingError
from ..._core.rows import Rows
from ..._core.types import Floats, Ints, Keys
from ..costs import CenterCosts
from ..distributed.selection import selected_members
from ..labeling import Labeling
from ..objective import Objective
from ..result import Assignment, Members
from .assigner import ROUGH, assignment_of
from .choices import seated
from .gathering import Gathered, GatheringPass, Wanted, chances, cutoffs_for
from .limits import Limits, Tolls
from .sifting import EXACT, Conflict, Shares, relax
from .smoothing import smoothed_prices

log = logging.getLogger(__name__)

# A guard against a search that makes no progress.
_MAX_PASSES = 100
# A pass has a table of k x k cutoffs.
_MAX_K = 2000
# The most rows that the labels can list as displaced, at 24 bytes each in every task.
_MAX_DISPLACED = 5_000_000
# Tuning values: a pass aims at this share of its budget, and at this share of that after
# overflowing.
_AIM, _AIM_AFTER_OVERFLOW = 0.6, 0.5
_WIDER = 1.5  # The factor on that aim after a pass that gathered too few rows.
# The gathered rows alone are tried once fewer representatives than this move for each cluster, in
# so many rounds. For an exact solution, that is worth it only at the very end.
_FEW_MOVED, _FEW_MOVED_IF_EXACT, _ROUNDS_ALONE = 5, 0.1, 9
# The factor on a cluster's cutoffs when representatives have moved to or from it.
_FAVOR, _FADING = 8, 0.6
_LEAST_STRIDE = 1 / 8
# Short of a proof, the representatives are trusted until so many passes in a row have not raised
# the bound.
_MOST_STALLS = 3
# After a failure, the price of a broken bound moves by this share of the cost of a unit.
_PUSH = 0.05
_MOST_FAILURES, _TRIES_WITH_WANTED = 15, 3
# A bound holds for the linear program to within this share of a row.
_NOISE = 1e-6
# The representatives are drawn apart from any sample.
_SEED = 2**40


class Solution(NamedTuple):
    """Clusters for all rows: what a pass `found` at `prices`, and where its gathered rows go."""

    found: Gathered
    prices: Floats
    near: Shares
    cost: float


class _Step(NamedTuple):
    """The next `prices`, what was `solved` for them, any `solution`, and if the step `is_sure`."""

    prices: Floats
    solved: Shares | None
    solution: Solution | None
    is_sure: bool


def _solution(gathering: GatheringPass, found: Gathered, solved: Shares) -> Solution:
    near, costs, index, clusters = found.near, gathering.costs, solved.owners, solved.clusters
    assert near is not None
    paid = costs.jittered(costs.plain(near, index, clusters), near.keys[index], clusters)
    return Solution(found, gathering.prices, solved, found.firm_cost + float(solved.flows @ paid))


def _still_wanted(gathering: GatheringPass, found: Gathered, solved: Shares | None) -> Wanted:
    """Return what the next pass must gather, so that what was `solved` stays within its reach."""
    near = found.near
    moved: Ints = np.empty(0, np.int64)
    assert near is not None
    if not len(near):
        return Wanted(near.keys, gathering.prices)
    seating, k = gathering.seat(near), gathering.prices.shape[1]
    if solved is not None:
        seats = seating.members.owners * k + seating.members.clusters
        moved = solved.owners[~np.isin(solved.owners * k + solved.clusters, seats)]
    sure = gathering.sure(seating)
    kept = moved if sure is None else np.union1d(moved, np.flatnonzero(sure))
    return Wanted(near.keys[kept], gathering.prices)


class DistributedProgramAssigner:
    """An assigner that solves the linear program by passes over `blocks`. It may split rows.

    A pass may bring back `budget` rows. The first prices are estimated from any given `prices`.
    """

    def __init__(
        self,
        blocks: Blocks,
        sample: Rows,
        limits: Limits,
        objective: Objective,
        budget: int,
        prices: Floats | None,
    ) -> None:
        if limits.lower.shape[1] > _MAX_K:
            raise InputError(
                f"Balances, quotas and <<apartCol>> take at most {_MAX_K:,} clusters for more rows "
                "than <<sampleSize>>. Raise that, or cluster regions by <<groupCol>>."
            )
        self._blocks, self._sample, self._objective = blocks, sample, objective
        self._limits, self._budget, self._weight = limits, budget, blocks.rows / sample.total
        self._prices, self._gap = prices, ROUGH
        self._most_gathered = 0
        self._failures, self._favors = 0, np.ones(limits.lower.shape[1])
        self._failures_in_a_row = 0
        self._errors: Floats | None = None
        self._aim = _AIM * budget / self._weight
        self._last: tuple[CenterCosts, Solution, float] | None = None

    def assign_at_estimate(self, centers: Floats) -> Assignment[Labeling]:
        """Assign at estimated prices in one pass, so that the bounds hold only roughly."""
        costs = self._objective.costs(centers)
        gathering, found = self._gather(costs, self._estimate(costs))
        assert found.near is not None
        members = gathering.seat(found.near).members
        return self.assignment(costs, found, gathering.prices, 0.0, members)

    def assign(self, centers: Floats) -> Assignment[Labeling]:
        costs = self._objective.costs(centers)
        (found, prices, near, _), bound = self.solve(costs, ROUGH)
        assert found.near is not None
        return self.assignment(costs, found, prices, bound, near.members(found.near))

    def solve(self, costs: CenterCosts, gap: float) -> tuple[Solution, float]:
        """Solve to within a share `gap` of the cost. Also return the lower bound."""
        self._gap = gap
        best, bound = None, -np.inf
        if self._last is None or self._prices is None or self._last[0].centers is not costs.centers:
            prices = self._estimate(costs)
        else:
            prices = self._prices
            if self._last[0].terms is costs.terms:
                _, best, bound = self._last
        anchor, stride = prices, 1.0  # The prices of the best bound, and how far to step from them.
        wanted: Wanted | None = None
        solved: Shares | None
        stalls = 0
        for _ in range(_MAX_PASSES):
            if best is not None and best.cost - bound <= self._gap * best.cost:
                self._prices, self._last = anchor, (costs, best, bound)
                return best, bound
            gathering, found = self._gather(costs, prices, wanted)
            value = found.seated_cost - self._limits.unused(prices, found.seated_filled)
            stalls = 0 if value - bound > EXACT * abs(value) else stalls + 1
            self._aim *= _WIDER if stalls > _MOST_STALLS else 1
            if value >= bound:
                anchor, bound, stride = prices, value, min(1.0, 2 * stride)
            else:  # The representatives misled. Their errors average out in shorter steps.
                stride = max(stride / 2, _LEAST_STRIDE)
            log.debug("Gathered %d rows, at a lower bound of %.12g.", len(found.near or ()), value)
            if best is not None and best.cost - bound <= self._gap * best.cost:
                continue
            has_misled = stalls >= (1 if self._gap == EXACT else _MOST_STALLS)
            is_ending = has_misled or gathering.wanted is not None
            solution = self._alone(gathering, found, prices) if is_ending else None
            if solution is not None:
                prices, solved = solution.near.prices, solution.near
            else:
                better, solved, solution, is_sure = self._step(gathering, found)
                prices = better if is_sure else anchor + stride * (better - anchor)
            wanted = _still_wanted(gathering, found, solved) if is_ending else None
            if solution is not None and (best is None or solution.cost < best.cost):
                best = solution
        raise PackingError(
            f"No assignment was proved in {_MAX_PASSES} passes that gathered {self._budget:,} "
            "rows each. Raise <<maxDriverArcs>> and <<sampleSize>>, or loosen the bounds."
        )

    def _estimate(self, costs: CenterCosts) -> Floats:
        """Return the sample's prices, with its limits shifted by its error in the last pass."""
        start = np.zeros(self._limits.lower.shape) if self._prices is None else self._prices
        limits = self._limits.scaled_to(self._sample)
        if self._errors is not None:
            limits = self._limits.less(self._errors)
        weights = np.full(len(self._sample), 1.0 if self._errors is None else self._weight)
        self._prices = smoothed_prices(self._sample, costs, limits, start, weights)
        return self._prices

    def _gather(
        self, costs: CenterCosts, prices: Floats, wanted: Wanted | None = None
    ) -> tuple[GatheringPass, Gathered]:
        seating = seated(self._sample, costs, self._limits.usage(self._sample), prices)
        for attempt in range(_MAX_PASSES):
            wanted = wanted if attempt < _TRIES_WITH_WANTED else None
            cutoffs = cutoffs_for(seating, self._favors, self._aim)
            gathering = GatheringPass(
                costs, self._limits, prices, cutoffs, self._budget, _SEED + self._failures, wanted
            )
            found = self._blocks.reduce(gathering.partition, gathering.merge, DIRECT_RESULTS)
            if not np.isfinite(found.seated_cost):
                raise InfeasibleError(
                    "<<pinCol>> pins rows together that <<apartCol>> keeps apart."
                )
            if len(found.displaced[0]) > _MAX_DISPLACED:
                raise InputError(
                    f"<<apartCol>> displaces more than {_MAX_DISPLACED:,} rows, which is the "
                    "limit. Cluster regions by <<groupCol>>."
                )
            if found.near is not None:
                self._errors = found.seated_filled - self._weight * self._limits.filled(
                    *seating.members
                )
                self._most_gathered = max(self._most_gathered, len(found.near))
                if len(found.near) < _AIM * self._budget / 2:
                    self._aim *= _WIDER
                return gathering, found
            self._aim *= _AIM_AFTER_OVERFLOW
        raise InputError("Too many rows tie for one pass to gather. Raise <<maxDriverArcs>>.")

    def _step(self, gathering: GatheringPass, found: Gathered) -> _Step:
        """Solve on the gathered rows, with each standing in for its like."""
        near, costs, prices, limits = found.near, gathering.costs, gathering.prices, self._limits
        assert near is not None
        if not len(near):
            solved = Shares.of_no_rows(prices)
            holds = not limits.with_roundoff().excess(found.filled).any()
            solution = Solution(found, prices, solved, found.firm_cost) if holds else None
            return _Step(prices, None, solution, holds)
        seating = gathering.seat(near)
        weights = 1 / chances(seating, gathering.cutoffs, gathering.sure(seating))
        _, owners, homes, amounts = seating.members
        others = found.seated_filled - limits.filled(near, owners, homes, amounts * weights[owners])
        try:
            solved = relax(near, costs, limits.less(others), prices, self._gap / 4, weights=weights)
        except InfeasibleError as error:
            if near.total == self._blocks.rows:
                raise
            return _Step(self._after_failure(error, gathering, found), None, None, False)
        better, self._failures_in_a_row = solved.prices, 0
        index, clusters = solved.owners, solved.clusters
        k = len(self._favors)
        moved = (weights[index] > 1) & ~np.isin(index * k + clusters, owners * k + homes)
        ends = np.append(clusters[moved], homes[np.isin(owners, index[moved])])
        self._favors **= _FADING
        self._favors[np.unique(ends)] *= _FAVOR
        log.debug("%d representatives moved.", moved.sum())
        # A representative that moved leaves a bound broken once it counts only as itself.
        filled = found.filled + limits.filled(near, index, clusters, solved.flows)
        noise = _NOISE * limits.totals[:, None] / self._blocks.rows
        if (limits.excess(filled) > noise).any():
            if moved.sum() > 3 + k * (_FEW_MOVED_IF_EXACT if self._gap == EXACT else _FEW_MOVED):
                return _Step(better, solved, None, False)
            return _Step(better, solved, self._alone(gathering, found, better), not moved.any())
        return _Step(better, solved, _solution(gathering, found, solved), not moved.any())

    def _alone(self, gathering: GatheringPass, found: Gathered, start: Floats) -> Solution | None:
        """Return any solution that moves only the gathered rows, with prices close to `start`."""
        if not found.near:
            return None
        limits = self._limits.less(found.filled)
        try:
            solved = relax(
                found.near, gathering.costs, limits, start, self._gap / 4, 1.0, _ROUNDS_ALONE
            )
        except InfeasibleError:
            return None
        return _solution(gathering, found, solved)

    def _after_failure(
        self, error: InfeasibleError, gathering: GatheringPass, found: Gathered
    ) -> Floats:
        """The representatives may have been too few. Draw others, at prices that favor a cure."""
        self._failures += 1
        self._failures_in_a_row += 1
        if self._failures_in_a_row < _MOST_FAILURES:
            filled, limits = found.seated_filled, self._limits
            usual = found.seated_cost / np.abs(limits.totals[:, None]).clip(1e-300)
            push = np.sign(filled - filled.clip(limits.lower, limits.upper))
            self._aim *= _WIDER
            return gathering.prices + _PUSH * usual * push
        rules = error.rules if isinstance(error, Conflict) else "all the bounds"
        raise PackingError(
            f"No way was found to meet {rules} with the rows that passes gathered, though one may "
            "exist. Loosen the bounds, or raise <<maxDriverArcs>>."
        ) from None

    def assignment(
        self, costs: CenterCosts, found: Gathered, prices: Floats, bound: float, members: Members
    ) -> Assignment[Labeling]:
        """Return the assignment of a pass at `prices`, whose gathered rows are these `members`.

        Its labels are right for the gathered rows only once those are whole.
        """
        last = assignment_of(members, costs, self._limits, prices, bound, found)
        by_tolls = Tolls(self._limits.measures, prices).rule(costs)
        return replace(
            cast(Assignment[Labeling], last),
            labels=_with_displaced(by_tolls.giving(members), *found.displaced),
            members=partial(selected_members, self._blocks, self._sample, by_tolls),
            max_arcs_gathered=self._most_gathered,
        )


def _with_displaced(rule: Labeling, keys: Keys, clusters: Ints) -> Labeling:
    """Also list the rows that others displace from their cheapest clusters."""
    amounts = np.append(rule.amounts, np.ones(len(keys), np.int64))
    keys, clusters = np.append(rule.keys, keys), np.append(rule.clusters, clusters)
    order = np.lexsort((clusters, keys))
    return replace(rule, keys=keys[order], clusters=clusters[order], amounts=amounts[order])
