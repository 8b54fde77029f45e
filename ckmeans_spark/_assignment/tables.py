"""The n x k cost table that the in-memory solver reads a tile at a time and never stores."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._rows import Rows
from .._types import Floats, Ints, Matrix
from .compiled import summing_kernel
from .costs import CenterCosts


class CostTable(Protocol):
    @property
    def copies(self) -> Ints:
        """How many units each row sends."""

    @property
    def tile_width(self) -> int:
        """The temporary values that `floors` needs for one row."""

    def floors(self, index: Ints, prices: Floats) -> Floats:
        """Return lower bounds on cost plus price for these rows, of shape (k, m)."""

    def exact(self, index: Ints, clusters: Ints) -> Floats:
        """Return the cost of each arc from row `index[a]` to `clusters[a]`."""

    def take(self, index: Ints, copies: Ints) -> "CostTable":
        """Return the table of some of the rows."""


@dataclass(frozen=True)
class MatrixTable:
    """Costs that the user worked out, of shape (n, k)."""

    matrix: Floats
    copies: Ints

    @property
    def tile_width(self) -> int:
        return int(self.matrix.shape[1])

    def floors(self, index: Ints, prices: Floats) -> Floats:
        return np.ascontiguousarray((self.matrix[index] + prices).T)

    def exact(self, index: Ints, clusters: Ints) -> Floats:
        return self.matrix[index, clusters]

    def take(self, index: Ints, copies: Ints) -> "MatrixTable":
        return MatrixTable(self.matrix[index], copies)


@summing_kernel
def _left_factor(values: Matrix, index: Ints, origin: Floats, shrink: float) -> Floats:
    width = len(origin)
    left = np.empty((len(index), width + 3))
    for slot in range(len(index)):
        row, norm = index[slot], 0.0
        for feature in range(width):
            left[slot, feature] = values[row, feature] - origin[feature]
        for feature in range(width):
            norm += left[slot, feature] ** 2
        left[slot, width], left[slot, width + 1], left[slot, width + 2] = 1.0, shrink * norm, 1.0
    return left


@summing_kernel
def _distances(values: Matrix, index: Ints, centers: Floats, clusters: Ints) -> Floats:
    result = np.empty(len(index))
    for arc in range(len(index)):
        row, cluster, total = index[arc], clusters[arc], 0.0
        for feature in range(centers.shape[1]):
            total += (values[row, feature] - centers[cluster, feature]) ** 2
        result[arc] = total
    return result


@summing_kernel
def _sums(
    values: Matrix, index: Ints, clusters: Ints, pull: Floats, centers: Floats
) -> tuple[Floats, Floats, Floats]:
    costs, totals, offsets = np.zeros(len(centers)), np.zeros(len(centers)), np.zeros_like(centers)
    for arc in range(len(index)):
        row, cluster, weight = index[arc], clusters[arc], pull[arc]
        distance = 0.0
        for feature in range(centers.shape[1]):
            offset = values[row, feature] - centers[cluster, feature]
            offsets[cluster, feature] += weight * offset
            distance += offset**2
        costs[cluster] += weight * distance
        totals[cluster] += weight
    return costs, totals, offsets


@dataclass(frozen=True)
class CenterTable:
    """`CenterCosts` for rows in memory. Compiled loops read dense rows in place, with no gather."""

    rows: Rows
    costs: CenterCosts

    @property
    def copies(self) -> Ints:
        return self.rows.copies

    @property
    def tile_width(self) -> int:
        return len(self.costs.centers) + self.rows.stored_width

    def floors(self, index: Ints, prices: Floats) -> Floats:
        rows, costs = self.rows, self.costs
        right = costs.right_factor(prices)
        if rows.is_sparse:
            return np.ascontiguousarray(costs.floors(rows.take(index), right).T)
        left = _left_factor(rows.values, index, costs.origin, costs.shrink)
        if rows.weights is not None:
            left[:, :-1] *= rows.weights[index, None]
        return right @ left.T

    def plain(self, index: Ints, clusters: Ints) -> Floats:
        """Return the true cost of each arc, without the jitter."""
        rows = self.rows
        if rows.is_sparse:
            return self.costs.plain(rows, index, clusters)
        costs = _distances(rows.values, index, self.costs.centers, clusters)
        return costs if rows.weights is None else costs * rows.weights[index]

    def exact(self, index: Ints, clusters: Ints) -> Floats:
        return self.costs.jittered(self.plain(index, clusters), self.rows.keys[index], clusters)

    def sums(self, index: Ints, clusters: Ints, amounts: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the costs, weights and offsets of `CenterCosts.totals`."""
        rows, centers = self.rows, self.costs.centers
        if rows.is_sparse:
            totals = self.costs.totals(rows, index, clusters, amounts, self.plain(index, clusters))
            return totals.costs, totals.weights, totals.offsets
        pull = amounts * (1.0 if rows.weights is None else rows.weights[index])
        return _sums(rows.values, index, clusters, pull, centers)

    def take(self, index: Ints, copies: Ints) -> "CenterTable":
        return CenterTable(self.rows.take(index, copies), self.costs)
