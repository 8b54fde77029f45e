"""Anneal a connected plan by flips: a row on a boundary joins a neighbor's cluster.

Invariant. Every cluster is one piece. A row may leave only if its neighbors in the cluster can
still reach each other without it.

Step. A flip is judged by the Metropolis rule on cost plus charges. A broken bound is charged at its
price in the relaxation, plus a rate that rises for as long as it stays broken. That pushes an
excess on along a chain of clusters. While all bounds hold, the rates fall, so that the search
crosses infeasible ground to other plans. The cheapest plan within the bounds is kept.

Where centers are means, a flip's cost counts the shift of both means, so they move with the plan.
A pair of near rows in different clusters may also have a cost, which keeps borders short. And
a state with a `stiffness` charges the square of each excess, beyond a margin inside the bound.
"""

from typing import NamedTuple

import numpy as np

from ..._core.types import Floats, Ints, Keys
from ..._jit.decorators import inlined, kernel
from ..._jit.random_numbers import below, uniform

# These are tuning values. The search for another way around a row gives up after this many rows.
_MOST_VISITED = 400
# After each sweep a rate is multiplied by the first if its bound is broken, by the second if all
# bounds hold, and otherwise by the third.
_RAISE, _LOWER, _EASE = 1.03, 0.97, 0.995
# A rate stays within this factor of the temperature, for a typical row's amount.
_RATE_RANGE = 1e6
_LEAST_MASS = 1e-9

# The entries of `State.counts`, and of `State.costs`.
BROKEN, _CHANGED, _VISIT = range(3)
NOW, BEST = range(2)


class Problem(NamedTuple):
    """The neighbors of row i are `others[starts[i]:starts[i + 1]]`.

    The rows `near` it are listed likewise, with the `border_costs` of parting it from each. The
    rest is as in `Items`.
    """

    starts: Ints
    others: Ints
    near_starts: Ints
    near: Ints
    border_costs: Floats
    resources: Ints
    amounts: Floats
    clusters: Ints
    costs: Floats
    lower: Floats
    upper: Floats
    prices: Floats
    usual: Floats  # A typical row's amount of each resource.
    points: Floats  # These have no features where no center moves.
    weights: Floats
    centers: Floats  # Those at which `costs` hold.
    is_movable: Ints


class State(NamedTuple):
    labels: Ints
    best: Ints
    sizes: Ints
    filled: Floats
    rates: Floats
    stiffness: Floats  # One for each resource, in place of the rates, or none at all.
    margins: Floats
    masses: Floats
    offsets: Floats  # The weighted sum of each cluster's rows, less its center.
    changed: Ints  # The rows whose label may differ from the best plan's.
    is_changed: Ints
    visited: Ints
    queue: Ints
    counts: Ints
    costs: Floats
    chance: Keys


@inlined
def _arc_cost(problem: Problem, row: int, cluster: int) -> float:
    for arc in range(problem.clusters.shape[1]):
        if problem.clusters[row, arc] == cluster:
            return problem.costs[row, arc]
    return np.inf


@inlined
def _border_change(problem: Problem, state: State, row: int, target: int) -> float:
    change = 0.0
    for pair in range(problem.near_starts[row], problem.near_starts[row + 1]):
        theirs = state.labels[problem.near[pair]]
        if theirs == state.labels[row]:
            change += problem.border_costs[pair]
        elif theirs == target:
            change -= problem.border_costs[pair]
    return change


@inlined
def _shift_gain(problem: Problem, state: State, row: int, cluster: int, sign: float) -> float:
    """Return how much more the cluster saves by moving to its mean, if the row joins or leaves."""
    weight, before, after = sign * problem.weights[row], 0.0, 0.0
    for feature in range(problem.points.shape[1]):
        offset = state.offsets[cluster, feature]
        before += offset**2
        after += (
            offset + weight * (problem.points[row, feature] - problem.centers[cluster, feature])
        ) ** 2
    mass = state.masses[cluster]
    saved = before / mass if mass > _LEAST_MASS else 0.0
    saves = after / (mass + weight) if mass + weight > _LEAST_MASS else 0.0
    return (saves - saved) * problem.is_movable[cluster]


@inlined
def _charge(problem: Problem, state: State, resource: int, cluster: int, filled: float) -> float:
    rate, price = state.rates[resource, cluster], problem.prices[resource, cluster]
    above, under = (
        filled - problem.upper[resource, cluster],
        problem.lower[resource, cluster] - filled,
    )
    if len(state.stiffness):
        strain = max(max(above, under) + state.margins[resource, cluster], 0.0)
        return state.stiffness[resource] * strain**2
    return max(above, 0.0) * (rate + price) + max(under, 0.0) * (rate - price)


@inlined
def _is_broken(problem: Problem, state: State, resource: int, cluster: int) -> int:
    filled = state.filled[resource, cluster]
    return (
        0 if problem.lower[resource, cluster] <= filled <= problem.upper[resource, cluster] else 1
    )


@kernel
def _may_leave(problem: Problem, state: State, row: int) -> bool:
    """Whether the row's neighbors in its cluster reach each other without it."""
    labels, visited, queue, home = state.labels, state.visited, state.queue, state.labels[row]
    state.counts[_VISIT] += 2
    wanted, seen = state.counts[_VISIT], state.counts[_VISIT] + 1
    missing = -1
    for other in problem.others[problem.starts[row] : problem.starts[row + 1]]:
        if labels[other] == home:
            visited[other], queue[0], missing = wanted, other, missing + 1
    if missing <= 0:
        return True
    visited[row] = visited[queue[0]] = seen
    turn, length = 0, 1
    while turn < length and length < _MOST_VISITED:
        for other in problem.others[problem.starts[queue[turn]] : problem.starts[queue[turn] + 1]]:
            if labels[other] == home and visited[other] != seen:
                missing -= visited[other] == wanted
                visited[other], queue[length], length = seen, other, length + 1
        if missing == 0:
            return True
        turn += 1
    return False


@inlined
def _count_in(problem: Problem, state: State, row: int, cluster: int, sign: float) -> None:
    for use in range(problem.amounts.shape[1]):
        resource = problem.resources[row, use]
        state.counts[BROKEN] -= _is_broken(problem, state, resource, cluster)
        state.filled[resource, cluster] += sign * problem.amounts[row, use]
        state.counts[BROKEN] += _is_broken(problem, state, resource, cluster)
    state.sizes[cluster] += np.int64(sign)
    state.masses[cluster] += sign * problem.weights[row]
    for feature in range(problem.points.shape[1]):
        offset = problem.points[row, feature] - problem.centers[cluster, feature]
        state.offsets[cluster, feature] += sign * problem.weights[row] * offset


@inlined
def _note_if_best(state: State) -> None:
    if state.counts[BROKEN] == 0 and state.costs[NOW] < state.costs[BEST]:
        state.costs[BEST] = state.costs[NOW]
        for row in state.changed[: state.counts[_CHANGED]]:
            state.best[row], state.is_changed[row] = state.labels[row], 0
        state.counts[_CHANGED] = 0


@inlined
def _try_flip(problem: Problem, state: State, row: int, target: int, temperature: float) -> None:
    home = state.labels[row]
    change = _arc_cost(problem, row, target) - _arc_cost(problem, row, home)
    change -= _shift_gain(problem, state, row, home, -1.0) + _shift_gain(
        problem, state, row, target, 1.0
    )
    change += _border_change(problem, state, row, target)
    charges = 0.0
    for use in range(problem.amounts.shape[1]):
        resource, amount = problem.resources[row, use], problem.amounts[row, use]
        for cluster, added in ((home, -amount), (target, amount)):
            filled = state.filled[resource, cluster]
            charges += _charge(problem, state, resource, cluster, filled + added)
            charges -= _charge(problem, state, resource, cluster, filled)
    total = change + charges
    if not total < 20 * temperature or total > -temperature * np.log(uniform(state.chance)):
        return
    if state.sizes[home] > 1 and _may_leave(problem, state, row):
        _count_in(problem, state, row, home, -1.0)
        _count_in(problem, state, row, target, 1.0)
        state.labels[row] = target
        state.costs[NOW] += change
        if not state.is_changed[row]:
            state.is_changed[row], state.changed[state.counts[_CHANGED]] = 1, row
            state.counts[_CHANGED] += 1
        _note_if_best(state)


@kernel
def anneal(problem: Problem, state: State, active: Ints, temperatures: Floats) -> None:
    """Sweep the `active` rows once at each temperature."""
    _note_if_best(state)
    resources, k = state.filled.shape
    for temperature in temperatures:
        for _ in range(len(active)):
            row = active[below(state.chance, len(active))]
            first, count = problem.starts[row], problem.starts[row + 1] - problem.starts[row]
            target = state.labels[problem.others[first + below(state.chance, count)]]
            if target != state.labels[row]:
                _try_flip(problem, state, row, target, temperature)
        for resource in range(resources):
            usual = temperature / problem.usual[resource]
            for cluster in range(k):
                factor = _EASE if state.counts[BROKEN] else _LOWER
                factor = _RAISE if _is_broken(problem, state, resource, cluster) else factor
                rate = state.rates[resource, cluster] * factor
                state.rates[resource, cluster] = min(
                    max(rate, usual / _RATE_RANGE**0.5), usual * _RATE_RANGE
                )
