"""Which rows are neighbors: as the user lists them by their ids, or by where they lie."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._core.errors import NAMED_ROWS, InputError
from .._core.rows import Rows
from .._core.types import Floats, Ints
from .._metrics.squared import Haversine, Metric
from .columns import code_of

ID = "id"
# A triangulation grows too fast with the dimensions to go past this many.
_MAX_DIMENSIONS = 3
# Points spread by less than this share of their longest axis lie flat along that one.
_FLAT = 1e-9


@dataclass(frozen=True, eq=False)
class Neighbors:
    """The graph of contiguity: `pairs` of codes of ids, or None for the Delaunay neighbors."""

    pairs: Ints | None = None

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
        return cls(np.array([(codes[a], codes[b]) for a, b in pairs], np.int64).reshape(-1, 2))

    def graph(self, rows: Rows, metric: Metric) -> Any:
        """Return the symmetric adjacency matrix of `rows`, which are one copy each."""
        if self.pairs is None:
            pairs = _by_position(rows, metric)
        else:  # Some ids may be those of other groups, or of rows that were skipped.
            order = np.argsort(rows.columns[ID])
            codes = rows.columns[ID][order]
            found = np.searchsorted(codes, self.pairs).clip(max=len(codes) - 1)
            pairs = order[found[(codes[found] == self.pairs).all(axis=1)]]
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        # Older versions of SciPy search only graphs whose indices have 32 bits.
        both = np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0).astype(np.int32)
        return scipy.sparse.csr_array((np.ones(len(both)), tuple(both.T)), (len(rows), len(rows)))


def _some(ids: list[Any]) -> str:
    distinct = list(dict.fromkeys(ids))
    more = len(distinct) - NAMED_ROWS
    shown = ", ".join(repr(id[:60]) for id in distinct[:NAMED_ROWS])
    return f"{shown} (and {more:,} more)" if more > 0 else shown


def _by_position(rows: Rows, metric: Metric) -> Ints:
    """Return the Delaunay neighbors. Rows in one place take turns at that place's neighbors."""
    if rows.is_sparse or rows.width > _MAX_DIMENSIONS:
        raise InputError(
            "<<contiguous>> finds neighbors by itself only among points with up to "
            f"{_MAX_DIMENSIONS} features. Give the neighbors."
        )
    points, places, counts = np.unique(
        rows.points(slice(None)), axis=0, return_inverse=True, return_counts=True
    )
    edges = delaunay_pairs(_flattened(points) if isinstance(metric, Haversine) else points)
    order, starts = np.argsort(places.ravel(), kind="stable"), np.cumsum(counts) - counts
    turns = counts[edges].max(axis=1, initial=0)
    edges = np.repeat(edges, turns, axis=0)
    turn = np.arange(len(edges)) - np.repeat(np.cumsum(turns) - turns, turns)
    between = order[starts[edges] + turn[:, None] % counts[edges]]
    within = np.column_stack([order[:-1], order[1:]])
    return np.vstack([between, within[np.diff(places.ravel()[order]) == 0]])


def _flattened(points: Floats) -> Floats:
    """Project points on a sphere from opposite their middle. That keeps their neighbors."""
    units = points / np.linalg.norm(points, axis=1, keepdims=True)
    middle = units.mean(axis=0) + 1e-9 * np.array([1, 2, 3])
    axes = np.linalg.svd(middle[None])[2]
    heights = units @ (middle / np.linalg.norm(middle))
    return np.asarray(units @ axes[1:].T / (1 + heights).clip(1e-12)[:, None])


def delaunay_pairs(points: Floats) -> Ints:
    """Return each pair of distinct points that share an edge of their Delaunay triangulation."""
    centered = points - points.mean(axis=0)
    _, lengths, axes = np.linalg.svd(centered, full_matrices=False)
    centered = centered @ axes[lengths > _FLAT * lengths[0]].T
    if centered.shape[1] < 2:
        order = np.argsort(centered.sum(axis=1), kind="stable")
        return np.column_stack([order[:-1], order[1:]])
    mesh = scipy.spatial.Delaunay(centered)
    starts, others = mesh.vertex_neighbor_vertices
    pairs = np.column_stack([np.repeat(np.arange(len(points)), np.diff(starts)), others])
    # A point too close to another to be a vertex is that one's neighbor.
    return np.vstack([pairs[pairs[:, 0] < pairs[:, 1]], mesh.coplanar[:, [0, 2]]])
