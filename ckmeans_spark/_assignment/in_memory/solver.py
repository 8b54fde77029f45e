"""The exact assignment of rows that fit in memory, by generating arcs as they are needed.

The price search balances each row's few best arcs. The lower_bounds under the other arcs then show
which rows might prefer one of those at the new prices, and only these rows are scanned again.
When none is left, every row is on its cheapest arc of all k, which proves the optimum.
"""

import contextlib

import numpy as np

from ..._core.arrays import ranks_within
from ..._core.bounds import Bounds
from ..._core.errors import InfeasibleError
from ..._core.types import Floats, Ints, Mask
from .candidates import CandidateArcs
from .paths import TieTolerance, balance, excess_of
from .ranking import Precision, RankedArcs, ranked_arcs
from .tables import CostTable

_THINNING = 0.25


def solve(table: CostTable, bounds: Bounds, candidates: CandidateArcs) -> CandidateArcs:
    """Bring `candidates`, blank or left by a similar problem, to an optimal flow and prices."""
    rows, total = len(table.copies), int(table.copies.sum())
    count = _arcs_per_row(rows, bounds.k)
    can_thin = bounds.can_bind(total) and rows > max(8 * bounds.k, 1000)
    if can_thin and rows > 200 * bounds.k and candidates.is_blank and not candidates.prices.any():
        candidates.reprice(_coarse_prices(table, bounds, candidates.prices))
        can_thin = False
    sizes = _settle(table, candidates, count, keep=False)
    # Prices from a quarter of the rows miscount about sqrt(k / rows) of them, and cost
    # several scans. They repay that only for a much larger excess.
    if (
        can_thin
        and excess_of(sizes, bounds, candidates.prices) > 2.5 * total * (bounds.k / rows) ** 0.5
    ):
        candidates.reprice(_coarse_prices(table, bounds, candidates.prices))
        sizes = _settle(table, candidates, count, keep=False)
    tolerance, rounds, excess, before, first = TieTolerance(), 0, 0, candidates.prices, 0
    while left := excess_of(sizes, bounds, candidates.prices, tolerance.value):
        prices, first, drift = candidates.prices.copy(), first or left, candidates.drift
        if drift is None or rows < 1000 or excess or rounds >= (2 if left > bounds.k else 4):
            drift = None
        else:  # Later rounds have less to do, and move the prices less.
            drift = drift * np.clip(2 * left / first, 0.3, 1)
        stuck, excess = balance(candidates.arcs, sizes, bounds, prices, tolerance.value, drift)
        candidates.reprice(prices)
        candidates.drift = (prices - before)[:-1]
        if excess and drift is None:
            candidates.splice(_ways_out(table, candidates, stuck, excess), keep=True)
        # Replacing arcs is faster, but only keeping them ensures that the rounds come to an end.
        rounds += 1
        sizes = _settle(
            table, candidates, count, keep=excess > 0 or rounds > 2, tolerance=tolerance.value
        )
        if not excess:
            tolerance.note(sizes, prices)
    return candidates


def _arcs_per_row(rows: int, k: int) -> int:
    """Few rows give poor starting prices, but can afford more arcs."""
    return min(k, max(4, min(29, 30_000 // rows)))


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
    if len(kept) > 0.75 * len(copies):  # Most rows have many copies, so thin the rows instead.
        kept = np.flatnonzero(draws < _THINNING)
        copies = table.copies
    scaled = bounds.scaled(int(table.copies.sum()), int(copies[kept].sum()))
    # Forbidden arcs can make a sample infeasible although the whole is not.
    with contextlib.suppress(InfeasibleError):
        prices = solve(
            table.take(kept, copies[kept]), scaled, CandidateArcs.blank(len(kept), prices)
        ).prices
    return prices


def _ways_out(table: CostTable, candidates: CandidateArcs, stuck: Mask, excess: int) -> RankedArcs:
    """Pick the cheapest arcs from the rows in stuck clusters to each of the other clusters."""
    arcs, prices = candidates.arcs, candidates.prices[:-1]
    held = np.flatnonzero((arcs.flow > 0) & stuck[arcs.cluster])
    index, first = np.unique(arcs.row[held], return_index=True)
    ranked = ranked_arcs(table, index, np.where(stuck[:-1], 1e300, prices), 2, Precision.FINE)
    values = arcs.cost[held[first]] + prices[arcs.cluster[held[first]]]
    gaps = (ranked.costs + prices[ranked.clusters] - values[:, None]).ravel()
    targets = ranked.clusters.ravel()
    if not (targets >= 0).any():
        raise InfeasibleError(
            f"The forbidden pairs leave no way to meet the bounds: clusters "
            f"{np.flatnonzero(stuck[:-1]).tolist()} are left with {excess} rows that the others "
            "need or that they cannot hold. Allow more pairs, or loosen the bounds."
        )
    targets[ranks_within(targets, gaps) >= 2 * excess + 8] = -1
    return ranked
