"""The sample stage: search for good centers on few rows, then refine them on more and more."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle

import numpy as np

from .._assignment.in_memory.assigner import InMemoryAssigner, Placement
from .._assignment.objective import Objective
from .._assignment.result import Assignment
from .._assignment.terms import Cutoff
from .._core.bounds import Bounds
from .._core.progress import report
from .._core.rows import Rows
from .._core.threads import in_parallel
from .._core.types import Floats, Ints
from .._metrics import squared_norms
from .._settings.options import Options
from .exchange import exchanged
from .lloyd import Reseeding, Stop, lloyd
from .medoids import distinct_medoids
from .seeding import anchored, halving_centers, match_to_bounds, seed_centers, suited
from .setup import Setup

# Exchanges seldom gain more than this fraction of the cost.
_PROMISING = 0.01
# A problem that is due fewer trials than this gets none if all its starts agree.
_TINY = 11
# Trials go on from an optimum that is worse than the best by this fraction of one cluster's cost.
_WANDER = 0.04
_WANDER_ROUNDS = 40


@dataclass(frozen=True)
class Effort:
    """At most so many starts and relocation trials, and fewer where `work` does not cover them.

    `work` is in arcs of an assignment. A run on data larger than its sample ends once an
    iteration gains under `min_gain` of the cost. A small, plain problem has few local optima that
    exchanges cannot leave, and gets one trial for every `arcs_a_trial` of its arcs.
    """

    starts: int
    trials: int
    work: float
    min_gain: float
    arcs_a_trial: float


EFFORTS = {
    "fast": Effort(starts=1, trials=6, work=1e7, min_gain=1e-3, arcs_a_trial=1000),
    "default": Effort(starts=10, trials=40, work=6e7, min_gain=2e-4, arcs_a_trial=150),
    "thorough": Effort(starts=40, trials=400, work=1e9, min_gain=1e-5, arcs_a_trial=5),
}


def effort_of(options: Options) -> Effort:
    effort = EFFORTS[options.effort]
    return replace(effort, starts=options.starts or effort.starts)


@dataclass(frozen=True)
class _Found:
    """A local optimum, and what the rows of each cluster would lose without it."""

    assignment: Assignment[Placement]
    removal_costs: Floats


@dataclass(frozen=True)
class _Level:
    """Some rows, with the bounds scaled to them."""

    rows: Rows
    bounds: Bounds
    options: Options
    objective: Objective
    uniform: bool  # Rounding makes the scaled bounds differ even where the true ones do not.
    exchanges: bool

    @property
    def k(self) -> int:
        return self.bounds.k - self.objective.extra

    def affordable(self, work: float) -> float:
        """Return how many runs on these rows `work` pays for."""
        return work / (len(self.rows) * (self.k + self.rows.stored_width / 4 + 20))

    def descend(self, centers: Floats, prices: Floats | None, stop: Stop) -> _Found:
        if self.objective.metric.has_row_centers:
            centers = distinct_medoids(self.rows, centers, self.objective.movable(len(centers)))
        assigner = InMemoryAssigner(self.rows, self.bounds, prices, self.objective)
        stop = replace(stop, max_iter=min(stop.max_iter, self.options.max_iter))
        reseeding = Reseeding.of(self.rows, self.bounds, self.objective)
        last = lloyd(assigner, centers, self.objective, stop, reseeding)
        for _ in range(10 * (self.exchanges and stop.max_iter > 0)):
            if last.cost > stop.to_beat * (1 + _PROMISING):
                break
            if (means := exchanged(self.rows, self.bounds, assigner, last)) is None:
                break
            last = lloyd(assigner, means, self.objective, replace(stop, to_beat=np.inf), reseeding)
        wanted = last.cost < stop.to_beat
        return _Found(last, assigner.removal_costs() if wanted else np.zeros(self.bounds.k))

    def start(self, task: tuple[str, np.random.Generator]) -> _Found:
        (mode, rng), objective, stop = task, self.objective, Stop(30, min_gain=1e-3)
        centers = objective.padded(suited(self.rows, self._seeds(mode, rng), objective))
        if objective.terms.cutoff is not None and mode != "random":
            # Rows past a cutoff pull no center, so first let all rows draw the centers to them.
            unlimited = replace(objective, terms=objective.terms.without(Cutoff))
            centers = (
                replace(self, objective=unlimited).descend(centers, None, stop).assignment.centers
            )
        return self.descend(centers, None, stop)

    def _seeds(self, mode: str, rng: np.random.Generator) -> Floats:
        metric, anchors = self.objective.metric, self.objective.anchors
        if anchors is not None and anchors.known.all():
            return anchors.centers
        # Under a cutoff every row needs a center nearby, whatever its weight.
        rows = replace(self.rows, weights=None) if self.objective.terms.cutoff else self.rows
        if mode == "halving":
            centers = halving_centers(rows, self.k, metric, rng)
        else:
            centers = seed_centers(rows, self.k, mode, metric, rng)
        if anchors is not None:
            return anchored(centers, anchors)
        if not self.uniform and self.options.max_iter:
            centers = match_to_bounds(self.rows, centers, self.bounds.head(self.k))
            return metric.center(centers, self.rows.points(np.zeros(self.k, np.int64)))
        return centers

    def relocate(
        self, best: _Found, count: int, effort: Effort, limit: float, rng: np.random.Generator
    ) -> _Found:
        """Move `count` centers from where they are least needed to where they are most.

        A price is what one more place in a cluster would save, so price times size estimates
        what a second center there would be worth, on top of splitting the cluster. The trial is
        abandoned once it falls too slowly to get below `limit`.
        """
        found = best.assignment
        centers, prices = found.centers.copy(), found.prices.copy()
        worth = prices * found.totals.sizes
        free = self.objective.movable(len(centers), False)
        ranked = np.argsort(best.removal_costs + worth)
        spare = _favoring_first(ranked[free[ranked]], count, rng)
        crowded = np.argsort(-worth - found.totals.costs / min(self.rows.width + 1, 8))
        crowded = crowded[~np.isin(crowded, spare) & (found.totals.sizes[crowded] > 0)]
        swap = not self.uniform and rng.random() < 0.5
        crowded = crowded[free[crowded] if swap else crowded < self.k]
        for source, target in zip(spare, _favoring_first(crowded, count, rng), strict=False):
            if swap:  # The two centers trade bounds.
                centers[[source, target]] = centers[[target, source]]
                continue
            members = found.labels.rows[found.labels.clusters == target]
            centers[source] = self._rival(centers[target], members.astype(np.int64), rng)
            prices[source] = prices[target]
        return self.descend(
            centers,
            None if swap else prices,
            Stop(30, min_gain=min(3e-4, 1.5 * effort.min_gain), to_beat=limit),
        )

    def shake(self, best: _Found, rng: np.random.Generator) -> _Found:
        """Nudge every center, to reach the optima that differ from the best in only a few rows."""
        found = best.assignment
        spread = np.sqrt(found.cost / found.totals.weights.sum() / self.rows.width)
        nudges = rng.normal(0, rng.uniform(0.05, 0.4) * spread, found.centers.shape)
        stop = Stop(30, min_gain=1e-5, to_beat=found.cost)
        return self.descend(found.centers + nudges, found.prices, stop)

    def _rival(self, center: Floats, members: Ints, rng: np.random.Generator) -> Floats:
        """Return a second center for a cluster, toward one of its rows."""
        metric, row = self.objective.metric, self.rows.points(rng.choice(members, 1))
        if metric.has_means:
            return metric.center((center + row) / 2, center[None])[0]
        values = self.rows.points(members)
        near = values[np.argsort(squared_norms(values - row))[: len(values) // 3 + 1]]
        return metric.fitted(near, np.ones(len(near)), row[0])


def _favoring_first(ranked: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Draw `count` entries without repeats, each with odds of about one over its rank."""
    races = rng.exponential(size=len(ranked)) * (np.arange(len(ranked)) + count) ** 1.5
    return ranked[np.argsort(races)[:count]]


class _Search:
    def __init__(self, sample: Rows, setup: Setup, rows: int, quiet: bool) -> None:
        effort = effort_of(setup.options)
        self._sample, self._setup, self._rows, self._effort = sample, setup, rows, effort
        self._rng = np.random.default_rng(setup.options.seed)
        self._draws = self._rng.random(len(sample))
        self._report = (lambda *_: None) if quiet else report
        count = setup.bounds.k
        self._is_open = count > 1 and setup.objective.movable(count, anchored=False).any()

    def _level(self, size: float) -> _Level:
        part, setup, objective = self._sample, self._setup, self._setup.objective
        if 2 * size <= len(part):
            part = part.thinned(size / part.whole_copies.sum(), self._draws)
        plain = objective.metric.name in ("euclidean", "rbf") and not objective.terms
        # Exchanges fit the last rows of a cluster, which in a sample is only noise.
        exchanges = plain and part.total == self._rows and not (part.is_sparse or objective.anchors)
        bounds, uniform = (
            objective.terms.sample_bounds(setup.bounds, self._rows, part),
            setup.bounds.head(setup.k).uniform,
        )
        return _Level(part, bounds, setup.options, objective, uniform, exchanges)

    def _improved(self, level: _Level, best: _Found, trials: float, count: int) -> _Found:
        """Relocate `count` centers at a time, and fewer once that stops paying."""
        rounds = int(trials) // 2 if self._is_open and level.options.max_iter else 0
        base = best
        for step in range(rounds):
            if step % max(1, rounds // 5) == 0:
                self._report("search", step, rounds, _cost(best) * self._rows / level.rows.total)
            # On all rows, going on from a slightly worse optimum leads to ones that no single
            # move from the best reaches. Later rounds return to the best, to refine it.
            wander = level.exchanges and step < min(0.75 * rounds, _WANDER_ROUNDS)
            limit = _cost(best) * (1 + wander * _WANDER / level.k)
            base = base if wander else best
            trial = partial(level.relocate, base, count, self._effort, limit)
            if level.exchanges and step >= _WANDER_ROUNDS and step % 2:
                trial = partial(level.shake, best)
            found = in_parallel(trial, self._rng.spawn(2))
            if min(map(_cost, found)) >= _cost(best):
                count = max(1, count // 2)
            best = min(best, *found, key=_cost)
            others = [
                f for f in found if _cost(f) < limit and abs(_cost(f) / _cost(base) - 1) > 1e-4
            ]
            base = min(others, key=_cost, default=base) if wander else best
        return best

    def _first(self, level: _Level) -> _Found:
        effort, runs, few = self._effort, level.affordable(self._effort.work), np.inf
        if level.exchanges and level.uniform:
            few = len(level.rows) * level.k / effort.arcs_a_trial
        starts = int(np.clip(min(runs / 8, max(3, few / 2.5)), 1, effort.starts))
        self._report("seeding")
        seeds = self._rng.spawn(starts if self._is_open else 1)
        found = in_parallel(level.start, list(zip(cycle(_modes(self._setup, self._rows)), seeds)))
        best = min(found, key=_cost)
        unanimous = len(found) > 2 and max(map(_cost, found)) <= _cost(best) * (1 + 1e-9)
        if unanimous and few < _TINY:
            return best
        return self._improved(level, best, min(runs, few, effort.trials), max(1, level.k // 10))

    def run(self) -> Assignment[Placement]:
        k, effort = self._setup.k, self._effort
        size = max(5000, min(100 * k, max(20_000, 50 * k)))
        level = self._level(size)
        best = self._first(level)
        while level.rows is not self._sample:
            size *= 4
            level = self._level(size)
            self._report(f"refining on {level.rows.whole_copies.sum():,} rows")
            stop = Stop(100, min_gain=effort.min_gain / 3)
            best = level.descend(best.assignment.centers, best.assignment.prices, stop)
            trials = min(level.affordable(effort.work / 4), effort.trials / 2)
            best = self._improved(level, best, trials, 1)
        return best.assignment


def search(sample: Rows, setup: Setup, rows: int, quiet: bool = False) -> Assignment[Placement]:
    """Return good centers and prices for `rows` rows, from their `sample`.

    The result depends on the seed alone, not on the number of threads.
    """
    return _Search(sample, setup, rows, quiet).run()


def _modes(setup: Setup, rows: int) -> list[str]:
    """Return the ways of seeding that the starts take in turn."""
    modes, objective = [setup.options.init_mode], setup.objective
    if modes[0].startswith("k-means"):
        if setup.bounds.head(setup.k).tight(rows):
            modes.insert(0, "halving")
        if objective.metric.name == "rbf":
            modes.insert(0, "spectral")
        if objective.extra or objective.terms.cutoff:  # k-means++ seeks out the outliers.
            modes.append("random")
    return modes


def _cost(found: _Found) -> float:
    return found.assignment.cost
