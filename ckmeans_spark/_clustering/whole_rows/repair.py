"""Bring whole rows within the bounds, and then lower their cost, by moves and swaps.

A broken bound is charged at a rate of its own. The search takes every move or swap that lowers
cost plus charges. Where none does, it raises the rates of the bounds still broken, which pushes
an excess on from cluster to cluster until it finds room. Where all hold, it notes the result and
lowers some rates, to look for a cheaper one across the infeasible ground.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from ..._assignment.in_memory.compiled import inlined, kernel
from ..._core.types import Floats, Ints

_WORK = 2e7
_SWEEPS = 1500
_NODES = 3000


class Items(NamedTuple):
    """Item i can join `clusters[i, a]` at `costs[i, a]`, which is infinite for no arc."""

    loads: Floats
    clusters: Ints
    costs: Floats


class LoadBounds(NamedTuple):
    """The least and the most load that the items may put in each cluster."""

    lower: Floats
    upper: Floats


class Repaired(NamedTuple):
    """Each item's arc. `excess` is the most by which a bound is broken, and 0 if none is."""

    arcs: Ints
    excess: float
    cost: float


class _State(NamedTuple):
    arcs: Ints
    filled: Floats
    rates: Floats
    changed: Ints  # When each cluster last changed, and after them the clock.
    checked: Ints  # When each item was last found to have no good move.
    slot_of: Ints
    start: Ints  # The arcs into cluster j are `inbound[start[j] : start[j + 1]]`.
    inbound: Ints


@inlined
def _charge(room: LoadBounds, state: _State, cluster: int, added: float) -> float:
    """Return the change in a cluster's charge."""
    before, low, high = state.filled[cluster], room.lower[cluster], room.upper[cluster]
    after = before + added
    return state.rates[cluster] * (
        max(low - after, after - high, 0.0) - max(low - before, before - high, 0.0)
    )


@inlined
def _move(items: Items, state: _State, item: int, arc: int) -> None:
    source, target = items.clusters[item, state.arcs[item]], items.clusters[item, arc]
    state.filled[source] -= items.loads[item]
    state.filled[target] += items.loads[item]
    state.arcs[item] = arc
    state.changed[-1] += 1
    state.changed[source] = state.changed[target] = state.changed[-1]


@inlined
def _improve(items: Items, room: LoadBounds, state: _State, item: int, least: float) -> None:
    """Make the item's best move, or else its best swap, if that gains more than `least`."""
    loads, clusters, costs = items
    arcs, slot_of, width = state.arcs, state.slot_of, clusters.shape[1]
    home, load, own = clusters[item, arcs[item]], loads[item], costs[item, arcs[item]]
    best, best_arc, partner, leaving = -least, -1, -1, _charge(room, state, home, -load)
    for arc in range(width):
        if clusters[item, arc] != home and costs[item, arc] < np.inf:
            slot_of[clusters[item, arc]] = arc
            change = (
                costs[item, arc] - own + leaving + _charge(room, state, clusters[item, arc], load)
            )
            if change < best:
                best, best_arc = change, arc
    for entry in state.inbound[state.start[home] : state.start[home + 1] * (best_arc < 0)]:
        other, way = entry // width, entry % width
        there = clusters[other, arcs[other]]
        if slot_of[there] >= 0:
            change = (
                costs[item, slot_of[there]] - own + costs[other, way] - costs[other, arcs[other]]
            )
            change += _charge(room, state, home, loads[other] - load)
            change += _charge(room, state, there, load - loads[other])
            if change < best:
                best, best_arc, partner = change, slot_of[there], entry
    for arc in range(width):
        slot_of[clusters[item, arc]] = -1
    if partner >= 0:
        _move(items, state, partner // width, partner % width)
    if best_arc >= 0:
        _move(items, state, item, best_arc)


@inlined
def _sweep(items: Items, room: LoadBounds, state: _State, least: float) -> int:
    """Try each item with an arc to a cluster that has changed. Return the work done."""
    work = len(items.loads)
    for item in range(len(items.loads)):
        latest = 0
        for cluster in items.clusters[item]:
            latest = max(latest, state.changed[cluster])
        if latest > state.checked[item]:
            home = items.clusters[item, state.arcs[item]]
            state.checked[item] = state.changed[-1]
            work += state.start[home + 1] - state.start[home]
            _improve(items, room, state, item, least)
    return work


@kernel
def _search(
    items: Items, room: LoadBounds, state: _State, least: float, draws: Floats, best: Ints
) -> tuple[float, float]:
    work, draw, best_excess, best_cost = 0, 0, np.inf, np.inf
    for _ in range(_SWEEPS):
        clock = state.changed[-1]
        work += _sweep(items, room, state, least)
        excess = cost = 0.0
        for cluster, filled in enumerate(state.filled):
            excess = max(excess, room.lower[cluster] - filled, filled - room.upper[cluster])
        for item in range(len(best)):
            cost += items.costs[item, state.arcs[item]]
        if excess < best_excess or (excess == best_excess and cost < best_cost):
            best_excess, best_cost = excess, cost
            for item in range(len(best)):
                best[item] = state.arcs[item]
        if work > _WORK * (1 if best_excess == 0 else 5):
            break
        if state.changed[-1] == clock:
            state.changed[-1] += 1
            for cluster, filled in enumerate(state.filled):
                draw = (draw + 1) % len(draws)
                if not room.lower[cluster] <= filled <= room.upper[cluster]:
                    state.rates[cluster] *= 1.2 + draws[draw]
                    state.changed[cluster] = state.changed[-1]
                elif excess == 0 or draws[draw] < 0.02:
                    state.rates[cluster] *= 0.9 - 0.7 * draws[draw]
                    state.changed[cluster] = state.changed[-1]
    return best_excess, best_cost


def repaired(items: Items, room: LoadBounds, arcs: Ints, prices: Floats) -> Repaired:
    """Search from `arcs`. A cluster's price, per load, is about what its bound is worth."""
    k, finite, index = len(prices), np.isfinite(items.costs), np.arange(len(arcs))
    entries = np.flatnonzero(finite)
    heads = items.clusters.ravel()[entries]
    spread = np.where(finite, np.abs(items.costs - items.costs[index, arcs, None]), 0)
    typical = float(np.median(spread[spread > 0])) if spread.any() else 1.0
    state = _State(
        arcs.copy(),
        np.bincount(items.clusters[index, arcs], items.loads, k).astype(np.float64),
        1.05 * np.abs(prices) + 0.02 * typical / (items.loads.mean() or 1.0),
        np.ones(k + 1, np.int64),
        np.zeros(len(arcs), np.int64),
        np.full(k, -1),
        np.concatenate([[0], np.cumsum(np.bincount(heads, minlength=k))]),
        entries[np.argsort(heads, kind="stable")],
    )
    best, draws = arcs.copy(), np.random.default_rng(0).random(10_007)
    return Repaired(best, *_search(items, room, state, 1e-9 * typical, draws, best))


def packed(items: Items, room: LoadBounds) -> tuple[Ints | None, bool]:
    """Ask HiGHS for any arcs within the bounds, and whether it proved that none are."""
    owners, slots = np.nonzero(np.isfinite(items.costs))
    count, scale, columns = len(items.loads), items.loads.mean() or 1.0, np.arange(len(owners))
    once = sparse.csr_array((np.ones(len(owners)), (owners, columns)))
    filling = sparse.csr_array(
        (items.loads[owners] / scale, (items.clusters[owners, slots], columns)),
        (len(room.lower), len(owners)),
    )
    result = optimize.milp(
        np.zeros(len(owners)),
        integrality=1,
        bounds=(0, 1),
        constraints=[(once, 1, 1), (filling, room.lower / scale, room.upper / scale)],
        options={"node_limit": _NODES},
    )
    if result.x is None:
        return None, result.status == 2
    arcs = np.zeros(count, np.int64)
    arcs[owners[result.x > 0.5]] = slots[result.x > 0.5]
    return arcs, False
