"""Assignment steps that keep rows whole, on top of the engine's, which may split them."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._assignment.distributed.assigner import DistributedAssigner
from ..._assignment.in_memory.assigner import InMemoryAssigner, Placement
from ..._assignment.labeling import Labeling
from ..._assignment.linear_program.limits import LOAD_ROUNDOFF
from ..._assignment.result import Assignment, Totals
from ..._constraints.load import LOADS, Loads
from ..._constraints.pin import PinnedByKey
from ..._core.bounds import Bounds
from ..._core.errors import PackingError
from ..._core.rows import LOAD, Rows
from ..._core.types import Floats
from ..setup import Setup
from .integer import SOLVER_ARCS, WORTH_POLISHING
from .repair import LoadBounds
from .rounding import Rounded, round_rows

# A gap of this fraction of the cost is not worth another stage of rounding.
_ENOUGH = 2e-4
# Tuning values: how often the distributed rounding tries again with heavy rows pinned, and the
# share of the heaviest split row's load from which a row is heavy.
_RETRIES = 8
_HEAVY_SHARE = 0.5
# An error suggests a tolerance in steps of one over this, a trace above the one that was reached.
_TOLERANCE_STEPS = 1e4
_TOLERANCE_TRACE = 1e-6


def true_bounds(setup: Setup) -> LoadBounds:
    """Return the true bounds, widened by the roundoff of a sum: 0.1 + 0.2 fits in 0.3."""
    return LoadBounds(setup.lower * (1 - LOAD_ROUNDOFF), setup.upper * (1 + LOAD_ROUNDOFF))


def _pins_leave_a_way(pinned: Floats, load_bounds: LoadBounds) -> bool:
    """Whether no cluster is overfilled, and the free load, which comes last, meets the minimums."""
    shortfall = np.maximum(load_bounds.lower - pinned[:-1], 0).sum()
    return bool((pinned[:-1] <= load_bounds.upper).all() and shortfall <= pinned[-1])


def _totals(rows: Rows, setup: Setup, centers: Floats, placed: Placement) -> Totals:
    costs = setup.objective.costs(centers)
    index, clusters = placed.rows.astype(np.int64), placed.clusters.astype(np.int64)
    return costs.totals(rows, index, clusters, placed.amounts)


class InMemoryRounder:
    """The assignment step for whole rows in memory: it rounds the result of `relaxed`."""

    def __init__(self, relaxed: InMemoryAssigner, rows: Rows, setup: Setup) -> None:
        self._relaxed, self.rows, self._setup = relaxed, rows, setup
        self._last: Placement | None = None

    def start_from(self, placed: Placement) -> None:
        """Take these labels, which meet the bounds, as the ones to beat."""
        self._last = placed

    def polished(self, last: Assignment[Placement]) -> Assignment[Placement]:
        """Return the last assignment of a run, after a harder try at the same centers."""
        is_small = self.rows.whole_copies.sum() * len(last.centers) <= SOLVER_ARCS
        if not is_small or last.cost - last.lower_bound <= WORTH_POLISHING * last.cost:
            return last
        self._last = last.labels
        return self.assign(last.centers, polish=True)

    def assign(self, centers: Floats, polish: bool = False) -> Assignment[Placement]:
        rows, setup = self.rows, self._setup
        found = self._relaxed.assign(centers, tidy=True)
        costs = setup.objective.costs(centers)
        enough = _ENOUGH * found.cost
        rounded = round_rows(
            rows, costs, setup.bounds, true_bounds(setup), found.prices, enough, polish
        )
        feasible = [] if rounded.excess else [rounded.placement]
        # The last labels still meet the bounds, and at their own means they cost less than before.
        if self._last is not None:
            feasible.append(self._last)
        if not feasible:
            raise _failure(rounded, _totals(rows, setup, centers, rounded.placement), setup)
        results = (
            replace(found, labels=placed, totals=_totals(rows, setup, centers, placed))
            for placed in feasible
        )
        best = min(results, key=lambda result: result.cost)
        self._last = best.labels
        return replace(best, members=partial(best.labels.members, rows))


class DistributedRounder:
    """The assignment step for whole rows in blocks.

    It rounds among the rows that the last pass of `relaxed` gathered. All others stay at home.
    """

    def __init__(self, relaxed: DistributedAssigner, setup: Setup) -> None:
        self._relaxed, self._setup = relaxed, setup

    def polished(self, last: Assignment[Labeling]) -> Assignment[Labeling]:
        """Return it as it is. With rows enough for passes, a few of them leave little gap."""
        return last

    def assign(self, centers: Floats) -> Assignment[Labeling]:
        first = found = self._relaxed.assign(centers)
        held: dict[int, int] = {}  # The cluster of each row pinned here, by its key.
        assert self._setup.pinned is not None
        pinned = self._setup.pinned.copy()
        for _ in range(_RETRIES):
            rounded, whole = self._rounded(found)
            if not rounded.excess:
                return replace(whole, prices=first.prices, lower_bound=first.lower_bound)
            # The gathered rows cannot make way for a heavy one. Pin it, and let all rows do so.
            rows = self._relaxed.gathered[0].rows
            keys = found.labels.keys
            repeated = keys[1:][keys[1:] == keys[:-1]]
            split = np.isin(rows.keys, repeated) & (rows.whole_copies == 1)
            if not split.any():
                break
            heavy = split & (rows.columns[LOAD] >= _HEAVY_SHARE * rows.columns[LOAD][split].max())
            placed = rounded.placement
            chosen = heavy[placed.rows]
            loads = rows.columns[LOAD][placed.rows[chosen]]
            pinned[:-1] += np.bincount(placed.clusters[chosen], loads, len(pinned) - 1)
            pinned[-1] -= loads.sum()
            if not _pins_leave_a_way(pinned, true_bounds(self._setup)):
                break  # The passes cannot tell that no assignment exists, and would go on.
            chosen_keys = rows.keys[placed.rows[chosen]].tolist()
            held.update(zip(chosen_keys, placed.clusters[chosen].tolist(), strict=True))
            ordered = sorted(held)
            pins = PinnedByKey(
                np.array(ordered, np.uint64), np.array([held[key] for key in ordered])
            )
            terms = self._setup.objective.terms.plus(pins)
            found = self._relaxed.again(replace(found.labels.costs, terms=terms), found.prices)
        raise _failure(replace(rounded, proved=False), whole.totals, self._setup, gathered=True)

    def _rounded(self, found: Assignment[Labeling]) -> tuple[Rounded, Assignment[Labeling]]:
        """Round the gathered rows, within what all the others leave of the bounds."""
        candidates, totals = self._relaxed.gathered
        rows = candidates.rows
        setup = self._setup
        costs = found.labels.costs
        load_bounds = true_bounds(setup)
        if not len(rows):
            loads = totals.tallies[LOADS]
            excess = max(0.0, (load_bounds.lower - loads).max(), (loads - load_bounds.upper).max())
            return Rounded(Placement(*np.empty((3, 0), np.int64)), excess, 0.0), found
        at_home = Placement(np.arange(len(rows)), candidates.homes, rows.copies)
        rest = totals.plus(_totals(rows, setup, found.centers, at_home), -1)
        bounds = Bounds((setup.bounds.lower - rest.sizes).clip(0), setup.bounds.upper - rest.sizes)
        load_bounds = LoadBounds(
            load_bounds.lower - rest.tallies[LOADS], load_bounds.upper - rest.tallies[LOADS]
        )
        rounded = round_rows(rows, costs, bounds, load_bounds, found.prices, _ENOUGH * found.cost)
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
    """Return the error for a rounding that breaks the bounds, with bounds that it would meet."""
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
        tolerance = np.ceil(spread * _TOLERANCE_STEPS + _TOLERANCE_TRACE) / _TOLERANCE_STEPS
        cure = f"<<tolerance>>={tolerance:g} would work"
    elif np.ptp(lower) or np.ptp(upper):
        cure = f"Loosening every bound by {rounded.excess:.6g} would work"
    else:
        cures = []
        if (loads < lower).any():
            cures.append(f"<<minSize>>={loads.min():.12g}")
        if (loads > upper).any():
            cures.append(f"<<maxSize>>={loads.max():.12g}")
        cure = f"{' with '.join(cures) or 'A higher <<maxOutliers>>'} would work"
    if gathered:
        cure += ", and so might a higher <<maxDriverArcs>>"
    return PackingError(f"{verdict} {cure}.")
