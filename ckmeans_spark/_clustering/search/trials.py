"""The moves of the search. Each places the centers somehow, and descends to a local optimum."""

from dataclasses import dataclass, replace

import numpy as np

from ..._assignment.in_memory.assigner import InMemoryAssigner, Placement
from ..._assignment.objective import Objective
from ..._assignment.result import Assignment
from ..._assignment.terms import Cutoff
from ..._core.bounds import Bounds
from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..._metrics import squared_norms
from ..._settings.options import Options
from ..effort import Effort
from ..lloyd import Reseeding, Stop, lloyd
from ..medoids import distinct_medoids
from .exchange import exchanged
from .seeding import anchored, halving_centers, match_to_bounds, seed_centers, suited

# These are tuning values. Changing one changes which optimum a seed leads to.

# The most iterations of one descent, and the share of the cost under which a gain ends it. A start
# need only be ranked, while a nudge looks for optima that differ in a few rows.
_DESCENT_ITERATIONS = 30
_START_MIN_GAIN = 1e-3
_NUDGE_MIN_GAIN = 1e-5
# For a relocation that share is a multiple of the effort's, up to a limit.
_RELOCATION_GAIN_FACTOR = 1.5
_MAX_RELOCATION_MIN_GAIN = 3e-4

# The most times that a descent alternates exchanges with iterations.
_EXCHANGE_ROUNDS = 10
# Exchanges seldom gain more than this share of the cost, so a trial further behind gets none.
_PROMISING = 0.01

# Besides its k arcs, a row counts as one arc of work for this many features, and a fixed amount.
_FEATURES_AN_ARC = 4
_ROW_OVERHEAD_ARCS = 20

# Splitting a cluster is taken to save 1 / (d + 1) of its cost, and at least one over this.
_MAX_SPLIT_DIVISOR = 8
# Where the clusters' bounds differ, this share of the trials makes two centers trade them.
_SWAP_SHARE = 0.5
# The odds that a cluster is drawn fall with this power of its rank.
_RANK_POWER = 1.5
# The range of a nudge's size, in standard deviations of a feature within the clusters.
_NUDGE_SIZES = (0.05, 0.4)
# Where centers are not means, a second center is fitted to one in this many of a cluster's rows.
_RIVAL_PARTS = 3


@dataclass(frozen=True)
class LocalOptimum:
    """Where a descent ended: an assignment, and what each cluster's rows would lose without it."""

    assignment: Assignment[Placement]
    removal_costs: Floats

    @property
    def cost(self) -> float:
        return self.assignment.cost


@dataclass(frozen=True)
class Level:
    """One level of the search: a share of the sample's `rows`, with the `bounds` scaled to them."""

    rows: Rows
    bounds: Bounds
    options: Options
    objective: Objective
    uniform: bool
    """Whether all clusters have the same true bounds. Rounding makes the scaled ones differ."""
    exchanges: bool
    """Whether a descent ends with moves and swaps of single rows."""

    @property
    def k(self) -> int:
        return self.bounds.k - self.objective.extra

    def affordable(self, work: float) -> float:
        """Return how many runs on these rows `work` pays for."""
        arcs_a_row = self.k + self.rows.stored_width / _FEATURES_AN_ARC + _ROW_OVERHEAD_ARCS
        return work / (len(self.rows) * arcs_a_row)

    def descend(self, centers: Floats, prices: Floats | None, stop: Stop) -> LocalOptimum:
        """Iterate from `centers` until `stop`, and go on for as long as exchanges gain."""
        if self.objective.metric.has_row_centers:
            centers = distinct_medoids(self.rows, centers, self.objective.movable(len(centers)))
        assigner = InMemoryAssigner(self.rows, self.bounds, prices, self.objective)
        stop = replace(stop, max_iter=min(stop.max_iter, self.options.max_iter))
        reseeding = Reseeding.of(self.rows, self.bounds, self.objective)
        last = lloyd(assigner, centers, self.objective, stop, reseeding)
        rounds = _EXCHANGE_ROUNDS if self.exchanges and stop.max_iter > 0 else 0
        for _ in range(rounds):
            if last.cost > stop.to_beat * (1 + _PROMISING):
                break
            if (means := exchanged(self.rows, self.bounds, assigner, last)) is None:
                break
            last = lloyd(assigner, means, self.objective, replace(stop, to_beat=np.inf), reseeding)
        if not last.cost < stop.to_beat:
            return LocalOptimum(last, np.zeros(self.bounds.k))
        # A cluster that lies apart has a wide range of optimal prices, which would mislead the
        # next relocation. Those nearest zero show only the pressure that is really there.
        last = replace(last, prices=assigner.assign(last.centers, tidy=True).prices)
        return LocalOptimum(last, assigner.removal_costs())

    def start(self, task: tuple[str, np.random.Generator]) -> LocalOptimum:
        """Descend from fresh seeds. The task is a way of seeding, and its source of randomness."""
        mode, rng = task
        objective = self.objective
        stop = Stop(_DESCENT_ITERATIONS, min_gain=_START_MIN_GAIN)
        centers = objective.padded(suited(self.rows, self._seeds(mode, rng), objective))
        if objective.terms.cutoff is not None and mode != "random":
            # Rows past a cutoff pull no center, so first let all rows draw the centers to them.
            without_cutoff = replace(objective, terms=objective.terms.without(Cutoff))
            drawn = replace(self, objective=without_cutoff).descend(centers, None, stop)
            centers = drawn.assignment.centers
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
        self, base: LocalOptimum, count: int, effort: Effort, limit: float, rng: np.random.Generator
    ) -> LocalOptimum:
        """Move `count` centers from where they are least needed to where they are most.

        A price is what one more place in a cluster would save, so price times size estimates
        what a second center there would be worth, on top of splitting the cluster. The trial is
        abandoned once it falls too slowly to get below `limit`.
        """
        found = base.assignment
        centers, prices = found.centers.copy(), found.prices.copy()
        worth = prices * found.totals.sizes
        free = self.objective.movable(len(centers), anchored=False)
        by_need = np.argsort(base.removal_costs + worth)
        spare = _favoring_first(by_need[free[by_need]], count, rng)

        split_gains = found.totals.costs / min(self.rows.width + 1, _MAX_SPLIT_DIVISOR)
        crowded = np.argsort(-worth - split_gains)
        crowded = crowded[~np.isin(crowded, spare) & (found.totals.sizes[crowded] > 0)]
        swap = not self.uniform and rng.random() < _SWAP_SHARE
        eligible = free[crowded] if swap else crowded < self.k
        targets = _favoring_first(crowded[eligible], count, rng)

        for source, target in zip(spare, targets, strict=False):
            if swap:  # The two centers trade bounds.
                centers[[source, target]] = centers[[target, source]]
                continue
            members = found.labels.rows[found.labels.clusters == target]
            centers[source] = self._rival(centers[target], members.astype(np.int64), rng)
            prices[source] = prices[target]
        min_gain = min(_MAX_RELOCATION_MIN_GAIN, _RELOCATION_GAIN_FACTOR * effort.min_gain)
        stop = Stop(_DESCENT_ITERATIONS, min_gain=min_gain, to_beat=limit)
        return self.descend(centers, None if swap else prices, stop)

    def nudge(self, best: LocalOptimum, rng: np.random.Generator) -> LocalOptimum:
        """Nudge every center, to reach the optima that differ from the best in only a few rows."""
        found = best.assignment
        spread = np.sqrt(found.cost / found.totals.weights.sum() / self.rows.width)
        nudges = rng.normal(0, rng.uniform(*_NUDGE_SIZES) * spread, found.centers.shape)
        stop = Stop(_DESCENT_ITERATIONS, min_gain=_NUDGE_MIN_GAIN, to_beat=found.cost)
        return self.descend(found.centers + nudges, found.prices, stop)

    def _rival(self, center: Floats, members: Ints, rng: np.random.Generator) -> Floats:
        """Return a second center for a cluster, toward one of its rows."""
        metric = self.objective.metric
        row = self.rows.points(rng.choice(members, 1))
        if metric.has_means:
            return metric.center((center + row) / 2, center[None])[0]
        values = self.rows.points(members)
        by_distance = np.argsort(squared_norms(values - row))
        near = values[by_distance[: len(values) // _RIVAL_PARTS + 1]]
        return metric.fitted(near, np.ones(len(near)), row[0])


def _favoring_first(ranked: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Draw `count` entries without repeats, with odds that fall with their rank.

    Each entry runs a race in an exponential time, and the first to arrive are drawn.
    """
    mean_times = (np.arange(len(ranked)) + count) ** _RANK_POWER
    times = rng.exponential(size=len(ranked)) * mean_times
    return ranked[np.argsort(times)[:count]]
