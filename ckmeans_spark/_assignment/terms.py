"""What the constraints add to an arc's cost. Runs on executors.

Each constraint is a change of costs, so the engine needs no other knowledge of it, and they
combine. Where rows have loads, a cost is that of one of the row's units.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._rows import LOAD, MEMBERS, PIN, PREVIOUS, SCATTER, STAYERS, UNITS, Rows
from .._types import Floats, Ints, Keys

# The columns of `Terms.counts`.
ROWS, LOADS, MOVED, STRAYS = range(4)

Index = Ints | slice


@dataclass(frozen=True)
class Terms:
    """With an `outlier` cost, the last cluster takes any row at that cost, whatever its center.

    A row whose plain cost is above `radius` is a stray. It costs `beyond`, more than any chain of
    moves or shift of a center can, so the optimum has none unless it must; forbidding the arc
    instead would leave nothing to iterate on. Leaving the previous cluster costs `move`. `unit` is
    the load of one unit of flow. `held` pins rows by key, in ascending order.
    """

    outlier: float | None = None
    radius: float = np.inf
    beyond: float = 0.0
    move: float = 0.0
    unit: float | None = None
    held: tuple[Keys, Ints] | None = None

    @property
    def has_radius(self) -> bool:
        return self.radius < np.inf

    def touch(self, rows: Rows) -> bool:
        return self.outlier is not None or self.has_radius or bool(rows.marks)

    def pins(self, rows: Rows, index: Index) -> Ints | None:
        pins = rows.marks[PIN][index] if PIN in rows.marks else None
        if self.held is None:
            return pins
        (keys, clusters), own = self.held, rows.keys[index]
        found = np.searchsorted(keys, own).clip(max=len(keys) - 1)
        return np.where(keys[found] == own, clusters[found], -1 if pins is None else pins)

    def costs(self, rows: Rows, index: Index, clusters: Ints, distances: Floats, k: int) -> Floats:
        weights = 1.0 if rows.weights is None else rows.weights[index]
        costs, units = distances * weights, _mark(rows, UNITS, index, 1)
        if self.has_radius:
            least = self.beyond / units
            costs = np.where(distances > self.radius, least + np.minimum(costs, least / 16), costs)
        if SCATTER in rows.marks:
            costs += rows.marks[SCATTER][index] / units
        if self.outlier is not None:
            costs = np.where(clusters == k - 1, self.outlier * weights, costs)
        if self.move and PREVIOUS in rows.marks:
            costs += self.move * self._moved(rows, index, clusters, k) / units
        if (pins := self.pins(rows, index)) is not None:
            costs[(pins >= 0) & (pins != clusters)] = np.inf
        return costs

    def _moved(self, rows: Rows, index: Index, clusters: Ints | int, k: int) -> Floats:
        previous = rows.marks[PREVIOUS][index]
        leaves = (previous != clusters) | (previous >= k - (self.outlier is not None))
        return np.asarray(leaves * _mark(rows, STAYERS, index, previous >= 0), np.float64)

    def surcharges(self, rows: Rows, index: Ints, k: int) -> tuple[Floats, Ints]:
        """Return the least that each row adds to its arcs, and the one cluster exempt, or -1."""
        added, favored = np.zeros(len(index)), np.full(len(index), -1)
        if self.move and PREVIOUS in rows.marks:
            added += self.move * self._moved(rows, index, -2, k)
            favored = np.where(rows.marks[PREVIOUS][index] < k, rows.marks[PREVIOUS][index], -1)
        added = (added + _mark(rows, SCATTER, index, 0)) / _mark(rows, UNITS, index, 1)
        if (pins := self.pins(rows, index)) is not None:
            added[pins >= 0], favored = np.inf, np.where(pins >= 0, pins, favored)
        return added, favored

    def stray_floors(self, rows: Rows, index: Index) -> Any:
        """Return the least cost of a row's arcs beyond the radius, however far they reach."""
        return self.beyond / _mark(rows, UNITS, index, 1)

    def counts(
        self, rows: Rows, index: Ints, clusters: Ints, amounts: Ints, strays: Any, k: int
    ) -> Floats:
        """Total each cluster's input rows, load, moved rows and strays, in shape (k, 4)."""
        copies = amounts / _mark(rows, UNITS, index, 1)
        each = (
            _mark(rows, MEMBERS, index, 1),
            _mark(rows, LOAD, index, 1),
            self._moved(rows, index, clusters, k) if PREVIOUS in rows.marks else 0,
            strays,
        )
        return np.column_stack([np.bincount(clusters, copies * value, k) for value in each])


def _mark(rows: Rows, name: str, index: Index, otherwise: Any) -> Any:
    return rows.marks[name][index] if name in rows.marks else otherwise
