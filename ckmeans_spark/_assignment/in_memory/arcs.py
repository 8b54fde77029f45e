"""Candidate arcs from rows to clusters, and the seating of each row on its cheapest ones."""

from typing import NamedTuple

import numpy as np

from ..._core.types import Floats, Ints
from ..._jit.decorators import inlined, kernel
from ..costs import NOISE


class Arcs(NamedTuple):
    """Candidate arcs with their flow, grouped by row as in a CSR matrix.

    Row i owns the arcs from `start[i]` up to `start[i + 1]`. The other arrays have an entry for
    each arc, and the solvers update `flow`.

    The indices are unsigned, which spares compiled code a test for negative ones.
    """

    start: Ints
    row: Ints
    cluster: Ints
    cost: Floats
    flow: Ints


def arcs_of(row: Ints, cluster: Ints, cost: Floats, rows: int) -> Arcs:
    """Group arcs by row, keeping their order within it. They start with no flow."""
    order = np.argsort(row, kind="stable")
    return Arcs(
        np.concatenate([[0], np.cumsum(np.bincount(row, minlength=rows))]).astype(np.uint32),
        row[order].astype(np.uint32),
        cluster[order].astype(np.uint32),
        cost[order],
        np.zeros(len(row), np.int64),
    )


@inlined
def _reseat(arcs: Arcs, row: int, best: int, copies: int, prices: Floats, tolerance: float) -> None:
    """Move a row's flow to its `best` arc, except from arcs that tie with that one."""
    start, _, cluster, cost, flow = arcs
    least, terms = cost[best] + prices[cluster[best]], 0.0
    for arc in range(start[row], start[row + 1]):
        if flow[arc] or arc == best:
            terms += abs(cost[arc]) + abs(prices[cluster[arc]])
    for arc in range(start[row], start[row + 1]):
        if arc == best or cost[arc] + prices[cluster[arc]] - least > NOISE * terms + tolerance:
            flow[arc] = 0
        copies -= flow[arc]
    flow[best] = copies


@kernel
def seat(
    arcs: Arcs,
    first: int,
    copies: Ints,
    prices: Floats,
    tolerance: float,
    sizes: Ints,
    values: Floats,
) -> None:
    """Seat the rows from `first` on, one for each of `copies`, on their cheapest arcs.

    Adds them to `sizes`, and stores each one's least cost plus price in `values`.
    """
    start, _, cluster, cost, flow = arcs
    for slot in range(len(copies)):
        row = first + slot
        best, least, placed = start[row], np.inf, 0
        for arc in range(start[row], start[row + 1]):
            value = cost[arc] + prices[cluster[arc]]
            best, least = (arc, value) if value < least else (best, least)
            placed |= flow[arc]
        values[slot] = least
        if flow[best] == copies[slot] or not placed:
            flow[best] = copies[slot]
            sizes[cluster[best]] += copies[slot]
        else:
            _reseat(arcs, row, best, copies[slot], prices, tolerance)
            for arc in range(start[row], start[row + 1]):
                sizes[cluster[arc]] += flow[arc]


def reduced_costs(arcs: Arcs, prices: Floats) -> Floats:
    """Return how far each arc's cost plus price lies above the least of its row."""
    values = arcs.cost + prices[arcs.cluster]
    if not len(values):
        return values
    return values - np.minimum.reduceat(values, arcs.start[:-1].astype(np.int64))[arcs.row]
