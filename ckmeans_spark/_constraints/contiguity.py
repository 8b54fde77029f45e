"""Contiguity: every cluster is one connected piece. `_clustering.contiguity` searches for that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from .._core.errors import InputError
from .._core.settings import Setting
from .._core.types import Floats
from .._core.values import boolean, one_of
from .base import Clash, Constraint, Figure, Lookup, Need
from .columns import ConstraintColumn, Kind
from .neighbors import ID, Neighbors
from .problem_draft import Draft

# The search holds every row on the driver, with its neighbors and a few arcs.
MAX_UNITS = 500_000
_NAMED_BRIDGES = 100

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
_SWITCHES = ("contiguous", "neighborsCol", "bridges")
_CLASHES = {
    "apartCol": "the search for connected plans moves one row at a time",
    "outlierDistance": "outliers would cut holes into the graph",
    "maxOutliers": "outliers would cut holes into the graph",
}


class Pairs(NamedTuple):
    """The pairs of ids that a `source` lists. The `doubtful` ones count only if rows have them."""

    source: str
    sure: Sequence[tuple[str, str]]
    doubtful: Sequence[tuple[str, str]]

    @classmethod
    def of(cls, source: str, pairs: Sequence[tuple[str, str]], skips_rows: bool) -> "Pairs":
        """A row that is skipped takes its pairs with it."""
        return cls(source, (), pairs) if skips_rows else cls(source, pairs, ())


@dataclass(frozen=True)
class Contiguity(Constraint):
    """The constraint that each cluster's rows are connected in the graph of `neighbors`."""

    has_ids: bool
    has_lists: bool
    joins_islands: bool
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
        Setting(
            "bridges",
            None,
            one_of("auto"),
            "NAME",
            "auto adds to the neighbors the shortest pair that joins each island to other rows.",
        ),
    )
    figures = (Figure("bridges", "bridges", "bridges_", "The pairs of ids that were added."),)
    needs = (Need("neighborsCol", "idCol", "by which it names the rows"),)
    clashes = tuple(Clash(own, *clash) for own in _SWITCHES for clash in _CLASHES.items())
    restricts = places_weightless = needs_points = True

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self | None:
        if not any(values[name] for name in _SWITCHES):
            return None
        has_ids, has_lists = (values[name] is not None for name in ("idCol", "neighborsCol"))
        return cls(has_ids, has_lists, joins_islands=values["bridges"] is not None)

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

    def between(self, table: Lookup, pairs: Pairs) -> Self:
        """Return it with these `pairs` as its neighbors."""
        return replace(self, neighbors=_checked(table, pairs))

    def bridged(self, table: Lookup, pairs: Pairs) -> Self:
        """Return it with these `pairs` added to the neighbors that it has or would find."""
        bridges, own = _checked(table, pairs), self.informed(table).neighbors
        neighbors = replace(own or Neighbors(), ids=bridges.ids, bridges=bridges.pairs)
        return replace(self, neighbors=neighbors)

    def count(self, draft: Draft) -> None:
        check_units(draft.rows)

    def apply(self, draft: Draft) -> None:
        draft.neighbors = replace(self.neighbors or Neighbors(), joins_islands=self.joins_islands)
        draft.is_on_driver = True

    def report(self, tallies: Mapping[str, Floats], k: int) -> dict[str, Any]:
        return {}  # The graph knows the bridges.

    def describe(self, figures: Mapping[str, Any]) -> str:
        added = f" {bridges_sentence(figures['bridges'])}" if "bridges" in figures else ""
        return f"Every cluster is one connected piece.{added}"


def bridges_sentence(bridges: Sequence[Sequence[str]]) -> str:
    shown = "; ".join(f"{one[:60]!r} to {other[:60]!r}" for one, other in bridges[:_NAMED_BRIDGES])
    more = len(bridges) - _NAMED_BRIDGES
    return f"Bridges: {shown or 'none'}{f' (and {more:,} more)' * (more > 0)}."


def _checked(table: Lookup, pairs: Pairs) -> Neighbors:
    ids = [id for id, _ in table.lists(_ID, None, MAX_UNITS + 1)]
    check_units(len(ids))
    known = filter(set(ids).issuperset, pairs.doubtful)
    return Neighbors.of(ids, [*pairs.sure, *known], pairs.source)


def check_units(count: int, rule: str = "<<contiguous>>") -> None:
    if count > MAX_UNITS:
        raise InputError(
            f"{rule} takes at most {MAX_UNITS:,} rows, as its search holds them all on the "
            "driver. Merge small units first, or cluster regions by <<groupCol>>."
        )
