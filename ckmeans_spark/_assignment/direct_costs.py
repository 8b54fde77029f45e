"""The costs of a measure that is not a squared distance. Runs on executors."""

from dataclasses import dataclass, field

import numpy as np

from .._core.arrays import tiles
from .._core.rows import Rows
from .._core.types import Floats, Ints
from .._metrics import Direct
from .costs import CenterCosts

# Wider rows do not make a tile shorter, so that a call of the metric has work to repay it.
_MAX_TILE_WIDTH = 64


@dataclass(frozen=True)
class DirectCosts(CenterCosts):
    """`CenterCosts` whose distances, and the lower bounds on them, come from `metric`."""

    metric: Direct = field(default_factory=Direct)
    is_squared = False

    def lower_bounds(self, rows: Rows, right_factor: Floats) -> Floats:
        lower_bounds = self.metric.lower_bounds(rows.values, self.centers)
        if rows.weights is not None:
            lower_bounds = lower_bounds * (rows.weights * self.shrink())[:, None]
        return lower_bounds + right_factor[:, -1]

    def distances(self, rows: Rows, index: Ints | None, clusters: Ints) -> Floats:
        index = np.arange(len(rows)) if index is None else index
        found = np.empty(len(clusters))
        for part in tiles(len(clusters), min(rows.width, _MAX_TILE_WIDTH)):
            found[part] = self.metric.paired(rows.values, index[part], self.centers, clusters[part])
        return found
