"""The flow at fixed centers, solved again and again for a rounding, under pins and margins."""

import numpy as np

from ..._assignment.costs import CenterCosts
from ..._assignment.in_memory.assigner import placement_and_gap
from ..._assignment.in_memory.candidates import CandidateArcs
from ..._assignment.in_memory.ranking import Precision
from ..._assignment.in_memory.solver import solve
from ..._assignment.in_memory.tables import CenterTable
from ..._assignment.linear_program.sifting import Shares
from ..._constraints.pin import PIN, pinned_further
from ..._core.bounds import Bounds
from ..._core.errors import InfeasibleError
from ..._core.rows import Rows
from ..._core.types import Floats, Ints


class FlowAgain:
    """The flow of `rows` in units, whose candidate arcs are kept from one solution to the next.

    `first` is the solution with no added pins or margins, and `prices` are close to its own.
    """

    def __init__(self, rows: Rows, costs: CenterCosts, bounds: Bounds, prices: Floats) -> None:
        self._rows, self._bounds, self._unit = rows, bounds, costs.terms.unit or 1
        if not len(rows):
            self.first = Shares.of_no_rows(prices[None] / self._unit)
            return
        pinned, costs = pinned_further(rows, costs, np.full(len(rows), -1))
        self._table = CenterTable(pinned, costs)
        self._pins = pinned.columns[PIN.name]  # The table reads this array as it changes.
        self._given_pins = self._pins.copy()
        self._candidates = CandidateArcs.blank(len(rows), np.append(prices, 0.0))
        self.first = self._solved(bounds)

    def solve(self, pins: Ints, margins: Floats) -> Shares:
        units, bounds = np.ceil(margins[0] / self._unit).astype(np.int64), self._bounds
        lower, upper = bounds.lower + np.where(bounds.lower > 0, units, 0), bounds.upper - units
        if (lower > upper).any() or not lower.sum() <= self._rows.total <= upper.sum():
            raise InfeasibleError("The margins leave no room.")
        pins = np.where(pins >= 0, pins, self._given_pins)
        changed = np.flatnonzero(pins != self._pins)
        if len(changed):
            self._pins[changed] = pins[changed]
            self._candidates.renew(self._table, changed, 1, False, Precision.FINE)
        return self._solved(Bounds(lower, upper))

    def _solved(self, bounds: Bounds) -> Shares:
        candidates, rows = solve(self._table, bounds, self._candidates), self._rows
        placed, arcs = placement_and_gap(candidates, bounds)[0], candidates.arcs
        reduced = arcs.cost + candidates.prices[arcs.cluster] - candidates.values[arcs.row]
        reduced[arcs.flow == rows.copies[arcs.row]] = np.inf
        owners = placed.rows.astype(np.int64)
        return Shares(
            owners,
            placed.clusters.astype(np.int64),
            placed.amounts / rows.units[owners],
            prices=(candidates.prices[None, :-1] - candidates.prices[-1]) / self._unit,
            margins=np.minimum.reduceat(reduced, arcs.start[:-1].astype(np.int64)) * rows.units,
            cost=float(arcs.flow[arcs.flow > 0] @ arcs.cost[arcs.flow > 0]),
        )
