"""Capacitated medians: search the medoids and the whole rows together, by simulated annealing.

The best centers of the relaxation are not the best for whole rows, as clusters of a few heavy rows
seldom fill up. So this search works on the whole-row cost itself.

Each step kicks the plan: a row is forced into another cluster, a medoid shifts, or a cluster closes
and opens elsewhere. The clusters that this touched then settle in turn. Each sheds what it cannot
hold, takes its best medoid, and draws in the rows that it serves better. The step is undone unless
all bounds hold and the cost passes the Metropolis test.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import tiles
from ..._core.rows import LOAD, Rows
from ..._core.types import Floats, Ints, Keys
from ..._jit.decorators import inlined, kernel
from ..._jit.random_numbers import below, new_state, uniform
from ..._metrics import Direct
from .repair import LoadBounds

# The search holds the distances of all pairs: 256 MB in float32 at this many rows.
MAX_ROWS = 8000

# The rest are tuning values. A row knows its nearest rows, as many as this many clusters hold.
_NEAR_CLUSTERS, _MIN_NEAR = 12, 64
# The temperature falls between these multiples of a typical row's cost, in this many stages.
_HOT, _COLD = 0.6, 0.02
_STAGES = 50
# The odds of a kick that closes a cluster, and of one that shifts a medoid.
_CLOSING, _SHIFTING = 0.2, 0.3
# Half of the closed clusters are near the new one. The others are the cheapest to close of a few.
_RIVALS = 6
# The most clusters that settle in one step, and the most rows that are tried as a medoid.
_SETTLED = 14
_TRIED_MEDOIDS = 8
# Overfilling the next cluster, to pass a load on, costs about a typical row's cost for a typical
# load, times a random factor of up to this either way.
_RATE_SPREAD = 8.0

_NONE = -1
# The entries of `_State.counts`.
_MOVES, _TOUCHED, _QUEUED, _STEP, _WORK = range(5)


class _Problem(NamedTuple):
    costs: Floats  # costs[site, row] is the row's weighted distance to a medoid at that site.
    near: Ints  # Each row's nearest rows, itself first.
    loads: Floats
    lower: Floats
    upper: Floats


class _State(NamedTuple):
    labels: Ints
    sites: Ints  # The row that is each cluster's medoid.
    opened: Ints  # The cluster whose medoid each row is, or none.
    filled: Floats
    closing_costs: Floats  # What it cost to empty each cluster, when that was last tried.
    # Each cluster's rows are a ring, through an entry of its own after those of the n rows.
    after: Ints
    before: Ints
    # What the current step has changed, to undo it.
    moves: Ints  # Pairs of a row and the cluster that it left.
    touched: Ints  # Pairs of a cluster and the medoid that it had.
    moved_in: Ints  # The step in which each row last moved,
    touched_in: Ints  # and in which each cluster last changed.
    queue: Ints  # The clusters that are yet to settle.
    is_queued: Ints
    counts: Ints
    change: Floats  # Its one entry is what the step has added to the cost.
    chance: Keys


@inlined
def _touch(state: _State, cluster: int) -> None:
    counts = state.counts
    if state.touched_in[cluster] != counts[_STEP]:
        state.touched_in[cluster] = counts[_STEP]
        state.touched[counts[_TOUCHED], 0] = cluster
        state.touched[counts[_TOUCHED], 1] = state.sites[cluster]
        counts[_TOUCHED] += 1
    if not state.is_queued[cluster] and counts[_QUEUED] < len(state.queue):
        state.is_queued[cluster], state.queue[counts[_QUEUED]] = 1, cluster
        counts[_QUEUED] += 1


@inlined
def _relink(problem: _Problem, state: _State, row: int, cluster: int) -> None:
    after, before, head = state.after, state.before, len(state.labels) + cluster
    after[before[row]], before[after[row]] = after[row], before[row]
    after[row], before[row] = after[head], head
    before[after[head]] = row
    after[head] = row
    state.filled[state.labels[row]] -= problem.loads[row]
    state.filled[cluster] += problem.loads[row]
    state.labels[row] = cluster


@kernel
def _move(problem: _Problem, state: _State, row: int, cluster: int) -> None:
    home, counts = state.labels[row], state.counts
    if counts[_MOVES] == len(state.moves):
        return
    state.moves[counts[_MOVES], 0], state.moves[counts[_MOVES], 1] = row, home
    counts[_MOVES] += 1
    state.moved_in[row] = counts[_STEP]
    state.change[0] += problem.costs[state.sites[cluster], row]
    state.change[0] -= problem.costs[state.sites[home], row]
    _touch(state, cluster)
    _touch(state, home)
    _relink(problem, state, row, cluster)


@inlined
def _cost_at(problem: _Problem, state: _State, cluster: int, site: int) -> float:
    """Return the cost of a cluster's rows with a medoid at `site`."""
    total, row = 0.0, state.after[len(state.labels) + cluster]
    while row < len(state.labels):
        total += problem.costs[site, row]
        row = state.after[row]
        state.counts[_WORK] += 1
    return total


@kernel
def _resite(problem: _Problem, state: _State, cluster: int, site: int) -> None:
    _touch(state, cluster)
    state.change[0] += _cost_at(problem, state, cluster, site)
    state.change[0] -= _cost_at(problem, state, cluster, state.sites[cluster])
    state.opened[state.sites[cluster]], state.opened[site] = _NONE, cluster
    state.sites[cluster] = site


@kernel
def _way_out(
    problem: _Problem, state: _State, row: int, rate: float, limit: float
) -> tuple[int, float]:
    """Return a row's best other cluster and its cost there, if that is under `limit`.

    Overfilling a cluster costs `rate` for each unit of load.
    """
    best, load, near, scanned = _NONE, problem.loads[row], problem.near[row], 0
    for site in near:
        scanned += 1
        cluster = state.opened[site]
        if cluster != _NONE and cluster != state.labels[row]:
            cost = problem.costs[site, row]
            over = min(load, state.filled[cluster] + load - problem.upper[cluster])
            if cost + rate * max(over, 0.0) < limit:
                best, limit = cluster, cost + rate * max(over, 0.0)
            if over <= 0 or cost >= limit:
                break
    state.counts[_WORK] += 4 + scanned // 2
    return best, limit


@inlined
def _shed(problem: _Problem, state: _State, cluster: int, rate: float) -> None:
    """Move out the rows that lose least for their load, until the cluster holds the rest."""
    n = len(state.labels)
    while state.filled[cluster] > problem.upper[cluster]:
        over = state.filled[cluster] - problem.upper[cluster]
        chosen, target, least = _NONE, _NONE, np.inf
        row = state.after[n + cluster]
        while row < n:
            relief, own = min(over, problem.loads[row]), problem.costs[state.sites[cluster], row]
            if relief > 0 and state.moved_in[row] != state.counts[_STEP]:
                other, cost = _way_out(problem, state, row, rate, own + least * relief)
                if other != _NONE:
                    chosen, target, least = row, other, (cost - own) / relief
            row = state.after[row]
        if chosen == _NONE or state.counts[_MOVES] == len(state.moves):
            return
        _move(problem, state, chosen, target)


@inlined
def _recenter(problem: _Problem, state: _State, cluster: int) -> None:
    """Try the members nearest to the medoid in its place."""
    best = state.sites[cluster]
    least, tried = _cost_at(problem, state, cluster, best), 0
    for site in problem.near[best, : 3 * _TRIED_MEDOIDS]:
        if state.labels[site] == cluster and state.opened[site] == _NONE and tried < _TRIED_MEDOIDS:
            cost, tried = _cost_at(problem, state, cluster, site), tried + 1
            best, least = (site, cost) if cost < least else (best, least)
    state.counts[_WORK] += 3 * _TRIED_MEDOIDS
    if best != state.sites[cluster]:
        _resite(problem, state, cluster, best)


@kernel
def _draw_in(problem: _Problem, state: _State, cluster: int) -> None:
    """Take over the near rows that fit, and that cost less here or are needed for the minimum."""
    site = state.sites[cluster]
    reach = 4 + 3 * len(state.labels) // len(state.sites)
    for row in problem.near[site, :reach]:
        home, load = state.labels[row], problem.loads[row]
        if home != cluster and state.filled[cluster] + load <= problem.upper[cluster]:
            gains = problem.costs[site, row] < problem.costs[state.sites[home], row]
            is_spare = state.filled[home] - load >= problem.lower[home]
            is_short = state.filled[cluster] < problem.lower[cluster]
            if (gains and is_spare) or (is_short and state.moved_in[row] != state.counts[_STEP]):
                _move(problem, state, row, cluster)
    state.counts[_WORK] += reach


@kernel
def _send_away(problem: _Problem, state: _State, cluster: int, rate: float, every: bool) -> None:
    """Move `every` row to another cluster, or only those that gain by it."""
    n = len(state.labels)
    row = state.after[n + cluster]
    while row < n:
        following = state.after[row]
        limit = np.inf if every else np.float64(problem.costs[state.sites[cluster], row])
        other = _way_out(problem, state, row, rate, limit)[0]
        if other != _NONE:
            _move(problem, state, row, other)
            state.moved_in[row] = _NONE  # It is free to move again.
        row = following


@inlined
def _kick(problem: _Problem, state: _State, rate: float) -> None:
    chance, near = state.chance, problem.near
    row, kind = below(chance, len(state.labels)), uniform(chance)
    home, is_free = state.labels[row], state.opened[row] == _NONE
    if kind < _CLOSING and is_free:
        closed = state.labels[near[row, below(chance, near.shape[1] // 3 + 1)]]
        if kind < _CLOSING / 2:
            for _ in range(_RIVALS):
                rival = below(chance, len(state.sites))
                closed = (
                    rival if state.closing_costs[rival] < state.closing_costs[closed] else closed
                )
        _send_away(problem, state, closed, rate, every=True)
        state.closing_costs[closed] = state.change[0]
        _resite(problem, state, closed, row)
        _draw_in(problem, state, closed)
    elif kind < _CLOSING + _SHIFTING and is_free:
        _resite(problem, state, home, row)
        _send_away(problem, state, home, rate, every=False)
        _draw_in(problem, state, home)
    else:
        # Of a few rows, the one that loses least is forced out. Most lie far from any boundary.
        chosen, target, least = _NONE, _NONE, np.inf
        for _ in range(1 + below(chance, 1 + len(state.labels) // (3 * len(state.sites)))):
            own = problem.costs[state.sites[state.labels[row]], row]
            other, cost = _way_out(problem, state, row, 0.0, own + least)
            if other != _NONE:
                chosen, target, least = row, other, cost - own
            row = near[row, below(chance, near.shape[1] // 8 + 1)]
        if chosen != _NONE:
            _move(problem, state, chosen, target)


@inlined
def _undo(problem: _Problem, state: _State) -> None:
    for move in range(state.counts[_MOVES] - 1, -1, -1):
        _relink(problem, state, state.moves[move, 0], state.moves[move, 1])
    for entry in range(state.counts[_TOUCHED]):
        state.opened[state.sites[state.touched[entry, 0]]] = _NONE
    for entry in range(state.counts[_TOUCHED]):
        cluster, site = state.touched[entry, 0], state.touched[entry, 1]
        state.sites[cluster], state.opened[site] = site, cluster


@kernel
def _anneal(
    problem: _Problem, state: _State, temperature: float, usual_rate: float, work: int
) -> None:
    counts = state.counts
    counts[_WORK] = 0
    while counts[_WORK] < work:
        counts[_STEP] += 1
        counts[_MOVES] = counts[_TOUCHED] = counts[_QUEUED] = 0
        counts[_WORK] += 20
        state.change[0] = 0
        rate = usual_rate * _RATE_SPREAD ** (2 * uniform(state.chance) - 1)
        _kick(problem, state, rate)
        turn = 0
        while turn < counts[_QUEUED]:
            cluster = state.queue[turn]
            # Toward the end, a load can no longer be passed on to a cluster that is full.
            _shed(problem, state, cluster, rate * 2.0**turn)
            if state.filled[cluster] <= problem.upper[cluster]:
                _recenter(problem, state, cluster)
                _draw_in(problem, state, cluster)
            state.is_queued[cluster] = 0
            turn += 1
        holds = state.change[0] <= -temperature * np.log(uniform(state.chance))
        for entry in range(counts[_TOUCHED]):
            cluster = state.touched[entry, 0]
            holds &= problem.lower[cluster] <= state.filled[cluster] <= problem.upper[cluster]
        if not holds:
            _undo(problem, state)


def _problem(rows: Rows, metric: Direct, bounds: LoadBounds) -> _Problem:
    n, k = len(rows), len(bounds.lower)
    count = min(n, max(_MIN_NEAR, _NEAR_CLUSTERS * n // k))
    costs, near = np.empty((n, n), np.float32), np.empty((n, count), np.int32)
    scale = 0.0
    for part in tiles(n, n):
        distances = metric.lower_bounds(rows.values[part], rows.values)
        scale = scale or float(distances.max()) or 1.0  # It keeps them within float32.
        costs[:, part] = (
            distances.T
            / scale
            * (1 if rows.weights is None else rows.weights[part] / rows.weights.max())
        )
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        order = np.argsort(np.take_along_axis(distances, nearest, 1), axis=1, kind="stable")
        near[part] = np.take_along_axis(nearest, order, 1)
    return _Problem(costs, near, rows.columns[LOAD], bounds.lower, bounds.upper)


def _state(problem: _Problem, labels: Ints, sites: Ints, rng: np.random.Generator) -> _State:
    n, k = len(labels), len(sites)
    opened = np.full(n, _NONE)
    opened[sites] = np.arange(k)
    # Each ring starts at its cluster's own entry, and its last row leads back there.
    rings = np.append(labels, np.arange(k))
    order = np.lexsort((-np.arange(n + k), rings))
    following = np.append(order[1:], n)
    after, before = np.empty((2, n + k), np.int64)
    after[order] = np.where(following < n, following, n + rings[order])
    before[after] = np.arange(n + k)
    return _State(
        labels=labels.copy(),
        sites=sites.copy(),
        opened=opened,
        filled=np.bincount(labels, problem.loads, k).astype(np.float64),
        closing_costs=np.zeros(k),
        after=after,
        before=before,
        moves=np.empty((4 * n, 2), np.int64),
        touched=np.empty((k, 2), np.int64),
        moved_in=np.zeros(n, np.int64),
        touched_in=np.zeros(k, np.int64),
        queue=np.empty(_SETTLED, np.int64),
        is_queued=np.zeros(k, np.int64),
        counts=np.zeros(5, np.int64),
        change=np.zeros(1),
        chance=new_state(rng),
    )


def annealed_medians(
    rows: Rows,
    metric: Direct,
    bounds: LoadBounds,
    labels: Ints,
    sites: Ints,
    work: float,
    seed: int,
) -> tuple[Ints, Ints]:
    """Improve `labels` that meet the bounds, and the `sites`: the row that is each medoid.

    Each of the `rows` is one copy. The `work` counts distances looked up, so that results repeat.
    """
    problem, rng = _problem(rows, metric, bounds), np.random.default_rng([seed, 3])
    every = np.arange(len(rows))
    least = problem.costs[sites[labels], every].sum(dtype=np.float64)
    typical = least / len(rows)
    best = labels, sites
    for temperature in [*(typical * np.geomspace(_HOT, _COLD, _STAGES)), 0.0]:
        state = _state(problem, labels, sites, rng)  # Summing the loads anew clears their rounding.
        _anneal(
            problem, state, temperature, typical / (problem.loads.mean() or 1), int(work / _STAGES)
        )
        labels, sites = state.labels, state.sites
        cost = problem.costs[sites[labels], every].sum(dtype=np.float64)
        filled = np.bincount(labels, problem.loads, len(sites))
        if cost < least and ((bounds.lower <= filled) & (filled <= bounds.upper)).all():
            least, best = cost, (labels, sites)
    return best
