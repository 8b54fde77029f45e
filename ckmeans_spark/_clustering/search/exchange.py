"""Moves and swaps of single rows that count the shift of both means.

The Lloyd loop judges a row by the centers as they are. Taking it out of a cluster also draws that
mean away from it, and putting it into another draws that mean toward it, so some moves that look
dearer are gains. A swap does the same between clusters that are at their bounds.
"""

from typing import NamedTuple

import numpy as np

from ..._assignment.in_memory.assigner import InMemoryAssigner, Placement
from ..._assignment.result import Assignment
from ..._core.arrays import TINY
from ..._core.bounds import Bounds
from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..._jit.decorators import inlined, summing_kernel

# Only the moves of least reduced cost can gain, so only this many for each cluster are tried, each
# against a few in the other direction, in a limited number of sweeps. All are tuning values.
_MOVES_A_CLUSTER = 40
_PARTNERS = 8
_MAX_SWEEPS = 20
# A gain under this share of the cost may be rounding.
_LEAST_GAIN = 1e-11
# A cluster that would keep less than this share of its weight would have no reliable mean.
_LEAST_MASS_KEPT = 1e-9
# What `_sweep` has found for a row, unless it is a partner's number.
_NO_GAIN = -2
_NO_PARTNER = -1


class _State(NamedTuple):
    """The m rows that may move, and the k clusters' means, weights and sizes as they do so."""

    values: Floats
    weights: Floats
    homes: Ints
    means: Floats
    masses: Floats
    sizes: Ints


@summing_kernel
def _change(state: _State, cluster: int, out: int, into: int) -> float:
    """Return the change in a cluster's cost if row `out` leaves and `into` joins; -1 is no row."""
    values, weights, mean = state.values, state.weights, state.means[cluster]
    lost, won = weights[out] * (out >= 0), weights[into] * (into >= 0)
    change = drift = 0.0
    for feature in range(len(mean)):
        one, other = values[out, feature] - mean[feature], values[into, feature] - mean[feature]
        change += won * other**2 - lost * one**2
        drift += (won * other - lost * one) ** 2
    mass = state.masses[cluster] - lost + won
    return change - drift / mass if mass > _LEAST_MASS_KEPT * state.masses[cluster] else np.inf


@inlined
def _move(state: _State, row: int, target: int) -> None:
    """Move a row to `target`, and update both clusters."""
    for cluster, sign in ((state.homes[row], -1), (target, 1)):
        state.masses[cluster] += sign * state.weights[row]
        state.sizes[cluster] += sign
        pull = sign * state.weights[row] / max(state.masses[cluster], TINY)
        for feature in range(state.means.shape[1]):
            state.means[cluster, feature] += pull * (
                state.values[row, feature] - state.means[cluster, feature]
            )
    state.homes[row] = target


@summing_kernel
def _sweep(
    state: _State, moves: tuple[Ints, Ints, Ints, Ints], lower: Ints, upper: Ints, least: float
) -> int:
    """Make each move, or its best swap, that gains more than `least`. Return how many did.

    Move a takes `rows[a]` to `targets[a]`. Its partners are the moves `first[a]` up to `last[a]`.
    """
    rows, targets, first, last = moves
    made = 0
    for move in range(len(rows)):
        row, home, target = rows[move], state.homes[rows[move]], targets[move]
        if home == target:
            continue
        best, partner = -least, _NO_GAIN
        if state.sizes[home] > lower[home] and state.sizes[target] < upper[target]:
            change = _change(state, home, row, -1) + _change(state, target, -1, row)
            best, partner = (change, _NO_PARTNER) if change < best else (best, partner)
        for other in rows[first[move] : last[move]]:
            if state.homes[other] == target:
                change = _change(state, home, row, other) + _change(state, target, other, row)
                best, partner = (change, other) if change < best else (best, partner)
        if partner >= 0 and state.masses[home] < state.masses[target]:
            row, partner, home, target = partner, row, target, home  # Empty no cluster meanwhile.
        if partner != _NO_GAIN:
            made += 1
            _move(state, row, target)
        if partner >= 0:
            _move(state, partner, home)
    return made


def exchanged(
    rows: Rows, bounds: Bounds, assigner: InMemoryAssigner, found: Assignment[Placement]
) -> Floats | None:
    """Return the means after the exchanges that gain, or None if there are none.

    The `rows` are dense and plain, and `found` is the last assignment of `assigner`.
    """
    k, totals = bounds.k, found.totals
    homes, targets, reduced, owners = assigner.moves()
    count = min(len(reduced), _MOVES_A_CLUSTER * k)
    chosen = np.argpartition(reduced, count - 1)[:count] if count else np.empty(0, np.int64)
    pairs = homes[chosen] * k + targets[chosen]
    order = np.lexsort((reduced[chosen], pairs))
    chosen, pairs = chosen[order], pairs[order]
    reverse = (pairs % k) * k + pairs // k
    first = np.searchsorted(pairs, reverse)
    last = np.minimum(np.searchsorted(pairs, reverse, "right"), first + _PARTNERS)
    # Of a row with copies, only one copy moves.
    index, where, items = np.unique(owners[chosen], return_index=True, return_inverse=True)
    masses = totals.weights.copy()
    state = _State(
        rows.points(index),
        np.ones(len(index)) if rows.weights is None else rows.weights[index],
        homes[chosen[where]],
        found.centers + totals.offsets / np.where(masses > 0, masses, 1)[:, None],
        masses,
        totals.sizes.copy(),
    )
    moves = items, targets[chosen].astype(np.int64), first, last
    made = 0
    for _ in range(_MAX_SWEEPS):
        now = _sweep(state, moves, bounds.lower, bounds.upper, _LEAST_GAIN * found.cost)
        if not now:
            break
        made += now
    return state.means if made else None
