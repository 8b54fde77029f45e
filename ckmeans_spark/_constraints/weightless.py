"""The rules that label rows of weight 0. Runs on executors.

Such a row costs the same wherever it lies, so the cost cannot place it. These rules give it a
weight for that purpose alone. `_clustering.weightless` finds them where there are bounds.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._assignment.labeling import RUN_ARCS, Labeling, candidate_moves
from .._core.arrays import tiles
from .._core.keys import pooled_keys
from .._core.rows import MEMBERS, UNITS, Rows
from .._core.types import Floats, Ints, Mask
from .move_penalty import MovePenalty
from .pin import PIN


def pooled(rows: Rows) -> Rows:
    """Key the rows of weight 0 by their constraint columns alone, so that they can merge."""
    index = np.flatnonzero(rows.weightless)
    columns = {name: own[index] for name, own in rows.columns.items() if name != UNITS}
    keys = rows.keys.copy()
    keys[index] = pooled_keys(len(index), rows.width, columns)
    return replace(rows, keys=keys)


def pooled_and_merged(rows: Rows) -> Rows:
    return pooled(rows).merged()[0] if rows.weightless.any() else rows


def with_light_weight(weight: float, rows: Rows) -> Rows:
    """Give the rows of weight 0 this weight, under the keys that they have."""
    assert rows.weights is not None
    given = weight * rows.columns.get(MEMBERS, 1) / rows.units
    return replace(rows, weights=np.where(rows.weightless, given, rows.weights))


def fields_of(labeling: Labeling) -> dict[str, Any]:
    return {field.name: getattr(labeling, field.name) for field in fields(Labeling)}


@dataclass(frozen=True, kw_only=True)
class FirstStageLabeling(Labeling):
    """A labeling that holds for rows as a first stage saw them, which is after a `change`."""

    change: Callable[[Rows], Rows]

    def apply(self, rows: Rows) -> tuple[Ints, Ints]:
        return super().apply(self.change(rows))


@dataclass(frozen=True)
class Ties:
    """The near ties of a `rule`: moves that add at most `reach` to a row's cost plus price."""

    rule: Labeling
    reach: Floats

    def moves(self, rows: Rows) -> tuple[Ints, Ints, Ints]:
        """Return the row, the home and the target of each such move of a row that has weight."""
        index, found = np.flatnonzero(~rows.weightless), [np.empty((3, 0), np.int64)]
        for part in tiles(len(index), len(self.reach), RUN_ARCS):
            tile = rows.take(index[part])
            near = candidate_moves(tile, self.rule.costs, self.rule.prices, self.reach / 2)
            found.append(np.array([index[part][near.rows], near.homes[near.rows], near.targets]))
        tied, homes, targets = np.hstack(found)
        return tied, homes, targets


@dataclass(frozen=True)
class FreeRows:
    """The rows that a second stage may move: those of weight 0, and any that have `ties`.

    In that stage, a row of weight 0 has this `weight`.
    """

    weight: float = 1.0
    ties: Ties | None = None

    def flags(self, rows: Rows) -> Mask:
        flags = rows.weightless
        if self.ties is not None:
            flags[self.ties.moves(rows)[0]] = True
        return flags

    def weighed(self, rows: Rows) -> Rows:
        """Return free rows as the second stage sees them, where other rows may be pinned."""
        columns = {PIN.name: np.full(len(rows), -1), **rows.columns}
        return replace(with_light_weight(self.weight, rows), columns=columns)


@dataclass(frozen=True, kw_only=True)
class TwoStageLabeling(Labeling):
    """A labeling in which the `free` rows, unless listed, go where a `second` one puts them."""

    free: FreeRows
    second: Labeling

    def homes(self, rows: Rows) -> Ints:
        free = self.free.flags(rows)
        if not free.any():
            return super().homes(rows)
        homes = np.empty(len(rows), np.int64)
        if not free.all():
            homes[~free] = super().homes(rows.take(np.flatnonzero(~free)))
        homes[free] = self._second_homes(rows.take(np.flatnonzero(free)))
        return homes

    def _second_homes(self, rows: Rows) -> Ints:
        return self.second.homes(self.free.weighed(rows))


class NearestIfWeightless(TwoStageLabeling):
    """A rule for rows that are each labeled alone. Those of weight 0 ignore the prices."""

    @classmethod
    def of(cls, rule: Labeling, unpriced: Labeling) -> "NearestIfWeightless":
        """Extend a `rule`, given the one that has the same constraints and no prices."""
        costs = replace(unpriced.costs, terms=unpriced.costs.terms.without(MovePenalty))
        return cls(**fields_of(rule), free=FreeRows(), second=replace(unpriced, costs=costs))

    def _second_homes(self, rows: Rows) -> Ints:
        """Take the nearest center, unless a row saves a move penalty by staying where it was."""
        homes, terms = super()._second_homes(rows), self.costs.terms
        k = len(self.prices) - terms.extra
        favored = terms.surcharges(rows, np.arange(len(rows)), k)[1]
        index = np.flatnonzero(favored >= 0)
        if terms.cutoff is not None:
            index = index[~terms.cutoff.is_past(self.costs.view(rows, index, favored[index]))]
        homes[index] = favored[index]
        return homes
