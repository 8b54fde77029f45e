"""The compiled loops of `ResidentBatches`. They work in standard units, and in float32."""

from typing import Any, NamedTuple

import numpy as np

from ..._assignment.in_memory.sorting_network import STRIP, Workspace, smallest
from ..._core.types import Floats, Ints, Matrix
from ..._jit.decorators import allocating_kernel, inlined, kernel, summing_kernel
from ..._jit.instructions import prefetch
from .batches import MAX_COORDINATE, Offer

_LIMIT = np.float32(MAX_COORDINATE)
# Rows come in random order, so each is fetched from memory this many turns before its own.
_ROWS_AHEAD = 2


class Source(NamedTuple):
    """The rows' `values`, with the `origin` and the one `scale` that lead to standard units.

    All three have the same type, which keeps float32 quick.
    """

    values: Matrix
    origin: Floats
    scale: Floats


class BatchRows(NamedTuple):
    """The m rows of a batch, which are at `positions` in the source.

    `rivals` has each row's nearest clusters, and `distances` the squared ones to them, in the
    shape (m, rivals).
    """

    positions: Ints
    copies: Floats
    weights: Floats
    rivals: Ints
    distances: Floats


@inlined
def _coordinate(value: Any, origin: Any, scale: Any) -> Any:
    standard = np.float32((value - origin) * scale)
    standard = standard if standard < _LIMIT else _LIMIT
    return standard if standard > -_LIMIT else -_LIMIT


@summing_kernel
def _read(source: Source, index: Ints, slot: int, point: Floats) -> Any:
    """Copy row `index[slot]` into `point`, and return its squared norm."""
    values, origin, scale = source.values, source.origin, source.scale[0]
    prefetch(values[index[min(slot + _ROWS_AHEAD, len(index) - 1)]])
    row, norm = values[index[slot]], np.float32(0)
    for feature in range(len(point)):
        point[feature] = value = _coordinate(row[feature], origin[feature], scale)
        norm += value * value
    return norm


@kernel
def _weigh(products: Floats, weights: Floats, shifts: Floats, prices: Floats, out: Floats) -> None:
    """Turn a (k, m) tile of products into costs plus prices, less a constant for each row."""
    for cluster in range(len(products)):
        shift, price = shifts[cluster], prices[cluster]
        strip, weighed = products[cluster], out[cluster]
        for lane in range(len(weights)):
            weighed[lane] = weights[lane] * (shift - strip[lane] - strip[lane]) + price


@allocating_kernel
def scan(
    source: Source,
    batch: BatchRows,
    start: int,
    stop: int,
    clusters: tuple[Floats, Floats, Floats, Floats],
    scratch: Workspace,
) -> None:
    """Find the rivals of some of a batch's rows among all k clusters, and measure them."""
    index, _, weights, rivals, distances = batch
    centers, center_norms, shifts, prices = clusters
    (k, width), lanes = centers.shape, min(STRIP, stop - start)
    points, tiles = np.empty((lanes, width), np.float32), np.empty((2, k * lanes), np.float32)
    norms, rest = np.empty((2, lanes))
    for first in range(start, stop, STRIP):
        count = min(STRIP, stop - first)
        for lane in range(count):
            norms[lane] = _read(source, index, first + lane, points[lane])
        products = tiles[0, : k * count].reshape((k, count))
        values = tiles[1, : k * count].reshape((k, count))
        np.dot(centers, points[:count].T, products)
        _weigh(products, weights[first : first + count], shifts, prices, values)
        smallest(values, index[first:], scratch, rivals[first : first + count], rest)
        for lane in range(count):
            for rank in range(rivals.shape[1]):
                # No later kernel checks an index, so `smallest`'s mark for none must not pass.
                rivals[first + lane, rank] = rival = max(0, rivals[first + lane, rank])
                distance = norms[lane] + center_norms[rival] - 2 * products[rival, lane]
                distances[first + lane, rank] = max(0.0, distance)


@summing_kernel
def measure(
    source: Source, batch: BatchRows, start: int, stop: int, centers: Floats, point: Floats
) -> None:
    """Measure the rivals of some of a batch's rows. Their number is a multiple of three.

    Three at a time share the loads of the row, which is copied to the scratch `point`.
    """
    index, _, _, rivals, distances = batch
    for slot in range(start, stop):
        _read(source, index, slot, point)
        for rank in range(0, rivals.shape[1], 3):
            first, second = centers[rivals[slot, rank]], centers[rivals[slot, rank + 1]]
            third = centers[rivals[slot, rank + 2]]
            to_first = to_second = to_third = np.float32(0)
            for feature in range(len(point)):
                to_first += (point[feature] - first[feature]) ** 2
                to_second += (point[feature] - second[feature]) ** 2
                to_third += (point[feature] - third[feature]) ** 2
            distances[slot, rank], distances[slot, rank + 1] = to_first, to_second
            distances[slot, rank + 2] = to_third


@kernel
def choose(offer: Offer, batch: BatchRows, homes: Ints, totals: Floats) -> None:
    """Let the rows choose in turn, each at the prices that the choices before it have made.

    At fixed prices, all the rows of a tight clump would rush to whichever of its centers is
    cheapest. `totals`, of shape (5, k), gets the first five fields of `BatchTotals`.
    """
    _, copies, weights, rivals, distances = batch
    multipliers, lower, upper, stiffness = offer.pricing
    total = 0.0
    for slot in range(len(copies)):
        total += copies[slot]
    per_copy, done = offer.step * len(lower) / total, 0.0
    for slot in range(len(copies)):
        best, least, second, fading = 0, np.inf, np.inf, 1 - offer.step * done / total
        for rank in range(rivals.shape[1]):
            rival = np.uint32(rivals[slot, rank])
            size = fading * offer.sizes[rival] + per_copy * totals[0, rival]
            over = multipliers[rival] + stiffness * (size - upper[rival])
            under = multipliers[rival] + stiffness * (size - lower[rival])
            value = weights[slot] * (distances[slot, rank] - offer.noise[rival])
            value += max(over, 0.0) + min(under, 0.0)  # `Pricing.at`, for one cluster.
            second = min(second, max(least, value))
            best += (rank - best) * (value < least)
            least = min(least, value)
        homes[slot] = home = rivals[slot, best]
        mass = copies[slot] * weights[slot]
        totals[0, home] += copies[slot]
        totals[1, home] += mass
        totals[2, home] += mass * mass
        totals[3, home] += mass * distances[slot, best]
        totals[4, home] += copies[slot] * (second - least)
        done += copies[slot]


@summing_kernel
def add_up(
    source: Source, batch: BatchRows, homes: Ints, first: int, sums: Floats, own: Ints
) -> None:
    """Set `sums` to the weighted sums of the rows of as many clusters, from `first` on.

    `own` is scratch space for the list of those rows, of shape (m,).
    """
    values, origin, scale = source.values, source.origin, source.scale[0]
    for cluster in range(len(sums)):
        for feature in range(sums.shape[1]):
            sums[cluster, feature] = 0
    count = 0
    for slot in range(len(homes)):
        own[count] = slot
        count += first <= homes[slot] < first + len(sums)
    for turn in range(count):
        prefetch(values[batch.positions[own[min(turn + _ROWS_AHEAD, count - 1)]]])
        slot = own[turn]
        row, total = values[batch.positions[slot]], sums[homes[slot] - first]
        mass = batch.copies[slot] * batch.weights[slot]
        for feature in range(len(total)):
            total[feature] += mass * _coordinate(row[feature], origin[feature], scale)
