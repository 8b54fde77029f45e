"""One pass over the rows at fixed centers and prices. Its result does not grow with the rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._assignment.costs import CenterCosts
from .._core.arrays import tiles
from .._core.rows import Rows
from .._core.types import Floats
from .rules import Rule, TileMemberships, system


@dataclass(frozen=True)
class MembershipTotals:
    """Per cluster: membership sums, objective, pull, and pull times offset from the center.

    `system` is that of `rules.system`, or 0 without prices. `span` is the greatest cost.
    """

    sizes: Floats
    objective: Floats
    weights: Floats
    offsets: Floats
    system: Floats
    negative_mass: float
    span: float

    def plus(self, other: "MembershipTotals") -> "MembershipTotals":
        return MembershipTotals(
            self.sizes + other.sizes,
            self.objective + other.objective,
            self.weights + other.weights,
            self.offsets + other.offsets,
            self.system + other.system,
            self.negative_mass + other.negative_mass,
            max(self.span, other.span),
        )


@dataclass(frozen=True)
class MembershipFunction:
    """Gives each row its memberships from its own content alone."""

    costs: CenterCosts
    rule: Rule
    prices: Floats | None

    def _tiles(self, rows: Rows) -> Iterator[tuple[Rows, Floats, TileMemberships]]:
        k = len(self.costs.centers)
        # Several arrays of a tile's size are alive at once, and should share the cache.
        for part in tiles(len(rows), min(3 * k + rows.stored_width, 512)):
            tile = rows.take(part)
            distances = self.costs.table(tile)
            yield tile, distances, self.rule.shares(distances, tile.weights, self.prices)

    def memberships(self, rows: Rows) -> Floats:
        """Return an array of shape (n, k)."""
        found, first = np.empty((len(rows), len(self.costs.centers))), 0
        for tile, _, shares in self._tiles(rows):
            found[first : first + len(tile)] = shares.memberships.T
            first += len(tile)
        return found

    def tally(self, blocks: Iterable[Rows]) -> MembershipTotals | None:
        total = None
        for block in blocks:
            for tile in self._tiles(block):
                part = self._tally(*tile)
                total = part if total is None else total.plus(part)
        return total

    def _tally(self, rows: Rows, distances: Floats, shares: TileMemberships) -> MembershipTotals:
        copies, masses, centers = rows.copies.astype(np.float64), rows.masses, self.costs.centers
        origin = 0.0 if rows.is_sparse else self.costs.origin
        pulls = shares.pulls * masses
        weights = pulls.sum(axis=1)
        moments = pulls @ (rows.values if rows.is_sparse else rows.values - origin)
        bounded, negative = self.prices is not None, 0.0
        if bounded and self.rule.allow_negative:
            negative = -float((np.minimum(shares.memberships, 0) @ copies).sum())
        stakes = masses if rows.weights is None else self._stakes(rows)
        return MembershipTotals(
            shares.memberships @ copies,
            shares.objective @ stakes,
            weights,
            moments - weights[:, None] * (centers - origin),
            system(shares.ease, shares.toward * copies) if bounded else np.zeros(()),
            negative,
            float((distances.max(axis=0) * stakes / copies).max()) if bounded else 0.0,
        )

    def _stakes(self, rows: Rows) -> Floats:
        """Return the weights as the rule saw them, so that the objective is the one it solved."""
        least = 0.0 if self.prices is None else self.rule.least_weight
        return np.maximum(rows.masses, least * rows.copies)
