"""Bring whole rows within the bounds, and then lower their cost, by moves and swaps.

A broken bound is charged at a rate of its own. The search takes every move or swap that lowers
cost plus charges. Where none does, it raises the rates of the bounds still broken, which pushes
an excess on from cluster to cluster until it finds a place. Where all hold, it notes the result and
lowers some rates, to look for a cheaper one across the infeasible ground.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..._assignment.in_memory.compiled import inlined, kernel
from ..._core.types import Floats, Ints

# These are tuning values. The budgets count steps and not seconds, so that results repeat.
# The search ends after this many sweeps or arcs tried, or a multiple while a bound is still broken.
_SWEEPS = 1500
_WORK = 2e7
_INFEASIBLE_WORK_FACTOR = 5
# The most branch-and-bound nodes for HiGHS.
_NODES = 3000

# A rate starts a little above its cluster's price, plus a share of a typical move's cost per load.
_RATE_BY_PRICE = 1.05
_RATE_BY_COST = 0.02
# With a uniform draw u, a broken bound's rate is multiplied by _RAISE + u, and that of a bound that
# holds by _LOWER - _LOWER_SPREAD * u. While any bound is broken, a rate falls only by a chance.
_RAISE = 1.2
_LOWER = 0.9
_LOWER_SPREAD = 0.7
_LOWER_CHANCE = 0.02
# The draws are used in a cycle. Its length is prime, so that it does not fall in step with k.
_DRAWS = 10_007
# A gain under this share of a typical move's cost may be rounding.
_LEAST_GAIN = 1e-9

_MILP_INFEASIBLE = 2  # A status of `scipy.optimize.milp`.


class Items(NamedTuple):
    """The whole rows that the search may move, with their `loads` and a few arcs each.

    Item i can join `clusters[i, a]` at `costs[i, a]`, which is infinite for no arc.
    """

    loads: Floats
    clusters: Ints
    costs: Floats


class LoadBounds(NamedTuple):
    """The least and the most load that the items may put in each cluster."""

    lower: Floats
    upper: Floats


class Repaired(NamedTuple):
    """The result of a search: each item's arc, and their total `cost`.

    `excess` is the most by which a bound is broken, and 0 if none is.
    """

    arcs: Ints
    excess: float
    cost: float


class _State(NamedTuple):
    """The state of the search, which the kernels update in place."""

    arcs: Ints  # Each item's current arc.
    filled: Floats  # Each cluster's load.
    rates: Floats  # Each cluster's charge for a unit of load beyond its bounds.
    changed: Ints  # When each cluster last changed, and after them the clock.
    checked: Ints  # When each item was last found to have no good move.
    slot_of: Ints  # Scratch: the current item's arc to each cluster, or -1.
    start: Ints  # The arcs into cluster j are `inbound[start[j] : start[j + 1]]`.
    inbound: Ints


@inlined
def _charge(bounds: LoadBounds, state: _State, cluster: int, added: float) -> float:
    """Return the change in a cluster's charge."""
    before, low, high = state.filled[cluster], bounds.lower[cluster], bounds.upper[cluster]
    after = before + added
    excess_before = max(low - before, before - high, 0.0)
    excess_after = max(low - after, after - high, 0.0)
    return state.rates[cluster] * (excess_after - excess_before)


@inlined
def _move(items: Items, state: _State, item: int, arc: int) -> None:
    source, target = items.clusters[item, state.arcs[item]], items.clusters[item, arc]
    state.filled[source] -= items.loads[item]
    state.filled[target] += items.loads[item]
    state.arcs[item] = arc
    state.changed[-1] += 1
    state.changed[source] = state.changed[target] = state.changed[-1]


@inlined
def _improve(items: Items, bounds: LoadBounds, state: _State, item: int, least: float) -> None:
    """Make the item's best move, or else its best swap, if that gains more than `least`."""
    loads, clusters, costs = items
    arcs, slot_of, width = state.arcs, state.slot_of, clusters.shape[1]
    home, load, own = clusters[item, arcs[item]], loads[item], costs[item, arcs[item]]
    best, best_arc, partner = -least, -1, -1
    leaving = _charge(bounds, state, home, -load)
    for arc in range(width):
        if clusters[item, arc] != home and costs[item, arc] < np.inf:
            slot_of[clusters[item, arc]] = arc
            change = (
                costs[item, arc] - own + leaving + _charge(bounds, state, clusters[item, arc], load)
            )
            if change < best:
                best, best_arc = change, arc
    # The slice is empty if a move was found. Else try a swap with each item that can come here.
    for entry in state.inbound[state.start[home] : state.start[home + 1] * (best_arc < 0)]:
        other, way = entry // width, entry % width
        there = clusters[other, arcs[other]]
        if slot_of[there] >= 0:
            change = (
                costs[item, slot_of[there]] - own + costs[other, way] - costs[other, arcs[other]]
            )
            change += _charge(bounds, state, home, loads[other] - load)
            change += _charge(bounds, state, there, load - loads[other])
            if change < best:
                best, best_arc, partner = change, slot_of[there], entry
    for arc in range(width):
        slot_of[clusters[item, arc]] = -1
    if partner >= 0:
        _move(items, state, partner // width, partner % width)
    if best_arc >= 0:
        _move(items, state, item, best_arc)


@inlined
def _sweep(items: Items, bounds: LoadBounds, state: _State, least: float) -> int:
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
            _improve(items, bounds, state, item, least)
    return work


@kernel
def _search(
    items: Items, bounds: LoadBounds, state: _State, least: float, draws: Floats, best: Ints
) -> tuple[float, float]:
    """Leave the best arcs found in `best`, and return their excess and cost."""
    work = draw = 0
    best_excess = best_cost = np.inf
    for _ in range(_SWEEPS):
        clock = state.changed[-1]
        work += _sweep(items, bounds, state, least)
        excess = cost = 0.0
        for cluster, filled in enumerate(state.filled):
            excess = max(excess, bounds.lower[cluster] - filled, filled - bounds.upper[cluster])
        for item in range(len(best)):
            cost += items.costs[item, state.arcs[item]]
        if excess < best_excess or (excess == best_excess and cost < best_cost):
            best_excess, best_cost = excess, cost
            for item in range(len(best)):
                best[item] = state.arcs[item]
        if work > _WORK * (1 if best_excess == 0 else _INFEASIBLE_WORK_FACTOR):
            break
        if state.changed[-1] == clock:  # A local optimum, so change the rates.
            state.changed[-1] += 1
            for cluster, filled in enumerate(state.filled):
                draw = (draw + 1) % len(draws)
                if not bounds.lower[cluster] <= filled <= bounds.upper[cluster]:
                    state.rates[cluster] *= _RAISE + draws[draw]
                    state.changed[cluster] = state.changed[-1]
                elif excess == 0 or draws[draw] < _LOWER_CHANCE:
                    state.rates[cluster] *= _LOWER - _LOWER_SPREAD * draws[draw]
                    state.changed[cluster] = state.changed[-1]
    return best_excess, best_cost


def repaired(items: Items, bounds: LoadBounds, arcs: Ints, prices: Floats) -> Repaired:
    """Search from `arcs`. A cluster's price, per load, is about what its bound is worth."""
    k = len(prices)
    index = np.arange(len(arcs))
    finite = np.isfinite(items.costs)
    entries = np.flatnonzero(finite)
    heads = items.clusters.ravel()[entries]
    spread = np.where(finite, np.abs(items.costs - items.costs[index, arcs, None]), 0)
    typical = float(np.median(spread[spread > 0])) if spread.any() else 1.0
    mean_load = items.loads.mean() or 1.0
    state = _State(
        arcs=arcs.copy(),
        filled=np.bincount(items.clusters[index, arcs], items.loads, k).astype(np.float64),
        rates=_RATE_BY_PRICE * np.abs(prices) + _RATE_BY_COST * typical / mean_load,
        changed=np.ones(k + 1, np.int64),
        checked=np.zeros(len(arcs), np.int64),
        slot_of=np.full(k, -1),
        start=np.concatenate([[0], np.cumsum(np.bincount(heads, minlength=k))]),
        inbound=entries[np.argsort(heads, kind="stable")],
    )
    best = arcs.copy()
    draws = np.random.default_rng(0).random(_DRAWS)
    excess, cost = _search(items, bounds, state, _LEAST_GAIN * typical, draws, best)
    return Repaired(best, excess, cost)


def packed(items: Items, bounds: LoadBounds) -> tuple[Ints | None, bool]:
    """Ask HiGHS for any arcs within the bounds, and whether it proved that none are."""
    owners, slots = np.nonzero(np.isfinite(items.costs))
    scale = items.loads.mean() or 1.0
    columns = np.arange(len(owners))  # One variable of 0 or 1 for each arc.
    once = scipy.sparse.csr_array((np.ones(len(owners)), (owners, columns)))
    filling = scipy.sparse.csr_array(
        (items.loads[owners] / scale, (items.clusters[owners, slots], columns)),
        (len(bounds.lower), len(owners)),
    )
    result = scipy.optimize.milp(
        np.zeros(len(owners)),
        integrality=1,
        bounds=(0, 1),
        constraints=[(once, 1, 1), (filling, bounds.lower / scale, bounds.upper / scale)],
        options={"node_limit": _NODES},
    )
    if result.x is None:
        return None, result.status == _MILP_INFEASIBLE
    taken = result.x > 0.5
    arcs = np.zeros(len(items.loads), np.int64)
    arcs[owners[taken]] = slots[taken]
    return arcs, False
