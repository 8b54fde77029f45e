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

# Soft memberships whose sums miss by more rows than this are solved again, from a high temperature
# down, in steps of this much in its logarithm. Both are tuning values.
_MISS_TO_COOL = 1e-3
_COOLING_STEP = 2


@dataclass(frozen=True)
class Memberships:
    """The result of a membership step, in place of labels.

    `function` gives any row its memberships. `sizes` are their sums, of shape (k,), and `miss` is
    the most by which one misses its bounds. `negative_mass` totals those below zero, unsigned.
    """

    function: MembershipFunction
    sizes: Floats
    negative_mass: float
    miss: float


class MembershipStep:
    """The membership step: it finds the best memberships within the bounds, from its last prices.

    The same step `on_sample` shows how the prices change as the centers move, which saves a pass.
    """

    def __init__(
        self,
        blocks: Blocks,
        bounds: SumBounds,
        rule: Rule,
        prices: Floats | None = None,
        on_sample: "MembershipStep | None" = None,
    ) -> None:
        self._blocks, self._bounds, self._rule = blocks, bounds, rule
        self._on_sample = None if rule.is_linear else on_sample
        self._prices = np.zeros(len(bounds.lower)) if prices is None else prices
        self._sample_prices = None if prices is not None else self._prices

    def assign(self, centers: Floats) -> Assignment[Memberships]:
        costs = CenterCosts(centers)
        rule, bounds = self._rule, self._bounds
        if not bounds.can_bind:
            return memberships_alone(self._blocks, MembershipFunction(costs, rule, None))

        def settled(rule: Rule, prices: Floats) -> tuple[Floats, MembershipTotals]:
            return settle(
                lambda at: _totals(self._blocks, MembershipFunction(costs, rule, at)),
                bounds,
                prices,
                rule.is_linear,
            )

        prices, totals = settled(rule, self._estimate(centers))
        if rule.temperature and np.abs(bounds.excess(totals.sizes, prices)).max() > _MISS_TO_COOL:
            # Nearly hard memberships give Newton's method no slope. Cool down to them in steps.
            hardness = totals.span / rule.temperature / rule.least_weight * LEAST_WEIGHT
            steps = int(np.log(max(1, hardness)) / _COOLING_STEP)
            for step in range(steps, -1, -1):
                warmer = replace(rule, temperature=rule.temperature * np.exp(_COOLING_STEP * step))
                prices, totals = settled(warmer, prices)
        self._prices = prices
        miss = np.abs(totals.sizes - totals.sizes.clip(bounds.lower, bounds.upper)).max()
        return _assignment(MembershipFunction(costs, rule, self._prices), totals, float(miss))

    def _estimate(self, centers: Floats) -> Floats:
        """Return the last prices, moved as the sample's have moved since."""
        if self._on_sample is None:
            return self._prices
        before = self._sample_prices
        self._sample_prices = self._on_sample.assign(centers).prices
        if before is None:
            return self._prices
        return self._prices + self._sample_prices - before


def memberships_alone(blocks: Blocks, function: MembershipFunction) -> Assignment[Memberships]:
    """Total the memberships that `function` gives, whatever the bounds."""
    return _assignment(function, _totals(blocks, function), 0.0)


def _totals(blocks: Blocks, function: MembershipFunction) -> MembershipTotals:
    return blocks.reduce(function.totals, summed, DIRECT_RESULTS)


def _assignment(
    function: MembershipFunction, totals: MembershipTotals, miss: float
) -> Assignment[Memberships]:
    """Memberships at any prices are the best ones for the sums that they reach."""
    sizes = np.rint(totals.sizes).astype(int)
    as_hard = Totals(sizes, totals.objective, totals.weights, totals.offsets)
    prices = np.zeros(len(totals.sizes)) if function.prices is None else function.prices
    memberships = Memberships(function, totals.sizes, totals.negative_mass, miss)
    cost = float(as_hard.costs.sum())
    return Assignment(function.costs.centers, as_hard, prices, cost, memberships)
