"""The compiled loops of `CenterTable`: they rank rows, measure arcs and total clusters in place."""

import numpy as np

from ..._core.types import Floats, Ints, Keys, Matrix
from ..._jit.decorators import allocating_kernel, inlined, kernel, summing_kernel
from ..costs import JITTER, MAX_WEIGHT_32, MIN_WEIGHT_32, Amendments, tie_draws
from .sorting_network import Workspace, smallest

# Up to this squared norm, a row times its weight stays within float32.
_MAX_ROW_NORM_32 = 1e18

_tie_draw = inlined(tie_draws)

# The values, the weights or an empty array, and the origin and shrink of `CenterCosts`.
Source = tuple[Matrix, Floats, Floats, float]


@summing_kernel
def left_factor(source: Source, index: Ints, left: Floats) -> bool:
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
def rank_dense(
    source: Source,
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
        if not left_factor(source, index[first:last], left) and left.itemsize == 4:
            return False
        left[last - first :] = 0
        np.dot(right, left.T, lower_bounds)
        if len(changes.added):
            _amend(lower_bounds, changes, first, last)
        smallest(lower_bounds, index[first:last], scratch, chosen[first:last], rest[first:last])
    return True


@summing_kernel
def dense_distances(
    values: Matrix, index: Ints, centers: Floats, clusters: Ints, out: Floats
) -> None:
    for arc in range(len(index)):
        row, center, total = values[index[arc]], centers[clusters[arc]], 0.0
        for feature in range(len(center)):
            total += (row[feature] - center[feature]) ** 2
        out[arc] = total


@kernel
def sparse_distances(
    csr: tuple[Floats, Ints, Ints],
    index: Ints,
    centers: tuple[Floats, Floats],
    clusters: Ints,
    out: Floats,
) -> None:
    """Measure arcs one value at a time, as vector lanes gather scattered values more slowly."""
    data, features, start = csr
    points, norms = centers
    for arc in range(len(index)):
        center, inside, covered = points[clusters[arc]], 0.0, 0.0
        for entry in range(start[index[arc]], start[index[arc] + 1]):
            stored = center[np.uint64(features[np.uint64(entry)])]
            inside += (data[np.uint64(entry)] - stored) ** 2
            covered += stored**2
        out[arc] = inside + max(norms[clusters[arc]] - covered, 0.0)


@summing_kernel
def sparse_products(
    csr: tuple[Floats, Ints, Ints],
    first: int,
    centers: tuple[Floats, Floats],
    distances: Floats,
    norms: Floats,
) -> None:
    """Fill in the squared `norms` of the rows from `first` on, and their `distances`."""
    data, features, start = csr
    columns, center_norms = centers
    for slot in range(len(norms)):
        out, norm = distances[slot], 0.0
        for cluster in range(len(out)):
            out[cluster] = center_norms[cluster]
        for entry in range(start[first + slot], start[first + slot + 1]):
            value, column = np.float64(data[entry]), columns[features[entry]]
            norm += value**2
            for cluster in range(len(out)):
                out[cluster] += value * column[cluster]
        for cluster in range(len(out)):
            out[cluster] += norm
        norms[slot] = norm


@kernel
def add_jitter(costs: Floats, keys: Keys, index: Ints, salts: Keys, clusters: Ints) -> None:
    for arc in range(len(index)):
        costs[arc] += JITTER * costs[arc] * _tie_draw(keys[index[arc]], salts[clusters[arc]])


@summing_kernel
def dense_sums(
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


@kernel
def sparse_sums(
    csr: tuple[Floats, Ints, Ints], index: Ints, clusters: Ints, pull: Floats, sums: Floats
) -> None:
    data, features, start = csr
    for arc in range(len(index)):
        total = sums[clusters[arc]]
        for entry in range(start[index[arc]], start[index[arc] + 1]):
            total[np.uint64(features[np.uint64(entry)])] += pull[arc] * data[np.uint64(entry)]
