"""Keep each row whole under bounds on load, which is NP-hard.

The engine solves the relaxation, in which a row's units may part, and splits fewer than k rows.
Rounding those breaks bounds by a little, so the relaxation is solved again with that much margin.
If that leaves a gap, the heaviest rows are pinned, so that lighter ones make way for them, and so
on down. Moves and swaps then repair or improve the best of these, and an integer solver is the
last resort.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._assignment.costs import CenterCosts
from ..._assignment.in_memory.assigner import Placement, placement_and_gap
from ..._assignment.in_memory.candidates import CandidateArcs
from ..._assignment.in_memory.ranking import Precision, ranked_arcs
from ..._assignment.in_memory.solver import solve
from ..._assignment.in_memory.tables import CenterTable
from ..._constraints.pin import PIN, Pins
from ..._core.arrays import ranks_within
from ..._core.bounds import Bounds
from ..._core.errors import InfeasibleError
from ..._core.rows import LOAD, Rows
from ..._core.types import Floats, Ints
from .integer import SOLVER_ARCS, WORTH_POLISHING, packed, polished
from .repair import Items, LoadBounds, repaired

# These are tuning values, which trade time for the cost of the result.
# The most stages of pinning, and the most widenings of the margins in each.
_STAGES = 24
_MARGINS = 5
# A stage pins the rows whose load is above this share of the heaviest split row's.
_HEAVY_SHARE = 0.6
# Moves and swaps take about this many items, with a few arcs each. However large k is, they take
# some rows of each cluster, and some copies of each such row.
_ITEMS = 3000
_ARCS = 8
_MIN_ROWS_A_CLUSTER = 40
_MIN_COPIES_A_ROW = 8


@dataclass(frozen=True)
class Rounded:
    """A `placement` of whole rows, and its `cost`.

    `excess` is the most by which it breaks a bound. If that is not 0, `proved` says whether every
    placement must break one.
    """

    placement: Placement
    excess: float
    cost: float
    proved: bool = False


def _whole(rows: Rows, split: Placement) -> Placement:
    """Round each row's units to whole copies, by largest remainder."""
    copies, rest = np.divmod(split.amounts, rows.units[split.rows])
    missing = rows.whole_copies - np.bincount(split.rows, copies, len(rows)).astype(np.int64)
    loose = np.flatnonzero(rest)
    owners = split.rows[loose]
    copies[loose] += ranks_within(owners, -rest[loose]) < missing[owners]
    kept = np.flatnonzero(copies)
    owners = split.rows[kept]
    return Placement(owners, split.clusters[kept], copies[kept] * rows.units[owners])


class _Neighborhood:
    """A small problem for `repair`: the copies that lose least by moving, with the rest held.

    `items` are those copies, and `load_bounds` what the rest leave of the bounds. It is `complete`
    if it has every copy and every arc, so that what it proves holds for the whole problem.
    """

    def __init__(
        self,
        table: CenterTable,
        whole: Placement,
        losses: Floats,
        load_bounds: LoadBounds,
        prices: Floats,
    ) -> None:
        rows, k = table.rows, len(prices)
        copies = whole.amounts // rows.units[whole.rows]
        offered = copies
        if copies.sum() > _ITEMS:
            rows_a_cluster = max(_MIN_ROWS_A_CLUSTER, _ITEMS // k)
            near = ranks_within(whole.clusters, losses[whole.rows]) < rows_a_cluster
            copies_a_row = max(_MIN_COPIES_A_ROW, _ITEMS // near.sum())
            offered = np.where(near, np.minimum(copies, copies_a_row), 0)
        self._held = replace(whole, amounts=(copies - offered) * rows.units[whole.rows])
        self._owners = np.repeat(whole.rows, offered)
        homes = np.repeat(whole.clusters, offered)
        self._rows = rows
        count = k if len(homes) * k <= SOLVER_ARCS else _ARCS
        self.complete = count >= k and not self._held.amounts.any()
        ranked = ranked_arcs(table, self._owners, prices, count, Precision.EXACT)
        usable = (ranked.clusters >= 0) & (ranked.clusters != homes[:, None])
        # An item's first arc is to its home.
        clusters = np.column_stack([homes, ranked.clusters.clip(0)]).astype(np.int64)
        costs_away = np.where(usable, ranked.costs, np.inf)
        unit_costs = np.column_stack([table.exact(self._owners, homes), costs_away])
        costs = unit_costs * rows.units[self._owners, None]
        loads = rows.columns[LOAD][self._owners, None]
        self.items = Items(np.zeros(loads.shape, np.int64), loads, clusters, costs)
        taken = np.bincount(whole.clusters, (copies - offered) * rows.columns[LOAD][whole.rows], k)
        self.load_bounds = LoadBounds(*((each - taken)[None] for each in load_bounds))
        self._cost = float(self._held.amounts @ table.exact(whole.rows, whole.clusters))
        self.prices = prices[None] / (table.costs.terms.unit or 1)

    def searched(self, arcs: Ints | None = None) -> Rounded:
        """Search from the items' `arcs`, or from their homes, and place all the rows."""
        arcs = np.zeros(len(self._owners), np.int64) if arcs is None else arcs
        found = repaired(self.items, self.load_bounds, arcs, self.prices)
        held = self._held
        owners = np.append(held.rows, self._owners)
        clusters = np.append(held.clusters, self.items.clusters[np.arange(len(arcs)), found.arcs])
        amounts = np.append(held.amounts, self._rows.units[self._owners])
        order = np.flatnonzero(amounts)
        order = order[np.argsort(owners[order], kind="stable")]
        placement = Placement(owners[order], clusters[order].astype(np.uint32), amounts[order])
        return Rounded(placement, found.excess, self._cost + found.cost)


def _losses(candidates: CandidateArcs, rows: Rows) -> Floats:
    """Return what each whole row would lose on its second best listed arc."""
    arcs = candidates.arcs
    reduced = arcs.cost + candidates.prices[arcs.cluster] - candidates.values[arcs.row]
    reduced[arcs.flow == rows.copies[arcs.row]] = np.inf
    return np.minimum.reduceat(reduced, arcs.start[:-1].astype(np.int64)) * rows.units


class _Dive:
    """A dive, as in integer programming: the relaxation, solved under more and more pins.

    `first` is the plain rounding with no added pins, and `losses` are the rows' `_losses` there.
    `least` is the cost of that relaxation.
    """

    def __init__(
        self, free: CenterTable, bounds: Bounds, load_bounds: LoadBounds, prices: Floats
    ) -> None:
        self._free = free
        self._rows = free.rows
        self._bounds, self._load_bounds = bounds, load_bounds
        self._pins = self._rows.columns.get(PIN.name, np.full(len(self._rows), -1)).copy()
        pinned = replace(self._rows, columns={**self._rows.columns, PIN.name: self._pins})
        costs = replace(free.costs, terms=free.costs.terms.without(Pins).plus(Pins()))
        self._table = CenterTable(pinned, costs)
        self._loads = self._rows.columns[LOAD]
        self._candidates = CandidateArcs.blank(len(self._rows), np.append(prices, 0.0))
        self._split = self._solved(bounds)
        self.losses = _losses(self._candidates, self._rows)
        self.first, self.least = self._rounded(self._split), self._cost(self._split)

    def _solved(self, bounds: Bounds) -> Placement:
        return placement_and_gap(solve(self._table, bounds, self._candidates), bounds)[0]

    def _cost(self, placed: Placement) -> float:
        return float(placed.amounts @ self._free.exact(placed.rows, placed.clusters))

    def _excesses(self, whole: Placement) -> Floats:
        """Return the load by which each cluster breaks its bounds."""
        loads = whole.amounts // self._rows.units[whole.rows] * self._loads[whole.rows]
        filled = np.bincount(whole.clusters, loads, self._bounds.k)
        return np.maximum(self._load_bounds.lower - filled, filled - self._load_bounds.upper).clip(
            0
        )

    def _rounded(self, split: Placement) -> Rounded:
        whole = _whole(self._rows, split)
        return Rounded(whole, float(self._excesses(whole).max()), self._cost(whole))

    def _with_margins(self, found: Rounded) -> Rounded:
        """Solve within narrower bounds, widening the margin wherever rounding still oversteps."""
        bounds, split = self._bounds, self._split
        unit = self._free.costs.terms.unit or 1
        units = self._rows.units[split.rows]
        # Rounding moves a cluster's load by about half of each split row that it holds.
        is_part = split.amounts % units > 0
        margins = np.bincount(split.clusters, np.where(is_part, units / 2, 0), bounds.k)
        with suppress(InfeasibleError):
            for _ in range(_MARGINS):
                whole_margins = np.ceil(margins).astype(np.int64)
                lower = bounds.lower + np.where(bounds.lower > 0, whole_margins, 0)
                upper = bounds.upper - whole_margins
                feasible = (lower <= upper).all() and lower.sum() <= self._rows.total <= upper.sum()
                if not found.excess or not feasible:
                    break
                attempt = self._rounded(self._solved(Bounds(lower, upper)))
                margins = margins + 2 * self._excesses(attempt.placement) / unit
                found = min(found, attempt, key=_merit)
        return found

    def _pin_heavy_rows(self, whole: Placement) -> bool:
        """Pin the heaviest free rows where `whole` has them. Return whether there were any."""
        rows, split, pins = self._rows, self._split, self._pins
        parted = split.rows[split.amounts % rows.units[split.rows] > 0]
        heavy = self._loads[whole.rows] > _HEAVY_SHARE * self._loads[parted].max(initial=0)
        heavy &= (whole.amounts == rows.copies[whole.rows]) & (pins[whole.rows] < 0)
        if not len(parted) or not heavy.any():
            return False
        pins[whole.rows[heavy]] = whole.clusters[heavy]
        self._candidates.renew(self._table, whole.rows[heavy], 1, False, Precision.FINE)
        return True

    def best(self, enough: float) -> tuple[Rounded, bool]:
        """Return the best rounding, and whether it is within `enough` of the first relaxation."""
        best = self.first
        with suppress(InfeasibleError):  # The pins of a later stage can leave no way.
            for _ in range(_STAGES):
                plain = self._rounded(self._split)
                relaxed = self._cost(self._split)
                best = min(best, self._with_margins(plain), key=_merit)
                if not best.excess and best.cost - relaxed <= enough:
                    break
                if not self._pin_heavy_rows(plain.placement):
                    break
                self._split = self._solved(self._bounds)
        return best, not best.excess and best.cost - self.least <= enough


def _merit(found: Rounded) -> tuple[float, float]:
    return found.excess, found.cost


def round_rows(
    rows: Rows,
    costs: CenterCosts,
    bounds: Bounds,
    load_bounds: LoadBounds,
    prices: Floats,
    enough: float,
    polish: bool = False,
) -> Rounded:
    """Place whole rows within `load_bounds`, starting from the relaxation's k `prices`.

    `bounds` are the same in units. The search ends within `enough` of the relaxation's cost. With
    `polish`, the integer solver goes on from there if the problem is small.
    """
    table = CenterTable(rows, costs)
    dive = _Dive(table, bounds, load_bounds, prices)
    best, close = dive.best(enough)
    if close:
        return best
    near = _Neighborhood(table, best.placement, dive.losses, load_bounds, prices)
    best = min(best, near.searched(), key=_merit)
    if best.excess or near.complete:
        near = _Neighborhood(table, dive.first.placement, dive.losses, load_bounds, prices)
        best = min(best, near.searched(), key=_merit)
    if best.excess and np.isfinite(near.items.costs).sum() <= SOLVER_ARCS:
        arcs, proved = packed(near.items, near.load_bounds)
        if arcs is None:
            return replace(best, proved=proved and near.complete)
        best = min(best, near.searched(arcs), key=_merit)
    gap = best.cost - dive.least
    if polish and near.complete and not best.excess and gap > WORTH_POLISHING * best.cost:
        arcs = polished(near.items, near.load_bounds, near.prices, gap)
        best = best if arcs is None else min(best, near.searched(arcs), key=_merit)
    return best
