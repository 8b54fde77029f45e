"""A sorting network that finds the few smallest entries in each column of a tile."""

from typing import Any

import numpy as np

from ..._core.types import Floats, Ints
from ..._jit.decorators import inlined, kernel
from ..._jit.instructions import least
from ..labeling import HUGE_32, HUGE_64, TINY_32
from .moves import GOLDEN_HASH

# The sorted entries, each column's scrambling of the tags, and the type's huge, epsilon and tiny.
Workspace = tuple[Floats, Ints, Floats]
# The columns that go through the network together. Their entries stay in a core's L1 cache.
STRIP = 256
# The entries that `_insert` keeps sorted: a row's usual four arcs, and the lower bound after them.
_LEVELS = 5


@inlined
def _ordered(one: float, other: float) -> tuple[float, float]:
    return least(one, other), (one if one > other else other)


@inlined
def _tagged(value: Any, huge: Any, mask: int, tag: int) -> Any:
    """Put `tag` in the low bits. `huge` stands for infinity, whose low bits cannot carry one."""
    value = value if value < huge else huge
    if isinstance(value, np.float32):
        return np.int32((np.float32(value).view(np.int32) & ~mask) | tag).view(np.float32)
    return np.int64((np.float64(value).view(np.int64) & ~mask) | tag).view(np.float64)


@inlined
def _tag(value: Any, mask: int) -> Any:
    if isinstance(value, np.float32):
        return np.float32(value).view(np.int32) & mask
    return np.float64(value).view(np.int64) & mask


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
    lower_bounds: Floats, index: Ints, scratch: Workspace, chosen: Ints, rest: Floats
) -> None:
    """Find the smallest entries in each column of a (k, m) tile, and a lower bound on the `rest`.

    A strip of columns goes through a sorting network in vector lanes, with no branch on the
    data. Each value carries its cluster in its lowest bits, scrambled by the row so that tied
    rows do not all choose the same clusters. Missing entries of `chosen` are -1.
    """
    k = len(lower_bounds)
    columns, count = chosen.shape
    mask = 1
    while mask < k - 1:
        mask = 2 * mask + 1
    work, scramble, limits = scratch
    huge, epsilon, tiny = limits[0], limits[1], limits[2]
    passing, best = work[:STRIP], work[STRIP:]
    for first in range(0, columns, STRIP):
        lanes = min(STRIP, columns - first)
        for lane in range(lanes):
            scramble[lane] = ((index[first + lane] * GOLDEN_HASH) >> 8) & mask
        for at in range(len(best)):
            best[at] = np.inf
        for cluster in range(k):
            strip = lower_bounds[cluster, first:]
            for lane in range(lanes):
                passing[lane] = _insert(
                    best, lane, _tagged(strip[lane], huge, mask, cluster ^ scramble[lane])
                )
            for level in range(_LEVELS, count + 1, _LEVELS):
                deeper = best[level * STRIP :]
                for lane in range(lanes):
                    passing[lane] = _insert(deeper, lane, passing[lane])
        for lane in range(lanes):
            for rank in range(count):
                value = best[rank * STRIP + lane]
                cluster = _tag(value, mask) ^ scramble[lane]
                chosen[first + lane, rank] = cluster if value < huge / 2 else -1
            worst = best[count * STRIP + lane]
            lost = abs(worst) * (mask + 1) * 2 * epsilon + tiny
            rest[first + lane] = worst - lost if worst < huge / 2 else np.inf


def workspace(count: int, kind: type = np.float64) -> Workspace:
    """Return the scratch arrays with which `smallest` finds `count` entries of that `kind`."""
    limits = [HUGE_64, 2.0**-52, 1e-300] if kind is np.float64 else [HUGE_32, 2.0**-23, TINY_32]
    entries = (count // _LEVELS + 1) * _LEVELS  # Whole levels, for `count` and the lower bound.
    return (
        np.empty((entries + 1) * STRIP, kind),  # One more strip holds the values passing through.
        np.empty(STRIP, np.int64 if kind is np.float64 else np.int32),
        np.array(limits, kind),
    )
