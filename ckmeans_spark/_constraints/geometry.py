"""Graphs from where points lie: Delaunay neighbors, and the shortest bridges between islands."""

from typing import Any

import numpy as np
import scipy

from .._core.grouping import by_code
from .._core.types import Floats, Ints, Mask
from .._metrics.squared import Haversine, Metric

# Points spread by less than this share of their longest axis lie flat along that one.
_FLAT = 1e-9
# An edge is short if one of its ends has the other among this many nearest. A tuning value.
_NEAREST = 12
# For an island up to this size, it is quicker to pass over its own points than to index the others.
_SMALL_ISLAND = 200


def adjacency(pairs: Ints, count: int) -> Any:
    """Return the symmetric matrix of these pairs among `count` points."""
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    # Older versions of SciPy search only graphs whose indices have 32 bits.
    both = np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0).astype(np.int32)
    return scipy.sparse.csr_array((np.ones(len(both)), tuple(both.T)), (count, count))


def components(pairs: Ints, count: int) -> Ints:
    """Number the parts of a graph that no path joins."""
    found = scipy.sparse.csgraph.connected_components(adjacency(pairs, count), directed=False)
    return np.asarray(found[1], np.int64)


def shortest_bridges(points: Floats, pairs: Ints) -> Ints:
    """Return pairs that join all islands: each gets its shortest, as in Boruvka's algorithm."""
    islands, bridges = components(pairs, len(points)), []
    tree = scipy.spatial.KDTree(points) if islands.any() else None
    while islands.any():
        mainland, joined = np.bincount(islands).argmax(), np.arange(islands.max() + 1)
        ways = [_way_out(tree, islands, own) for at, own in by_code(islands) if at != mainland]
        for _, *ends in sorted(ways):
            one, other = joined[islands[ends]]
            if one != other:
                joined[joined == other] = one
                bridges.append(ends)
        islands = np.unique(joined, return_inverse=True)[1][islands]
    return np.array(bridges, np.int64).reshape(-1, 2)


def _way_out(tree: Any, islands: Ints, own: Ints) -> tuple[float, int, int]:
    """Return the length and the ends of the shortest pair from the island of the points `own`."""
    if len(own) <= _SMALL_ISLAND:
        lengths, ends = tree.query(tree.data[own], len(own) + 1)
        lengths[islands[ends] == islands[own[0]]] = np.inf
    else:
        others = np.flatnonzero(islands != islands[own[0]])
        lengths, found = scipy.spatial.KDTree(tree.data[others]).query(tree.data[own], [1])
        ends = others[found]
    at, rank = np.unravel_index(lengths.argmin(), lengths.shape)
    return float(lengths[at, rank]), int(own[at]), int(ends[at, rank])


def pairs_by_position(points: Floats, metric: Metric, drops_long: bool) -> Ints:
    """Return the Delaunay neighbors. Rows in one place take turns at that place's neighbors."""
    points, places, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    edges = delaunay_pairs(_flattened(points) if isinstance(metric, Haversine) else points)
    if drops_long and len(points) > _NEAREST:
        edges = edges[_are_direct(points, edges)]
    order, starts = np.argsort(places.ravel(), kind="stable"), np.cumsum(counts) - counts
    turns = counts[edges].max(axis=1, initial=0)
    edges = np.repeat(edges, turns, axis=0)
    turn = np.arange(len(edges)) - np.repeat(np.cumsum(turns) - turns, turns)
    between = order[starts[edges] + turn[:, None] % counts[edges]]
    within = np.column_stack([order[:-1], order[1:]])
    return np.vstack([between, within[np.diff(places.ravel()[order]) == 0]])


def _are_direct(points: Floats, edges: Ints) -> Mask:
    """Flag the edges that are short, or whose circle holds no other point.

    The latter are the Gabriel graph, which is connected. It crosses a strait, but not a bay.
    """
    tree, (one, other) = scipy.spatial.KDTree(points), points[edges.T]
    lengths, reaches = np.linalg.norm(one - other, axis=1), tree.query(points, [_NEAREST + 1])[0]
    is_clear = tree.query((one + other) / 2)[0] >= lengths / 2 * (1 - _FLAT)
    return np.asarray(is_clear | (lengths <= reaches[edges, 0].max(axis=1)))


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
