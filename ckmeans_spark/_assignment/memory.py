"""The exact assignment of rows that fit in memory, by generating arcs as they are needed.

The price search balances each row's few best arcs. The floors under the other arcs then show
which rows might prefer one of those at the new prices, and only these rows are scanned again.
When none is left, every row is on its cheapest arc of all k, which proves the optimum.
"""

import contextlib

import numpy as np

from .._bounds import Bounds
from .._errors import InfeasibleError
from .._rows import ranks_within
from .._types import Floats, Ints, Mask
from .paths import Slop, balance, excess_of
from .picks import Care, Picks, pick
from .shortlist import Shortlist
from .tables import CostTable

_THINNING = 0.25


def solve(table: CostTable, bounds: Bounds, shortlist: Shortlist) -> Shortlist:
    """Bring `shortlist`, blank or left by a similar problem, to an optimal flow and prices."""
    rows, total = len(table.copies), int(table.copies.sum())
    count = _arcs_per_row(rows, bounds.k)
    can_thin = bounds.can_bind(total) and rows > max(8 * bounds.k, 1000)
    if can_thin and rows > 200 * bounds.k and shortlist.is_blank and not shortlist.prices.any():
        shortlist.reprice(_coarse_prices(table, bounds, shortlist.prices))
        can_thin = False
    sizes = _settle(table, shortlist, count, keep=False)
    # Prices from a quarter of the rows miscount about sqrt(k / rows) of them, and cost
    # several scans. They repay that only for a much larger excess.
    if (
        can_thin
        and excess_of(sizes, bounds, shortlist.prices) > 2.5 * total * (bounds.k / rows) ** 0.5
    ):
        shortlist.reprice(_coarse_prices(table, bounds, shortlist.prices))
        sizes = _settle(table, shortlist, count, keep=False)
    slop, rounds, excess, before, first = Slop(), 0, 0, shortlist.prices, 0
    while left := excess_of(sizes, bounds, shortlist.prices, slop.value):
        prices, first, drift = shortlist.prices.copy(), first or left, shortlist.drift
        if drift is None or rows < 1000 or excess or rounds >= (2 if left > bounds.k else 4):
            drift = None
        else:  # Later rounds have less to do, and move the prices less.
            drift = drift * np.clip(2 * left / first, 0.3, 1)
        stuck, excess = balance(shortlist.arcs, sizes, bounds, prices, slop.value, drift)
        shortlist.reprice(prices)
        shortlist.drift = (prices - before)[:-1]
        if excess and drift is None:
            shortlist.splice(_ways_out(table, shortlist, stuck, excess), keep=True)
        # Replacing arcs is faster, but only keeping them ensures that the rounds come to an end.
        rounds += 1
        sizes = _settle(table, shortlist, count, keep=excess > 0 or rounds > 2, slop=slop.value)
        if not excess:
            slop.note(sizes, prices)
    return shortlist


def _arcs_per_row(rows: int, k: int) -> int:
    """Few rows give poor starting prices, but can afford more arcs."""
    return min(k, max(4, min(29, 30_000 // rows)))


def _settle(
    table: CostTable, shortlist: Shortlist, count: int, keep: bool, slop: float = 0.0
) -> Ints:
    """Put every row on its cheapest arc of all k at the current prices. Return the sizes."""
    cares = list(Care)
    if shortlist.is_blank:
        every = np.arange(len(table.copies), dtype=np.uint32)
        shortlist.renew(table, every, count, keep, cares.pop(0))
    sizes = shortlist.seat(table.copies, slop)
    for care in cares:
        doubtful = shortlist.doubtful()
        if not len(doubtful):
            break
        shortlist.renew(table, doubtful, count, keep, care)
        sizes = shortlist.seat(table.copies, slop)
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
            table.take(kept, copies[kept]), scaled, Shortlist.blank(len(kept), prices)
        ).prices
    return prices


def _ways_out(table: CostTable, shortlist: Shortlist, stuck: Mask, excess: int) -> Picks:
    """Pick the cheapest arcs from the rows in stuck clusters to each of the other clusters."""
    arcs, prices = shortlist.arcs, shortlist.prices[:-1]
    held = np.flatnonzero((arcs.flow > 0) & stuck[arcs.cluster])
    index, first = np.unique(arcs.row[held], return_index=True)
    picks = pick(table, index, np.where(stuck[:-1], 1e300, prices), 2, Care.FINE)
    values = arcs.cost[held[first]] + prices[arcs.cluster[held[first]]]
    gaps = (picks.costs + prices[picks.clusters] - values[:, None]).ravel()
    targets = picks.clusters.ravel()
    if not (targets >= 0).any():
        raise InfeasibleError(
            f"The forbidden pairs leave no way to meet the bounds: clusters "
            f"{np.flatnonzero(stuck[:-1]).tolist()} are left with {excess} rows that the others "
            "need or that they cannot hold. Allow more pairs, or loosen the bounds."
        )
    targets[ranks_within(targets, gaps) >= 2 * excess + 8] = -1
    return picks
