"""The n x k cost table that the in-memory solver reads a tile at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from ..._core.arrays import tiles
from ..._core.rows import Rows
from ..._core.types import Floats, Ints, Keys, Mask, Matrix
from ..costs import (
    JITTER,
    MAX_COST_32,
    MAX_WEIGHT_32,
    MIN_WEIGHT_32,
    Amendments,
    CenterCosts,
    tie_draws,
)
from ..result import Totals
from .compiled import allocating_kernel, inlined, kernel, summing_kernel
from .sorting_network import STRIP, Workspace, smallest, workspace

# More clusters do not make a tile shorter, so that it fills a strip of the sorting network.
_MAX_TILE_WIDTH = 512
# Above this k, a tile of the product has a quarter of a strip's rows, to stay in cache.
_MAX_K_FOR_WHOLE_STRIPS = 1024
# Rows with this many features a cluster keep their products, for when only the prices have changed.
# That takes at most half the memory that the rows do.
_WIDTH_TO_KEEP = 2
# Up to this squared norm, a row times its weight stays within float32.
_MAX_ROW_NORM_32 = 1e18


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


def _rank_tiles(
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
        _rank_tiles(lambda rows: self.matrix[rows] + prices, len(prices), index, chosen, rest)

    def exact(self, index: Ints, clusters: Ints) -> Floats:
        return self.matrix[index, clusters]

    def take(self, index: Ints, copies: Ints) -> "MatrixTable":
        return MatrixTable(self.matrix[index], copies)


_tie_draw = inlined(tie_draws)

# The values, the weights or an empty array, and the origin and shrink of `CenterCosts`.
_Source = tuple[Matrix, Floats, Floats, float]


@summing_kernel
def _left_factor(source: _Source, index: Ints, left: Floats) -> bool:
    """Fill the rows' side of the product. Return whether float32 has the range for it."""
    values, weights, origin, shrink = source
    width, moderate = len(origin), True
    for slot in range(len(index)):
        row, out, norm = values[index[slot]], left[slot], 0.0
        weight = weights[index[slot]] if len(weights) else 1.0
        for feature in range(width):
            offset = row[feature] - origin[feature]
            out[feature] = weight * offset
            norm += offset**2
        out[width], out[width + 1], out[width + 2] = weight, weight * shrink * norm, 1.0
        moderate &= (norm < _MAX_ROW_NORM_32) & (weight > MIN_WEIGHT_32) & (weight < MAX_WEIGHT_32)
    return moderate


@kernel
def _amend(lower_bounds: Floats, changes: Amendments, first: int, last: int) -> None:
    """Apply the amendments of rows `first` up to `last` to their tile, of shape (k, m)."""
    added = changes.added[first:last]
    for cluster in range(len(lower_bounds)):
        strip = lower_bounds[cluster]
        for lane in range(len(added)):
            strip[lane] += added[lane]
    for slot in range(first, last):
        if changes.favored[slot] >= 0:
            lower_bounds[changes.favored[slot], slot - first] = changes.favored_bound[slot]
        if len(changes.last_bound):
            lower_bounds[-1, slot - first] = changes.last_bound[slot]


@allocating_kernel
def _rank_dense(
    source: _Source,
    right: Floats,
    changes: Amendments,
    index: Ints,
    tile: tuple[Floats, Floats],
    scratch: Workspace,
    chosen: Ints,
    rest: Floats,
) -> bool:
    """Rank a long run of rows in one call, as threads that often retake Python's lock stall.

    Returns False, with the work undone, if the tile's type cannot hold the rows.
    """
    left, lower_bounds = tile
    for first in range(0, len(index), len(left)):
        last = min(len(index), first + len(left))
        if not _left_factor(source, index[first:last], left) and left.itemsize == 4:
            return False
        left[last - first :] = 0
        np.dot(right, left.T, lower_bounds)
        if len(changes.added):
            _amend(lower_bounds, changes, first, last)
        smallest(lower_bounds, index[first:last], scratch, chosen[first:last], rest[first:last])
    return True


@summing_kernel
def _distances(values: Matrix, index: Ints, centers: Floats, clusters: Ints, out: Floats) -> None:
    for arc in range(len(index)):
        row, center, total = values[index[arc]], centers[clusters[arc]], 0.0
        for feature in range(len(center)):
            total += (row[feature] - center[feature]) ** 2
        out[arc] = total


@summing_kernel
def _sparse_distances(
    csr: tuple[Floats, Ints, Ints],
    index: Ints,
    centers: tuple[Floats, Floats],
    clusters: Ints,
    out: Floats,
) -> None:
    data, features, start = csr
    points, norms = centers
    for arc in range(len(index)):
        center, inside, covered = points[clusters[arc]], 0.0, 0.0
        for entry in range(start[index[arc]], start[index[arc] + 1]):
            inside += (data[entry] - center[features[entry]]) ** 2
            covered += center[features[entry]] ** 2
        out[arc] = inside + max(norms[clusters[arc]] - covered, 0.0)


@kernel
def _jitter(costs: Floats, keys: Keys, index: Ints, salts: Keys, clusters: Ints) -> None:
    for arc in range(len(index)):
        costs[arc] += JITTER * costs[arc] * _tie_draw(keys[index[arc]], salts[clusters[arc]])


@summing_kernel
def _sums(
    values: Matrix,
    index: Ints,
    clusters: Ints,
    pull: Floats,
    centers: Floats,
    costs: Floats,
    offsets: Floats,
) -> None:
    for arc in range(len(index)):
        row, cluster, weight, distance = values[index[arc]], clusters[arc], pull[arc], 0.0
        for feature in range(len(row)):
            offset = row[feature] - centers[cluster, feature]
            offsets[cluster, feature] += weight * offset
            distance += offset**2
        costs[cluster] += weight * distance


@dataclass(frozen=True)
class CenterTable:
    """A `CostTable` of `rows` at the centers of `costs`.

    Compiled loops read dense rows in place, with no gather.
    """

    rows: Rows
    costs: CenterCosts
    _products: tuple[Floats, Mask] | None = field(default=None, init=False)
    """Rough lower bounds on all n x k costs, and the rows that have them, if the rows are wide."""

    def __post_init__(self) -> None:
        n, k = len(self.rows), len(self.costs.centers)
        if self.rows.width >= _WIDTH_TO_KEEP * k and not (self.rows.is_sparse or self.costs.terms):
            kept = np.empty((n, k), np.float32), np.zeros(n, bool)
            object.__setattr__(self, "_products", kept)

    @property
    def copies(self) -> Ints:
        return self.rows.copies

    @cached_property
    def _values(self) -> Floats:
        """The dense values, read-only like those of pandas, so that a kernel compiles once."""
        values: Floats = self.rows.values.view()
        values.flags.writeable = False
        return values

    def rank(self, index: Ints, prices: Floats, chosen: Ints, rest: Floats, rough: bool) -> None:
        self._rank(index, prices, chosen, rest, rough)
        if (cutoff := self.costs.terms.cutoff) is not None:
            np.minimum(rest, cutoff.least_cost(self.rows, index) + prices.min(), out=rest)

    def _rank(self, index: Ints, prices: Floats, chosen: Ints, rest: Floats, rough: bool) -> None:
        rows, costs = self.rows, self.costs
        if rows.is_sparse or not costs.is_squared:
            right = costs.right_factor(prices)
            _rank_tiles(
                lambda some: costs.amended_lower_bounds(rows.take(some), right, prices),
                len(prices),
                index,
                chosen,
                rest,
            )
            return
        weights = np.empty(0) if rows.weights is None else rows.weights
        lanes = STRIP if len(prices) <= _MAX_K_FOR_WHOLE_STRIPS else STRIP // 4
        rough = rough and costs.suits_float32 and np.abs(prices).max() < MAX_COST_32
        if rough and self._products is not None and self._multiply(index, weights):
            products, lowered = self._products[0], costs.right_factor(prices, np.float32)[:, -1]
            _rank_tiles(
                lambda some: products[some] + lowered, len(prices), index, chosen, rest, np.float32
            )
            return
        kinds: list[type] = [np.float32, np.float64] if rough else [np.float64]
        for kind in kinds:
            right = costs.right_factor(prices, kind)
            left: Floats = np.empty((lanes, right.shape[1]), kind)
            product: Floats = np.empty((len(prices), lanes), kind)
            source = self._values, weights, costs.origin, costs.shrink(kind)
            scratch = workspace(chosen.shape[1], kind)
            none: Floats = np.empty(0, kind)
            changes = Amendments(none, np.empty(0, np.int64), none, none)
            if costs.terms:
                changes = costs.amendments(rows, index, prices, kind)
            if _rank_dense(source, right, changes, index, (left, product), scratch, chosen, rest):
                return

    def _multiply(self, index: Ints, weights: Floats) -> bool:
        """Keep the products of those rows that have none yet. Return whether float32 holds them."""
        assert self._products is not None
        (products, known), costs = self._products, self.costs
        missing = index[~known[index]]
        right = costs.right_factor(np.zeros(len(costs.centers)), np.float32)
        left = np.empty((STRIP, right.shape[1]), np.float32)
        source = self._values, weights, costs.origin, costs.shrink(np.float32)
        for first in range(0, len(missing), STRIP):
            some = missing[first : first + STRIP]
            if not _left_factor(source, some, left):
                return False
            products[some], known[some] = left[: len(some)] @ right.T, True
        return True

    def plain(self, index: Ints, clusters: Ints) -> Floats:
        """Return the true cost of each arc, without the jitter."""
        rows, centers = self.rows, self.costs.centers
        costs = np.empty(len(index))
        if not self.costs.is_squared:
            return self.costs.plain(rows, index, clusters)
        if rows.is_sparse:
            csr = rows.values.data, rows.values.indices, rows.values.indptr
            _sparse_distances(csr, index, (centers, self.costs.norms), clusters, costs)
        else:
            _distances(self._values, index, centers, clusters, costs)
        return self.costs.weighed(rows, index, clusters, costs)

    def exact(self, index: Ints, clusters: Ints) -> Floats:
        costs = self.plain(index, clusters)
        _jitter(costs, self.rows.keys, index, self.costs.salts, clusters)
        return costs

    def totals(self, index: Ints, clusters: Ints, amounts: Ints) -> Totals:
        rows, centers, k = self.rows, self.costs.centers, len(self.costs.centers)
        if rows.is_sparse or not self.costs.is_squared or self.costs.terms:
            return self.costs.totals(rows, index, clusters, amounts, self.plain(index, clusters))
        pull = amounts * (1.0 if rows.weights is None else rows.weights[index])
        costs, offsets = np.zeros(k), np.zeros_like(centers)
        _sums(self._values, index, clusters, pull, centers, costs, offsets)
        sizes = np.bincount(clusters, amounts, k).astype(np.int64)
        weights = sizes if rows.weights is None else np.bincount(clusters, pull, k)
        return Totals(sizes, costs, weights.astype(np.float64), offsets)

    def take(self, index: Ints, copies: Ints) -> "CenterTable":
        return CenterTable(self.rows.take(index, copies), self.costs)
