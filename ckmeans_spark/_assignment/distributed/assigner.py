"""The exact assignment of rows that the driver cannot hold, by passes over their blocks."""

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
from .estimator import PriceEstimator
from .pricing import PassResult, PricingPass
from .relaxation import GatheredArcs, relax
from .selection import SelectionPass

log = logging.getLogger(__name__)

_MAX_PASSES = 300


class DistributedAssigner:
    """Guesses the prices on a sample, then surveys all rows until an assignment is proved."""

    def __init__(
        self,
        blocks: Blocks,
        sample: Rows,
        bounds: Bounds,
        max_arcs: int,
        prices: Floats | None,
        objective: Objective = PLAIN,
    ) -> None:
        self._blocks, self._bounds, self._objective = blocks, bounds, objective
        self._sample = sample
        self._budget = max_arcs // 2  # Each move also needs an arc to its row's home.
        self._guide = PriceEstimator(sample, blocks.rows, bounds, prices, objective)
        self._fitted = prices
        self._free = not bounds.can_bind(blocks.rows)
        self._last: Assignment[Labeling] | None = None
        self.max_arcs_gathered = 0
        self.gathered: tuple[GatheredArcs, Totals]
        """The candidates of the last search, and the totals of all rows with those at home."""

    def assign_at_estimate(self, centers: Floats) -> Assignment[Labeling]:
        """Assign at guessed prices in one light pass, so that the bounds hold only roughly."""
        prices = np.zeros(len(centers) + 1) if self._free else self._guide.guess(centers)
        found = assign_alone(self._blocks, self._objective.costs(centers), prices[:-1] - prices[-1])
        self._guide.observe(found)
        return self._with_members(found)

    def assign(self, centers: Floats) -> Assignment[Labeling]:
        if self._free:
            return self.assign_at_estimate(centers)
        if self._last is not None and self._last.centers is centers:
            return self._last
        guide, fitted = self._guide, self._fitted
        # The prices of an earlier fit beat the sample's guess, if the rows are alike.
        if fitted is not None and not guide.calibrated and guide.plausible(centers, fitted):
            guide.guess(centers)
            prices = np.append(fitted, 0.0) - np.median(fitted)
        else:
            if not guide.calibrated:
                self.assign_at_estimate(centers)
            prices = guide.guess(centers)
        self._last = self._search(self._objective.costs(centers), prices, guide.reach())
        guide.observe(self._last)
        return self._last

    def again(self, costs: CenterCosts, prices: Floats) -> Assignment[Labeling]:
        """Assign to the last centers under slightly other costs, from k `prices`."""
        self._last = None
        return self._search(costs, np.append(prices, 0.0), self._guide.reach())

    def members(self, labeling: Labeling, selection: Selection | None) -> Members:
        """Return the sample's members, or in a pass those of all rows that `selection` keeps."""
        if selection is None:
            return labeling.members(self._sample)
        selecting = SelectionPass(labeling, selection)
        return self._blocks.reduce(selecting.partition, selecting.merge, DIRECT_RESULTS)

    def _with_members(self, found: Assignment[Labeling]) -> Assignment[Labeling]:
        return replace(found, members=partial(self.members, found.labels))

    def _search(self, costs: CenterCosts, prices: Floats, reach: Floats) -> Assignment[Labeling]:
        growth, seen = 4.0, set[object]()
        for _ in range(_MAX_PASSES):
            scan = PricingPass(costs, prices[:-1], reach)
            survey = _survey(self._blocks, scan, self._budget)
            candidates = GatheredArcs.of(scan, survey)
            self.max_arcs_gathered = max(self.max_arcs_gathered, len(candidates.arcs.cost))
            relaxed = relax(candidates, survey, self._bounds, prices, reach)
            log.debug(
                "Gathered %d arcs and %d bins; %d moves were left out%s.",
                len(candidates.arcs.cost),
                len(survey.left_out),
                relaxed.stand_ins_moved,
                ", some beyond reach" * bool(relaxed.strained.any()),
            )
            state = survey.totals.sizes.tobytes(), relaxed.stand_ins_moved, reach.tobytes()
            tied = survey.left_out.pairs[survey.left_out.gaps == 0]
            homes, targets = np.divmod(tied, self._bounds.k)
            change = relaxed.prices - prices
            tied = tied[change[targets] - change[homes] <= NOISE * np.abs(prices[homes])]
            if not len(tied) and not relaxed.stand_ins_moved and survey.extent:
                found = decide(candidates, survey.totals, costs, self._bounds, relaxed.prices)
                if found is not None:
                    self.gathered = candidates, survey.totals
                    return self._with_members(found)
            if len(tied) or not survey.extent or state in seen:
                costs = _with_wider_ties(costs, survey.totals, prices, tied)
                seen.clear()
            else:
                seen.add(state)
            prices, reach = relaxed.prices, reach * max(survey.extent, 1e-3)
            if relaxed.strained.any():
                least = 1e-4 * np.median(survey.totals.costs / survey.totals.sizes.clip(1))
                wider = np.maximum(reach * growth, least + JITTER * np.abs(prices[:-1]))
                reach, growth = np.where(relaxed.strained, wider, reach), min(growth * 2, 1024)
        raise InputError(
            f"No assignment was proved in {_MAX_PASSES} passes that gathered "
            f"{2 * self._budget} arcs each. Raise <<maxDriverArcs>> and <<sampleSize>>."
        )


def assign_alone(blocks: Blocks, costs: CenterCosts, prices: Floats) -> Assignment[Labeling]:
    """Put each row at its least cost plus price. That is optimal for the sizes that result."""
    centers = costs.centers
    totals = _survey(
        blocks, PricingPass(costs, prices, None), DIRECT_RESULTS * 8 * len(centers)
    ).totals
    bound = lower_bound(float(totals.costs.sum()), 0.0, blocks.rows)
    return Assignment(centers, totals, prices, bound, Labeling(costs, prices))


def _survey(blocks: Blocks, scan: PricingPass, budget: int) -> PassResult:
    """Run one pass, from which no more than `budget` moves reach the driver."""
    parts, least = blocks.partitions, 8 * len(scan.prices)
    direct = parts <= DIRECT_RESULTS and budget // parts >= least
    # Where executors merge the results first, each partition can keep more than its share.
    share = budget // parts if direct else min(budget, max(4 * budget // parts, least))
    survey = blocks.reduce(
        partial(scan.partition, budget=share),
        partial(scan.merge, budget=budget),
        DIRECT_RESULTS if direct else 1,
    )
    if survey.totals.sizes.sum() != blocks.rows:
        raise RuntimeError(
            f"A pass saw {survey.totals.sizes.sum()} of {blocks.rows} rows: a lost partition "
            "came back with other rows. Checkpoint the input, or write it out first."
        )
    return survey


def _with_wider_ties(costs: CenterCosts, totals: Totals, prices: Floats, tied: Ints) -> CenterCosts:
    """Spread out ties too many to gather, along the pairs `tied` or in no known place."""
    k = len(costs.centers)
    clusters = np.unique(np.divmod(tied, k)) if len(tied) else np.arange(k)
    typical = totals.costs[clusters].sum() / max(1, totals.sizes[clusters].sum())
    width = JITTER / 8 * typical + 32 * MARGIN * np.abs(prices[clusters]).max()
    return replace(costs, tie_width=max(8 * costs.tie_width, width, 1e-200))
