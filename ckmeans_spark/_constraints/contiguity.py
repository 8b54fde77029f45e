"""Contiguity: every cluster is one connected piece. `_clustering.contiguity` searches for that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from .._core.errors import InputError
from .._core.settings import Setting
from .._core.values import boolean
from .base import Clash, Constraint, Lookup, Need
from .columns import ConstraintColumn, Kind
from .neighbors import ID, Neighbors
from .problem_draft import Draft

# The search holds every row on the driver, with its neighbors and a few arcs.
MAX_UNITS = 500_000
Pairs = Sequence[tuple[str, str]]

_ID = ConstraintColumn(
    ID,
    Kind.CODE,
    "Column of unique ids. It names rows in messages, reports and neighbors, and is never a "
    "feature.",
    blanks=("",),
)
_NEIGHBORS = ConstraintColumn(
    "neighbors", Kind.KEY, "Column with the list of each row's neighbors, by their ids."
)
_SWITCHES = ("contiguous", "neighborsCol")
_CLASHES = {
    "linkCol": "the rows of a link need not touch",
    "apartCol": "the search for connected plans moves one row at a time",
    "outlierDistance": "outliers would cut holes into the graph",
    "maxOutliers": "outliers would cut holes into the graph",
}


@dataclass(frozen=True)
class Contiguity(Constraint):
    """The constraint that each cluster's rows are connected in the graph of `neighbors`."""

    has_ids: bool
    has_lists: bool
    neighbors: Neighbors | None = field(default=None, compare=False)

    columns = (_ID, _NEIGHBORS)
    settings = (
        Setting(
            "contiguous",
            False,
            boolean,
            "",
            "Every cluster is one connected piece. With no neighbors given, they are polygons that "
            "share an edge, lines that touch, or the Delaunay neighbors of points.",
        ),
    )
    needs = (Need("neighborsCol", "idCol", "by which it names the rows"),)
    clashes = tuple(Clash(own, *clash) for own in _SWITCHES for clash in _CLASHES.items())
    restricts = places_weightless = True

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self | None:
        if not any(values[name] for name in _SWITCHES):
            return None
        return cls(values["idCol"] is not None, values["neighborsCol"] is not None)

    @property
    def needs_all_rows(self) -> bool:
        return True

    @property
    def read_columns(self) -> tuple[ConstraintColumn, ...]:
        return (_ID,) * self.has_ids

    def informed(self, table: Lookup) -> Self:
        if self.neighbors is not None or not self.has_lists:
            return self
        rows = table.lists(_ID, _NEIGHBORS.setting.name, MAX_UNITS + 1)
        check_units(len(rows))
        pairs = ((id, other) for id, others in rows for other in others)
        return replace(
            self, neighbors=Neighbors.of([id for id, _ in rows], pairs, "<<neighborsCol>>")
        )

    def between(self, table: Lookup, pairs: Pairs, source: str, doubtful: Pairs = ()) -> Self:
        """Return it with the `pairs` that `source` lists, and the `doubtful` ones that are ids."""
        ids = [id for id, _ in table.lists(_ID, None, MAX_UNITS + 1)]
        check_units(len(ids))
        known = filter(set(ids).issuperset, doubtful)
        return replace(self, neighbors=Neighbors.of(ids, [*pairs, *known], source))

    def count(self, draft: Draft) -> None:
        check_units(draft.rows)

    def apply(self, draft: Draft) -> None:
        draft.neighbors = self.neighbors or Neighbors()

    def describe(self, figures: Mapping[str, Any]) -> str:
        return "Every cluster is one connected piece."


def check_units(count: int) -> None:
    if count > MAX_UNITS:
        raise InputError(
            f"<<contiguous>> takes at most {MAX_UNITS:,} rows, as its search holds them all on the "
            "driver. Merge small units first, or cluster regions by <<groupCol>>."
        )
