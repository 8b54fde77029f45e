"""A relaxation of the whole assignment problem, small enough for the driver, from one survey.

Gathered rows keep their true arcs. Each histogram bin becomes a stand-in row that can move at
the bin's least gap, and a hub lets any number of rows move anywhere at the cost of the reach.
Every real move is thus on offer at its own cost or less. So:

- if the optimum uses no stand-in, it is optimal for all n x k arcs;
- otherwise its prices still raise the true dual value, since the relaxation's dual lies below
  the true one and touches it at the surveyed prices.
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
from .pricing import PassResult, PricingPass


@dataclass(frozen=True)
class GatheredArcs:
    """The distinct gathered rows with their arcs, and the cluster at which each was totaled."""

    rows: Rows
    homes: Ints
    arcs: Arcs

    @classmethod
    def of(cls, scan: PricingPass, survey: PassResult) -> "GatheredArcs":
        homes, targets = np.divmod(survey.gathered.pairs, len(scan.prices))
        _, first, owner = np.unique(
            survey.rows.keys ^ mix(homes.astype(np.uint64)), return_index=True, return_inverse=True
        )
        rows = survey.rows.take(first)
        row, cluster = np.append(np.arange(len(first)), owner), np.append(homes[first], targets)
        cost = scan.costs.jittered(scan.costs.plain(rows, row, cluster), rows.keys[row], cluster)
        return cls(rows, homes[first], arcs_of(row, cluster, cost, len(first)))


@dataclass(frozen=True)
class Relaxed:
    """The optimal prices, of shape (k + 1,), and the clusters whose reach held them back."""

    prices: Floats
    stand_ins_moved: int
    strained: Mask


def relax(
    candidates: GatheredArcs, survey: PassResult, bounds: Bounds, prices: Floats, reach: Floats
) -> Relaxed:
    """Solve the relaxation, starting from the surveyed `prices`."""
    k, bins, real = bounds.k, survey.left_out, candidates.arcs
    hub, clusters, plenty = k, np.arange(k), int(survey.totals.sizes.sum())
    reach = reach * survey.extent
    start = np.insert(prices, hub, 0.0)
    # Stand-ins: one for each bin, one from each cluster to the hub, one from the hub to all.
    homes = np.concatenate([bins.pairs // k, clusters, [hub]])
    copies = np.concatenate([candidates.rows.copies, bins.copies, np.full(k + 1, plenty)])
    owners = len(candidates.rows) + np.arange(len(homes))
    targets = np.concatenate([bins.pairs % k, np.full(k, hub), clusters])
    arcs = arcs_of(
        np.concatenate([real.row, owners, owners[:-1], np.full(k, owners[-1])]),
        np.concatenate([real.cluster, homes, targets]),
        np.concatenate(
            [real.cost, -start[homes], np.concatenate([bins.gaps, reach, reach]) - start[targets]]
        ),
        len(copies),
    )
    at_home = arcs.start[:-1]
    arcs.flow[at_home] = copies
    offset = np.zeros(k + 1, np.int64)
    np.add.at(offset, arcs.cluster[at_home], copies)
    offset[:k] -= survey.totals.sizes
    shifted = Bounds(np.append(bounds.lower, 0) + offset, np.append(bounds.upper, 0) + offset)

    found, tolerance = start.copy(), TieTolerance()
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
    change = found - start
    # The gaps' safety margin was taken at the surveyed prices, and must survive the change.
    ends = np.array(np.divmod(bins.pairs, k))
    spare = MARGIN / 2 * (bins.gaps + np.abs(start)[ends].sum(axis=0))
    needed = NOISE * np.abs(found)[ends].sum(axis=0)
    unsafe = bins.gaps + change[ends[1]] - change[ends[0]] + spare < needed
    strained = np.abs(change[:k] - change[hub]) > reach / 2
    strained |= (moved[-k - 1 : -1] > 0) | (arcs.flow[-k:] > 0)
    return Relaxed(
        np.delete(found, hub),
        int(moved.sum() or bins.copies[unsafe].sum()),
        strained & (moved[-1] > 0),
    )
