"""Loads: the bounds count a column's sum, and each row stays whole.

That makes the assignment NP-hard. The solver gets its relaxation, in which each row is cut into
units of flow that may part, and `_clustering.rounding` rounds the result. Under side constraints or
contiguity, a linear program takes the loads uncut.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from .._assignment.linear_program.limits import LOAD_ROUNDOFF
from .._assignment.terms import ArcView, Term
from .._core.blocks import DIRECT_SMALL_RESULTS, Blocks
from .._core.bounds import Bounds
from .._core.errors import InfeasibleError, RowsAtFault
from .._core.rows import LOAD, Rows
from .._core.types import Floats
from .base import Constraint, Figure
from .columns import ConstraintColumn, Kind
from .problem_draft import Draft
from .size import SUM_ROUNDING
from .statistics import Largest

# The tally of each cluster's load.
LOADS = "loads"
# The flow stays below this, so that sums of it are exact in a double.
_MOST_UNITS = 2**47
# Loads that are not whole are cut this finely on average, which makes their rounding harmless.
_UNITS_A_ROW = 2**26


@dataclass(frozen=True)
class LoadStatistics:
    """A summary of loads: their `total`, whether all are `whole`, and the `loadless` rows."""

    total: float
    whole: bool
    loadless: int
    heaviest: Largest

    @classmethod
    def of(cls, rows: Rows, column: str = LOAD) -> "LoadStatistics":
        loads = rows.columns[column]
        return cls(
            float(loads @ rows.copies),
            bool((loads == np.floor(loads)).all()),
            int(rows.copies[loads == 0].sum()),
            Largest.of(rows, loads),
        )

    def plus(self, other: "LoadStatistics") -> "LoadStatistics":
        return LoadStatistics(
            self.total + other.total,
            self.whole and other.whole,
            self.loadless + other.loadless,
            self.heaviest.plus(other.heaviest),
        )


@dataclass(frozen=True)
class WholeRows(Constraint, Term):
    """The base of loads and links, whose rows count unequally toward the bounds and stay whole."""

    restricts = True

    def loads(self, draft: Draft) -> LoadStatistics:
        raise NotImplementedError

    def before_choosing_k(self, draft: Draft) -> None:
        """Name a row that no cluster can hold, before k is derived from so small a maximum."""
        if isinstance(draft.sizes.max_size, int | float) and draft.spare is None:
            self._check_heaviest(draft, draft.sizes.max_size, draft.k or 1)

    def apply(self, draft: Draft) -> None:
        self._check_heaviest(draft, draft.upper.max(), draft.clusters)
        loads = self.loads(draft)
        unit, draft.flow_bounds = _in_units(loads, draft.blocks.rows, draft.lower, draft.upper)
        if loads.whole and unit <= 1:
            draft.exact_units = round(loads.total / unit) + loads.loadless
        draft.terms = replace(draft.terms, unit=unit).plus(self)

    def tallies(self, arcs: ArcView) -> dict[str, Any]:
        return {LOADS: arcs.column(LOAD)}

    def _check_heaviest(self, draft: Draft, most: float, k: int) -> None:
        heaviest = self.loads(draft).heaviest
        if heaviest.value <= most * (1 + SUM_ROUNDING):
            return
        if draft.counts_load:
            is_link = draft.rows > draft.blocks.rows
            fault = f"has a load of {heaviest.value:,.12g}" + " with its linked rows" * is_link
        else:
            fault = f"is one of {heaviest.value:,.0f} linked rows"
        raise RowsAtFault(
            f"{{rows}} {fault}, but no cluster may hold more than {most:,.12g}, so the bounds are "
            f"proved impossible. {draft.room_for(heaviest.value, k)}, or split that row.",
            heaviest.row.keys,
            1,
        )


@dataclass(frozen=True)
class Loads(WholeRows):
    """The constraint under which the bounds count the sum of a column, in place of the rows."""

    columns = (
        ConstraintColumn(
            LOAD,
            Kind.AMOUNT,
            "Column of loads, 0 or more. The bounds then count its sum, and each row stays whole.",
            optional=False,
        ),
    )
    figures = (Figure(LOADS, "clusterLoads", "cluster_loads_", "The load of each cluster."),)

    def measure(self, rows: Rows) -> LoadStatistics:
        return LoadStatistics.of(rows)

    def loads(self, draft: Draft) -> LoadStatistics:
        return cast(LoadStatistics, draft.statistics(self))

    def count(self, draft: Draft) -> None:
        loads = self.loads(draft)
        draft.total, draft.heaviest, draft.counts_load = loads.total, loads.heaviest.value, True

    def report(self, tallies: Mapping[str, Floats], k: int) -> dict[str, Any]:
        return {LOADS: tallies[LOADS][:k]}

    def describe(self, figures: Mapping[str, Any]) -> str:
        return f"The loads run from {figures[LOADS].min():,.10g} to {figures[LOADS].max():,.10g}."


def _in_units(
    loads: LoadStatistics, rows: int, lower: Floats, upper: Floats
) -> tuple[float, Bounds]:
    """Choose the unit of flow, and bounds on flow that admit whatever meets the true ones.

    The unit is a power of two, so whole loads stay exact. Other loads are rounded, and a load of
    zero takes one unit. The bounds widen by that much, and the rounding step enforces the true
    ones.
    """
    unit, widening = 1.0, 0
    if not loads.whole or loads.loadless or loads.total > _MOST_UNITS:
        units = min(_MOST_UNITS, rows * _UNITS_A_ROW)
        unit = 2.0 ** math.ceil(math.log2((loads.total or 1) / units))
        widening = loads.loadless if loads.whole and unit <= 1 else rows
    if loads.whole:
        lower, upper = np.ceil(lower * (1 - LOAD_ROUNDOFF)), np.floor(upper * (1 + LOAD_ROUNDOFF))
    fits = lower.sum() * (1 - SUM_ROUNDING) <= loads.total <= upper.sum() * (1 + SUM_ROUNDING)
    if (lower > upper).any() or not fits:
        raise InfeasibleError(
            f"The loads are whole numbers that sum to {loads.total:.12g}, and no whole numbers "
            "within the bounds do, so they are proved impossible. Round the minimums down and "
            "the maximums up, or raise <<tolerance>>."
        )
    least = (np.floor(lower / unit) - widening).clip(0).astype(np.int64)
    return unit, Bounds(least, (np.ceil(upper / unit) + widening).astype(np.int64))


def _load_above(limit: float, blocks: Iterable[Rows]) -> float:
    return sum(
        float(np.where(block.columns[LOAD] > limit, block.columns[LOAD], 0) @ block.copies)
        for block in blocks
    )


def load_above(blocks: Blocks, limit: float) -> float:
    """Total the loads of the rows that each weigh more than `limit`, in a pass."""
    return blocks.reduce(partial(_load_above, limit), math.fsum, DIRECT_SMALL_RESULTS)
