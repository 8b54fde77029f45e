"""The cheapest move between each pair of clusters, kept current as rows change cluster.

A move takes one row from an arc that carries flow to another arc of the same row. The moves of
one pair of clusters form an edge, and sit in a pairing heap keyed by their change in cost. That
key does not depend on the prices, so a heap stays ordered while the prices move.
"""

import numpy as np

from .._types import Floats, Ints
from .compiled import inlined, kernel

NONE = -1

# Columns of the `moves` table; `keys` holds each move's change in cost.
SOURCE, TARGET, CHILD, SIBLING = range(4)
# Columns of the `edges` table; `cheapest` holds the key of each edge's top move.
TAIL, HEAD, TOP, NEXT = range(4)
# Entries of `used`.
MOVES, EDGES = range(2)

# moves, keys, edges, cheapest, each cluster's first edge, a hash table of edges, used
Graph = tuple[Ints, Floats, Ints, Floats, Ints, Ints, Ints]


@kernel
def empty_graph(k: int, capacity: int) -> Graph:
    most_edges = min(k * k, capacity)
    slots = 4
    while slots < 2 * most_edges:
        slots *= 2
    return (
        np.empty((capacity, 4), np.int32),
        np.empty(capacity),
        np.empty((most_edges, 4), np.int32),
        np.empty(most_edges),
        np.full(k, NONE, np.int32),
        np.full(slots, NONE, np.int32),
        np.zeros(2, np.int64),
    )


@inlined
def _edge(edges: Ints, first: Ints, table: Ints, used: Ints, tail: int, head: int) -> int:
    """Find the edge from `tail` to `head`, or add it with no moves."""
    mask = len(table) - 1
    slot = ((np.int64(tail) * len(first) + head) * 0x9E3779B1 >> 11) & mask
    edge = table[slot]
    while edge != NONE and (edges[edge, TAIL] != tail or edges[edge, HEAD] != head):
        slot = (slot + 1) & mask
        edge = table[slot]
    if edge == NONE:
        edge = table[slot] = used[EDGES]
        used[EDGES] += 1
        edges[edge, TAIL], edges[edge, HEAD], edges[edge, TOP] = tail, head, NONE
        edges[edge, NEXT], first[tail] = first[tail], edge
    return edge  # type: ignore[no-any-return]


@inlined
def _meld(moves: Ints, keys: Floats, one: int, other: int) -> int:
    if one == NONE:
        return other
    if keys[other] < keys[one]:
        one, other = other, one
    moves[other, SIBLING], moves[one, CHILD] = moves[one, CHILD], other
    return one


@inlined
def _pop(moves: Ints, keys: Floats, top: int) -> int:
    """Return the heap without its top: meld the children in pairs, then the pairs in reverse."""
    pairs, child = NONE, moves[top, CHILD]
    while child != NONE:
        second, rest = moves[child, SIBLING], NONE
        if second != NONE:
            rest = moves[second, SIBLING]
            child = _meld(moves, keys, child, second)
        moves[child, SIBLING] = pairs
        pairs, child = child, rest
    top = NONE
    while pairs != NONE:
        rest = moves[pairs, SIBLING]
        top, pairs = _meld(moves, keys, top, pairs), rest
    return top


@inlined
def offer(graph: Graph, cluster: Ints, cost: Floats, source: int, target: int) -> None:
    """Add the move from arc `source`, which has gained flow, to arc `target`."""
    moves, keys, edges, cheapest, first, table, used = graph
    move = used[MOVES]
    used[MOVES] += 1
    moves[move, SOURCE], moves[move, TARGET], moves[move, CHILD] = source, target, NONE
    keys[move] = cost[target] - cost[source]
    edge = _edge(edges, first, table, used, cluster[source], cluster[target])
    top = edges[edge, TOP] = _meld(moves, keys, edges[edge, TOP], move)
    cheapest[edge] = keys[top]


@inlined
def withdraw(graph: Graph, flow: Ints, tail: int, head: int) -> None:
    """Drop the top moves of an edge whose rows have left. Deeper ones wait until they surface."""
    moves, keys, edges, cheapest, first, table, used = graph
    edge = _edge(edges, first, table, used, tail, head)
    top = edges[edge, TOP]
    while top != NONE and flow[moves[top, SOURCE]] == 0:
        top = _pop(moves, keys, top)
    edges[edge, TOP] = top
    cheapest[edge] = np.inf if top == NONE else keys[top]
