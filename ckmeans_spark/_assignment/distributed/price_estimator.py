"""Estimate the prices of all rows from a sample, so that a pass gathers the right arcs."""

import numpy as np

from ..._core.arrays import TINY
from ..._core.bounds import Bounds
from ..._core.rows import Rows
from ..._core.types import Floats
from ..costs import CenterCosts
from ..in_memory.assigner import InMemoryAssigner
from ..in_memory.paths import intakes
from ..labeling import Labeling
from ..objective import Objective
from ..result import Assignment

# The reach is set so that about this share of a cluster's rows have a move to count.
_SHARE_IN_REACH = 0.6
# What is kept of an earlier swing of a price, each time that a new one is noted.
_FADING = 0.8
# Misses of the sample's sizes count as chance up to this many times their expected variance.
_CHANCE_VARIANCES = 2
# `even_reach` looks at about this many rows, and gives at least a share of a typical cost.
_PROBED_ROWS = 1000
_LEAST_REACH = 1e-6


class PriceEstimator:
    """An estimator of the prices of so many `rows`, by the exact prices of a `sample` of them."""

    def __init__(
        self, sample: Rows, rows: int, bounds: Bounds, prices: Floats | None, objective: Objective
    ) -> None:
        self._sample, self._rows, self._bounds = sample, rows, bounds
        self._scaled = objective.terms.sample_bounds(bounds, rows, sample)
        self._objective = objective
        self._assigner = InMemoryAssigner(sample, self._scaled, prices, objective)
        self._seen: Assignment[Labeling] | None = None
        self._has_estimated = False
        self._swings = np.zeros(bounds.k)

    @property
    def calibrated(self) -> bool:
        """Whether estimates are corrected by a count of all rows, or need no correction."""
        return self._seen is not None or self._sample.total == self._rows

    def observe(self, assignment: Assignment[Labeling]) -> None:
        """Learn the sizes that some centers and prices give to all rows.

        A sample of s rows miscounts a share of about sqrt(k / s), but much the same way at
        nearby centers and prices. Shifting its bounds by the known error cancels most of it.
        """
        self._seen = assignment

    def estimate(self, centers: Floats) -> Floats:
        """Return prices of shape (k + 1,)."""
        seen = self._seen
        total = self._sample.total
        if seen is not None and total < self._rows:
            expected = seen.totals.sizes * (total / self._rows)
            error = seen.labels.sample_sizes(self._sample) - expected
            terms = self._objective.terms
            shifted = terms.sample_bounds(self._bounds, self._rows, self._sample, error)
            self._assigner.retarget(shifted, seen.prices)
        before = self._assigner.prices
        self._assigner.assign(centers, tidy=not self._has_estimated)
        if self._has_estimated:
            self.allow_for(before, self._assigner.prices)
        self._has_estimated = True
        return self._assigner.prices

    def reach(self) -> Floats:
        """Return how far each price of the last estimate may turn out to move."""
        return self._assigner.reach(_SHARE_IN_REACH, self._swings)

    def allow_for(self, before: Floats, after: Floats) -> None:
        """Note how far some k + 1 prices have moved, as they may well do so again.

        Neighboring clusters can move together by far more than the gaps between their rows.
        """
        change = (after - before)[:-1]
        self._swings = np.maximum(_FADING * self._swings, np.abs(change - np.median(change)))

    def plausible(self, centers: Floats, prices: Floats) -> bool:
        """Whether the sample's sizes at k `prices` miss the bounds by no more than chance."""
        labeling = Labeling(self._objective.costs(centers), prices)
        sizes = labeling.sample_sizes(self._sample).astype(np.int64)
        wanted = intakes(sizes, self._scaled, np.append(prices, 0.0))
        units = self._sample.units.astype(np.float64)
        lumps = units @ units / units.sum()  # Heavy rows make a sample's sizes vary more.
        chi_squared = np.mean((sizes - wanted) ** 2.0 / (wanted + lumps))
        return bool(chi_squared < _CHANCE_VARIANCES * lumps)


def even_reach(sample: Rows, centers: Floats, prices: Floats, share: float) -> Floats:
    """Return one reach for all k clusters, within which a `share` of some plain rows could move."""
    probe = sample.take(slice(None, None, len(sample) // _PROBED_ROWS + 1))
    costs = CenterCosts(centers).table(probe) * (1.0 if probe.weights is None else probe.weights)
    least, second = np.partition(costs + prices[:, None], 1, axis=0)[:2]
    reach = np.quantile(second - least, share) / 2  # Either end's price covers half of a move.
    return np.full(len(centers), max(reach, _LEAST_REACH * np.median(costs), TINY))
