"""Of all the prices that prove a flow optimal, find those nearest zero."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..._core.bounds import Bounds
from ..._core.types import Floats
from .arcs import Arcs
from .moves import cheapest_moves


def least_prices(arcs: Arcs, bounds: Bounds, prices: Floats, held: int | None = None) -> Floats:
    """Move optimal prices toward zero, as far as the flow on `arcs` stays optimal.

    Where clusters lie apart, a range of prices is optimal. Its end nearest zero charges only
    for bounds that bind, and keeps the boundaries between the clusters for rows yet unseen.
    The price of cluster `held` stays where it is.
    """
    k = bounds.k
    prices = prices.copy()
    if (bounds.lower == bounds.upper).all():
        prices[-1] = np.median(prices[:-1])
    tails, heads, cheapest = cheapest_moves(arcs, prices)
    for sign, ends in ((1, (tails, heads)), (-1, (heads, tails))):
        # A price may fall no further than those of the clusters that could send it a row, plus
        # that move's reduced cost: a shortest path from node k. Rises mirror this.
        reduced = np.maximum(0, cheapest + prices[heads] - prices[tails])
        lengths = np.append(reduced, np.maximum(0, sign * (prices[:-1] - prices[-1])))
        if held is not None:
            lengths[len(reduced) + held] = 0
        index = np.append(ends[0], np.full(k, k)), np.append(ends[1], np.arange(k))
        graph = sparse.csr_matrix((lengths, index), shape=(k + 1, k + 1))
        steps = dijkstra(graph, indices=k)[:k]
        to_zero = (steps > 0) & (steps == lengths[-k:])
        prices[:-1] = np.where(to_zero, prices[-1], prices[:-1] - sign * steps)
    return prices
