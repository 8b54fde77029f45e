"""Cost tables that keep the n x k products of rows and centers, where that beats computing again.

Prices change many times in one assignment, while the products do not.
"""

from dataclasses import dataclass

import numpy as np

from ..._core.rows import Rows
from ..._core.threads import in_parallel, runs
from ..._core.types import Floats, Ints, Mask
from ..costs import CenterCosts
from .cost_kernels import left_factor, sparse_products
from .sorting_network import STRIP
from .tables import CenterTable, rank_tiles

# Dense rows with this many features a cluster keep their products, which then take at most half
# the memory that the rows do.
_WIDTH_A_CLUSTER = 2
# Up to this k, a sparse row's product with all centers takes no longer than looking up its few
# candidate arcs one by one. A tuning value.
_MAX_SPARSE_K = 64
# A distance under this share of the two squared norms has lost a digit to cancellation.
_CANCELLED = 0.1


def cost_table(rows: Rows, costs: CenterCosts) -> CenterTable:
    """Return the quickest kind of table for these rows and centers."""
    k = len(costs.centers)
    if costs.terms or not costs.is_squared:
        return CenterTable(rows, costs)
    if rows.is_sparse and k <= min(_MAX_SPARSE_K, rows.stored_width):
        return SparseTable.of(rows, costs)
    if not rows.is_sparse and rows.width >= _WIDTH_A_CLUSTER * k:
        products = np.empty((len(rows), k), np.float32)
        return WideTable(rows, costs, products, np.zeros(len(rows), bool))
    return CenterTable(rows, costs)


@dataclass(frozen=True)
class WideTable(CenterTable):
    """A table of wide, dense rows.

    `products`, of shape (n, k), has rough lower bounds on the costs of the rows that are `known`.
    """

    products: Floats
    known: Mask

    def rank(self, index: Ints, prices: Floats, chosen: Ints, rest: Floats, rough: bool) -> None:
        if not (rough and self.suits_float32(prices) and self._multiply(index)):
            super().rank(index, prices, chosen, rest, rough)
            return
        lowered = self.costs.lowered(prices, np.float32)
        rank_tiles(
            lambda some: self.products[some] + lowered, len(prices), index, chosen, rest, np.float32
        )

    def _multiply(self, index: Ints) -> bool:
        """Keep the products of those rows that have none yet. Return whether float32 holds them."""
        missing = index[~self.known[index]]
        right = self.costs.right_factor(np.zeros(len(self.costs.centers)), np.float32)
        left = np.empty((STRIP, right.shape[1]), np.float32)
        source = self.source(np.float32)
        for first in range(0, len(missing), STRIP):
            some = missing[first : first + STRIP]
            if not left_factor(source, some, left):
                return False
            self.products[some], self.known[some] = left[: len(some)] @ right.T, True
        return True

    def take(self, index: Ints, copies: Ints) -> CenterTable:
        return cost_table(self.rows.take(index, copies), self.costs)


@dataclass(frozen=True)
class SparseTable(CenterTable):
    """A table of sparse rows at few centers.

    `distances`, of shape (n, k), come from the products and the rows' squared `norms`. Their error
    is a tiny share of a row's and a center's squared norms together.
    """

    distances: Floats
    norms: Floats

    @classmethod
    def of(cls, rows: Rows, costs: CenterCosts) -> "SparseTable":
        n, k = len(rows), len(costs.centers)
        table = cls(rows, costs, np.empty((n, k)), np.empty(n))
        centers = costs.columns, costs.norms

        def work(run: slice) -> None:
            sparse_products(table.csr, run.start, centers, table.distances[run], table.norms[run])

        in_parallel(work, runs(n, rows.stored_width))
        return table

    def rank(self, index: Ints, prices: Floats, chosen: Ints, rest: Floats, rough: bool) -> None:
        error, weights = 1 - self.costs.shrink(), self.rows.weights
        lowered = self.costs.lowered(prices, np.float64)

        def lower_bounds(some: Ints) -> Floats:
            found: Floats = self.distances.take(some, axis=0)
            found -= error * self.costs.norms
            found -= error * self.norms[some, None]
            if weights is not None:
                found *= weights[some, None]
            found += lowered
            return found

        rank_tiles(lower_bounds, len(prices), index, chosen, rest)

    def plain(self, index: Ints, clusters: Ints) -> Floats:
        distances = self.distances[index, clusters]
        norms = self.norms.take(index) + self.costs.norms.take(clusters)
        close = np.flatnonzero(distances <= _CANCELLED * norms)
        costs = self.costs.weighed(self.rows, index, clusters, distances)
        costs[close] = super().plain(index[close], clusters[close])
        return costs

    def take(self, index: Ints, copies: Ints) -> "SparseTable":
        rows = self.rows.take(index, copies)
        return SparseTable(rows, self.costs, self.distances[index], self.norms[index])
