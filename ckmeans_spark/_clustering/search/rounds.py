"""The search for good centers: many runs on few rows, and then a few on more and more.

This module decides how many starts and trials to make, and on which rows. `trials` makes them.
The centers of many wide rows are found in another way, by `learning`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import TypeVar

import numpy as np

from ..._assignment.in_memory.assigner import Placement
from ..._assignment.result import Assignment
from ..._core.progress import report
from ..._core.rows import Rows
from ..._core.threads import in_parallel
from ..effort import effort_of
from ..lloyd import SAME_COST, Stop
from ..setup import Setup
from .trials import Level, LocalOptimum

Task = TypeVar("Task")

# Below this many arcs, two threads were measured to be slower than one.
_MIN_ARCS_FOR_THREADS = 100_000

# The rest are tuning values. Changing one changes which optimum a seed leads to.

# The first level has the usual rows for each cluster, within a range. Where k is too large for
# that range, it has the least rows for each cluster.
_USUAL_ROWS_A_CLUSTER = 100
_MIN_ROWS_A_CLUSTER = 50
_MIN_FIRST_ROWS = 5000
_MAX_FIRST_ROWS = 20_000
# Each level has this many times the rows of the last.
_LEVEL_GROWTH = 4

# One in this many of the affordable runs is a start.
_RUNS_A_START = 8
# A small, plain problem gets one start for this many of the trials that it is due, and at least
# the number of starts whose agreement counts.
_TRIALS_A_START = 2.5
_AGREEING_STARTS = 3
# A problem that is due fewer trials than this gets none if all its starts agree.
_FEW_TRIALS = 11

# Trials that run side by side. It is fixed, so that results do not depend on the threads.
_TRIALS_A_ROUND = 2
# The first trials relocate one center for this many clusters.
_CLUSTERS_A_RELOCATION = 10
# How often one level's trials report their progress.
_REPORTS = 5

# Trials may go on from an optimum that is worse than the best by this share of one cluster's cost.
_WANDER = 0.04
# They do so in this share of the rounds, up to a number. Past that, every other round nudges.
_WANDER_SHARE = 0.75
_WANDER_ROUNDS = 40
# Optima whose costs differ by less than this share are taken for the same one.
_SAME_OPTIMUM = 1e-4

# A later level first descends for up to this many iterations, to the effort's least gain over a
# divisor. Its trials get these shares of the effort's work and trials.
_REFINING_ITERATIONS = 100
_REFINING_GAIN_DIVISOR = 3
_REFINING_WORK_SHARE = 0.25
_REFINING_TRIAL_SHARE = 0.5


def search(sample: Rows, setup: Setup, rows: int, quiet: bool = False) -> Assignment[Placement]:
    """Return good centers and prices for `rows` rows, from their `sample`.

    The result depends on the seed alone, not on the number of threads.
    """
    return _Search(sample, setup, rows, quiet).run()


class _Search:
    """One search on a `sample` of `rows` rows, with its budget and its random numbers."""

    def __init__(self, sample: Rows, setup: Setup, rows: int, quiet: bool) -> None:
        self._sample, self._setup, self._rows = sample, setup, rows
        self._effort = effort_of(setup.options)
        self._rng = np.random.default_rng(setup.options.seed)
        self._draws = self._rng.random(len(sample))  # Shared, so that each level holds the last.
        self._report = (lambda *_: None) if quiet else report
        count = setup.bounds.k
        self._has_choices = count > 1 and setup.objective.movable(count, anchored=False).any()

    def run(self) -> Assignment[Placement]:
        effort = self._effort
        size = _first_level_size(self._setup.k)
        level = self._level(size)
        best = self._first(level)
        while level.rows is not self._sample:
            size *= _LEVEL_GROWTH
            level = self._level(size)
            self._report(f"refining on {level.rows.whole_copies.sum():,} rows")
            stop = Stop(_REFINING_ITERATIONS, min_gain=effort.min_gain / _REFINING_GAIN_DIVISOR)
            best = level.descend(best.assignment.centers, best.assignment.prices, stop)
            affordable = level.affordable(effort.work * _REFINING_WORK_SHARE)
            trials = min(affordable, effort.trials * _REFINING_TRIAL_SHARE)
            best = self._improved(level, best, trials, count=1)
        return best.assignment

    def _level(self, size: float) -> Level:
        """Return a level of about `size` rows, or the whole sample if that is under twice it."""
        setup, objective = self._setup, self._setup.objective
        part = self._sample
        if 2 * size <= len(part):
            part = part.thinned(size / part.whole_copies.sum(), self._draws)
        plain = objective.metric.name in ("euclidean", "rbf") and not objective.terms
        # Exchanges fit the last rows of a cluster, which in a sample is only noise.
        exchanges = plain and part.total == self._rows and not (part.is_sparse or objective.anchors)
        bounds = objective.terms.sample_bounds(setup.bounds, self._rows, part)
        uniform = setup.bounds.head(setup.k).uniform
        return Level(part, bounds, setup.options, objective, uniform, exchanges)

    def _first(self, level: Level) -> LocalOptimum:
        """Make the starts, and improve the best of them by trials."""
        effort = self._effort
        affordable = level.affordable(effort.work)
        trials_due = np.inf
        if level.exchanges and level.uniform:
            trials_due = len(level.rows) * level.k / effort.arcs_a_trial
        starts_due = max(_AGREEING_STARTS, trials_due / _TRIALS_A_START)
        starts = int(np.clip(min(affordable / _RUNS_A_START, starts_due), 1, effort.starts))

        self._report("seeding")
        generators = self._rng.spawn(starts if self._has_choices else 1)
        modes = cycle(_seeding_modes(self._setup, self._rows))
        found = _run_each(level, level.start, list(zip(modes, generators, strict=False)))
        best, worst = min(found, key=_cost), max(found, key=_cost)
        unanimous = len(found) >= _AGREEING_STARTS and worst.cost <= best.cost * (1 + SAME_COST)
        if unanimous and trials_due < _FEW_TRIALS:
            return best
        trials = min(affordable, trials_due, effort.trials)
        return self._improved(level, best, trials, max(1, level.k // _CLUSTERS_A_RELOCATION))

    def _improved(
        self, level: Level, best: LocalOptimum, trials: float, count: int
    ) -> LocalOptimum:
        """Relocate `count` centers at a time, and fewer once that stops paying."""
        if not self._has_choices or not level.options.max_iter:
            return best
        rounds = int(trials) // _TRIALS_A_ROUND
        base = best  # The optimum from which the next trials start.
        for step in range(rounds):
            if step % max(1, rounds // _REPORTS) == 0:
                self._report("search", step, rounds, best.cost * self._rows / level.rows.total)
            # On all rows, going on from a slightly worse optimum leads to ones that no single
            # move from the best reaches. Later rounds return to the best, to refine it.
            if level.exchanges and step < min(_WANDER_SHARE * rounds, _WANDER_ROUNDS):
                limit = best.cost * (1 + _WANDER / level.k)
            else:
                base, limit = best, best.cost
            trial = partial(level.relocate, base, count, self._effort, limit)
            if level.exchanges and step >= _WANDER_ROUNDS and step % 2:
                trial = partial(level.nudge, best)
            found = _run_each(level, trial, self._rng.spawn(_TRIALS_A_ROUND))
            if min(map(_cost, found)) >= best.cost:
                count = max(1, count // 2)
            best = min(best, *found, key=_cost)
            base = _next_base(base, found, limit)
        return best


def _run_each(
    level: Level, run: Callable[[Task], LocalOptimum], tasks: Sequence[Task]
) -> list[LocalOptimum]:
    """Run side by side, unless the level is so small that threads would only wait for Python."""
    if len(level.rows) * level.k < _MIN_ARCS_FOR_THREADS:
        return [run(task) for task in tasks]
    return in_parallel(run, tasks)


def _next_base(base: LocalOptimum, found: list[LocalOptimum], limit: float) -> LocalOptimum:
    """Return the cheapest optimum under `limit` that differs from `base`, or else `base`."""
    others = [
        optimum
        for optimum in found
        if optimum.cost < limit and abs(optimum.cost / base.cost - 1) > _SAME_OPTIMUM
    ]
    return min(others, key=_cost, default=base)


def _first_level_size(k: int) -> int:
    most = max(_MAX_FIRST_ROWS, _MIN_ROWS_A_CLUSTER * k)
    return max(_MIN_FIRST_ROWS, min(_USUAL_ROWS_A_CLUSTER * k, most))


def _seeding_modes(setup: Setup, rows: int) -> list[str]:
    """Return the ways of seeding that the starts take in turn."""
    objective = setup.objective
    modes = [setup.options.init_mode]
    if modes[0].startswith("k-means"):
        if setup.bounds.head(setup.k).tight(rows):
            modes.insert(0, "halving")
        if objective.metric.name == "rbf":
            modes.insert(0, "spectral")
        if objective.extra or objective.terms.cutoff:  # k-means++ seeks out the outliers.
            modes.append("random")
    return modes


def _cost(found: LocalOptimum) -> float:
    return found.cost
