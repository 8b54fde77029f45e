"""How a row's costs and the clusters' prices become its memberships. Runs on executors.

Equation numbers are those of Höppner and Klawonn, "Clustering with Size Constraints". A price is
minus their multiplier beta, so that a full cluster is dear, as in the hard assignment. Tiles have
shape (k, m), which keeps the sums over clusters in vector lanes.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from .._core.types import Floats

# What a weight of zero counts as under prices, as a fraction of the typical weight.
LEAST_WEIGHT = 1e-6

# A row on several centers counts as further from them than `Rule.floor`: by this factor, and by at
# least this share of its greatest squared distance.
_SHARED_FLOOR_FACTOR = 1e4
_SHARED_FLOOR_SHARE = 1e-9


@dataclass(frozen=True)
class TileMemberships:
    """The memberships of a tile's m rows, with what follows from them, all of shape (k, m).

    `pulls` is how hard each membership pulls its center, and `objective` its part of the objective.
    Raising the price of cluster i moves `ease[i] * toward[l]` of a row from i to l, per unit.
    """

    memberships: Floats
    pulls: Floats
    objective: Floats
    ease: Floats
    toward: Floats


@dataclass(frozen=True)
class Rule:
    """The rule for memberships: fuzzy c-means, or soft k-means if there is a `temperature`.

    Under prices, a squared distance counts as at least `floor` and a weight as at least
    `least_weight`: a row with two costs of zero would jump between their clusters.
    """

    fuzziness: float = 2.0
    temperature: float | None = None
    allow_negative: bool = False
    floor: float = 0.0
    least_weight: float = LEAST_WEIGHT

    @property
    def is_linear(self) -> bool:
        """Whether the sizes are a linear function of the prices."""
        return self.allow_negative and self.temperature is None

    def memberships(
        self, distances: Floats, weights: Floats | None, prices: Floats | None
    ) -> TileMemberships:
        """Apply the rule to squared `distances` of shape (k, m). No `prices` means no bounds."""
        stakes = 1.0 if weights is None else np.maximum(weights, self.least_weight)
        if self.temperature is not None:
            values = distances if prices is None else distances + prices[:, None] / stakes
            found = scipy.special.softmax((values.min(axis=0) - values) / self.temperature, axis=0)
            terms = found * distances + self.temperature * scipy.special.xlogy(found, found)
            return TileMemberships(found, found, terms, found / (self.temperature * stakes), found)
        if prices is None:
            found = _unbounded(distances, self.fuzziness)
            pulls = found**self.fuzziness
            return TileMemberships(found, pulls, pulls * distances, found, found)
        distances = self._floored(distances, stakes)
        ease = 0.5 / (distances * stakes)
        if not self.allow_negative:
            # A row fills the clusters in order of price, like water, and leaves a cluster dry if
            # raising the cheaper ones to its price would take the whole row.
            price_above = (prices[:, None] - prices).clip(0)
            ease *= price_above @ ease < 1
        toward = ease / ease.sum(axis=0)
        found = shifted(ease, toward, prices) + toward
        if not self.allow_negative:
            found.clip(0, 1, out=found)  # Only rounding lies outside.
        pulls = found**2
        return TileMemberships(found, pulls, pulls * distances, ease, toward)

    def _floored(self, distances: Floats, stakes: Floats | float) -> Floats:
        """Raise the distances of rows that lie on a center to the least that counts.

        A row on several centers needs one that the last digits of a price can resolve.
        """
        on = distances <= self.floor
        if not on.any():
            return distances
        coarse = np.maximum(
            _SHARED_FLOOR_FACTOR * self.floor, _SHARED_FLOOR_SHARE * distances.max(axis=0)
        )
        coarse *= np.maximum(1, self.least_weight / LEAST_WEIGHT / stakes)
        return np.where(on, np.where(on.sum(axis=0) > 1, coarse, self.floor), distances)


def _unbounded(distances: Floats, fuzziness: float) -> Floats:
    """Equation 4. Ratios to the nearest center cannot overflow, whatever the fuzziness."""
    nearest = distances.min(axis=0)
    if nearest.all():
        odds = nearest / distances
    else:
        odds = np.divide(nearest, distances, out=np.ones_like(distances), where=distances > 0)
    if fuzziness != 2:
        odds **= 1 / (fuzziness - 1)
    odds /= odds.sum(axis=0)
    return odds


def shifted(ease: Floats, toward: Floats, prices: Floats) -> Floats:
    """Return what the prices add to each membership: equations 9 and 10, less their value at 0.

    Only differences of prices appear, so a row on a center does not magnify their rounding.
    """
    return ease * ((prices - prices[:, None]) @ toward)


def system(ease: Floats, toward: Floats) -> Floats:
    """Return the matrix of equation 12: how fast the sizes fall as the prices rise.

    Its rows sum to zero. Taking the diagonal from that avoids a difference of huge terms.
    """
    matrix = -(ease @ toward.T)
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix
