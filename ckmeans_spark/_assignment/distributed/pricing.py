"""A pricing pass over the rows at fixed centers and prices: what executors compute and merge.

Problem. Tell the driver enough about n x k arcs to prove or improve the prices, in a result that
does not grow with n. Every row is totaled at its cheapest cluster, its home. A move takes a row
from there to a target, and its reduced cost is what that adds to cost plus price.

Invariant. Each move is in one of three classes, and merging results keeps it so:

- gathered with its row, and cheaper than every move of its pair of clusters that is left out;
- left out, and counted in a histogram bin whose reduced cost is no more than its own;
- out of reach, and known only to cost at least extent * (reach[home] + reach[target]).

Optimality. No move is cheaper than the result says. So prices at which no move of the last two
classes gains are right for every row that was not gathered. `relaxation` looks for such prices.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import tiles
from ..._core.blocks import summed
from ..._core.keys import mix
from ..._core.rows import Rows
from ..._core.types import Floats, Ints, Mask
from ..costs import CenterCosts
from ..labeling import RUN_ARCS, candidate_moves
from ..result import Totals

# The most bins in a histogram, which then takes 6 MB. Past that, the reach is cut.
_MAX_BINS = 1 << 18

# The fields of a double, after its sign.
_EXPONENT_BITS = 11
_MANTISSA_BITS = 52

# A doubling of the reduced cost spans 2^4 bins, or 2^1 where k makes too many pairs for that.
_FINE_BIN_BITS = 4
_COARSE_BIN_BITS = 1
_MAX_FINE_K = 256

# A task merges its results once they are more than this many, or hold this many budgets of moves.
_MAX_UNMERGED = 8
_MAX_UNMERGED_BUDGETS = 2


@dataclass(frozen=True)
class Moves:
    """Moves between clusters, one by one or pooled into the bins of a histogram.

    `copies[a]` rows could move along `pairs[a]`, which is home * k + target, each for at least
    `reduced_costs[a]`.
    """

    pairs: Ints
    reduced_costs: Floats
    copies: Ints

    @classmethod
    def concat(cls, parts: Sequence["Moves"]) -> "Moves":
        return cls(
            np.concatenate([part.pairs for part in parts]),
            np.concatenate([part.reduced_costs for part in parts]),
            np.concatenate([part.copies for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.pairs)

    def take(self, index: Ints | Mask) -> "Moves":
        return Moves(self.pairs[index], self.reduced_costs[index], self.copies[index])

    def codes(self, mantissa_bits: int) -> Ints:
        """Return keys that sort by pair, and then by the leading bits of the reduced cost.

        The bits of a double that is not negative sort as its value does.
        """
        leading_bits = self.reduced_costs.view(np.int64) >> (_MANTISSA_BITS - mantissa_bits)
        return (self.pairs << (_EXPONENT_BITS + mantissa_bits)) | leading_bits

    def binned(self, k: int) -> "Moves":
        """Pool each pair's moves into bins on a log scale, each at its least reduced cost."""
        if not len(self):
            return self
        codes = self.codes(_FINE_BIN_BITS if k <= _MAX_FINE_K else _COARSE_BIN_BITS)
        order = np.argsort(codes)
        starts = np.flatnonzero(np.diff(codes[order], prepend=-1))
        return Moves(
            self.pairs[order[starts]],
            np.minimum.reduceat(self.reduced_costs[order], starts),
            np.add.reduceat(self.copies[order], starts),
        )

    def cheapest(self, pairs: Ints) -> Floats:
        """Look up the least reduced cost of each of `pairs` in these binned moves."""
        found = np.searchsorted(self.pairs, pairs)
        listed = np.append(self.pairs, -1)[found] == pairs
        return np.where(listed, np.append(self.reduced_costs, np.inf)[found], np.inf)


@dataclass(frozen=True)
class PassResult:
    """The result of a pricing pass over some rows.

    `totals` has every row at its home. `rows` holds the row of each `gathered` move, and
    `left_out` is the histogram of the others. Moves beyond `extent` x reach are not counted.
    """

    totals: Totals
    gathered: Moves
    rows: Rows
    left_out: Moves
    extent: float = 1.0


@dataclass(frozen=True)
class PricingPass:
    """A pricing pass, as it is sent to the executors.

    `prices` and `reach` have shape (k,). A cluster's reach is how far its price may turn out to
    move. A `reach` of None asks for the totals alone.
    """

    costs: CenterCosts
    prices: Floats
    reach: Floats | None

    def partition(
        self, blocks: Iterable[Rows], budget: int, settled: Sequence[Totals] = ()
    ) -> PassResult | None:
        """Price a run of blocks, gathering at most `budget` moves.

        Once the blocks are read, `settled` has the totals of any further rows, which are known to
        have no move within reach.
        """
        results: list[PassResult] = []
        for block in blocks:
            for part in tiles(len(block), len(self.prices), RUN_ARCS):
                earlier = results[0] if results else None
                results.append(self._tile(block.take(part), earlier))
                gathered = sum(len(result.gathered) for result in results)
                if len(results) > _MAX_UNMERGED or gathered > _MAX_UNMERGED_BUDGETS * budget:
                    results = [self.merge(results, budget)]
        results += [_without_moves(totals, block) for totals in settled]
        return self.merge(results, budget) if results else None

    def _tile(self, rows: Rows, earlier: PassResult | None) -> PassResult:
        """Price some rows. Moves behind one that an `earlier` result left out are only counted."""
        k = len(self.prices)
        reach = np.zeros(k) if self.reach is None else self.reach
        near = candidate_moves(rows, self.costs, self.prices, reach)
        totals = self.costs.totals(rows, np.arange(len(rows)), near.homes, rows.copies, near.costs)
        moves = Moves(
            near.homes[near.rows] * k + near.targets, near.reduced_costs, rows.copies[near.rows]
        )
        if self.reach is None:
            return _without_moves(totals, rows)
        kept = np.ones(len(moves), bool)
        if earlier is not None:
            kept = moves.reduced_costs < earlier.left_out.cheapest(moves.pairs)
        return PassResult(
            totals, moves.take(kept), rows.take(near.rows[kept]), moves.take(~kept).binned(k)
        )

    def merge(self, results: Sequence[PassResult], budget: int) -> PassResult:
        """Combine results of disjoint rows, and leave out the moves beyond `budget`."""
        k = len(self.prices)
        totals = summed(result.totals for result in results)
        moves = Moves.concat([result.gathered for result in results])
        rows = Rows.concat([result.rows for result in results])
        # The same move of identical rows becomes one move, with all their copies.
        identities = rows.keys ^ mix(moves.pairs.astype(np.uint64))
        _, first, twin = np.unique(identities, return_index=True, return_inverse=True)
        copies = np.bincount(twin, moves.copies).astype(np.int64)
        moves = Moves(moves.pairs[first], moves.reduced_costs[first], copies)
        kept = _most_promising(moves, k, budget)
        left_out = Moves.concat([moves.take(~kept), *(s.left_out for s in results)]).binned(k)
        # A move is of no use behind one that was left out. Dropping it also ensures that a
        # gathered row has all its copies, as their reduced costs are equal.
        behind = kept & (moves.reduced_costs >= left_out.cheapest(moves.pairs))
        left_out = Moves.concat([moves.take(behind), left_out]).binned(k)
        kept &= ~behind
        extent = min(result.extent for result in results)
        if len(left_out) > _MAX_BINS and self.reach is not None:
            spans = _spans(left_out, self.reach)
            shares_of_reach = left_out.reduced_costs / spans
            extent = min(extent, np.partition(shares_of_reach, _MAX_BINS)[_MAX_BINS])
            left_out = left_out.take(left_out.reduced_costs < extent * spans)
        if extent < 1 and self.reach is not None:
            kept &= moves.reduced_costs < extent * _spans(moves, self.reach)
        moves = moves.take(kept)
        return PassResult(totals, moves, rows.take(first[kept], moves.copies), left_out, extent)


def _without_moves(totals: Totals, like: Rows) -> PassResult:
    none = np.empty(0, np.int64)
    no_moves = Moves(none, np.empty(0), none)
    return PassResult(totals, no_moves, like.take(none), no_moves)


def _spans(moves: Moves, reach: Floats) -> Floats:
    """Return the reduced cost up to which each move is within reach."""
    k = len(reach)
    return reach[moves.pairs // k] + reach[moves.pairs % k]


def _most_promising(moves: Moves, k: int, budget: int) -> Mask:
    """Flag at most `budget` moves, those of least reduced cost times squared rank in their pair.

    Reduced cost alone would spend the budget on crowded boundaries, and rank alone on pairs too
    far apart to matter. A count errs by the square root of a boundary's density when prices come
    from a sample, which their plain product would match. The square favors sparse boundaries
    further, as the prices across those are the least certain.
    """
    if len(moves) <= budget:
        return np.ones(len(moves), bool)
    pair_bits = (k * k).bit_length()
    order = np.argsort(moves.codes(_MANTISSA_BITS - pair_bits))
    position = np.arange(len(moves))
    starts_a_pair = np.diff(moves.pairs[order], prepend=-1)
    first_of_pair = np.maximum.accumulate(np.where(starts_a_pair, position, 0))
    ranks = position - first_of_pair + 1
    scores = np.empty(len(moves))
    scores[order] = ranks.astype(np.float64) ** 2 * moves.reduced_costs[order]
    return np.asarray(scores < np.partition(scores, budget)[budget])
