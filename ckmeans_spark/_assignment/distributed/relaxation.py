"""A relaxation of the whole assignment problem, small enough for the driver, from one pass.

Problem. Meet the bounds at least cost, starting with every row at its home. Gathered rows keep
their true arcs. Each histogram bin becomes a stand-in row that can move at the bin's least
reduced cost, and a hub lets any number of rows move anywhere at the cost of the reach.

Invariant. Every real move is on offer at its own cost or less.

Optimality. If the optimum uses no stand-in, it is optimal for all n x k arcs. Otherwise its prices
still raise the true dual value, since the relaxation's dual lies below the true one and touches
it at the prices of the pass.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.bounds import Bounds
from ..._core.keys import mix
from ..._core.rows import Rows
from ..._core.types import Floats, Ints, Mask
from ..costs import MARGIN, NOISE
from ..in_memory.arcs import Arcs, arcs_of, seat
from ..in_memory.least_prices import least_prices
from ..in_memory.paths import TieTolerance, balance, excess_of
from .pricing import Moves, PassResult, PricingPass


@dataclass(frozen=True)
class GatheredArcs:
    """The candidate arcs that a pass brought to the driver.

    `rows` are the distinct gathered rows, and `homes` the cluster at which each was totaled. A
    row's first arc in `arcs` is the one to its home.
    """

    rows: Rows
    homes: Ints
    arcs: Arcs

    @classmethod
    def of(cls, pricing: PricingPass, result: PassResult) -> "GatheredArcs":
        homes, targets = np.divmod(result.gathered.pairs, len(pricing.prices))
        identities = result.rows.keys ^ mix(homes.astype(np.uint64))
        _, first, owner = np.unique(identities, return_index=True, return_inverse=True)
        rows = result.rows.take(first)
        row = np.append(np.arange(len(first)), owner)
        cluster = np.append(homes[first], targets)
        plain = pricing.costs.plain(rows, row, cluster)
        cost = pricing.costs.jittered(plain, rows.keys[row], cluster)
        return cls(rows, homes[first], arcs_of(row, cluster, cost, len(first)))


@dataclass(frozen=True)
class Relaxed:
    """The optimum of the relaxation.

    `prices` has shape (k + 1,). They hold for all rows only if `stand_ins_moved` is 0.
    `strained`, of shape (k,), flags the clusters whose reach held their price back.
    """

    prices: Floats
    stand_ins_moved: int
    strained: Mask


def relax(
    candidates: GatheredArcs, result: PassResult, bounds: Bounds, prices: Floats, reach: Floats
) -> Relaxed:
    """Solve the relaxation, starting from the k + 1 `prices` of the pass."""
    k = bounds.k
    bins = result.left_out
    real = candidates.arcs
    hub = k  # One more cluster, before the slack node, that must end as it began.
    clusters = np.arange(k)
    plenty = int(result.totals.sizes.sum())
    reach = reach * result.extent
    start = np.insert(prices, hub, 0.0)
    # Stand-ins: one for each bin, one from each cluster to the hub, one from the hub to all.
    homes = np.concatenate([bins.pairs // k, clusters, [hub]])
    copies = np.concatenate([candidates.rows.copies, bins.copies, np.full(k + 1, plenty)])
    owners = len(candidates.rows) + np.arange(len(homes))
    targets = np.concatenate([bins.pairs % k, np.full(k, hub), clusters])
    move_costs = np.concatenate([bins.reduced_costs, reach, reach])
    # The real arcs come first, then each stand-in's arc to its home, and then its moves. With the
    # starting prices taken off, those cost 0 and `move_costs` at these prices.
    arcs = arcs_of(
        np.concatenate([real.row, owners, owners[:-1], np.full(k, owners[-1])]),
        np.concatenate([real.cluster, homes, targets]),
        np.concatenate([real.cost, -start[homes], move_costs - start[targets]]),
        len(copies),
    )
    at_home = arcs.start[:-1]
    arcs.flow[at_home] = copies
    # The graph has stand-ins that the data lacks, and lacks most rows. Shift the bounds to match.
    offset = np.zeros(k + 1, np.int64)
    np.add.at(offset, arcs.cluster[at_home], copies)
    offset[:k] -= result.totals.sizes
    shifted = Bounds(np.append(bounds.lower, 0) + offset, np.append(bounds.upper, 0) + offset)

    found = start.copy()
    tolerance = TieTolerance()
    while True:  # A second round mends rounding, after prices have moved far.
        sizes = np.zeros(k + 1, np.int64)
        seat(arcs, 0, copies, found, tolerance.value, sizes, np.empty(len(copies)))
        if not excess_of(sizes, shifted, found, tolerance.value):
            break
        balance(arcs, sizes, shifted, found, tolerance.value)
        tolerance.note(sizes, found)
    moved = (copies - arcs.flow[at_home])[len(candidates.rows) :]
    if not moved.any():
        found = least_prices(arcs, shifted, found, held=hub)
    unsafe = _unsafe_bins(bins, start, found, k)
    change = found - start
    into_hub = moved[-k - 1 : -1] > 0
    out_of_hub = arcs.flow[-k:] > 0
    moved_far = np.abs(change[:k] - change[hub]) > reach / 2
    hub_was_used = moved[-1] > 0
    return Relaxed(
        np.delete(found, hub),
        int(moved.sum() or bins.copies[unsafe].sum()),
        (moved_far | into_hub | out_of_hub) & hub_was_used,
    )


def _unsafe_bins(bins: Moves, start: Floats, found: Floats, k: int) -> Mask:
    """Flag the bins whose safety margin, taken at the `start` prices, is too thin at `found`."""
    change = found - start
    ends = np.array(np.divmod(bins.pairs, k))
    homes, targets = ends
    spare = MARGIN / 2 * (bins.reduced_costs + np.abs(start)[ends].sum(axis=0))
    needed = NOISE * np.abs(found)[ends].sum(axis=0)
    return bins.reduced_costs + change[targets] - change[homes] + spare < needed
