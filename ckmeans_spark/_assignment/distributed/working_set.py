"""The working set: the few rows near a boundary, which a late pricing pass reads in place of all.

`sieve` has the argument for why that is exact. This module decides when to sift the rows anew,
and with how much leeway. Those choices change only the time.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.blocks import Blocks, Merge, Partitioned, Result, summed
from ..._core.rows import Rows
from ..._core.types import Floats
from ..._metrics.squared import squared_norms
from ..costs import CenterCosts
from ..result import Assignment, Totals
from .sieve import Sieve, Sifted

log = logging.getLogger(__name__)

# These are tuning values.
# Rows are sifted only if they are this many times the sample, and at most this share would be kept.
_MIN_ROWS_A_SAMPLED_ROW = 4
_MOST_KEPT = 0.2
# The share is estimated on about this many rows of the sample.
_PROBED_ROWS = 10_000
# Centers tend to go on as they have, so the sieve is set this many steps ahead of them: the most
# that the share allows. Its leeway reaches back to the present, and a little further.
_STEPS_AHEAD = (8, 4, 3, 2, 1.5, 1, 0.6, 0)
_SPARE_STEPS = 0.2
# A pass needs a reach of this many times the usual error of an estimated price, and this share of
# a full pass's reach. A new working set has twice as much.
_ERRORS_IN_REACH = 3
_MIN_SHARE_OF_REACH = 1e-3
# If that reach held the prices back, their error is taken to be this many times what was seen.
_STRAINED_ERROR = 4


@dataclass(frozen=True)
class SiftedBlocks:
    """The working set as a pricing pass at `centers` reads it: the rows that a sieve has kept."""

    sifted: Partitioned[Sifted]
    sieve: Sieve
    centers: Floats

    def reduce(
        self, work: Callable[..., Result | None], merge: Merge[Result], direct: int
    ) -> Result:
        """Run `work` on each partition's near rows, with the totals of its `settled` ones."""
        shifts = self.centers - self.sieve.costs.centers
        return self.sifted.reduce(partial(_on_sifted, work, shifts), merge, direct)

    @property
    def partitions(self) -> int:
        return self.sifted.partitions


def _on_sifted(
    work: Callable[..., Result | None], shifts: Floats, pieces: Iterable[Sifted]
) -> Result | None:
    settled: list[Totals] = []

    def near_rows() -> Iterator[Rows]:
        for piece in pieces:
            settled[:] = [summed([*settled, piece.settled.recentered(shifts)])]
            yield piece.near

    return work(near_rows(), settled=settled)


class WorkingSet:
    """The keeper of the working set. It follows the centers and prices, and sifts when due."""

    def __init__(self, blocks: Blocks, sample: Rows) -> None:
        self._blocks = blocks
        self._is_worthwhile = blocks.stored_rows >= _MIN_ROWS_A_SAMPLED_ROW * len(sample)
        self._probe = sample.take(slice(None, None, len(sample) // _PROBED_ROWS + 1))
        self._held: SiftedBlocks | None = None
        self._last: Assignment | None = None
        self._totals: Totals | None = None
        self._errors: Floats | None = None
        """How far the prices of the next pass may be from the right ones."""
        self._steps: tuple[Floats, Floats] | None = None
        """How far each center, and each price, moved in the last iteration."""

    def note_pass(self, totals: Totals, change: Floats, strained: bool) -> None:
        """Note the `change` that a pass made to the k prices, and whether its reach was short."""
        self._totals = totals
        self._errors = _deviations(change) * (_STRAINED_ERROR if strained else 1)
        if strained:
            self._held = None

    def note_assignment(self, found: Assignment, estimate: Floats) -> None:
        """Note an assignment, and the `estimate` of its k prices. The next may err as much."""
        self._errors = _deviations(found.prices - estimate)
        if self._last is not None:
            self._steps = found.centers - self._last.centers, found.prices - self._last.prices
        self._last = found

    def for_pass(
        self, costs: CenterCosts, prices: Floats, reach: Floats
    ) -> tuple[SiftedBlocks, Floats] | None:
        """Return the working set and the part of `reach` that it covers, or None to read all."""
        is_plain = costs.is_squared and costs.terms.cutoff is None and not costs.tie_width
        if self._errors is None or not (self._is_worthwhile and is_plain):
            return None
        usual = np.sqrt(np.mean((self._errors / reach.clip(np.finfo(float).tiny)).clip(max=1) ** 2))
        needed = _ERRORS_IN_REACH * np.maximum(usual * reach, self._errors / 2)
        needed = np.maximum(needed, _MIN_SHARE_OF_REACH * reach)
        if self._held is None or (_spare(self._held.sieve, costs, prices) < needed).any():
            self._held = self._sifted(costs, prices, 2 * needed)
        if self._held is None:
            return None
        covered = np.minimum(reach, _spare(self._held.sieve, costs, prices))
        if not (covered > 0).all():  # Rounding can leave a new sieve no leeway.
            return None
        return replace(self._held, centers=costs.centers), covered

    def _sifted(self, costs: CenterCosts, prices: Floats, swing: Floats) -> SiftedBlocks | None:
        assert self._totals is not None
        weights = self._totals.weights
        spread = np.sqrt(self._totals.costs.clip(0) / np.where(weights > 0, weights, np.inf))
        shifts, trends = self._steps or (0 * costs.centers, 0 * prices)
        distances, deviations = np.sqrt(squared_norms(shifts)), _deviations(trends)
        for ahead in _STEPS_AHEAD if self._steps else (0,):
            leeway = ahead and ahead + _SPARE_STEPS
            drift = leeway * _evened(distances)
            radius = np.maximum(spread, 2 * drift).clip(np.finfo(float).tiny)
            later = replace(costs, centers=costs.centers + ahead * shifts)
            allowed_swing = swing + leeway * _evened(deviations)
            sieve = Sieve(later, prices + ahead * trends, drift, allowed_swing, radius)
            share = 1 - sieve.judge(self._probe)[2].mean()
            if share <= _MOST_KEPT:
                sifted = self._blocks.kept(sieve.partition, _MOST_KEPT)
                if sifted is None:
                    self._is_worthwhile = False
                    return None
                log.debug("Keeping about %.0f%% of the rows, %g steps ahead.", 100 * share, ahead)
                return SiftedBlocks(sifted, sieve, costs.centers)
        return None


def _spare(sieve: Sieve, costs: CenterCosts, prices: Floats) -> Floats:
    """Return what is left of each price's swing, which is negative if the sieve does not hold."""
    within = squared_norms(costs.centers - sieve.costs.centers) <= sieve.drift**2
    if costs.terms is not sieve.costs.terms or not within.all():
        return np.full(len(prices), -np.inf)
    return sieve.swing - _deviations(prices - sieve.prices)


def _deviations(change: Floats) -> Floats:
    """Return the size of each price's change. A change that they all share moves no row."""
    return np.asarray(np.abs(change - np.median(change)))


def _evened(steps: Floats) -> Floats:
    """Raise small steps to the mean, as one that was small by chance says little of the next."""
    return np.maximum(steps, steps.mean())
