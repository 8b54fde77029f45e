"""The sample stage: search for good centers on few rows, then refine them on more and more."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle

import numpy as np

from .._assignment.compiled import in_parallel
from .._assignment.local import LocalAssigner, Placement
from .._assignment.objective import Objective
from .._assignment.result import Assignment
from .._bounds import Bounds
from .._constraints.setup import Setup
from .._options import Options
from .._progress import report
from .._rows import Rows
from .._types import Floats, Ints
from .lloyd import Reseeding, Stop, lloyd
from .seeding import anchored, halving_centers, match_to_bounds, seed_centers


@dataclass(frozen=True)
class Effort:
    """At most so many starts and relocation trials, and fewer where `work` does not cover them.

    `work` is in arcs of an assignment. A run on data larger than its sample ends once an
    iteration gains under `min_gain` of the cost.
    """

    starts: int
    trials: int
    work: float
    min_gain: float


EFFORTS = {
    "fast": Effort(starts=1, trials=6, work=1e7, min_gain=1e-3),
    "default": Effort(starts=10, trials=40, work=6e7, min_gain=2e-4),
    "thorough": Effort(starts=40, trials=400, work=1e9, min_gain=1e-5),
}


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

    @property
    def k(self) -> int:
        return self.bounds.k - self.objective.extra

    def descend(self, centers: Floats, prices: Floats | None, stop: Stop) -> _Found:
        assigner = LocalAssigner(self.rows, self.bounds, prices, self.objective)
        stop = replace(stop, max_iter=min(stop.max_iter, self.options.max_iter))
        reseeding = Reseeding.of(self.rows, self.bounds, self.objective)
        last = lloyd(assigner, centers, self.objective, stop, reseeding).last
        wanted = last.cost < stop.to_beat
        return _Found(last, assigner.removal_costs() if wanted else np.zeros(self.bounds.k))

    def start(self, task: tuple[str, np.random.Generator]) -> _Found:
        (mode, rng), objective, stop = task, self.objective, Stop(30, min_gain=1e-3)
        centers = objective.padded(self._seeds(mode, rng))
        if objective.terms.has_radius and mode != "random":
            # Strays pull no center, so first let all rows draw the centers out to where they are.
            unlimited = replace(objective, terms=replace(objective.terms, radius=np.inf))
            centers = (
                replace(self, objective=unlimited).descend(centers, None, stop).assignment.centers
            )
        return self.descend(centers, None, stop)

    def _seeds(self, mode: str, rng: np.random.Generator) -> Floats:
        metric, anchors = self.objective.metric, self.objective.anchors
        if anchors is not None and anchors.known.all():
            return anchors.centers
        if mode == "halving":
            centers = halving_centers(self.rows, self.k, metric, rng)
        else:
            centers = seed_centers(self.rows, self.k, mode, rng)
        if anchors is not None:
            return anchored(centers, anchors)
        if not self.uniform and self.options.max_iter:
            return match_to_bounds(self.rows, centers, self.bounds.head(self.k), metric)
        return centers

    def relocate(self, best: _Found, count: int, rng: np.random.Generator) -> _Found:
        """Move `count` centers from where they are least needed to where they are most.

        A price is what one more place in a cluster would save, so price times size estimates
        what a second center there would be worth, on top of splitting the cluster.
        """
        found = best.assignment
        centers, prices = found.centers.copy(), found.prices.copy()
        worth = prices * found.totals.sizes
        free, ranked = (
            self.objective.movable(len(centers), False),
            np.argsort(best.removal_costs + worth),
        )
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
            halfway = (centers[target] + self.rows.points(rng.choice(members, 1))) / 2
            centers[source] = self.options.metric.center(halfway, centers[[target]])[0]
            prices[source] = prices[target]
        return self.descend(
            centers, None if swap else prices, Stop(30, min_gain=3e-4, to_beat=found.cost)
        )


def _favoring_first(ranked: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Draw `count` entries without repeats, each with odds of about one over its rank."""
    races = rng.exponential(size=len(ranked)) * (np.arange(len(ranked)) + count) ** 1.5
    return ranked[np.argsort(races)[:count]]


def search(sample: Rows, setup: Setup, rows: int, effort: Effort) -> Assignment[Placement]:
    """Return good centers and prices for `rows` rows, from their `sample`.

    The result depends on the seed alone, not on the number of threads.
    """
    options, objective, bounds, k = setup.options, setup.objective, setup.bounds, setup.k
    rng, real, copies = (
        np.random.default_rng(options.seed),
        bounds.head(k),
        sample.whole_copies.sum(),
    )
    draws = rng.random(len(sample))

    def level(size: float) -> _Level:
        part = sample if 2 * size > len(sample) else sample.thinned(size / copies, draws)
        return _Level(part, bounds.for_sample(rows, part), options, objective, real.uniform)

    size = max(5000, min(100 * k, max(20_000, 50 * k)))
    first = level(size)
    runs = effort.work / (len(first.rows) * (k + first.rows.stored_width / 4 + 20))
    is_open = bounds.k > 1 and objective.movable(bounds.k, anchored=False).any()
    starts = int(np.clip(runs / 8, 1, effort.starts)) if is_open else 1
    report("seeding")
    modes = [options.init_mode]
    if real.tight(rows) and options.init_mode != "random":
        modes.insert(0, "halving")
    if objective.extra or objective.terms.has_radius:  # k-means++ seeks out the outliers.
        modes.append("random")
    tasks = list(zip(cycle(modes), rng.spawn(starts)))
    best = min(in_parallel(first.start, tasks), key=_cost)
    rounds = int(min(runs, effort.trials)) // 2 if is_open and options.max_iter else 0
    count = max(1, k // 10)
    for step in range(rounds):
        if step % max(1, rounds // 5) == 0:
            report("search", step, rounds, _cost(best) * rows / first.rows.total)
        trials = in_parallel(partial(first.relocate, best, count), rng.spawn(2))
        found = min(trials, key=_cost)
        if _cost(found) < _cost(best):
            best = found
        else:
            count = max(1, count // 2)

    current = first
    while current.rows is not sample:
        size *= 4
        current = level(size)
        report(f"refining on {current.rows.whole_copies.sum():,} rows")
        stop = Stop(100, min_gain=effort.min_gain / 3)
        best = current.descend(best.assignment.centers, best.assignment.prices, stop)
    return best.assignment


def _cost(found: _Found) -> float:
    return found.assignment.cost
