"""The proof of optimality: the gap between an assignment's cost and the dual value of prices.

For any prices p, with the slack node's at zero, no assignment within the bounds costs less than

    sum_i min_j (cost[i, j] + p[j]) - sum_j (upper[j] if p[j] > 0 else lower[j]) * p[j].

That is evaluated as the cost minus a gap made of non-negative terms, so that large prices do
not cancel away its digits.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .._bounds import Bounds
from .._types import Floats, Ints
from .arcs import Arcs
from .costs import JITTER
from .moves import cheapest_moves


def duality_gap(regret: float, sizes: Ints, bounds: Bounds, prices: Floats) -> float:
    """Return the gap, where `regret` totals how far the flow lies above each row's cheapest."""
    premium = prices[:-1] - prices[-1]
    unused = np.where(premium > 0, bounds.upper - sizes, sizes - bounds.lower)
    return float(regret + np.abs(premium) @ unused)


def lower_bound(cost: float, gap: float, rows: int, tie_width: float = 0.0) -> float:
    """Turn a gap under jittered costs into a bound under the true ones."""
    return max(0.0, (cost - gap - rows * tie_width) / (1 + JITTER))


def regrets(arcs: Arcs, prices: Floats) -> Floats:
    """Return how far each arc's cost plus price lies above the least of its row."""
    values = arcs.cost + prices[arcs.cluster]
    if not len(values):
        return values
    return values - np.minimum.reduceat(values, arcs.start[:-1].astype(np.int64))[arcs.row]


def least_prices(arcs: Arcs, bounds: Bounds, prices: Floats, held: int | None = None) -> Floats:
    """Move optimal prices toward zero, as far as the flow on `arcs` stays optimal.

    Where clusters lie apart, a range of prices is optimal. Its end nearest zero charges only
    for bounds that bind, and keeps the boundaries between the clusters for rows yet unseen.
    The price of cluster `held` stays where it is.
    """
    k, prices = bounds.k, prices.copy()
    if (bounds.lower == bounds.upper).all():
        prices[-1] = np.median(prices[:-1])
    tails, heads, cheapest = cheapest_moves(arcs, prices)
    for sign, ends in ((1, (tails, heads)), (-1, (heads, tails))):
        # A price may fall no further than those of the clusters that could send it a row, plus
        # the slack of that move: a shortest path from node k. Rises mirror this.
        room = np.maximum(0, cheapest + prices[heads] - prices[tails])
        lengths = np.append(room, np.maximum(0, sign * (prices[:-1] - prices[-1])))
        if held is not None:
            lengths[len(room) + held] = 0
        index = np.append(ends[0], np.full(k, k)), np.append(ends[1], np.arange(k))
        graph = sparse.csr_matrix((lengths, index), shape=(k + 1, k + 1))
        steps = dijkstra(graph, indices=k)[:k]
        to_zero = (steps > 0) & (steps == lengths[-k:])
        prices[:-1] = np.where(to_zero, prices[-1], prices[:-1] - sign * steps)
    return prices
