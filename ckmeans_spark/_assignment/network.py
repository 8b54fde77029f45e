"""A sorting network that finds the few smallest entries in each column of a tile."""

import numpy as np

from .._types import Floats, Ints
from .compiled import inlined, kernel

_HUGE = 1e300  # Stands for infinity, whose low bits cannot carry an index.
STRIP = 256
_LEVELS = 5


@inlined
def _ordered(one: float, other: float) -> tuple[float, float]:
    return (one if one < other else other), (one if one > other else other)


@inlined
def _tagged(value: float, mask: int, tag: int) -> float:
    bits = np.float64(value if value < _HUGE else _HUGE).view(np.int64)
    return np.int64(bits & ~mask | tag).view(np.float64)


@inlined
def _insert(best: Floats, at: int, value: float) -> float:
    """Insert into five sorted entries, a strip apart, and return the value that drops out."""
    best[at], value = _ordered(best[at], value)
    best[at + STRIP], value = _ordered(best[at + STRIP], value)
    best[at + 2 * STRIP], value = _ordered(best[at + 2 * STRIP], value)
    best[at + 3 * STRIP], value = _ordered(best[at + 3 * STRIP], value)
    best[at + 4 * STRIP], value = _ordered(best[at + 4 * STRIP], value)
    return value


@kernel
def smallest(
    floors: Floats, index: Ints, scratch: tuple[Floats, Ints], chosen: Ints, rest: Floats
) -> None:
    """Find the smallest entries in each column of a (k, m) tile, and a floor under the `rest`.

    A strip of columns goes through a sorting network in vector lanes, with no branch on the
    data. Each value carries its cluster in its lowest bits, scrambled by the row so that tied
    rows do not all pick the same clusters. Missing entries of `chosen` are -1.
    """
    k, (columns, count), mask = len(floors), chosen.shape, 1
    while mask < k - 1:
        mask = 2 * mask + 1
    work, scramble = scratch
    passing, best = work[:STRIP], work[STRIP:]
    for first in range(0, columns, STRIP):
        lanes = min(STRIP, columns - first)
        for lane in range(lanes):
            scramble[lane] = (index[first + lane] * 0x9E3779B1 >> 8) & mask
        for at in range(len(best)):
            best[at] = np.inf
        for cluster in range(k):
            strip = floors[cluster, first:]
            for lane in range(lanes):
                passing[lane] = _insert(
                    best, lane, _tagged(strip[lane], mask, cluster ^ scramble[lane])
                )
            for level in range(_LEVELS, count + 1, _LEVELS):
                deeper = best[level * STRIP :]
                for lane in range(lanes):
                    passing[lane] = _insert(deeper, lane, passing[lane])
        for lane in range(lanes):
            for rank in range(count):
                value = np.float64(best[rank * STRIP + lane])
                cluster = value.view(np.int64) & mask ^ scramble[lane]
                chosen[first + lane, rank] = cluster if value < _HUGE / 2 else -1
            worst = best[count * STRIP + lane]
            lost = abs(worst) * (mask + 1) * 2.0**-51 + 1e-300
            rest[first + lane] = worst - lost if worst < _HUGE / 2 else np.inf


def workspace(count: int) -> tuple[Floats, Ints]:
    """Return the scratch arrays with which `smallest` finds `count` entries."""
    return np.empty((count // _LEVELS * _LEVELS + _LEVELS + 1) * STRIP), np.empty(STRIP, np.int64)
