"""Bring whole rows within the bounds, and then lower their cost, by moves and swaps.

A broken bound is charged at a rate of its own. The search takes every move or swap that lowers
cost plus charges. Where none does, it raises the rates of the bounds still broken, which pushes
an excess on from cluster to cluster until it finds a place. Where all hold, it notes the result and
lowers some rates, to look for a cheaper one across the infeasible ground.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import ranks_within
from ..._core.types import Floats, Ints
from ..._jit.decorators import inlined, kernel

# These are tuning values. The budgets count steps and not seconds, so that results repeat.
# The search ends after this many sweeps or its work, or a multiple while a bound is still broken.
# If its sweeps run out first, as for a few rows, it begins anew with other draws, up to so often.
_SWEEPS, _TRIES = 1500, 12
_INFEASIBLE_WORK_FACTOR = 5
# An item tries so few partners for a swap that the work lasts this many sweeps, down to a least.
_FEWEST_SWEEPS, _FEWEST_PARTNERS = 100, 24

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


class Items(NamedTuple):
    """The whole rows that the search may move, with what they use and a few arcs each.

    Item i uses `amounts[i, u]` of `resources[i, u]`. It can join `clusters[i, a]` at `costs[i, a]`,
    which is infinite for no arc.
    """

    resources: Ints
    amounts: Floats
    clusters: Ints
    costs: Floats


class LoadBounds(NamedTuple):
    """The least and the most of each resource that the items may put in each cluster: (r, k)."""

    lower: Floats
    upper: Floats


class _Goal(NamedTuple):
    """When the search ends: after trying `work` arcs, or within the bounds at `cost` or less."""

    work: float
    cost: float
    least_gain: float  # A move that gains less may only be rounding.


class _State(NamedTuple):
    """The state of the search, which the kernels update in place."""

    arcs: Ints  # Each item's current arc.
    filled: Floats  # How much of each resource each cluster holds.
    rates: Floats  # The charge for a unit beyond each of those bounds.
    broken: Ints  # How many of its bounds each cluster breaks.
    net: Floats  # Scratch: what a swap brings of each resource.
    changed: Ints  # When each cluster last changed, and after them the clock.
    checked: Ints  # When each item was last found to have no good move.
    slot_of: Ints  # Scratch: the current item's arc to each cluster, or -1.
    start: Ints  # The arcs into cluster j are `inbound[start[j] : start[j + 1]]`.
    inbound: Ints


@inlined
def _charge(bounds: LoadBounds, state: _State, resource: int, cluster: int, added: float) -> float:
    """Return the change in one bound's charge."""
    before = state.filled[resource, cluster]
    low, high = bounds.lower[resource, cluster], bounds.upper[resource, cluster]
    after = before + added
    excess_before = max(low - before, before - high, 0.0)
    excess_after = max(low - after, after - high, 0.0)
    return state.rates[resource, cluster] * (excess_after - excess_before)


@inlined
def _charges(
    items: Items, bounds: LoadBounds, state: _State, item: int, cluster: int, sign: float
) -> float:
    """Return the change in a cluster's charges if an item joins it, or with a sign of -1 leaves."""
    change = 0.0
    for use in range(items.amounts.shape[1]):
        added = sign * items.amounts[item, use]
        change += _charge(bounds, state, items.resources[item, use], cluster, added)
    return change


@inlined
def _swap_charges(items: Items, bounds: LoadBounds, state: _State, item: int, other: int) -> float:
    """Return the change in the charges if two items trade clusters."""
    resources, amounts, net = items.resources, items.amounts, state.net
    home, there = items.clusters[item, state.arcs[item]], items.clusters[other, state.arcs[other]]
    for use in range(amounts.shape[1]):
        net[resources[other, use]] += amounts[other, use]
        net[resources[item, use]] -= amounts[item, use]
    change = 0.0
    for use in range(2 * amounts.shape[1]):
        resource = resources[other if use % 2 else item, use // 2]
        if net[resource] != 0:
            change += _charge(bounds, state, resource, home, net[resource])
            change += _charge(bounds, state, resource, there, -net[resource])
            net[resource] = 0
    return change


@inlined
def _fill(bounds: LoadBounds, state: _State, resource: int, cluster: int, added: float) -> None:
    low, high = bounds.lower[resource, cluster], bounds.upper[resource, cluster]
    state.broken[cluster] += low <= state.filled[resource, cluster] <= high
    state.filled[resource, cluster] += added
    state.broken[cluster] -= low <= state.filled[resource, cluster] <= high


@inlined
def _move(items: Items, bounds: LoadBounds, state: _State, item: int, arc: int) -> None:
    source, target = items.clusters[item, state.arcs[item]], items.clusters[item, arc]
    for use in range(items.amounts.shape[1]):
        _fill(bounds, state, items.resources[item, use], source, -items.amounts[item, use])
        _fill(bounds, state, items.resources[item, use], target, items.amounts[item, use])
    state.arcs[item] = arc
    state.changed[-1] += 1
    state.changed[source] = state.changed[target] = state.changed[-1]


@inlined
def _improve(items: Items, bounds: LoadBounds, state: _State, item: int, least: float) -> None:
    """Make the item's best move, or else its best swap, if that gains more than `least`."""
    clusters, costs = items.clusters, items.costs
    arcs, slot_of, width = state.arcs, state.slot_of, clusters.shape[1]
    home, own = clusters[item, arcs[item]], costs[item, arcs[item]]
    best, best_arc, partner = -least, -1, -1
    leaving = _charges(items, bounds, state, item, home, -1.0)
    for arc in range(width):
        if clusters[item, arc] != home and costs[item, arc] < np.inf:
            slot_of[clusters[item, arc]] = arc
            joining = _charges(items, bounds, state, item, clusters[item, arc], 1.0)
            change = costs[item, arc] - own + leaving + joining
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
            if change >= best and not (state.broken[home] or state.broken[there]):
                continue  # Their charges can only rise.
            change += _swap_charges(items, bounds, state, item, other)
            if change < best:
                best, best_arc, partner = change, slot_of[there], entry
    for arc in range(width):
        slot_of[clusters[item, arc]] = -1
    if partner >= 0:
        _move(items, bounds, state, partner // width, partner % width)
    if best_arc >= 0:
        _move(items, bounds, state, item, best_arc)


@inlined
def _sweep(items: Items, bounds: LoadBounds, state: _State, least: float) -> int:
    """Try each item with an arc to a cluster that has changed. Return the work done."""
    work = len(items.costs)
    for item in range(len(items.costs)):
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
    items: Items, bounds: LoadBounds, state: _State, goal: _Goal, draws: Floats, best: Ints
) -> tuple[float, float, int]:
    """Leave the best arcs found in `best`. Return their excess and cost, and the work done."""
    work = draw = 0
    resources, k = state.filled.shape
    best_excess = best_cost = np.inf
    for _ in range(_SWEEPS):
        clock = state.changed[-1]
        work += _sweep(items, bounds, state, goal.least_gain) + (resources - 1) * k // 4
        excess = cost = 0.0
        for resource in range(resources):
            for cluster in range(k):
                filled = state.filled[resource, cluster]
                excess = max(excess, bounds.lower[resource, cluster] - filled)
                excess = max(excess, filled - bounds.upper[resource, cluster])
        for item in range(len(best)):
            cost += items.costs[item, state.arcs[item]]
        if excess < best_excess or (excess == best_excess and cost < best_cost):
            best_excess, best_cost = excess, cost
            for item in range(len(best)):
                best[item] = state.arcs[item]
        if work > goal.work * (1 if best_excess == 0 else _INFEASIBLE_WORK_FACTOR):
            break
        if state.changed[-1] == clock:  # A local optimum, so change the rates.
            if best_excess == 0 and best_cost <= goal.cost:
                break
            state.changed[-1] += 1
            for bound in range(resources * k):
                resource, cluster = bound // k, bound % k
                draw, filled = (draw + 1) % len(draws), state.filled[resource, cluster]
                if not bounds.lower[resource, cluster] <= filled <= bounds.upper[resource, cluster]:
                    state.rates[resource, cluster] *= _RAISE + draws[draw]
                    state.changed[cluster] = state.changed[-1]
                elif excess == 0 or draws[draw] < _LOWER_CHANCE:
                    state.rates[resource, cluster] *= _LOWER - _LOWER_SPREAD * draws[draw]
                    state.changed[cluster] = state.changed[-1]
    return best_excess, best_cost, work


def mean_amounts(resources: Ints, amounts: Floats, count: int) -> Floats:
    """Return how much of each resource a row that uses it takes on average, or 1."""
    totals = np.bincount(resources.ravel(), np.abs(amounts).ravel(), count)
    users = np.bincount(resources[amounts != 0], minlength=count)
    return np.where(users > 0, totals / users.clip(1), 1.0)


def filled_by(resources: Ints, amounts: Floats, clusters: Ints, shape: tuple[int, ...]) -> Floats:
    """Return what rows in these `clusters` put into each, in this `shape`."""
    bounds = resources * shape[1] + clusters[:, None]
    filled = np.bincount(bounds.ravel(), amounts.ravel(), shape[0] * shape[1])
    return filled.astype(np.float64).reshape(shape)


def _inbound(items: Items, arcs: Ints, prices: Floats, work: float) -> tuple[Ints, Ints]:
    """Return where each cluster's arcs start, and those arcs: all, or the nearest to a tie."""
    index, k = np.arange(len(arcs)), prices.shape[1]
    tolls = items.amounts[:, :, None] * prices[items.resources[:, :, None], items.clusters[:, None]]
    values = items.costs + tolls.sum(axis=1)
    regrets = values - values[index, arcs, None]
    regrets[index, arcs] = np.inf
    regrets[index, arcs] = regrets.min(axis=1)  # An item must leave before it can come back.
    entries = np.flatnonzero(np.isfinite(items.costs))
    heads = items.clusters.ravel()[entries]
    most = max(_FEWEST_PARTNERS, work / _FEWEST_SWEEPS / max(len(arcs), 1))
    is_kept = ranks_within(heads, regrets.ravel()[entries]) < most
    entries, heads = entries[is_kept], heads[is_kept]
    start = np.concatenate([[0], np.cumsum(np.bincount(heads, minlength=k))])
    return start, entries[np.argsort(heads, kind="stable")]


def repaired(
    items: Items, bounds: LoadBounds, arcs: Ints, prices: Floats, work: float, target: float
) -> Ints:
    """Search from `arcs`, and return the best found with this `work`, or the first at `target`.

    The `prices`, of shape (r, k), are about what the bounds are worth.
    """
    resources, k = prices.shape
    index, finite = np.arange(len(arcs)), np.isfinite(items.costs)
    start, inbound = _inbound(items, arcs, prices, work)
    spread = np.where(finite, np.abs(items.costs - items.costs[index, arcs, None]), 0)
    typical = float(np.median(spread[spread > 0])) if spread.any() else 1.0
    usual = mean_amounts(items.resources, items.amounts, resources)[:, None]
    filled = filled_by(items.resources, items.amounts, items.clusters[index, arcs], prices.shape)
    broken = ((filled < bounds.lower) | (filled > bounds.upper)).sum(axis=0)
    fits = not broken.any()
    goal, found = _Goal(float(work), float(target), _LEAST_GAIN * typical), []
    for attempt in range(_TRIES):
        state = _State(
            arcs=arcs.copy(),
            filled=filled.copy(),
            rates=_RATE_BY_PRICE * np.abs(prices) + _RATE_BY_COST * typical / usual,
            broken=broken.astype(np.int64),
            net=np.zeros(resources),
            changed=np.ones(k + 1, np.int64),
            checked=np.zeros(len(arcs), np.int64),
            slot_of=np.full(k, -1),
            start=start,
            inbound=inbound,
        )
        best, draws = arcs.copy(), np.random.default_rng(attempt).random(_DRAWS)
        excess, cost, done = _search(items, bounds, state, goal, draws, best)
        found.append((excess, cost, best))
        goal = goal._replace(work=goal.work - done / _INFEASIBLE_WORK_FACTOR)
        if fits or not excess or goal.work <= 0:
            break
    excess, cost, best = min(found, key=lambda each: each[:2])
    # The search may step off a good start before it notes any result.
    return arcs if fits and (excess or items.costs[index, arcs].sum() < cost) else best
