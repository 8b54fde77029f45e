"""The sample stage: search for good centers on few rows, then refine them on more and more."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._assignment.compiled import in_parallel
from .._assignment.local import LocalAssigner, Placement
from .._assignment.result import Assignment
from .._bounds import Bounds
from .._progress import report
from .._rows import Rows
from .._settings import Options
from .._types import Floats, Ints
from .lloyd import Reseeding, Stop, lloyd
from .seeding import halving_centers, match_to_bounds, seed_centers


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
    uniform: bool  # Rounding makes the scaled bounds differ even where the true ones do not.

    def descend(self, centers: Floats, prices: Floats | None, stop: Stop) -> _Found:
        assigner = LocalAssigner(self.rows, self.bounds, prices)
        stop = replace(stop, max_iter=min(stop.max_iter, self.options.max_iter))
        reseeding = Reseeding(self.rows, self.bounds.upper > 0)
        last = lloyd(assigner, centers, self.options.metric, stop, reseeding).last
        wanted = last.cost < stop.to_beat
        return _Found(last, assigner.removal_costs() if wanted else np.zeros(self.bounds.k))

    def start(self, task: tuple[bool, np.random.Generator]) -> _Found:
        halving, rng = task
        if halving:
            centers = halving_centers(self.rows, self.bounds.k, self.options.metric, rng)
        else:
            centers = seed_centers(self.rows, self.bounds.k, self.options.init_mode, rng)
        if not self.uniform and self.options.max_iter:
            centers = match_to_bounds(self.rows, centers, self.bounds, self.options.metric)
        return self.descend(centers, None, Stop(30, min_gain=1e-3))

    def relocate(self, best: _Found, count: int, rng: np.random.Generator) -> _Found:
        """Move `count` centers from where they are least needed to where they are most.

        A price is what one more place in a cluster would save, so price times size estimates
        what a second center there would be worth, on top of splitting the cluster.
        """
        found = best.assignment
        centers, prices = found.centers.copy(), found.prices.copy()
        worth = prices * found.totals.sizes
        spare = _favoring_first(np.argsort(best.removal_costs + worth), count, rng)
        crowded = np.argsort(-worth - found.totals.costs / min(self.rows.width + 1, 8))
        crowded = crowded[~np.isin(crowded, spare) & (found.totals.sizes[crowded] > 0)]
        swap = not self.uniform and rng.random() < 0.5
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


def search(
    sample: Rows, bounds: Bounds, rows: int, options: Options, effort: Effort
) -> Assignment[Placement]:
    """Return good centers and prices for `rows` rows, from their `sample`.

    The result depends on the seed alone, not on the number of threads.
    """
    rng, k = np.random.default_rng(options.seed), bounds.k
    draws = rng.random(len(sample))

    def level(size: float) -> _Level:
        part = sample if 2 * size > len(sample) else sample.thinned(size / sample.total, draws)
        return _Level(part, bounds.scaled(rows, part.total), options, bounds.uniform)

    size = max(5000, min(100 * k, max(20_000, 50 * k)))
    first = level(size)
    runs = effort.work / (len(first.rows) * (k + first.rows.stored_width / 4 + 20))
    starts = int(np.clip(runs / 8, 1, effort.starts)) if k > 1 else 1
    report("seeding")
    halving = bounds.tight(rows) and options.init_mode != "random"
    tasks = [(halving and index % 2 == 0, own) for index, own in enumerate(rng.spawn(starts))]
    best = min(in_parallel(first.start, tasks), key=_cost)
    rounds = int(min(runs, effort.trials)) // 2 if k > 1 and options.max_iter else 0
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
        report(f"refining on {current.rows.total:,} rows")
        stop = Stop(100, min_gain=effort.min_gain / 3)
        best = current.descend(best.assignment.centers, best.assignment.prices, stop)
    return best.assignment


def _cost(found: _Found) -> float:
    return found.assignment.cost
