"""A look at a few of the rows: their units, and whether their centers should be learned."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.rows import Rows
from ..._core.types import Ints
from ..._metrics import squared_norms
from ..setup import Setup
from .batches import StandardUnits

# These are tuning values.
_PROBED_ROWS = 500
# The typical distance between rows is the median of those from this many.
_TYPICAL_ROWS = 32
# Learning needs this many features, rows, and rows a cluster. Maps have fewer features, and
# their density varies too much for one scale of prices.
_MIN_WIDTH = 6
_MIN_ROWS = 1000
_MIN_ROWS_A_CLUSTER = 3
# Rows lie in clumps if the squared distance from one to its nearest among the probed rows is
# typically under this share of that to any other. Token embeddings have 0.4 to 0.8.
_CLUMPED = 0.22
# Up to this k, the search can afford the trials that give each clump its share of the centers.
# Learning then does better only on rows that are wide, have many values, and form no clumps.
_MAX_K_FOR_TRIALS = 300
_WIDE = 24
_MANY_VALUES = 1 << 18


@dataclass(frozen=True)
class Probe:
    """Estimates about a dense `sample`, from a few of its rows. None depends on their order."""

    sample: Rows

    @cached_property
    def distinct(self) -> tuple[Ints, Ints]:
        """The index of each distinct row, in the order of their keys, and all its copies."""
        _, index, twins = np.unique(self.sample.keys, return_index=True, return_inverse=True)
        return index, np.bincount(twins, self.sample.copies).astype(np.int64)

    @cached_property
    def rows(self) -> Rows:
        """The few rows. Keys are hashes, so the first by key are a random choice."""
        index, copies = self.distinct
        return self.sample.take(index[:_PROBED_ROWS], copies[:_PROBED_ROWS])

    def drawn(self, count: int, rng: np.random.Generator) -> Rows:
        """Return `count` distinct rows at random, or all if there are no more."""
        index, copies = self.distinct
        chosen = rng.choice(len(index), min(count, len(index)), replace=False)
        return self.sample.take(index[chosen], copies[chosen])

    @cached_property
    def units(self) -> StandardUnits:
        values = self.rows.values
        origin = np.median(values, axis=0)
        lengths = np.sqrt(squared_norms(values - origin.astype(np.float64)))
        length = float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0
        weight = float(self.sample.masses.sum()) / self.sample.total
        return StandardUnits(origin, length, weight or 1.0)

    @property
    def is_wide(self) -> bool:
        return self.sample.width >= _WIDE

    @cached_property
    def is_clumped(self) -> bool:
        """Whether the rows lie in separate clumps, or along only a few directions."""
        points = self.units.points(self.rows.values)
        norms = np.einsum("ij,ij->i", points, points)
        distances = norms[:, None] + norms - 2 * (points @ points.T)
        typical = np.median(distances[:_TYPICAL_ROWS])
        np.fill_diagonal(distances, np.inf)
        return bool(np.median(distances.min(axis=1)) <= _CLUMPED * typical)


def probe_for_learning(sample: Rows, setup: Setup) -> Probe | None:
    """Return a probe of the rows if learning suits them, and None where the search does better."""
    options, objective, k = setup.options, setup.objective, setup.k
    metric = objective.metric
    if not (metric.is_squared and metric.has_means) or metric.name == "rbf":
        return None
    if objective.terms or setup.unit is not None or objective.anchors is not None:
        return None
    if options.algorithm == "bisecting" or not options.max_iter:
        return None
    if sample.is_sparse or sample.width < (_MIN_WIDTH if k > _MAX_K_FOR_TRIALS else _WIDE):
        return None
    probe = Probe(sample)
    held = len(probe.distinct[0])
    rows = held * max(1, setup.rows / sample.total)  # About as many are distinct in all.
    if not 1 < k <= held or rows < max(_MIN_ROWS, _MIN_ROWS_A_CLUSTER * k):
        return None
    if k > _MAX_K_FOR_TRIALS:
        return probe
    is_large = rows * sample.width >= _MANY_VALUES and held >= _PROBED_ROWS
    return probe if is_large and not probe.is_clumped else None
