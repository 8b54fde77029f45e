"""Which rows are neighbors: as the user lists them by their ids, or by where they lie."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._assignment.linear_program.limits import codes_of
from .._core.errors import NAMED_ROWS, InputError, InvalidRows
from .._core.rows import POINTS, Rows, linked_points
from .._core.types import Floats, Ints
from .._metrics.squared import Metric
from .columns import code_of
from .geometry import adjacency, components, pairs_by_position, shortest_bridges

ID = "id"
# A triangulation grows too fast with the dimensions to go past this many.
MAX_DIMENSIONS = 3


class Graph(NamedTuple):
    """The symmetric adjacency `matrix` of some rows, and its `bridges` as pairs of ids."""

    matrix: Any
    bridges: np.ndarray


@dataclass(frozen=True, eq=False)
class Neighbors:
    """The graph of contiguity: `pairs` of codes of `ids`, or None for the Delaunay neighbors.

    The `bridges` are further pairs. If it `joins_islands`, it adds as many more as that takes. In a
    graph that `is_compact`, borders have a cost, and points across a bay are no neighbors.
    """

    pairs: Ints | None = None
    ids: Mapping[int, str] = field(default_factory=dict)
    bridges: Ints | None = None
    joins_islands: bool = False
    is_compact: bool = False

    @classmethod
    def of(
        cls, ids: Sequence[str | None], pairs: Iterable[tuple[str, str]], source: str
    ) -> "Neighbors":
        """Check the `pairs` that `source` lists against the `ids` of all rows."""
        if None in ids:
            raise InputError("<<idCol>> has an empty cell, but neighbors need an id for every row.")
        if repeated := [id for id, count in Counter(ids).items() if count > 1]:
            raise InputError(f"<<idCol>> repeats {_some(repeated)}, but each row needs its own id.")
        codes, pairs = {id: code_of(str(id)) for id in ids}, list(pairs)
        if missing := [id for pair in pairs for id in pair if id not in codes]:
            raise InputError(
                f"{source} names {_some(missing)}, which no row has as its id. Correct or drop "
                "those pairs. Ids are compared as text, with any leading zeros."
            )
        coded = np.array([(codes[a], codes[b]) for a, b in pairs], np.int64).reshape(-1, 2)
        return cls(coded, {code: str(id) for id, code in codes.items()})

    @property
    def has_bridges(self) -> bool:
        return self.joins_islands or self.bridges is not None

    def graph(self, rows: Rows, metric: Metric) -> Graph:
        """Return the graph of `rows`, which are one copy each. A link has its rows' neighbors."""
        is_linked = POINTS in rows.columns
        owners = linked_points(rows, np.arange(len(rows)))[0] if is_linked else np.arange(len(rows))
        codes = codes_of(rows, ID)[1] if self.ids else np.empty(0, np.int64)
        if self.pairs is not None:
            pairs = _found_among(codes, self.pairs)
        elif rows.is_sparse or rows.width > MAX_DIMENSIONS:
            raise InputError(
                f"<<{'territories' if self.is_compact else 'contiguous'}>> finds neighbors by "
                f"itself only among points with up to {MAX_DIMENSIONS} features. Give the "
                "neighbors."
            )
        else:
            pairs = pairs_by_position(_points(rows), metric, self.is_compact)
        bridges = pairs[:0] if self.bridges is None else _found_among(codes, self.bridges)
        pairs = np.vstack([pairs, bridges])
        if self.joins_islands and self.pairs is not None:  # Delaunay neighbors leave no island.
            shortest = shortest_bridges(_points(rows), pairs)
            pairs, bridges = np.vstack([pairs, shortest]), np.vstack([bridges, shortest])
        if is_linked:
            _check_links_touch(rows, owners, pairs)
        ids = np.array([self.ids[code] for code in codes[bridges].ravel().tolist()], object)
        return Graph(adjacency(owners[pairs], len(rows)), ids.reshape(-1, 2))

    def named(self, rows: Rows) -> str:
        """Return the first few ids of these rows, for a message."""
        return _some([self.ids[code] for code in codes_of(rows, ID)[1].tolist()])


def _points(rows: Rows) -> Floats:
    """Return the point of each input row, with those of a link in a run."""
    if POINTS in rows.columns:
        return linked_points(rows, np.arange(len(rows)))[1]
    return rows.points(slice(None))


def _found_among(codes: Ints, pairs: Ints) -> Ints:
    """Return the places of `pairs` among the `codes`. Other groups' and skipped rows have none."""
    order = np.argsort(codes)
    found = np.searchsorted(codes[order], pairs).clip(max=len(codes) - 1)
    return order[found[(codes[order][found] == pairs).all(axis=1)]]


def _check_links_touch(rows: Rows, owners: Ints, pairs: Ints) -> None:
    pieces = components(pairs[owners[pairs[:, 0]] == owners[pairs[:, 1]]], len(owners))
    counts = np.bincount(owners[np.unique(pieces, return_index=True)[1]])
    if (counts > 1).any():
        raise InvalidRows(
            f"These rows share a value of <<linkCol>>, but lie in {counts.max()} pieces that do "
            "not touch, and a connected cluster needs each link in one: {rows}. Link only rows "
            "that touch, or add neighbors between them.",
            rows.keys[[counts.argmax()]],
            int((owners == counts.argmax()).sum()),
        )


def _some(ids: list[Any]) -> str:
    distinct = list(dict.fromkeys(ids))
    more = len(distinct) - NAMED_ROWS
    shown = ", ".join(repr(id[:60]) for id in distinct[:NAMED_ROWS])
    return f"{shown} (and {more:,} more)" if more > 0 else shown
