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
from .repair import Items, LoadBounds, packed, repaired

_ARCS = 8
_ITEMS = 3000
_STAGES = 24
_MARGINS = 5
_SOLVER_ARCS = 6000


@dataclass(frozen=True)
class Rounded:
    """`excess` is the most by which a bound is broken. If it is not 0, `proved` says all must."""

    placement: Placement
    excess: float
    cost: float
    proved: bool = False


def _whole(rows: Rows, split: Placement) -> Placement:
    """Round each row's units to whole copies, by largest remainder."""
    copies, rest = np.divmod(split.amounts, rows.units[split.rows])
    missing = rows.whole_copies - np.bincount(split.rows, copies, len(rows)).astype(np.int64)
    loose = np.flatnonzero(rest)
    copies[loose] += ranks_within(split.rows[loose], -rest[loose]) < missing[split.rows[loose]]
    kept = np.flatnonzero(copies)
    owners = split.rows[kept]
    return Placement(owners, split.clusters[kept], copies[kept] * rows.units[owners])


class _Neighborhood:
    """The copies of rows that lose least by moving, as items, with the others held in place."""

    def __init__(
        self, table: CenterTable, whole: Placement, losses: Floats, room: LoadBounds, prices: Floats
    ) -> None:
        rows, k = table.rows, len(prices)
        copies = whole.amounts // rows.units[whole.rows]
        offered = copies
        if copies.sum() > _ITEMS:
            near = ranks_within(whole.clusters, losses[whole.rows]) < max(40, _ITEMS // k)
            offered = np.minimum(copies, max(8, _ITEMS // near.sum())) * near
        self._held = replace(whole, amounts=(copies - offered) * rows.units[whole.rows])
        self._owners, homes = np.repeat(whole.rows, offered), np.repeat(whole.clusters, offered)
        self._rows = rows
        count = k if len(homes) * k <= _SOLVER_ARCS else _ARCS
        self.complete = count >= k and not self._held.amounts.any()
        ranked = ranked_arcs(table, self._owners, prices, count, Precision.EXACT)
        usable = (ranked.clusters >= 0) & (ranked.clusters != homes[:, None])
        self.items = Items(
            rows.columns[LOAD][self._owners],
            np.column_stack([homes, ranked.clusters.clip(0)]).astype(np.int64),
            np.column_stack(
                [table.exact(self._owners, homes), np.where(usable, ranked.costs, np.inf)]
            )
            * rows.units[self._owners, None],
        )
        taken = np.bincount(whole.clusters, (copies - offered) * rows.columns[LOAD][whole.rows], k)
        self.room = LoadBounds(room.lower - taken, room.upper - taken)
        self._cost = float(self._held.amounts @ table.exact(whole.rows, whole.clusters))
        self._prices = prices / (table.costs.terms.unit or 1)

    def searched(self, arcs: Ints | None = None) -> Rounded:
        arcs = np.zeros(len(self._owners), np.int64) if arcs is None else arcs
        found, held = repaired(self.items, self.room, arcs, self._prices), self._held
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
    """The relaxation under more and more pins."""

    def __init__(self, free: CenterTable, bounds: Bounds, room: LoadBounds, prices: Floats) -> None:
        self._free, self._bounds, self._room, self._rows = free, bounds, room, free.rows
        self._pins = self._rows.columns.get(PIN.name, np.full(len(self._rows), -1)).copy()
        pinned = replace(self._rows, columns={**self._rows.columns, PIN.name: self._pins})
        costs = replace(free.costs, terms=free.costs.terms.without(Pins).plus(Pins()))
        self._table, self._loads = CenterTable(pinned, costs), self._rows.columns[LOAD]
        self._shortlist = CandidateArcs.blank(len(self._rows), np.append(prices, 0.0))
        self._split = self._solved(bounds)
        self.losses, self.first = _losses(self._shortlist, self._rows), self._rounded(self._split)

    def _solved(self, bounds: Bounds) -> Placement:
        return placement_and_gap(solve(self._table, bounds, self._shortlist), bounds)[0]

    def _cost(self, placed: Placement) -> float:
        return float(placed.amounts @ self._free.exact(placed.rows, placed.clusters))

    def _excesses(self, whole: Placement) -> Floats:
        loads = whole.amounts // self._rows.units[whole.rows] * self._loads[whole.rows]
        filled = np.bincount(whole.clusters, loads, self._bounds.k)
        return np.maximum(self._room.lower - filled, filled - self._room.upper).clip(0)

    def _rounded(self, split: Placement) -> Rounded:
        whole = _whole(self._rows, split)
        return Rounded(whole, float(self._excesses(whole).max()), self._cost(whole))

    def _with_margins(self, found: Rounded) -> Rounded:
        """Solve within narrower bounds, widening the margin wherever rounding still oversteps."""
        bounds, split, total = self._bounds, self._split, self._rows.total
        units = self._rows.units[split.rows]
        margins = np.bincount(split.clusters, units / 2 * (split.amounts % units > 0), bounds.k)
        with suppress(InfeasibleError):
            for _ in range(_MARGINS):
                lower = bounds.lower + np.ceil(margins).astype(np.int64) * (bounds.lower > 0)
                upper = bounds.upper - np.ceil(margins).astype(np.int64)
                if (
                    not found.excess
                    or (lower > upper).any()
                    or not lower.sum() <= total <= upper.sum()
                ):
                    break
                attempt = self._rounded(self._solved(Bounds(lower, upper)))
                margins = margins + (
                    2 * self._excesses(attempt.placement) / (self._free.costs.terms.unit or 1)
                )
                found = min(found, attempt, key=_merit)
        return found

    def _pin_heavy_rows(self, whole: Placement) -> bool:
        rows, split, pins = self._rows, self._split, self._pins
        parted = split.rows[split.amounts % rows.units[split.rows] > 0]
        heavy = self._loads[whole.rows] > 0.6 * self._loads[parted].max(initial=0)
        heavy &= (whole.amounts == rows.copies[whole.rows]) & (pins[whole.rows] < 0)
        if not len(parted) or not heavy.any():
            return False
        pins[whole.rows[heavy]] = whole.clusters[heavy]
        self._shortlist.renew(self._table, whole.rows[heavy], 1, False, Precision.FINE)
        return True

    def best(self, enough: float) -> tuple[Rounded, bool]:
        """Return the best rounding, and whether it is within `enough` of the first relaxation."""
        best, least = self.first, self._cost(self._split)
        with suppress(InfeasibleError):  # The pins of a later stage can leave no way.
            for _ in range(_STAGES):
                plain, relaxed = self._rounded(self._split), self._cost(self._split)
                best = min(best, self._with_margins(plain), key=_merit)
                if not best.excess and best.cost - relaxed <= enough:
                    break
                if not self._pin_heavy_rows(plain.placement):
                    break
                self._split = self._solved(self._bounds)
        return best, not best.excess and best.cost - least <= enough


def _merit(found: Rounded) -> tuple[float, float]:
    return found.excess, found.cost


def round_rows(
    rows: Rows, costs: CenterCosts, bounds: Bounds, room: LoadBounds, prices: Floats, enough: float
) -> Rounded:
    """Place whole rows within `room`, which is `bounds` in true loads, from k optimal `prices`.

    The search ends once it is within `enough` of the relaxation's cost.
    """
    table = CenterTable(rows, costs)
    dive = _Dive(table, bounds, room, prices)
    best, close = dive.best(enough)
    if close:
        return best
    near = _Neighborhood(table, best.placement, dive.losses, room, prices)
    best = min(best, near.searched(), key=_merit)
    if best.excess or near.complete:
        near = _Neighborhood(table, dive.first.placement, dive.losses, room, prices)
        best = min(best, near.searched(), key=_merit)
    if not best.excess or np.isfinite(near.items.costs).sum() > _SOLVER_ARCS:
        return best
    arcs, proved = packed(near.items, near.room)
    if arcs is None:
        return replace(best, proved=proved and near.complete)
    return min(best, near.searched(arcs), key=_merit)
