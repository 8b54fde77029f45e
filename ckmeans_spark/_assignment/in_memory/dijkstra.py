"""The cheapest chain of moves from a node in excess to one in deficit."""

from typing import NamedTuple

import numpy as np

from ..._core.types import Floats, Ints, Mask
from .compiled import inlined
from .moves import HEAD, NEXT, NONE, Graph


class Nodes(NamedTuple):
    """The nodes of the price search: the clusters, and after them the slack node.

    `prices`, `excess` and `stuck` have shape (k + 1,). A node is stuck if no deficit can be
    reached from it. `intake`, what a cluster passes to the slack node, and its bounds have (k,).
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
    nodes = len(graph.first) + 1
    capacity = len(graph.edges) + 2 * nodes
    parent, touched = np.empty((2, nodes), np.int64)
    return Tree(
        np.full(nodes, np.inf), parent, touched, np.empty(capacity), np.empty(capacity, np.int64)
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
def _along_edges(origin: int, graph: Graph, nodes: Nodes, tree: Tree) -> tuple[int, int]:
    """Search with a heap. Return the goal, and how many nodes were touched."""
    prices, excess, _, intake, lower, upper = nodes
    distance, parent, touched, keys, queued = tree
    edges, cheapest, slack = graph.edges, graph.cheapest, len(lower)
    goal, limit = NONE, np.inf
    distance[origin], touched[0], count = 0.0, origin, 1
    size = _push(keys, queued, 0, 0.0, origin)
    while size and keys[0] < limit:
        here, node = keys[0], queued[0]
        size = _drop_first(keys, queued, size)
        if here > distance[node]:
            continue
        # One loop serves all edges: a cluster's moves and then its way to the slack node, or
        # the slack node's way to each cluster.
        edge = NONE if node == slack else graph.first[node]
        spoke, spokes, price = 0, slack if node == slack else 1, prices[node]
        while edge != NONE or spoke < spokes:
            if edge != NONE:
                head, step, edge = edges[edge, HEAD], cheapest[edge], edges[edge, NEXT]
            elif node == slack:
                head, step = spoke, 0.0 if intake[spoke] > lower[spoke] else np.inf
                spoke += 1
            else:
                head, step, spoke = slack, 0.0 if intake[node] < upper[node] else np.inf, 1
            there = here + max(0.0, step + (prices[head] - price))
            if there < min(limit, distance[head]):
                if distance[head] == np.inf:
                    touched[count] = head
                    count += 1
                distance[head], parent[head] = there, node
                if excess[head] < 0:
                    goal, limit = head, there
                else:
                    size = _push(keys, queued, size, there, head)
    return goal, count


@inlined
def _along_matrix(origin: int, graph: Graph, nodes: Nodes, tree: Tree) -> tuple[int, int]:
    """Search few nodes a whole row of the matrix at a time, in vector lanes with no branch.

    A distance's bits order as its value does, and the least of integers is found in lanes too.
    """
    prices, excess, _, intake, lower, upper = nodes
    distance, parent, touched, _, waiting = tree
    matrix, slack, width = graph.matrix, len(lower), len(prices)
    never = np.float64(np.inf).view(np.int64)
    for head in range(width):
        waiting[head] = never
    node, count, distance[origin] = origin, 0, 0.0
    while True:
        touched[count], waiting[node] = node, never
        count += 1
        if excess[node] < 0:
            return node, count
        if node == slack:
            for head in range(slack):
                matrix[slack, head] = 0.0 if intake[head] > lower[head] else np.inf
        else:
            matrix[node, slack] = 0.0 if intake[node] < upper[node] else np.inf
        here, price, least = distance[node], prices[node], never
        for head in range(width):
            step = matrix[node, head] + (prices[head] - price)
            there = here + (step if step > 0 else 0.0)
            known, before, key = distance[head], parent[head], waiting[head]
            nearer = there < known
            distance[head] = there if nearer else known
            parent[head] = node if nearer else before
            waiting[head] = key = np.float64(there).view(np.int64) if nearer else key
            least = min(least, key)
        if least == never:
            return NONE, count
        node = 0
        for head in range(width):
            node = max(node, head if waiting[head] == least else 0)


@inlined
def shortest_path(origin: int, graph: Graph, nodes: Nodes, tree: Tree) -> int:
    """Return the nearest node in deficit, and raise the prices so that the way there is free.

    If there is none, mark every node within reach as stuck and return NONE.
    """
    distance = tree.distance
    dense = len(graph.matrix) > 0
    if dense:
        goal, count = _along_matrix(origin, graph, nodes, tree)
    else:
        goal, count = _along_edges(origin, graph, nodes, tree)
    limit = distance[goal]
    for node in tree.touched[:count]:
        if goal == NONE:
            nodes.stuck[node] = True
        elif distance[node] < limit:
            nodes.prices[node] += limit - distance[node]
        distance[node] = np.inf
    for node in range(len(distance) * dense):
        distance[node] = np.inf
    return goal
