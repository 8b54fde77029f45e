"""Centers and prices that follow moving averages of mini-batches.

Problem. On real vectors in many features, exact iterations stall: each row pulls its own center
toward itself, and so seldom leaves. And each iteration reads all rows to move the centers once.

Step. A batch of rows chooses clusters by cost plus price. Each center then moves a share of the
way to the mean of its new rows, and each price rises or falls with its cluster's size. While that
share is large, a center is the mean of a few dozen recent rows, none of which is choosing now, and
its noise shakes it out of poor places. As the share falls, the centers settle.

The moving averages and their annealing are those of balanced e-means (Bessa and others, arXiv
2611.09501). The prices are an augmented Lagrangian's, and each center's known noise is taken off
its distances, without which a small cluster would look far from every row and die.

Optimality. None is claimed. The result is where the exact iterations begin.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import TINY
from ..._core.types import Floats
from ..._metrics import Metric
from ..setup import Setup
from .batches import Batch, BatchTotals, Offer, Pricing, StandardUnits

# These are tuning values, from token embeddings of several models with k from 16 to 4,096.

# The terms of `first_window`.
_WINDOW_FACTOR = 5.5
_WINDOW_POWER = 0.25
# No step is larger than this. In the end a center is an average over this many passes.
_MAX_STEP = 0.9
_LAST_PASSES = 2
# The multipliers move toward the prices by this multiple of a step.
_MULTIPLIER_RATE = 1.2
# The typical margin follows each batch's at this rate. It starts at a share of the typical cost,
# and stays above a smaller one, which matters where most rows tie. Margins and prices feed each
# other, so it also has a ceiling.
_MARGIN_RATE = 0.2
_FIRST_MARGIN = 0.04
_LEAST_MARGIN = 1e-4
_MAX_MARGIN = 10.0
# A cluster with under this share of the size that it may have is dead.
_DEAD_SIZE = 0.02
# A revived center starts this share of its new cluster's radius from the center that is there.
_REVIVAL_OFFSET = 0.05


def first_window(rows_a_cluster: float) -> float:
    """Return how many rows a center averages at first. Fewer would make it all noise."""
    return float(_WINDOW_FACTOR * rows_a_cluster**_WINDOW_POWER)


@dataclass(frozen=True)
class Schedule:
    """The step sizes over `passes` passes of so many `batches`: half a cosine wave."""

    passes: int
    batches: int
    first_step: float

    @classmethod
    def of(cls, passes: int, batches: int, rows_a_cluster: float) -> "Schedule":
        batch, window = rows_a_cluster / batches, first_window(rows_a_cluster)
        # An average that moves by a, on batches of b rows, is as noisy as (2 - a) b / a rows.
        return cls(passes, batches, min(_MAX_STEP, 2 * batch / (window + batch)))

    def step(self, done: float) -> float:
        """Return the step once `done` passes are done."""
        last = min(self.first_step, 1 / (_LAST_PASSES * self.batches))
        return last + (self.first_step - last) * (1 + math.cos(math.pi * done / self.passes)) / 2


class MovingCenters:
    """The state of a learning run: k centers with their sizes and prices, in standard `units`.

    It starts from `centers` and `prices` in the rows' own units. The `setup` is that of `total`
    copies. `stiffness` gives, for a step, how many typical margins a price rises as its cluster
    doubles.
    """

    def __init__(
        self,
        centers: Floats,
        prices: Floats,
        setup: Setup,
        total: int,
        units: StandardUnits,
        stiffness: Callable[[float], float],
    ) -> None:
        bounds, k = setup.bounds, setup.bounds.k
        self._units, self._metric, self._stiffness = units, setup.objective.metric, stiffness
        self._lower, self._upper = bounds.lower * (k / total), bounds.upper * (k / total)
        self._means = units.points(centers)
        self._multipliers = prices / units.cost
        # Moving averages: each cluster's size and mass beside the mean, and its rows' mean cost.
        held = np.where(prices > 0, self._upper, np.where(prices < 0, self._lower, 1.0))
        self._sizes = held.clip(self._lower, self._upper)
        self._masses, self._spreads = self._sizes.copy(), np.ones(k)
        self._variances = np.zeros(k)  # That of each mean, as a share of its rows' own.
        self._margin, self._step = _FIRST_MARGIN, 0.0

    def calibrate(self, batch: BatchTotals) -> None:
        """Take the typical cost and margin from a batch, and move nothing."""
        self._spreads[:] = batch.costs.sum() / max(batch.masses.sum(), TINY)
        self._margin = self._typical_margin(batch)

    def offer(self, step: float) -> Offer:
        """Return the offer for a batch that will move the averages by `step`."""
        centers, self._step = self._means, step
        if type(self._metric).center is not Metric.center:
            centers = self._units.points(self.centers)
        return Offer(centers, self._variances * self._spreads, self._pricing, self._sizes, step)

    def follow(self, batches: Sequence[Batch], schedule: Schedule, done: int) -> None:
        """Take a step for each batch of the pass that comes after `done` others.

        The last pass ends with each center at the mean of the rows that it got in that pass.
        """
        is_last = done + 1 == schedule.passes
        masses, sums = np.zeros(len(self._sizes)), np.zeros(self._means.shape if is_last else 0)
        for position, batch in enumerate(batches):
            step = schedule.step(done + position / len(batches))
            totals = batch(self.offer(step))
            if is_last:
                masses += totals.masses
                sums += totals.sums
            self._update(totals, step)
        if is_last:
            filled = np.flatnonzero(masses)
            self._means[filled] = sums[filled] / masses[filled, None]

    def _update(self, batch: BatchTotals, step: float) -> None:
        """Move every average by `step` toward the batch's, whose sums are used up."""
        per_copy = step * len(self._sizes) / batch.copies.sum()
        self._sizes = (1 - step) * self._sizes + per_copy * batch.copies
        self._masses = (1 - step) * self._masses + per_copy * batch.masses
        per_mass = np.where(batch.masses > 0, per_copy / (self._masses + TINY), 0)
        kept = 1 - per_mass * batch.masses
        self._means *= kept.astype(np.float32)[:, None]
        self._means += np.multiply(batch.sums, per_mass.astype(np.float32)[:, None], out=batch.sums)
        self._spreads = kept * self._spreads + per_mass * batch.costs
        self._variances = kept**2 * self._variances + per_mass**2 * batch.squared_masses
        toward_prices = self._pricing.at(self._sizes) - self._multipliers
        self._multipliers = self._multipliers + _MULTIPLIER_RATE * step * toward_prices
        self._margin += _MARGIN_RATE * (self._typical_margin(batch) - self._margin)

    def revive(self, rng: np.random.Generator) -> None:
        """Move the center of each dead cluster next to that of one of the costliest."""
        dead = np.flatnonzero(self._sizes < _DEAD_SIZE * self._upper.clip(max=1))
        costliest = np.argsort(-self._masses * self._spreads, kind="stable")
        width = self._means.shape[1]
        for new, old in zip(dead, costliest[~np.isin(costliest, dead)], strict=False):
            offset = _REVIVAL_OFFSET * math.sqrt(self._spreads[old] / width)
            self._means[new] = self._means[old] + rng.normal(0, offset, width)
            for average in (self._sizes, self._masses):
                average[new] = average[old] = average[old] / 2
            for average in (self._spreads, self._variances, self._multipliers):
                average[new] = average[old]

    @property
    def centers(self) -> Floats:
        """The centers in the rows' own units."""
        means = self._units.restored(self._means)
        return self._metric.center(means, means)

    @property
    def prices(self) -> Floats:
        """The prices in the rows' own units."""
        return self._pricing.at(self._sizes) * self._units.cost

    @property
    def cost(self) -> float:
        """An estimate of the mean cost of a copy, in the rows' own units."""
        return float(self._masses @ self._spreads) / len(self._sizes) * self._units.cost

    @property
    def _pricing(self) -> Pricing:
        stiffness = self._stiffness(self._step) * self._margin
        return Pricing(self._multipliers, self._lower, self._upper, stiffness)

    def _typical_margin(self, batch: BatchTotals) -> float:
        """Return the median cluster's mean margin, which a few remote clusters do not sway."""
        filled = batch.copies > 0
        margins = batch.margins[filled] / batch.copies[filled]
        middle = np.partition(margins, len(margins) // 2)[len(margins) // 2]
        least = max(_LEAST_MARGIN * float(self._spreads.mean()), TINY)
        return min(max(float(middle), least), _MAX_MARGIN)
