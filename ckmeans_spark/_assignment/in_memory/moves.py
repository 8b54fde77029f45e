"""The cheapest move between each pair of clusters, kept current as rows change cluster.

A move takes one row from an arc that carries flow to another arc of the same row. The moves of
one pair of clusters form an edge, and sit in a pairing heap keyed by their change in cost. That
key does not depend on the prices, so a heap stays ordered while the prices move.
"""

from typing import NamedTuple

import numpy as np

from ..._core.threads import in_parallel, runs
from ..._core.types import Floats, Ints
from ..._jit.decorators import inlined, kernel
from .arcs import Arcs

NONE = -1

# Columns of the `moves` table.
SOURCE, TARGET, CHILD, SIBLING = range(4)
# Columns of the `edges` table. Each edge is in two lists: those out of its tail, and into its head.
TAIL, HEAD, TOP, NEXT_OUT, NEXT_IN = range(5)
# The directions in which a search can follow the edges.
FORWARD, BACKWARD = range(2)
# Entries of `used`.
MOVES, EDGES = range(2)

# The heaps into which `_fill` sorts an edge's moves. A power of two, as it serves as a mask.
_TIERS = 16
# Up to this k, Dijkstra's algorithm runs on a matrix of the edges. A tuning value.
_DENSE_K = 256
# 2^32 over the golden ratio, which spreads consecutive numbers over a hash table.
GOLDEN_HASH = 0x9E3779B1
# A move is kept if its reduced cost is within this many times the drift between its ends, plus
# this many standard deviations of all drifts. Tuning values: a move left out costs only a round.
_DRIFT_FACTOR = 3
_DRIFT_DEVIATIONS = 2
# Rough work for each row, from which `runs` decides whether threads pay.
_GATHER_WORK = 8


class Graph(NamedTuple):
    """The residual graph on the clusters: an edge for each pair, with a heap of its moves."""

    moves: Ints
    keys: Floats  # Each move's change in cost.
    edges: Ints
    cheapest: Floats  # The key of each edge's top move.
    matrix: Floats  # The same by direction and both ends, of shape (2, k, k), if k is small.
    first: Ints  # Each cluster's first edge in either direction, of shape (2, k).
    table: Ints  # A hash table of the edges.
    tiers: Ints  # Each edge's separate heaps, while it is filled.
    used: Ints


def _empty_graph(k: int, capacity: int) -> Graph:
    most_edges = min(k * k, capacity)
    matrix_side = k if k <= _DENSE_K else 0
    return Graph(
        np.empty((capacity, 4), np.int32),
        np.empty(capacity),
        np.empty((most_edges, 5), np.int32),
        np.empty(most_edges),
        np.full((2, matrix_side, matrix_side), np.inf),
        np.full((2, k), NONE, np.int32),
        np.full(2 << most_edges.bit_length(), NONE, np.int32),
        np.empty((most_edges, _TIERS), np.int32),
        np.zeros(2, np.int64),
    )


@inlined
def _edge(graph: Graph, tail: int, head: int) -> int:
    """Find the edge from `tail` to `head`, or add it with no moves."""
    edges, table, mask = graph.edges, graph.table, len(graph.table) - 1
    pair = np.int64(tail) * graph.first.shape[1] + head
    slot = (pair * GOLDEN_HASH) & mask
    edge: int = table[slot]
    while edge != NONE and (edges[edge, TAIL] != tail or edges[edge, HEAD] != head):
        slot = (slot + 1) & mask
        edge = table[slot]
    if edge == NONE:
        edge = table[slot] = graph.used[EDGES]
        graph.used[EDGES] += 1
        edges[edge, TAIL], edges[edge, HEAD], edges[edge, TOP] = tail, head, NONE
        edges[edge, NEXT_OUT], graph.first[FORWARD, tail] = graph.first[FORWARD, tail], edge
        edges[edge, NEXT_IN], graph.first[BACKWARD, head] = graph.first[BACKWARD, head], edge
        for tier in range(_TIERS):
            graph.tiers[edge, tier] = NONE
    return edge


@inlined
def _meld(moves: Ints, keys: Floats, one: int, other: int) -> int:
    """Join two pairing heaps, of which `one` may be empty, and return the top."""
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
def _set_top(graph: Graph, edge: int, top: int) -> None:
    graph.edges[edge, TOP] = top
    graph.cheapest[edge] = np.inf if top == NONE else graph.keys[top]
    if graph.matrix.size:
        tail, head = graph.edges[edge, TAIL], graph.edges[edge, HEAD]
        graph.matrix[FORWARD, tail, head] = graph.cheapest[edge]
        graph.matrix[BACKWARD, head, tail] = graph.cheapest[edge]


@inlined
def top_move(graph: Graph, tail: int, head: int) -> int:
    return graph.edges[_edge(graph, tail, head), TOP]


@kernel
def _gather(
    arcs: Arcs, owners: tuple[int, int], prices: Floats, drift: Floats, base: float, moves: Ints
) -> int:
    """List the moves of the current flow that lie within the band, with no branch on that."""
    start, _, cluster, cost, flow = arcs
    count = 0
    for owner in range(owners[0], owners[1]):
        first, last = start[owner], start[owner + 1]
        low, high = last, first  # The arcs with flow lie between these; most often there is one.
        for arc in range(first, last):
            low, high = (min(low, arc), arc) if flow[arc] else (low, high)
        for source in range(low, high + 1):
            if flow[source]:
                tail = cluster[source]
                ceiling = cost[source] + prices[tail] + base
                for target in range(first, last):
                    head = cluster[target]
                    moves[count, SOURCE], moves[count, TARGET] = source, target
                    near = cost[target] + prices[head] <= ceiling + abs(drift[head] - drift[tail])
                    count += near & (target != source)
    return count


@kernel
def _fill(graph: Graph, arcs: Arcs, prices: Floats) -> None:
    """Heap the gathered moves.

    A pairing heap sorts a node's children when that node is popped. So moves are first heaped
    by the exponent of their reduced cost, and the many dear ones are never touched again.
    """
    moves, keys, tiers, cluster = graph.moves, graph.keys, graph.tiers, arcs.cluster
    for move in range(graph.used[MOVES]):
        source, target = moves[move, SOURCE], moves[move, TARGET]
        moves[move, CHILD], keys[move] = NONE, arcs.cost[target] - arcs.cost[source]
        edge = _edge(graph, cluster[source], cluster[target])
        reduced = np.float64(keys[move] + (prices[cluster[target]] - prices[cluster[source]]))
        exponent = int(reduced.view(np.int64)) >> 52
        tier = exponent & (_TIERS - 1)
        tiers[edge, tier] = _meld(moves, keys, tiers[edge, tier], move)
    for edge in range(graph.used[EDGES]):
        top = NONE
        for tier in range(_TIERS):
            if tiers[edge, tier] != NONE:
                top = _meld(moves, keys, top, tiers[edge, tier])
        _set_top(graph, edge, top)


@inlined
def offer(graph: Graph, arcs: Arcs, source: int, target: int) -> None:
    """Add the move from arc `source`, which has gained flow, to arc `target`."""
    move = graph.used[MOVES]
    graph.used[MOVES] += 1
    graph.moves[move, SOURCE], graph.moves[move, TARGET] = source, target
    graph.moves[move, CHILD], graph.keys[move] = NONE, arcs.cost[target] - arcs.cost[source]
    edge = _edge(graph, arcs.cluster[source], arcs.cluster[target])
    _set_top(graph, edge, _meld(graph.moves, graph.keys, graph.edges[edge, TOP], move))


@inlined
def withdraw(graph: Graph, flow: Ints, tail: int, head: int) -> None:
    """Drop the top moves of an edge whose rows have left. Deeper ones wait until they surface."""
    edge = _edge(graph, tail, head)
    top = graph.edges[edge, TOP]
    while top != NONE and flow[graph.moves[top, SOURCE]] == 0:
        top = _pop(graph.moves, graph.keys, top)
    _set_top(graph, edge, top)


def graph_of(arcs: Arcs, prices: Floats, spare: int, drift: Floats | None = None) -> Graph:
    """Return the moves of the current flow, with room for `spare` more.

    Given how the prices `drift`ed in a similar search, leave out the moves that a few times
    that drift would not bring within reach.
    """
    parts = runs(len(arcs.start) - 1, _GATHER_WORK)
    offsets = np.cumsum([0] + [_most_moves(arcs, part) + 1 for part in parts])
    graph = _empty_graph(len(prices) - 1, int(offsets[-1]) + spare)
    if drift is None:
        drift = np.zeros(len(prices))
        base = np.inf
    else:
        base = _DRIFT_DEVIATIONS * np.std(drift)
        drift = _DRIFT_FACTOR * drift

    def gather(part: int) -> Ints:
        moves = graph.moves[offsets[part] :]
        owners = parts[part].start, parts[part].stop
        count = _gather(arcs, owners, prices, drift, base, moves)
        return moves[:count]

    for found in in_parallel(gather, range(len(parts))):
        graph.moves[graph.used[MOVES] :][: len(found)] = found
        graph.used[MOVES] += len(found)
    _fill(graph, arcs, prices)
    return graph


def _most_moves(arcs: Arcs, rows: slice) -> int:
    """Bound the moves: each arc is the target of one, unless its row's flow is split."""
    start = arcs.start[rows.start : rows.stop + 1]
    flow = arcs.flow[start[0] : start[-1]]
    splits = int(np.count_nonzero(flow)) - (len(start) - 1)
    if not splits:
        return len(flow)
    return len(flow) + splits * int(np.diff(start).max())


def cheapest_moves(arcs: Arcs, prices: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the tail, the head and the least change in cost of each edge."""
    graph = graph_of(arcs, prices, 0)
    edges = graph.edges[: graph.used[EDGES]]
    return edges[:, TAIL], edges[:, HEAD], graph.cheapest[: len(edges)]
