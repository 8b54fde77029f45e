"""Assignment steps that keep rows whole, on top of the engine's, which may split them."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._assignment.distributed.assigner import DistributedAssigner
from ..._assignment.in_memory.assigner import InMemoryAssigner, Placement
from ..._assignment.labeling import Labeling
from ..._assignment.result import Assignment, Totals
from ..._constraints.load import LOAD_PLAY, LOADS, Loads
from ..._constraints.pin import PinnedByKey
from ..._core.bounds import Bounds
from ..._core.errors import PackingError
from ..._core.rows import LOAD, Rows
from ..._core.types import Floats
from ..setup import Setup
from .repair import LoadBounds
from .rounding import Rounded, round_rows

# A gap of this fraction of the cost is not worth another stage of rounding.
_ENOUGH = 2e-4
_RETRIES = 8


def _room(setup: Setup) -> LoadBounds:
    """Return the true bounds, with play for the rounding of a sum: 0.1 + 0.2 fits in 0.3."""
    return LoadBounds(setup.lower * (1 - LOAD_PLAY), setup.upper * (1 + LOAD_PLAY))


def _pins_leave_a_way(pinned: Floats, room: LoadBounds) -> bool:
    """Whether no cluster is overfilled, and the free load, which comes last, meets the minimums."""
    shortfall = np.maximum(room.lower - pinned[:-1], 0).sum()
    return bool((pinned[:-1] <= room.upper).all() and shortfall <= pinned[-1])


def _totals(rows: Rows, setup: Setup, centers: Floats, placed: Placement) -> Totals:
    costs = setup.objective.costs(centers)
    index, clusters = placed.rows.astype(np.int64), placed.clusters.astype(np.int64)
    return costs.totals(rows, index, clusters, placed.amounts)


class InMemoryRounder:
    def __init__(self, relaxed: InMemoryAssigner, rows: Rows, setup: Setup) -> None:
        self._relaxed, self._rows, self._setup = relaxed, rows, setup
        self._last: Placement | None = None

    def assign(self, centers: Floats) -> Assignment[Placement]:
        found, rows, setup = self._relaxed.assign(centers, tidy=True), self._rows, self._setup
        costs, enough = setup.objective.costs(centers), _ENOUGH * found.cost
        rounded = round_rows(rows, costs, setup.bounds, _room(setup), found.prices, enough)
        options = [rounded.placement] * (not rounded.excess) + [self._last] * bool(self._last)
        if not options:
            raise _failure(rounded, _totals(rows, setup, centers, rounded.placement), setup)
        # The last labels still meet the bounds, and at their own means they cost less than before.
        results = (
            replace(found, labels=placed, totals=_totals(rows, setup, centers, placed))
            for placed in options
            if placed is not None
        )
        best = min(results, key=lambda result: result.cost)
        self._last = best.labels
        return replace(best, members=partial(best.labels.members, rows))


class DistributedRounder:
    """Rounds among the rows that the last pass gathered. All others stay where they are."""

    def __init__(self, relaxed: DistributedAssigner, setup: Setup) -> None:
        self._relaxed, self._setup = relaxed, setup

    def assign(self, centers: Floats) -> Assignment[Labeling]:
        first = found = self._relaxed.assign(centers)
        held: dict[int, int] = {}
        assert self._setup.pinned is not None
        pinned = self._setup.pinned.copy()
        for _ in range(_RETRIES):
            rounded, whole = self._rounded(found)
            if not rounded.excess:
                return replace(whole, prices=first.prices, lower_bound=first.lower_bound)
            # The gathered rows cannot make way for a heavy one. Pin it, and let all rows do so.
            rows, keys = self._relaxed.gathered[0].rows, found.labels.keys
            split = np.isin(rows.keys, keys[1:][keys[1:] == keys[:-1]]) & (rows.whole_copies == 1)
            if not split.any():
                break
            heavy = split & (rows.columns[LOAD] >= 0.5 * rows.columns[LOAD][split].max())
            placed = rounded.placement
            chosen = heavy[placed.rows]
            loads = rows.columns[LOAD][placed.rows[chosen]]
            pinned[:-1] += np.bincount(placed.clusters[chosen], loads, len(pinned) - 1)
            pinned[-1] -= loads.sum()
            if not _pins_leave_a_way(pinned, _room(self._setup)):
                break  # The passes cannot tell that no assignment exists, and would go on.
            held |= zip(
                rows.keys[placed.rows[chosen]].tolist(),
                placed.clusters[chosen].tolist(),
                strict=True,
            )
            pins = np.array(sorted(held), np.uint64), np.array([held[key] for key in sorted(held)])
            terms = self._setup.objective.terms.plus(PinnedByKey(*pins))
            found = self._relaxed.again(replace(found.labels.costs, terms=terms), found.prices)
        raise _failure(replace(rounded, proved=False), whole.totals, self._setup, gathered=True)

    def _rounded(self, found: Assignment[Labeling]) -> tuple[Rounded, Assignment[Labeling]]:
        (candidates, totals), setup, costs = self._relaxed.gathered, self._setup, found.labels.costs
        rows, room = candidates.rows, _room(setup)
        if not len(rows):
            loads = totals.tallies[LOADS]
            excess = max(0.0, (room.lower - loads).max(), (loads - room.upper).max())
            return Rounded(Placement(*np.empty((3, 0), np.int64)), excess, 0.0), found
        at_home = Placement(np.arange(len(rows)), candidates.homes, rows.copies)
        rest = totals.plus(_totals(rows, setup, found.centers, at_home), -1)
        bounds = Bounds((setup.bounds.lower - rest.sizes).clip(0), setup.bounds.upper - rest.sizes)
        room = LoadBounds(room.lower - rest.tallies[LOADS], room.upper - rest.tallies[LOADS])
        rounded = round_rows(rows, costs, bounds, room, found.prices, _ENOUGH * found.cost)
        placed = rounded.placement
        labels = Labeling.listing(placed.members(rows), costs, found.labels.prices)
        return rounded, replace(
            found,
            totals=rest.plus(_totals(rows, setup, found.centers, placed)).without_residue(),
            labels=labels,
            members=partial(self._relaxed.members, labels),
        )


def _failure(
    rounded: Rounded, totals: Totals, setup: Setup, gathered: bool = False
) -> PackingError:
    sizes, k = setup.options.sizes, setup.k
    loads, lower, upper = totals.tallies[LOADS][:k], setup.lower[:k], setup.upper[:k]
    what = "rows whole" if setup.options.constraint(Loads) else "linked rows together"
    verdict = (
        f"It is proved impossible to keep the {what} within the bounds."
        if rounded.proved
        else f"No way was found to keep the {what} within the bounds, though one may exist."
    )
    if sizes.balanced:
        spread = np.abs(loads / loads.mean() - 1).max()
        cure = f"<<tolerance>>={np.ceil(spread * 1e4 + 1e-6) / 1e4:g} would work"
    elif np.ptp(lower) or np.ptp(upper):
        cure = f"Loosening every bound by {rounded.excess:.6g} would work"
    else:
        cures = [f"<<minSize>>={loads.min():.12g}"] * bool((loads < lower).any())
        cures += [f"<<maxSize>>={loads.max():.12g}"] * bool((loads > upper).any())
        cure = f"{' with '.join(cures) or 'A higher <<maxOutliers>>'} would work"
    return PackingError(
        f"{verdict} {cure}{', and so might a higher <<maxDriverArcs>>' * gathered}."
    )
