"""The exact assignment of rows that the driver cannot hold, by passes over their blocks."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from .._blocks.protocol import Blocks
from .._bounds import Bounds
from .._errors import InputError
from .._rows import Rows
from .._types import Floats, Ints
from .boundary import decide
from .certificate import lower_bound
from .costs import JITTER, MARGIN, NOISE, CenterCosts
from .guide import Guide
from .labeling import Labeling
from .relaxation import Candidates, relax
from .result import Assignment, Totals
from .survey import Scan, Survey

log = logging.getLogger(__name__)

_MAX_PASSES = 300
_DIRECT_RESULTS = 8


class DistributedAssigner:
    """Guesses the prices on a sample, then surveys all rows until an assignment is proved."""

    def __init__(
        self, blocks: Blocks, sample: Rows, bounds: Bounds, max_arcs: int, prices: Floats | None
    ) -> None:
        self._blocks, self._bounds = blocks, bounds
        self._budget = max_arcs // 2  # Each move also needs an arc to its row's home.
        self._guide = Guide(sample, blocks.rows, bounds, prices)
        self._fitted = prices
        self._free = not bounds.can_bind(blocks.rows)
        self.max_arcs_gathered = 0

    def rehearse(self, centers: Floats) -> Assignment[Labeling]:
        """Assign at guessed prices in one light pass, so that the bounds hold only roughly."""
        prices = np.zeros(len(centers) + 1) if self._free else self._guide.guess(centers)
        found = assign_alone(self._blocks, centers, prices[:-1] - prices[-1])
        self._guide.observe(found)
        return found

    def assign(self, centers: Floats) -> Assignment[Labeling]:
        if self._free:
            return self.rehearse(centers)
        guide, fitted = self._guide, self._fitted
        # The prices of an earlier fit beat the sample's guess, if the rows are alike.
        if fitted is not None and not guide.calibrated and guide.plausible(centers, fitted):
            guide.guess(centers)
            prices = np.append(fitted, 0.0) - np.median(fitted)
        else:
            if not guide.calibrated:
                self.rehearse(centers)
            prices = guide.guess(centers)
        found = self._search(CenterCosts(centers), prices, guide.reach())
        guide.observe(found)
        return found

    def _search(self, costs: CenterCosts, prices: Floats, reach: Floats) -> Assignment[Labeling]:
        growth, seen = 4.0, set[object]()
        for _ in range(_MAX_PASSES):
            scan = Scan(costs, prices[:-1], reach)
            survey = _survey(self._blocks, scan, self._budget)
            candidates = Candidates.of(scan, survey)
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
                    return found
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


def assign_alone(blocks: Blocks, centers: Floats, prices: Floats) -> Assignment[Labeling]:
    """Put each row at its least cost plus price. That is optimal for the sizes that result."""
    costs = CenterCosts(centers)
    totals = _survey(blocks, Scan(costs, prices, None), _DIRECT_RESULTS * 8 * len(centers)).totals
    bound = lower_bound(float(totals.costs.sum()), 0.0, blocks.rows)
    return Assignment(centers, totals, prices, bound, Labeling(costs, prices))


def _survey(blocks: Blocks, scan: Scan, budget: int) -> Survey:
    """Run one pass, from which no more than `budget` moves reach the driver."""
    parts, least = blocks.partitions, 8 * len(scan.prices)
    direct = parts <= _DIRECT_RESULTS and budget // parts >= least
    # Where executors merge the results first, each partition can keep more than its share.
    share = budget // parts if direct else min(budget, max(4 * budget // parts, least))
    survey = blocks.reduce(
        partial(scan.partition, budget=share),
        partial(scan.merge, budget=budget),
        _DIRECT_RESULTS if direct else 1,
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
