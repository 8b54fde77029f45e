"""Make clusters alike by swapping rows between them.

Problem. Each row is a vector. A cluster's *error* is the sum of its vectors, which should be 0.
Minimize the sum of the squared errors, each over its cluster's size.

Step. Swapping two rows changes both errors by their difference, and keeps the sizes. Large errors
need rows that differ much, and the last need rows that are nearly the same. So each round splits
the rows into cells of similar ones, by random planes, and tries the pairs within short runs of
those. The cells shrink as the errors do. A swap that breaks no rule is judged as by Metropolis.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._assignment.linear_program.limits import Limits, padded
from ..._core.types import Floats, Ints, Keys
from ..._jit.decorators import inlined, kernel, summing_kernel
from ..._jit.random_numbers import below, new_state, uniform

# These are tuning values. A row is tried with the others in a run of this many.
_RUN = 48
# Cells shrink by this factor after a round that leaves over this share of the objective.
_SMALLER, _SLOW_FALL = 4, 0.8
_FEWEST_ROUNDS, _MOST_ROUNDS = 24, 3000
# Trying a pair takes as long as this many more traits would.
_OVERHEAD = 16
# Clusters whose squared errors are this small for each row are alike enough.
_NEGLIGIBLE = 1e-12
# The temperature falls through this range, in shares of a cluster's part of the objective.
_HOT, _COLD = 0.1, 0.003
# Heat pays only with at least this many rounds, and the last share of them has none.
_ROUNDS_FOR_HEAT, _UNHEATED_SHARE = 100, 0.15


class Swapped(NamedTuple):
    """The rows, and the state of their clusters, which the kernels update in place."""

    vectors: Floats
    members: Ints  # Only rows that stand for equally many swap.
    labels: Ints
    errors: Floats  # Each over its cluster's size.
    inverse_sizes: Floats


class Rules(NamedTuple):
    """What rows use of the limits, as in `rounding.repair.Items`, and whom each must avoid."""

    resources: Ints
    amounts: Floats
    filled: Floats
    lower: Floats
    upper: Floats
    starts: Ints  # Row i stays apart from `rivals[starts[i]:starts[i + 1]]`.
    rivals: Ints


def rules_of(usage: Any, apart: Any, filled: Floats, limits: Limits) -> Rules:
    rivals = (apart @ apart.T).tocsr()
    links = rivals.indptr.astype(np.int64), rivals.indices.astype(np.int64)
    return Rules(*padded(usage), filled, limits.lower, limits.upper, *links)


@inlined
def _carry(rules: Rules, row: int, source: int, target: int) -> None:
    for use in range(rules.amounts.shape[1]):
        rules.filled[rules.resources[row, use], source] -= rules.amounts[row, use]
        rules.filled[rules.resources[row, use], target] += rules.amounts[row, use]


@kernel
def _is_allowed(rules: Rules, labels: Ints, one: int, other: int) -> bool:
    """Whether every rule would hold after a swap."""
    here, there, holds = labels[one], labels[other], True
    for row, target in ((one, there), (other, here)):
        for rival in rules.rivals[rules.starts[row] : rules.starts[row + 1]]:
            if labels[rival] == target and rival != one and rival != other:
                return False
    _carry(rules, one, here, there)
    _carry(rules, other, there, here)
    for row in (one, other):
        for resource in rules.resources[row]:
            for cluster in (here, there):
                filled = rules.filled[resource, cluster]
                holds &= rules.lower[resource, cluster] <= filled <= rules.upper[resource, cluster]
    _carry(rules, one, there, here)
    _carry(rules, other, here, there)
    return holds


@summing_kernel
def _change(state: Swapped, one: int, other: int) -> float:
    """Return by how much a swap would change the objective."""
    here, there, slope, length = state.labels[one], state.labels[other], 0.0, 0.0
    for trait in range(state.vectors.shape[1]):
        step = state.vectors[other, trait] - state.vectors[one, trait]
        slope += step * (state.errors[here, trait] - state.errors[there, trait])
        length += step * step
    return 2 * slope + length * (state.inverse_sizes[here] + state.inverse_sizes[there])


@inlined
def _swap(state: Swapped, rules: Rules, one: int, other: int) -> None:
    here, there = state.labels[one], state.labels[other]
    for trait in range(state.vectors.shape[1]):
        step = state.vectors[other, trait] - state.vectors[one, trait]
        state.errors[here, trait] += step * state.inverse_sizes[here]
        state.errors[there, trait] -= step * state.inverse_sizes[there]
    _carry(rules, one, here, there)
    _carry(rules, other, there, here)
    state.labels[one], state.labels[other] = there, here


@kernel
def _sweep(state: Swapped, rules: Rules, order: Ints, temperature: float, chance: Keys) -> None:
    """Give each row its best swap with those that follow it in `order`."""
    for at in range(len(order)):
        one, partner = order[at], -1
        best = -temperature * np.log(uniform(chance))
        for other in order[at + 1 : at + _RUN // 2]:
            if state.labels[other] != state.labels[one]:
                change = _change(state, one, other)
                is_better = change < best and state.members[other] == state.members[one]
                if is_better and _is_allowed(rules, state.labels, one, other):
                    best, partner = change, other
        if partner >= 0:
            _swap(state, rules, one, partner)


@summing_kernel
def _is_nearer(vectors: Floats, row: int, one: int, other: int) -> bool:
    lead = 0.0
    for trait in range(vectors.shape[1]):
        middle = (vectors[one, trait] + vectors[other, trait]) / 2
        lead += (vectors[row, trait] - middle) * (vectors[one, trait] - vectors[other, trait])
    return lead > 0


@kernel
def _sort_into_cells(vectors: Floats, order: Ints, size: int, ends: Ints, chance: Keys) -> None:
    """Reorder the rows into cells of up to `size`, each time by the nearer of two of their rows."""
    start, depth, ends[0] = 0, 0, len(order)
    while depth >= 0:
        end = ends[depth]
        if end - start <= size:
            start, depth = end, depth - 1
            continue
        one, other = (
            order[start + below(chance, end - start)],
            order[start + below(chance, end - start)],
        )
        cut = start
        for at in range(start, end):
            if _is_nearer(vectors, order[at], one, other):
                order[cut], order[at], cut = order[at], order[cut], cut + 1
        depth += 1
        ends[depth] = cut if start < cut < end else (start + end) // 2


def evened(
    state: Swapped, rules: Rules, movable: Ints, work: float, rng: np.random.Generator
) -> Ints:
    """Return the best labels found by swapping the `movable` rows, with about this much `work`."""

    def objective() -> float:
        return float((state.errors**2).sum(axis=1) @ (1 / state.inverse_sizes))

    a_round = max(1, len(movable)) * _RUN * (state.vectors.shape[1] + _OVERHEAD)
    rounds = int(np.clip(work / a_round, _FEWEST_ROUNDS, _MOST_ROUNDS))
    heated = int(rounds * (1 - _UNHEATED_SHARE)) * (rounds >= _ROUNDS_FOR_HEAT)
    heats = np.append(np.geomspace(_HOT, _COLD, heated), np.zeros(rounds - heated))
    chance, ends, cell = new_state(rng), np.empty(len(movable) + 1, np.int64), len(movable)
    least = before = objective()
    best = state.labels.copy()
    for heat in heats:
        order = rng.permutation(movable)
        _sort_into_cells(state.vectors, order, cell, ends, chance)
        _sweep(state, rules, order, heat * least / len(state.errors), chance)
        now = objective()
        if now > _SLOW_FALL * before:
            cell = max(_RUN // 2, cell // _SMALLER)
        if now < least:
            least, best = now, state.labels.copy()
        if now < _NEGLIGIBLE * len(movable):
            break
        before = now
    return best
