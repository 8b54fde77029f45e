"""The membership step for rows in blocks, in the shape that the Lloyd loop takes."""

from dataclasses import dataclass, replace

import numpy as np

from .._assignment.costs import CenterCosts
from .._assignment.result import Assignment, Totals
from .._core.blocks import DIRECT_RESULTS, Blocks, summed
from .._core.types import Floats
from .prices import SumBounds, settle
from .rules import LEAST_WEIGHT, Rule
from .totals import MembershipFunction, MembershipTotals


@dataclass(frozen=True)
class Memberships:
    """`sizes` are the membership sums, and `miss` is the most by which one misses its bounds."""

    grading: MembershipFunction
    sizes: Floats
    negative_mass: float
    miss: float


class MembershipStep:
    """Finds the best memberships within the limits, starting from its last prices.

    A `guide` on a sample shows how the prices change as the centers move, which saves a pass.
    """

    def __init__(
        self,
        blocks: Blocks,
        limits: SumBounds,
        rule: Rule,
        prices: Floats | None = None,
        guide: "MembershipStep | None" = None,
    ) -> None:
        self._blocks, self._limits, self._rule = blocks, limits, rule
        self._guide = None if rule.is_linear else guide
        self._prices = np.zeros(len(limits.lower)) if prices is None else prices
        self._guessed = None if prices is not None else self._prices

    def assign(self, centers: Floats) -> Assignment[Memberships]:
        costs, rule, limits = CenterCosts(centers), self._rule, self._limits

        if not limits.can_bind:
            return memberships_alone(self._blocks, MembershipFunction(costs, rule, None))

        def settled(rule: Rule, prices: Floats) -> tuple[Floats, MembershipTotals]:
            return settle(
                lambda at: _tally(self._blocks, MembershipFunction(costs, rule, at)),
                limits,
                prices,
                rule.is_linear,
            )

        prices, tally = settled(rule, self._guess(centers))
        if rule.temperature and np.abs(limits.excess(tally.sizes, prices)).max() > 1e-3:
            # Nearly hard memberships give Newton's method no slope. Cool down to them in steps.
            for step in range(
                int(
                    np.log(max(1, tally.span / rule.temperature / rule.least_weight * LEAST_WEIGHT))
                    / 2
                ),
                -1,
                -1,
            ):
                warmer = replace(rule, temperature=rule.temperature * np.exp(2 * step))
                prices, tally = settled(warmer, prices)
        self._prices = prices
        miss = np.abs(tally.sizes - tally.sizes.clip(limits.lower, limits.upper)).max()
        return _assignment(MembershipFunction(costs, rule, self._prices), tally, float(miss))

    def _guess(self, centers: Floats) -> Floats:
        if self._guide is None:
            return self._prices
        before, self._guessed = self._guessed, self._guide.assign(centers).prices
        if before is None:
            return self._prices
        return self._prices + self._guessed - before


def memberships_alone(blocks: Blocks, grading: MembershipFunction) -> Assignment[Memberships]:
    """Total the memberships that `grading` gives, whatever the bounds."""
    return _assignment(grading, _tally(blocks, grading), 0.0)


def _tally(blocks: Blocks, grading: MembershipFunction) -> MembershipTotals:
    return blocks.reduce(grading.tally, summed, DIRECT_RESULTS)


def _assignment(
    grading: MembershipFunction, tally: MembershipTotals, miss: float
) -> Assignment[Memberships]:
    """Memberships at any prices are the best ones for the sums that they reach."""
    totals = Totals(np.rint(tally.sizes).astype(int), tally.objective, tally.weights, tally.offsets)
    prices = np.zeros(len(tally.sizes)) if grading.prices is None else grading.prices
    graded = Memberships(grading, tally.sizes, tally.negative_mass, miss)
    return Assignment(grading.costs.centers, totals, prices, float(totals.costs.sum()), graded)
