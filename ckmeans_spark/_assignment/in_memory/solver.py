"""The exact assignment of rows that fit in memory, by generating arcs as they are needed.

Problem. Send each row's copies to clusters, within the bounds and at least cost, without storing
the n x k costs.

Invariant. Each row has a few candidate arcs, and a lower bound on the cost plus price of all its
others. After `_settle`, each row's flow is on arcs that are the cheapest of all k at the prices.

Step. The price search (`paths`) meets the bounds on the candidate arcs alone. The lower bounds
then show which rows might prefer another arc at the new prices, and only these are priced again.
While very many rows must move, Newton steps (`newton`) take the search's place. After the centers
have moved, the first round is on the old arcs, so that rows are priced at prices that suit them.

Optimality. The loop ends when the settled sizes are those that the prices call for. With the
invariant, that is complementary slackness on all n x k arcs.
"""

import contextlib

import numpy as np

from ..._core.arrays import ranks_within
from ..._core.bounds import Bounds
from ..._core.errors import InfeasibleError
from ..._core.types import Floats, Ints, Mask
from ..labeling import HUGE_64
from .candidates import CandidateArcs
from .newton import BulkRounds
from .paths import TieTolerance, balance, excess_of
from .ranking import Precision, RankedArcs, ranked_arcs
from .tables import CostTable

# The constants below are tuning values: they change the time taken, and not the optimal cost.

# A row starts with as many arcs as this total allows. The sorting network keeps five entries a
# level, and one is the lower bound, so 4 and 29 arcs fill one level and six.
_TOTAL_ARCS = 30_000
_MIN_ARCS = 4
_MAX_ARCS = 29

# With fewer rows than this, neither coarse prices nor leaving moves out repay their overhead.
_FEW_ROWS = 1000

# Coarse prices are the optimal ones for this share of the copies.
_THINNING = 0.25
# If thinning the copies keeps more than this share of the rows, the rows are thinned instead.
_MAX_ROWS_KEPT = 0.75
# Coarse prices need this many rows a cluster. With the second, a cold start always takes them.
_MIN_ROWS_TO_THIN = 8
_ROWS_TO_THIN_AT_ONCE = 20
# Coarse prices miscount about sqrt(k / rows) of the rows, and cost several pricing passes. They
# repay that only for an excess this many times as large.
_EXCESS_TO_THIN = 2.5

# The first rounds leave out moves that the last drift of the prices makes unlikely: two rounds, or
# four once no more than k rows must move. The drift shrinks with the excess, down to a share.
_DRIFT_ROUNDS = 2
_DRIFT_ROUNDS_NEAR_END = 4
_MIN_DRIFT_SHARE = 0.3

# Replacing arcs is faster, but only keeping them ensures that the rounds come to an end.
_REPLACING_ROUNDS = 2

# A row in a stuck cluster is offered this many ways out. Each target takes the cheapest of them,
# twice the excess and a few more.
_WAYS_OUT = 2
_SPARE_WAYS_IN = 8


def solve(table: CostTable, bounds: Bounds, candidates: CandidateArcs) -> CandidateArcs:
    """Bring `candidates`, blank or left by a similar problem, to an optimal flow and prices."""
    rows = len(table.copies)
    count = arcs_per_row(rows, bounds.k)
    settled = candidates.is_blank
    if settled:
        sizes = _start(table, bounds, candidates, count)
    else:
        sizes = candidates.seat(table.copies, 0.0)
    bulk, search = BulkRounds(table.copies, bounds, count), _PathRounds(table, bounds, candidates)
    tolerance = TieTolerance()
    while (excess := excess_of(sizes, bounds, candidates.prices, tolerance.value)) or not settled:
        met = False
        if bulk.improve(candidates, excess, settled):
            keep, search.use_drift = True, False
        elif excess:
            met = search.improve(sizes, excess, tolerance.value)
            keep = not met or search.rounds > _REPLACING_ROUNDS
        else:
            keep = False
        sizes, settled = _settle(table, candidates, count, keep, tolerance.value), True
        if met:
            tolerance.note(sizes, candidates.prices)
    return candidates


class _PathRounds:
    """The rounds of the price search in one solve."""

    def __init__(self, table: CostTable, bounds: Bounds, candidates: CandidateArcs) -> None:
        self._table, self._bounds, self._candidates = table, bounds, candidates
        self._first_prices, self._first_excess = candidates.prices, 0
        self.rounds, self.use_drift = 0, len(table.copies) >= _FEW_ROWS

    def improve(self, sizes: Ints, excess: int, tolerance: float) -> bool:
        """Search on the listed arcs. Return whether that met the bounds; if not, list more."""
        candidates, bounds = self._candidates, self._bounds
        self._first_excess = self._first_excess or excess
        drift, prices = self._drift(excess), candidates.prices.copy()
        (overfull, starved), left = balance(
            candidates.arcs, sizes, bounds, prices, tolerance, drift
        )
        candidates.reprice(prices)
        candidates.drift = (prices - self._first_prices)[:-1]
        self.rounds += 1
        if not left:
            return True
        self.use_drift = False
        if drift is None:  # Otherwise the moves that were left out may be enough.
            if overfull.any():
                candidates.splice(_ways_out(self._table, candidates, overfull, left), keep=True)
            if starved.any():
                candidates.splice(_ways_out(self._table, candidates, ~starved, left), keep=True)
        return False

    def _drift(self, excess: int) -> Floats | None:
        """Return how far the prices are expected to move, if this round may leave moves out."""
        drift = self._candidates.drift
        most = _DRIFT_ROUNDS if excess > self._bounds.k else _DRIFT_ROUNDS_NEAR_END
        if drift is None or not self.use_drift or self.rounds >= most:
            return None
        # Later rounds have less to do, and move the prices less.
        return drift * min(1, max(2 * excess / self._first_excess, _MIN_DRIFT_SHARE))


def _start(table: CostTable, bounds: Bounds, candidates: CandidateArcs, count: int) -> Ints:
    """Settle the rows at their prices, or at coarse ones if those are far off. Return the sizes."""
    rows, k = len(table.copies), bounds.k
    total = int(table.copies.sum())
    can_thin = bounds.can_bind(total) and rows > max(_MIN_ROWS_TO_THIN * k, _FEW_ROWS)
    is_cold = not candidates.prices.any()
    if not (can_thin and is_cold and rows > _ROWS_TO_THIN_AT_ONCE * k):
        sizes = _settle(table, candidates, count, keep=False)
        tolerable = _EXCESS_TO_THIN * total * (k / rows) ** 0.5
        if not can_thin or excess_of(sizes, bounds, candidates.prices) <= tolerable:
            return sizes
    candidates.reprice(_coarse_prices(table, bounds, candidates.prices))
    return _settle(table, candidates, count, keep=False)


def arcs_per_row(rows: int, k: int) -> int:
    """Few rows give poor starting prices, but can afford more arcs."""
    return min(k, max(_MIN_ARCS, min(_MAX_ARCS, _TOTAL_ARCS // rows)))


def _settle(
    table: CostTable, candidates: CandidateArcs, count: int, keep: bool, tolerance: float = 0.0
) -> Ints:
    """Put every row on its cheapest arc of all k at the current prices. Return the sizes."""
    precisions = list(Precision)
    if candidates.is_blank:
        every = np.arange(len(table.copies), dtype=np.uint32)
        candidates.renew(table, every, count, keep, precisions.pop(0))
    sizes = candidates.seat(table.copies, tolerance)
    for precision in precisions:
        doubtful = candidates.doubtful()
        if not len(doubtful):
            break
        candidates.renew(table, doubtful, count, keep, precision)
        sizes = candidates.seat(table.copies, tolerance)
    return sizes


def _coarse_prices(table: CostTable, bounds: Bounds, prices: Floats) -> Floats:
    """Return the optimal prices for a random quarter of the rows."""
    draws = np.random.default_rng(len(table.copies)).random(len(table.copies))
    copies: Ints = np.floor(table.copies * _THINNING + draws).astype(np.int64)
    kept = np.flatnonzero(copies)
    if len(kept) > _MAX_ROWS_KEPT * len(copies):  # Most rows have many copies.
        kept = np.flatnonzero(draws < _THINNING)
        copies = table.copies
    scaled = bounds.scaled(int(table.copies.sum()), int(copies[kept].sum()))
    # Forbidden arcs can make a sample infeasible although the whole is not.
    with contextlib.suppress(InfeasibleError):
        blank = CandidateArcs.blank(len(kept), prices)
        prices = solve(table.take(kept, copies[kept]), scaled, blank).prices
    return prices


def _ways_out(table: CostTable, candidates: CandidateArcs, stuck: Mask, excess: int) -> RankedArcs:
    """Find the cheapest arcs from the rows in `stuck` clusters to each of the other clusters."""
    arcs, prices = candidates.arcs, candidates.prices[:-1]
    held = np.flatnonzero((arcs.flow > 0) & stuck[arcs.cluster])
    index, first = np.unique(arcs.row[held], return_index=True)
    barring_stuck = np.where(stuck, HUGE_64, prices)
    ranked = ranked_arcs(table, index, barring_stuck, _WAYS_OUT, Precision.FINE)
    values = arcs.cost[held[first]] + prices[arcs.cluster[held[first]]]
    reduced = (ranked.costs + prices[ranked.clusters] - values[:, None]).ravel()
    targets = ranked.clusters.ravel()
    if not (targets >= 0).any():
        raise InfeasibleError(
            f"The forbidden pairs leave no way to meet the bounds: clusters "
            f"{np.flatnonzero(stuck).tolist()} are left with {excess} rows that the others "
            "need or that they cannot hold. Allow more pairs, or loosen the bounds."
        )
    targets[ranks_within(targets, reduced) >= 2 * excess + _SPARE_WAYS_IN] = -1
    return ranked
