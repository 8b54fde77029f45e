"""The move penalty: a row pays for leaving the cluster that it was in last time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._assignment.terms import ArcView, Surcharge, Term
from .._core.rows import Rows
from .._core.settings import Setting
from .._core.types import Floats, Ints
from .._core.values import nonnegative
from .base import Constraint, Figure, Need
from .columns import ConstraintColumn, Kind
from .link import rows_with_value
from .problem_draft import Draft
from .statistics import ClusterSums
from .territories import weighs_by_load

PREVIOUS = ConstraintColumn(
    "previous", Kind.CLUSTER, "Column with each row's cluster of last time, or null."
)


@dataclass(frozen=True)
class MovePenalty(Constraint, Term):
    """A charge of `move_penalty` for each row that leaves its cluster, whatever its weight.

    Territories that weigh rows by their loads charge it `by_weight`. Otherwise a border would move
    only the heavy rows, and leave the light ones behind as enclaves.
    """

    move_penalty: float | None
    by_weight: bool = False

    columns = (PREVIOUS,)
    settings = (
        Setting(
            "movePenalty",
            None,
            nonnegative,
            "X",
            "Cost of leaving the previous cluster, in squared distance.",
        ),
    )
    figures = (
        Figure("moved", "numMoved", "n_moved_", "The rows that left their previous cluster."),
    )
    needs = (Need("movePenalty", "previousCol", "which says where each row was", to_fit=True),)

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self | None:
        if values[PREVIOUS.setting.name] is None:
            return None
        return cls(values["movePenalty"], weighs_by_load(values))

    def measure(self, rows: Rows) -> ClusterSums:
        return ClusterSums.of(PREVIOUS.name, rows)

    def apply(self, draft: Draft) -> None:
        draft.add(self)
        draft.first_means.append(draft.statistics(self))
        heaviest = draft.heaviest if self.by_weight else 1
        draft.dearest_surcharge += (self.move_penalty or 0.0) * heaviest

    def _moved(self, arcs: ArcView) -> Floats:
        """Count the rows that each arc moves. Those of a cluster that is gone move anywhere."""
        previous = arcs.column(PREVIOUS.name)
        leaves = (previous != arcs.clusters) | (previous >= arcs.k)
        return leaves * rows_with_value(arcs.rows, arcs.index, PREVIOUS)

    def costs(self, arcs: ArcView, costs: Floats) -> Floats:
        if not self.move_penalty:
            return costs
        return costs + self._charged(self._moved(arcs), arcs.rows, arcs.index)

    def _charged(self, moved: Floats, rows: Rows, index: Ints | slice) -> Floats:
        """Return the penalty for one unit of flow of rows that each stand for `moved` ones."""
        penalty = self.move_penalty or 0.0
        if self.by_weight and rows.weights is not None:
            return np.asarray(penalty * (moved > 0) * rows.weights[index])
        return np.asarray(penalty * moved / rows.units_at(index))

    def surcharge(self, rows: Rows, index: Ints, k: int) -> Surcharge | None:
        if not self.move_penalty:
            return None
        previous = rows.columns[PREVIOUS.name][index]
        amounts = self._charged(rows_with_value(rows, index, PREVIOUS), rows, index)
        return Surcharge(amounts, np.where(previous < k, previous, -1))

    def tallies(self, arcs: ArcView) -> dict[str, Any]:
        return {"moved": self._moved(arcs)}

    def describe(self, figures: Mapping[str, Any]) -> str:
        return (
            f"Rows that left their previous cluster: {figures['moved']:,}, at a penalty of "
            f"{self.move_penalty or 0:g} {'for each unit of load' if self.by_weight else 'each'}."
        )
