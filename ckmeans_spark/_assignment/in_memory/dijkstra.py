"""The cheapest chain of moves that takes rows from a cluster in excess, or to one in deficit."""

from typing import NamedTuple

import numpy as np

from ..._core.types import Floats, Ints, Mask
from ..._jit.decorators import inlined
from .moves import HEAD, NEXT_OUT, NONE, Graph


class Nodes(NamedTuple):
    """The k clusters as nodes of the price search. The slack node's price is the last of `prices`.

    `intake` is what a cluster passes to the slack node, and `excess` what it holds beyond that, or
    lacks if negative. `stuck`, of shape (2, k), flags the clusters from which a search in that
    direction finds no end.
    """

    prices: Floats
    excess: Ints
    stuck: Mask
    intake: Ints
    lower: Ints
    upper: Ints


class Tree(NamedTuple):
    """The state of Dijkstra's algorithm. Between searches every `distance` is infinite.

    `touched` lists the nodes reached, and `keys` and `queued` are a binary heap of nodes.
    """

    distance: Floats
    parent: Ints
    touched: Ints
    keys: Floats
    queued: Ints


def empty_tree(graph: Graph) -> Tree:
    k = graph.first.shape[1]
    capacity = len(graph.edges) + k
    parent, touched = np.empty((2, k), np.int64)
    return Tree(
        np.full(k, np.inf), parent, touched, np.empty(capacity), np.empty(capacity, np.int64)
    )


@inlined
def _push(keys: Floats, nodes: Ints, size: int, key: float, node: int) -> int:
    """Add to a binary heap, and return its new size."""
    slot = size
    while slot and key < keys[(slot - 1) // 2]:
        parent = (slot - 1) // 2
        keys[slot], nodes[slot], slot = keys[parent], nodes[parent], parent
    keys[slot], nodes[slot] = key, node
    return size + 1


@inlined
def _drop_first(keys: Floats, nodes: Ints, size: int) -> int:
    """Remove the least entry of a binary heap, and return its new size."""
    size -= 1
    slot, child = 0, 1
    while child < size:
        child += child + 1 < size and keys[child + 1] < keys[child]
        if keys[size] <= keys[child]:
            break
        keys[slot], nodes[slot] = keys[child], nodes[child]
        slot, child = child, 2 * child + 1
    keys[slot], nodes[slot] = keys[size], nodes[size]
    return size


@inlined
def _to_end(nodes: Nodes, node: int, sign: int) -> float:
    """Return how far a cluster's price must move before it takes a row, or with sign -1 gives one.

    It does so at once to cancel its own deficit or excess. Otherwise its intake has to change,
    which it does at the slack node's price, if its bounds allow.
    """
    if sign * nodes.excess[node] < 0:
        return 0.0
    if not nodes.lower[node] <= nodes.intake[node] + sign <= nodes.upper[node]:
        return np.inf
    return max(0.0, sign * (nodes.prices[-1] - nodes.prices[node]))


@inlined
def _along_edges(
    origin: int, direction: int, graph: Graph, nodes: Nodes, tree: Tree
) -> tuple[int, float, int]:
    """Search with a heap. Return the goal, the length of the way there, and the nodes touched."""
    prices, edges, cheapest, sign = nodes.prices, graph.edges, graph.cheapest, 1 - 2 * direction
    distance, parent, touched, keys, queued = tree
    goal, limit = origin, _to_end(nodes, origin, sign)
    distance[origin], touched[0], count = 0.0, origin, 1
    size = _push(keys, queued, 0, 0.0, origin)
    while size and keys[0] < limit:
        here, node = keys[0], queued[0]
        size = _drop_first(keys, queued, size)
        edge = graph.first[direction, node] if here <= distance[node] else NONE
        while edge != NONE:
            other = edges[edge, HEAD - direction]
            there = here + max(0.0, cheapest[edge] + sign * (prices[other] - prices[node]))
            if there < min(limit, distance[other]):
                if distance[other] == np.inf:
                    touched[count] = other
                    count += 1
                distance[other], parent[other] = there, node
                size = _push(keys, queued, size, there, other)
                whole = there + _to_end(nodes, other, sign)
                goal, limit = (other, whole) if whole < limit else (goal, limit)
            edge = edges[edge, NEXT_OUT + direction]
    return goal, limit, count


@inlined
def _along_matrix(
    origin: int, direction: int, graph: Graph, nodes: Nodes, tree: Tree
) -> tuple[int, float, int]:
    """Search few nodes a whole row of the matrix at a time, in vector lanes with no branch.

    A distance's bits order as its value does, and the least of integers is found in lanes too.
    """
    distance, parent, touched, _, waiting = tree
    prices, k, sign = nodes.prices, len(distance), 1 - 2 * direction
    never = np.float64(np.inf).view(np.int64)
    for other in range(k):
        waiting[other] = never
    goal, limit = origin, np.inf
    node, count, distance[origin] = origin, 0, 0.0
    while True:
        touched[count], waiting[node] = node, never
        count += 1
        here, price, least = distance[node], prices[node], never
        whole = here + _to_end(nodes, node, sign)
        goal, limit = (node, whole) if whole < limit else (goal, limit)
        if limit <= here:
            return goal, limit, count
        steps = graph.matrix[direction, node]
        for other in range(k):
            step = steps[other] + sign * (prices[other] - price)
            there = here + (step if step > 0 else 0.0)
            known, before, key = distance[other], parent[other], waiting[other]
            nearer = there < known
            distance[other] = there if nearer else known
            parent[other] = node if nearer else before
            waiting[other] = key = np.float64(there).view(np.int64) if nearer else key
            least = min(least, key)
        if least >= np.float64(limit).view(np.int64):
            return goal, limit, count
        node = 0
        for other in range(k):
            node = max(node, other if waiting[other] == least else 0)


@inlined
def shortest_path(origin: int, direction: int, graph: Graph, nodes: Nodes, tree: Tree) -> int:
    """Return the cluster at which a chain from `origin` ends most cheaply, and make that way free.

    Forward, rows leave the origin and the prices along the way rise. Backward, rows come to it and
    the prices fall. If no chain ends, mark every cluster that was reached as stuck and return NONE.
    """
    distance, dense = tree.distance, graph.matrix.size > 0
    if dense:
        goal, limit, count = _along_matrix(origin, direction, graph, nodes, tree)
    else:
        goal, limit, count = _along_edges(origin, direction, graph, nodes, tree)
    for node in tree.touched[:count]:
        if limit == np.inf:
            nodes.stuck[direction, node] = True
        elif distance[node] < limit:
            nodes.prices[node] += (1 - 2 * direction) * (limit - distance[node])
        distance[node] = np.inf
    for node in range(len(distance) * dense):
        distance[node] = np.inf
    return goal if limit < np.inf else NONE
