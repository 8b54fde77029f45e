"""The n x k cost table that the in-memory solver reads a tile at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._core.arrays import read_only, tiles
from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..costs import MAX_COST_32, Amendments, CenterCosts
from ..result import Totals
from .cost_kernels import (
    Source,
    add_jitter,
    dense_distances,
    dense_sums,
    rank_dense,
    sparse_distances,
    sparse_sums,
)
from .nearby import has_nearby_centers, rank_nearby
from .sorting_network import STRIP, smallest, workspace

# More clusters do not make a tile shorter, so that it fills a strip of the sorting network.
_MAX_TILE_WIDTH = 512
# Above this k, a tile of the product has a quarter of a strip's rows, to stay in cache.
_MAX_K_FOR_WHOLE_STRIPS = 1024


class CostTable(Protocol):
    """The costs of n rows at k clusters, as the solver asks for them."""

    @property
    def copies(self) -> Ints:
        """How many units each row sends."""

    def rank(self, index: Ints, prices: Floats, chosen: Ints, rest: Floats, rough: bool) -> None:
        """Fill `chosen` with the clusters that seem cheapest for each row, or -1 past the last.

        `rest` gets a proven lower bound on cost plus price for the row's other arcs. A `rough`
        ranking may trade digits for speed.
        """

    def exact(self, index: Ints, clusters: Ints) -> Floats:
        """Return the cost of each arc from row `index[a]` to `clusters[a]`."""

    def take(self, index: Ints, copies: Ints) -> "CostTable":
        """Return the table of some of the rows."""


def rank_tiles(
    lower_bounds: Callable[[Ints], Floats],
    k: int,
    index: Ints,
    chosen: Ints,
    rest: Floats,
    kind: type = np.float64,
) -> None:
    """Rank rows by a function that gives their lower bounds, of shape (m, k)."""
    scratch = workspace(chosen.shape[1], kind)
    for part in tiles(len(index), min(k, _MAX_TILE_WIDTH)):
        tile = np.ascontiguousarray(lower_bounds(index[part]).T)
        smallest(tile, index[part], scratch, chosen[part], rest[part])


@dataclass(frozen=True)
class MatrixTable:
    """A `CostTable` of costs that the user worked out, as a `matrix` of shape (n, k)."""

    matrix: Floats
    copies: Ints

    def rank(self, index: Ints, prices: Floats, chosen: Ints, rest: Floats, rough: bool) -> None:
        rank_tiles(lambda rows: self.matrix[rows] + prices, len(prices), index, chosen, rest)

    def exact(self, index: Ints, clusters: Ints) -> Floats:
        return self.matrix[index, clusters]

    def take(self, index: Ints, copies: Ints) -> "MatrixTable":
        return MatrixTable(self.matrix[index], copies)


@dataclass(frozen=True)
class CenterTable:
    """A `CostTable` of `rows` at the centers of `costs`.

    Compiled loops read dense rows in place, with no gather.
    """

    rows: Rows
    costs: CenterCosts

    @property
    def copies(self) -> Ints:
        return self.rows.copies

    @cached_property
    def _values(self) -> Floats:
        return read_only(self.rows.values)

    @property
    def csr(self) -> tuple[Floats, Ints, Ints]:
        return self.rows.values.data, self.rows.values.indices, self.rows.values.indptr

    def rank(self, index: Ints, prices: Floats, chosen: Ints, rest: Floats, rough: bool) -> None:
        self._rank(index, prices, chosen, rest, rough)
        if (cutoff := self.costs.terms.cutoff) is not None:
            np.minimum(rest, cutoff.least_cost(self.rows, index) + prices.min(), out=rest)

    def _rank(self, index: Ints, prices: Floats, chosen: Ints, rest: Floats, rough: bool) -> None:
        rows, costs = self.rows, self.costs
        if rows.is_sparse or not costs.is_squared:
            right = costs.factor_for(rows, prices)

            def lower_bounds(some: Ints) -> Floats:
                return costs.amended_lower_bounds(rows.take(some), right, prices)

            rank_tiles(lower_bounds, len(prices), index, chosen, rest)
            return
        rough = rough and self.suits_float32(prices)
        if has_nearby_centers(rows, costs, len(index)):
            rank_nearby(rows, index, costs.centers, prices, chosen, rest)
        elif not (rough and self._rank_all(index, prices, chosen, rest, np.float32)):
            self._rank_all(index, prices, chosen, rest, np.float64)

    def suits_float32(self, prices: Floats) -> bool:
        return self.costs.suits_float32 and bool(np.abs(prices).max() < MAX_COST_32)

    def source(self, kind: type) -> Source:
        """Return the dense rows as the kernels read them."""
        weights = np.empty(0) if self.rows.weights is None else self.rows.weights
        return self._values, weights, self.costs.origin, self.costs.shrink(kind)

    def _rank_all(
        self, index: Ints, prices: Floats, chosen: Ints, rest: Floats, kind: type
    ) -> bool:
        """Rank by a product with all centers. Return whether `kind` has the range for that."""
        right, changes = self.costs.right_factor(prices, kind), Amendments.none(kind)
        if self.costs.terms:
            changes = self.costs.amendments(self.rows, index, prices, kind)
        lanes = STRIP if len(prices) <= _MAX_K_FOR_WHOLE_STRIPS else STRIP // 4
        left: Floats = np.empty((lanes, right.shape[1]), kind)
        tile: tuple[Floats, Floats] = left, np.empty((len(right), lanes), kind)
        scratch = workspace(chosen.shape[1], kind)
        return rank_dense(self.source(kind), right, changes, index, tile, scratch, chosen, rest)

    def plain(self, index: Ints, clusters: Ints) -> Floats:
        """Return the true cost of each arc, without the jitter."""
        rows, centers = self.rows, self.costs.centers
        costs = np.empty(len(index))
        if not self.costs.is_squared:
            return self.costs.plain(rows, index, clusters)
        if rows.is_sparse:
            sparse_distances(self.csr, index, (centers, self.costs.norms), clusters, costs)
        else:
            dense_distances(self._values, index, centers, clusters, costs)
        return self.costs.weighed(rows, index, clusters, costs)

    def exact(self, index: Ints, clusters: Ints) -> Floats:
        costs = self.plain(index, clusters)
        add_jitter(costs, self.rows.keys, index, self.costs.salts, clusters)
        return costs

    def totals(self, index: Ints, clusters: Ints, amounts: Ints) -> Totals:
        rows, centers, k = self.rows, self.costs.centers, len(self.costs.centers)
        if not self.costs.is_squared or self.costs.terms:
            return self.costs.totals(rows, index, clusters, amounts, self.plain(index, clusters))
        pull = amounts * (1.0 if rows.weights is None else rows.weights[index])
        sizes = np.bincount(clusters, amounts, k).astype(np.int64)
        weights = sizes if rows.weights is None else np.bincount(clusters, pull, k)
        costs, offsets = np.zeros(k), np.zeros_like(centers)
        if rows.is_sparse:
            costs += np.bincount(clusters, amounts * self.plain(index, clusters), k)
            sparse_sums(self.csr, index, clusters, pull, offsets)
            offsets -= weights[:, None] * centers
        else:
            dense_sums(self._values, index, clusters, pull, centers, costs, offsets)
        return Totals(sizes, costs, weights.astype(np.float64), offsets)

    def take(self, index: Ints, copies: Ints) -> "CenterTable":
        return CenterTable(self.rows.take(index, copies), self.costs)
