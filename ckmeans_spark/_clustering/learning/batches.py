"""What a learning step sends to a batch of rows, and what comes back. Runs on executors too."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.rows import Rows
from ..._core.types import Floats

# A standard coordinate is cut off here, so that the farthest outlier stays within float32.
MAX_COORDINATE = 1e6
# So is a standard weight. One under the inverse of this counts as none.
_MAX_WEIGHT = 1e12


@dataclass(frozen=True)
class StandardUnits:
    """Units in which a typical row lies at distance 1 from the origin, and weighs 1.

    Learning runs in them, so that float32 serves rows of any size.
    """

    origin: Floats
    length: float
    weight: float

    @property
    def cost(self) -> float:
        """One standard cost, or price, in the rows' own units."""
        return self.weight * self.length**2

    def points(self, values: Floats) -> Floats:
        """Return rows or centers, of shape (m, d), in these units."""
        points = ((values - self.origin) / self.length).clip(-MAX_COORDINATE, MAX_COORDINATE)
        return points.astype(np.float32)

    def weights(self, rows: Rows) -> Floats:
        """Return the weight of one copy of each row in these units."""
        if rows.weights is None:
            return np.ones(len(rows), np.float32)
        weights = (rows.weights / self.weight).clip(max=_MAX_WEIGHT)
        return np.where(weights < 1 / _MAX_WEIGHT, 0, weights).astype(np.float32)

    def restored(self, points: Floats) -> Floats:
        """Return points in the rows' own units."""
        return np.asarray(self.origin + self.length * points.astype(np.float64))


class Pricing(NamedTuple):
    """The rule that gives a cluster's price at any size: an augmented Lagrangian's.

    Sizes and bounds are relative to the mean size, and arrays have shape (k,). Where the bounds
    are equal, a price is its multiplier plus `stiffness` times the cluster's excess. Within a
    range it falls to zero.
    """

    multipliers: Floats
    lower: Floats
    upper: Floats
    stiffness: float

    def at(self, sizes: Floats) -> Floats:
        """Return the k prices."""
        over = self.multipliers + self.stiffness * (sizes - self.upper)
        under = self.multipliers + self.stiffness * (sizes - self.lower)
        return np.asarray(np.maximum(over, 0) + np.minimum(under, 0))


class Offer(NamedTuple):
    """The centers and prices by which a batch's rows choose clusters, in standard units.

    A row of weight w takes the cluster of least w (squared distance - `noise`) + price. `centers`
    has shape (k, d), and `noise` and the present `sizes` (k,). The batch will make up a share
    `step` of the next sizes.
    """

    centers: Floats
    noise: Floats
    pricing: Pricing
    sizes: Floats
    step: float


class BatchTotals(NamedTuple):
    """A batch's totals for each cluster. `sums` has shape (k, d), and the other arrays (k,).

    A row's mass is its copies times its weight. `sums` and `costs` weigh the points and their
    squared distances by it. A row's margin is what its second choice would have cost it more.
    """

    copies: Floats
    masses: Floats
    squared_masses: Floats
    costs: Floats
    margins: Floats
    sums: Floats

    def plus(self, other: "BatchTotals") -> "BatchTotals":
        return BatchTotals(*(own + more for own, more in zip(self, other, strict=True)))


# Some rows, as the function that lets them choose under an offer.
Batch = Callable[[Offer], BatchTotals]
