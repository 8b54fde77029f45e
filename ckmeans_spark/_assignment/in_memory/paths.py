"""The price search: successive shortest paths on a graph with one node for each cluster.

Problem. Row i sends `copies[i]` units along its arcs. Cluster j must get between `lower[j]` and
`upper[j]` of them. Minimize the total cost.

Invariant. Flow sits only on arcs that minimize cost plus price for their row. Each cluster
passes `intake[j]` units, always within its bounds, to a slack node k: the maximum if its price
is above the slack node's, the minimum if below. What a cluster holds beyond that is its excess.

Step. Dijkstra's algorithm, with the prices as potentials, finds the cheapest chain of moves from a
cluster in excess to one that can take a row. Rows move along it, identical ones in bulk, and the
clusters that were reached get dearer by just enough to keep the invariant. A deficit is filled in
the same way backward. A chain ends at the slack node and never passes through it, as that node
touches every cluster and would make each search a global one. It balances once all others do.

Optimality. With no excess left the bounds hold, and the invariant is complementary slackness.
"""

import numpy as np

from ..._core.bounds import Bounds
from ..._core.types import Floats, Ints, Mask
from ..._jit.decorators import inlined, kernel
from ..costs import NOISE
from .arcs import Arcs
from .dijkstra import Nodes, Tree, empty_tree, shortest_path
from .moves import (
    BACKWARD,
    FORWARD,
    MOVES,
    NONE,
    SOURCE,
    TARGET,
    Graph,
    graph_of,
    offer,
    top_move,
    withdraw,
)

# The first tie tolerance is this share of the largest price, far below its last digit, or tiny if
# all prices are zero. It grows by the factor until the search stops going round.
_FIRST_TOLERANCE = 2.0**-64
_MIN_TOLERANCE = 1e-300
_TOLERANCE_GROWTH = 16

# Space in the graph for moves that arise during a search. It doubles whenever it runs out.
_SPARE_MOVES = 1 << 16
# Clusters take turns, which keeps the searches short. But two of them can push one light row back
# and forth, a few units of a heavy load at a time. From this much space on, each finishes its turn.
_MOVES_IN_TURNS = 1 << 18


class TieTolerance:
    """An absolute tolerance on ties, which stays zero unless rounding makes the search go round.

    Tied rows can pass the rounding error of a large price on to a small one, where it looks
    like a real preference that no price satisfies. The duality gap accounts for any tolerance.
    """

    def __init__(self) -> None:
        self.value = 0.0
        self._seen: set[bytes] = set()

    def note(self, sizes: Ints, prices: Floats) -> None:
        """Record the sizes that seating gave after a search that had met the bounds."""
        if sizes.tobytes() in self._seen:
            first = _FIRST_TOLERANCE * np.abs(prices).max()
            self.value = max(_TOLERANCE_GROWTH * self.value, first, _MIN_TOLERANCE)
        self._seen.add(sizes.tobytes())


def intakes(
    sizes: np.ndarray, bounds: Bounds, prices: Floats, tolerance: float = 0.0
) -> np.ndarray:
    """Return the sizes nearest to `sizes` that the prices allow."""
    premium = prices[:-1] - prices[-1]
    noise = NOISE * (np.abs(prices[:-1]) + abs(prices[-1])) + tolerance
    least = np.where(premium > noise, bounds.upper, bounds.lower)
    most = np.where(premium < -noise, bounds.lower, bounds.upper)
    return np.asarray(np.minimum(np.maximum(sizes, least), most))


def excess_of(sizes: Ints, bounds: Bounds, prices: Floats, tolerance: float = 0.0) -> int:
    """Count the rows that must still move; 0 proves seated flow optimal."""
    surplus = sizes - intakes(sizes, bounds, prices, tolerance)
    return int(np.abs(surplus).sum() + abs(surplus.sum())) // 2


@inlined
def _augment(origin: int, goal: int, graph: Graph, nodes: Nodes, tree: Tree, arcs: Arcs) -> bool:
    """Move as many rows along the path as it takes. Return False if the graph is full."""
    _, excess, _, intake, lower, upper = nodes
    start, row, cluster, _, flow = arcs
    moves, chosen = graph.moves, tree.touched
    sign = 1 if excess[origin] > 0 else -1
    # First find the path's moves, its bottleneck, and how many moves it may add. Then push flow.
    cancels = sign * excess[goal] < 0
    room = upper[goal] - intake[goal] if sign > 0 else intake[goal] - lower[goal]
    amount = min(abs(excess[origin]), abs(excess[goal]) if cancels else room)
    node, length, new_moves = goal, 0, 0
    while node != origin:
        tail, head = (tree.parent[node], node) if sign > 0 else (node, tree.parent[node])
        chosen[length] = top_move(graph, tail, head)
        source = moves[chosen[length], SOURCE]
        amount = min(amount, flow[source])
        new_moves += start[row[source] + 1] - start[row[source]]
        node, length = tree.parent[node], length + 1
    if graph.used[MOVES] + new_moves > len(moves):
        return False
    excess[origin] -= sign * amount
    (excess if cancels else intake)[goal] += sign * amount
    for move in chosen[:length]:
        source, target = moves[move, SOURCE], moves[move, TARGET]
        flow[source] -= amount
        flow[target] += amount
        for arc in range(start[row[source]], start[row[source] + 1]):
            if arc != source and flow[source] == 0:
                withdraw(graph, flow, cluster[source], cluster[arc])
            if arc != target and flow[target] == amount:
                offer(graph, arcs, target, arc)
    return True


@kernel
def _drain(graph: Graph, nodes: Nodes, tree: Tree, arcs: Arcs, takes_turns: bool) -> bool:
    """Augment until every cluster is balanced or stuck. Return False if the graph filled up."""
    busy = True
    while busy:
        busy = False
        for origin in range(len(nodes.excess)):
            direction = FORWARD if nodes.excess[origin] > 0 else BACKWARD
            while nodes.excess[origin] and not nodes.stuck[direction, origin]:
                busy = True
                goal = shortest_path(origin, direction, graph, nodes, tree)
                if goal != NONE and not _augment(origin, goal, graph, nodes, tree, arcs):
                    return False
                if takes_turns:
                    break
    return True


def balance(
    arcs: Arcs,
    sizes: Ints,
    bounds: Bounds,
    prices: Floats,
    tolerance: float,
    drift: Floats | None = None,
) -> tuple[Mask, int]:
    """Move seated flow and `prices`, of shape (k + 1,), in place until the bounds hold.

    These arcs may not allow that. Returns flags of shape (2, k), for the clusters that have too
    many rows and no arcs out, and those that have too few and no arcs in, and the excess left.
    A `drift` leaves unlikely moves out (see `graph_of`), so the flow must be seated again.
    """
    intake = intakes(sizes, bounds, prices, tolerance)
    excess, stuck = sizes - intake, np.zeros((2, bounds.k), bool)
    nodes = Nodes(prices, excess, stuck, intake, bounds.lower, bounds.upper)
    spare = _SPARE_MOVES
    while True:
        graph = graph_of(arcs, prices, spare, drift)
        if _drain(graph, nodes, empty_tree(graph), arcs, spare < _MOVES_IN_TURNS):
            break
        spare *= 2
    # Only differences matter. Keeping most prices near zero keeps their digits when one
    # cluster is priced far from the rest.
    prices -= np.sort(prices[:-1])[bounds.k // 2]
    strictly_within = (bounds.lower < intake) & (intake < bounds.upper)
    prices[:-1][strictly_within] = prices[-1]
    return stuck, int(max(excess[excess > 0].sum(), -excess[excess < 0].sum()))
