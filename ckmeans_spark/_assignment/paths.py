"""The price search: successive shortest paths on a graph with one node for each cluster.

Problem. Row i sends `copies[i]` units along its arcs. Cluster j must get between `lower[j]` and
`upper[j]` of them. Minimize the total cost.

Invariant. Flow sits only on arcs that minimize cost plus price for their row. Each cluster
passes `intake[j]` units, always within its bounds, to a slack node k: the maximum if its price
is above the slack node's, the minimum if below. What a cluster holds beyond that is its excess.

Step. Dijkstra's algorithm, with the prices as potentials, finds the cheapest chain of moves
from a node in excess to one in deficit. Rows move along it, identical ones in bulk, and the
nodes that were scanned get dearer by just enough to keep the invariant.

Optimality. With no excess left the bounds hold, and the invariant is complementary slackness.
"""

from dataclasses import dataclass

import numpy as np

from .._bounds import Bounds
from .._types import Floats, Ints, Mask
from .compiled import inlined, kernel
from .costs import NOISE
from .moves import (
    HEAD,
    MOVES,
    NEXT,
    NONE,
    SOURCE,
    TARGET,
    TOP,
    Graph,
    empty_graph,
    offer,
    withdraw,
)


@dataclass(frozen=True)
class Arcs:
    """Row i owns the arcs from `start[i]` up to `start[i + 1]`. The search updates `flow`."""

    start: Ints
    row: Ints
    cluster: Ints
    cost: Floats
    flow: Ints

    @classmethod
    def of(cls, row: Ints, cluster: Ints, cost: Floats, rows: int) -> "Arcs":
        """Build from arcs in any order, with no flow."""
        order = np.argsort(row, kind="stable")
        return cls(
            np.concatenate([[0], np.cumsum(np.bincount(row, minlength=rows))]),
            row[order].astype(np.int32),
            cluster[order].astype(np.int32),
            cost[order],
            np.zeros(len(row), np.int64),
        )

    def __len__(self) -> int:
        return len(self.cost)


@kernel
def seat(
    start: Ints, cluster: Ints, cost: Floats, flow: Ints, copies: Ints, prices: Floats, slop: float
) -> tuple[Ints, Floats]:
    """Put all flow on each row's cheapest arcs. Return the sizes, and each row's least value."""
    sizes = np.zeros(len(prices) - 1, np.int64)
    values = np.empty(len(copies))
    for row in range(len(copies)):
        best, least = start[row], np.inf
        for arc in range(start[row], start[row + 1]):
            value = cost[arc] + prices[cluster[arc]]
            best, least = (arc, value) if value < least else (best, least)
        loose = copies[row]
        if flow[best] != loose:
            terms = abs(cost[best]) + abs(prices[cluster[best]])
            for arc in range(start[row], start[row + 1]):
                terms += abs(cost[arc]) + abs(prices[cluster[arc]]) if flow[arc] else 0.0
            for arc in range(start[row], start[row + 1]):
                if flow[arc] and arc != best:
                    if cost[arc] + prices[cluster[arc]] - least > NOISE * terms + slop:
                        flow[arc] = 0
                    sizes[cluster[arc]] += flow[arc]
                    loose -= flow[arc]
            flow[best] = loose
        sizes[cluster[best]] += loose
        values[row] = least
    return sizes, values


class Slop:
    """An absolute tolerance on ties, which stays zero unless rounding makes the search go round.

    Tied rows can pass the rounding error of a large price on to a small one, where it looks
    like a real preference that no price satisfies. The duality gap accounts for any slop.
    """

    def __init__(self) -> None:
        self.value = 0.0
        self._seen: set[bytes] = set()

    def note(self, sizes: Ints, prices: Floats) -> None:
        """Record the sizes that seating gave after a search that had met the bounds."""
        if sizes.tobytes() in self._seen:
            self.value = max(16 * self.value, 2.0**-64 * np.abs(prices).max(), 1e-300)
        self._seen.add(sizes.tobytes())


def _intakes(sizes: Ints, bounds: Bounds, prices: Floats, slop: float) -> Ints:
    """Return the sizes nearest to `sizes` that the prices allow."""
    premium = prices[:-1] - prices[-1]
    noise = NOISE * (np.abs(prices[:-1]) + abs(prices[-1])) + slop
    return sizes.clip(
        np.where(premium > noise, bounds.upper, bounds.lower),
        np.where(premium < -noise, bounds.lower, bounds.upper),
    )


def excess_of(sizes: Ints, bounds: Bounds, prices: Floats, slop: float = 0.0) -> int:
    """Count the rows that must still move; 0 proves seated flow optimal."""
    surplus = sizes - _intakes(sizes, bounds, prices, slop)
    return int(np.abs(surplus).sum() + abs(surplus.sum())) // 2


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


# Each node's distance, parent node and parent edge; the nodes touched; a heap's keys and nodes.
Tree = tuple[Floats, Ints, Ints, Ints, Floats, Ints]


@kernel
def _shortest_path(
    origin: int,
    graph: Graph,
    tree: Tree,
    prices: Floats,
    excess: Ints,
    intake: Ints,
    lower: Ints,
    upper: Ints,
    stuck: Mask,
) -> int:
    """Return the nearest node in deficit, and raise the prices so that the way there is free.

    If there is none, mark every node within reach as stuck and return NONE.
    """
    _, _, edges, cheapest, first, _, _ = graph
    distance, parent, via, touched, keys, nodes = tree
    slack = len(lower)
    goal, limit = NONE, np.inf
    distance[origin], touched[0], count = 0.0, origin, 1
    size = _push(keys, nodes, 0, 0.0, origin)
    while size and keys[0] < limit:
        here, node = keys[0], nodes[0]
        size = _drop_first(keys, nodes, size)
        if here > distance[node]:
            continue
        # One loop serves all edges: a cluster's moves and then its way to the slack node, or
        # the slack node's way to each cluster.
        edge = NONE if node == slack else first[node]
        spoke, spokes = 0, slack if node == slack else 1
        while edge != NONE or spoke < spokes:
            taken = edge
            if edge != NONE:
                head, step, edge = edges[edge, HEAD], cheapest[edge], edges[edge, NEXT]
            elif node == slack:
                head, step = spoke, 0.0 if intake[spoke] > lower[spoke] else np.inf
                spoke += 1
            else:
                head, step, spoke = slack, 0.0 if intake[node] < upper[node] else np.inf, 1
            there = here + max(0.0, step + (prices[head] - prices[node]))
            if there < limit and there < distance[head]:
                if distance[head] == np.inf:
                    touched[count] = head
                    count += 1
                distance[head], parent[head], via[head] = there, node, taken
                if excess[head] < 0:
                    goal, limit = head, there
                else:
                    size = _push(keys, nodes, size, there, head)
    for node in touched[:count]:
        if goal == NONE:
            stuck[node] = True
        elif distance[node] < limit:
            prices[node] += limit - distance[node]
        distance[node] = np.inf
    return goal


@kernel
def _augment(
    origin: int,
    goal: int,
    graph: Graph,
    tree: Tree,
    arcs: tuple[Ints, Ints, Ints, Floats, Ints],
    excess: Ints,
    intake: Ints,
    lower: Ints,
    upper: Ints,
) -> bool:
    """Move as many rows along the path as it takes. Return False if the graph has no room."""
    moves, edges, used = graph[0], graph[2], graph[6]
    _, parent, via, _, _, _ = tree
    start, row, cluster, cost, flow = arcs
    slack = len(lower)
    amount, new_moves, node = min(excess[origin], -excess[goal]), 0, goal
    while node != origin:
        if node == slack:
            amount = min(amount, upper[parent[node]] - intake[parent[node]])
        elif parent[node] == slack:
            amount = min(amount, intake[node] - lower[node])
        else:
            via[node] = edges[via[node], TOP]  # From here on the move, not its edge.
            source = moves[via[node], SOURCE]
            amount = min(amount, flow[source])
            new_moves += start[row[source] + 1] - start[row[source]]
        node = parent[node]
    if used[MOVES] + new_moves > len(moves):
        return False
    excess[origin] -= amount
    excess[goal] += amount
    node = goal
    while node != origin:
        if node == slack:
            intake[parent[node]] += amount
        elif parent[node] == slack:
            intake[node] -= amount
        else:
            source, target = moves[via[node], SOURCE], moves[via[node], TARGET]
            flow[source] -= amount
            flow[target] += amount
            for arc in range(start[row[source]], start[row[source] + 1]):
                if arc != source and flow[source] == 0:
                    withdraw(graph, flow, cluster[source], cluster[arc])
                if arc != target and flow[target] == amount:
                    offer(graph, cluster, cost, target, arc)
        node = parent[node]
    return True


@kernel
def _drain(
    arcs: tuple[Ints, Ints, Ints, Floats, Ints],
    prices: Floats,
    excess: Ints,
    intake: Ints,
    lower: Ints,
    upper: Ints,
    stuck: Mask,
) -> bool:
    """Augment until all excess is gone or stuck. Return False if the graph filled up first."""
    start, row, cluster, cost, flow = arcs
    k = len(lower)
    needed = 0
    for arc in range(len(flow)):
        needed += (flow[arc] > 0) * (start[row[arc] + 1] - start[row[arc]])
    graph = empty_graph(k, needed + 2 * len(flow) + 4096)
    for source in range(len(flow)):
        if flow[source]:
            for target in range(start[row[source]], start[row[source] + 1]):
                if target != source:
                    offer(graph, cluster, cost, source, target)
    room = len(graph[2]) + 2 * k + 2
    tree = (
        np.full(k + 1, np.inf),
        np.empty(k + 1, np.int64),
        np.empty(k + 1, np.int64),
        np.empty(k + 1, np.int64),
        np.empty(room),
        np.empty(room, np.int64),
    )
    origins = np.flatnonzero(excess > 0)
    while len(origins):
        for origin in origins:
            if stuck[origin]:
                continue
            goal = _shortest_path(origin, graph, tree, prices, excess, intake, lower, upper, stuck)
            if goal != NONE and not _augment(
                origin, goal, graph, tree, arcs, excess, intake, lower, upper
            ):
                return False
        origins = origins[(excess[origins] > 0) & ~stuck[origins]]
    return True


def balance(
    arcs: Arcs, sizes: Ints, bounds: Bounds, prices: Floats, slop: float
) -> tuple[Mask, int]:
    """Move seated flow and `prices`, of shape (k + 1,), in place until the bounds hold.

    Returns the nodes from which these arcs lead to no deficit, and the excess left on them.
    """
    intake = _intakes(sizes, bounds, prices, slop)
    excess = np.append(sizes - intake, intake.sum() - sizes.sum())
    stuck = np.zeros(len(prices), bool)
    packed = (arcs.start, arcs.row, arcs.cluster, arcs.cost, arcs.flow)
    while not _drain(packed, prices, excess, intake, bounds.lower, bounds.upper, stuck):
        pass
    # Only differences matter. Keeping most prices near zero keeps their digits when one
    # cluster is priced far from the rest.
    prices -= np.sort(prices[:-1])[bounds.k // 2]
    prices[:-1][(bounds.lower < intake) & (intake < bounds.upper)] = prices[-1]
    return stuck, int(excess[excess > 0].sum())
