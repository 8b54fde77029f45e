"""One pass over the rows at fixed centers and prices: what executors compute and merge.

Every row is totaled at its cheapest cluster. Of the moves to other clusters, the most promising
are gathered with their rows, those within reach are counted in a histogram, and the rest are
known only to cost at least the reach. None of the three grows with the number of rows.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import tiles
from ..._core.keys import mix
from ..._core.rows import Rows
from ..._core.types import Floats, Ints, Mask
from ..costs import CenterCosts
from ..labeling import RUN_ARCS, candidate_moves
from ..result import Totals

_MAX_BINS = 1 << 18


@dataclass(frozen=True)
class Moves:
    """`copies` rows could move along `pairs` (home * k + target), each for at least `gaps`."""

    pairs: Ints
    gaps: Floats
    copies: Ints

    @classmethod
    def concat(cls, parts: Sequence["Moves"]) -> "Moves":
        return cls(
            np.concatenate([part.pairs for part in parts]),
            np.concatenate([part.gaps for part in parts]),
            np.concatenate([part.copies for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.pairs)

    def take(self, index: Ints | Mask) -> "Moves":
        return Moves(self.pairs[index], self.gaps[index], self.copies[index])

    def codes(self, mantissa_bits: int) -> Ints:
        """Return keys that sort by pair and then by gap, as a double's bits sort by its value."""
        return self.pairs << 11 + mantissa_bits | self.gaps.view(np.int64) >> 52 - mantissa_bits

    def binned(self, k: int) -> "Moves":
        """Pool each pair's moves into bins on a log scale, each at the gap of its cheapest."""
        if not len(self):
            return self
        codes = self.codes(4 if k <= 256 else 1)
        order = np.argsort(codes)
        starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
        return Moves(
            self.pairs[order[starts]],
            np.minimum.reduceat(self.gaps[order], starts),
            np.add.reduceat(self.copies[order], starts),
        )

    def cheapest(self, pairs: Ints) -> Floats:
        """Look up the least gap of each of `pairs` in these binned moves."""
        found = np.searchsorted(self.pairs, pairs)
        listed = np.append(self.pairs, -1)[found] == pairs
        return np.where(listed, np.append(self.gaps, np.inf)[found], np.inf)


@dataclass(frozen=True)
class PassResult:
    """`rows` holds the row of each gathered move. Moves beyond `extent` x reach are not counted."""

    totals: Totals
    gathered: Moves
    rows: Rows
    left_out: Moves
    extent: float = 1.0


@dataclass(frozen=True)
class PricingPass:
    """The order for one pass. A `reach` of None asks for the totals alone."""

    costs: CenterCosts
    prices: Floats
    reach: Floats | None

    def partition(self, blocks: Iterable[Rows], budget: int) -> PassResult | None:
        """PassResult a run of blocks, gathering at most `budget` moves."""
        surveys: list[PassResult] = []
        for block in blocks:
            for part in tiles(len(block), len(self.prices), RUN_ARCS):
                surveys.append(self._tile(block.take(part), surveys[0] if surveys else None))
                if len(surveys) > 8 or sum(len(s.gathered) for s in surveys) > 2 * budget:
                    surveys = [self.merge(surveys, budget)]
        return self.merge(surveys, budget) if surveys else None

    def _tile(self, rows: Rows, earlier: PassResult | None) -> PassResult:
        k = len(self.prices)
        near = candidate_moves(
            rows, self.costs, self.prices, np.zeros(k) if self.reach is None else self.reach
        )
        totals = self.costs.totals(rows, np.arange(len(rows)), near.homes, rows.copies, near.costs)
        moves = Moves(near.homes[near.rows] * k + near.targets, near.gaps, rows.copies[near.rows])
        if self.reach is None:
            none = np.empty(0, np.int64)
            return PassResult(totals, moves.take(none), rows.take(none), moves.take(none))
        kept = np.ones(len(moves), bool)
        if earlier is not None:
            kept = moves.gaps < earlier.left_out.cheapest(moves.pairs)
        return PassResult(
            totals, moves.take(kept), rows.take(near.rows[kept]), moves.take(~kept).binned(k)
        )

    def merge(self, surveys: Sequence[PassResult], budget: int) -> PassResult:
        """Combine surveys of disjoint rows, and leave out the moves beyond `budget`."""
        k = len(self.prices)
        totals = surveys[0].totals
        for survey in surveys[1:]:
            totals = totals.plus(survey.totals)
        moves = Moves.concat([survey.gathered for survey in surveys])
        rows = Rows.concat([survey.rows for survey in surveys])
        _, first, twin = np.unique(
            rows.keys ^ mix(moves.pairs.astype(np.uint64)), return_index=True, return_inverse=True
        )
        moves = Moves(
            moves.pairs[first], moves.gaps[first], np.bincount(twin, moves.copies).astype(np.int64)
        )
        kept = _most_promising(moves, k, budget)
        left_out = Moves.concat([moves.take(~kept), *(s.left_out for s in surveys)]).binned(k)
        # A move is of no use behind one that was left out. Dropping it also ensures that a
        # gathered row has all its copies, as their gaps are equal.
        behind = kept & (moves.gaps >= left_out.cheapest(moves.pairs))
        left_out = Moves.concat([moves.take(behind), left_out]).binned(k)
        kept &= ~behind
        extent = min(survey.extent for survey in surveys)
        if len(left_out) > _MAX_BINS and self.reach is not None:
            spans = self.reach[left_out.pairs // k] + self.reach[left_out.pairs % k]
            extent = min(extent, np.partition(left_out.gaps / spans, _MAX_BINS)[_MAX_BINS])
            left_out = left_out.take(left_out.gaps < extent * spans)
        if extent < 1 and self.reach is not None:
            kept &= moves.gaps < extent * (
                self.reach[moves.pairs // k] + self.reach[moves.pairs % k]
            )
        moves = moves.take(kept)
        return PassResult(totals, moves, rows.take(first[kept], moves.copies), left_out, extent)


def _most_promising(moves: Moves, k: int, budget: int) -> Mask:
    """Flag at most `budget` moves, those of least gap times rank within their pair.

    Gap alone would spend the budget on crowded boundaries, and rank alone on pairs too far apart
    to matter. Their product gives a boundary moves in proportion to the square root of its
    density, which is how its count errs when prices come from a sample.
    """
    if len(moves) <= budget:
        return np.ones(len(moves), bool)
    order = np.argsort(moves.codes(min(52, 52 - (k * k).bit_length())))
    pairs, position = moves.pairs[order], np.arange(len(moves))
    first = np.maximum.accumulate(np.where(np.diff(pairs, prepend=-1), position, 0))
    scores = np.empty(len(moves))
    scores[order] = (position - first + 1) * moves.gaps[order]
    return np.asarray(scores < np.partition(scores, budget)[budget])
