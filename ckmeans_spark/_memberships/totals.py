"""One pass over the rows at fixed centers and prices. Its result does not grow with the rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._assignment.costs import CenterCosts
from .._core.arrays import tiles
from .._core.blocks import measured
from .._core.rows import Rows
from .._core.types import Floats
from .rules import Rule, TileMemberships, system

# About this many arrays of a tile's size are alive at once, and should share the cache. More
# clusters or features than the limit do not make a tile shorter.
_LIVE_ARRAYS = 3
_MAX_TILE_WIDTH = 512


@dataclass(frozen=True)
class MembershipTotals:
    """The totals of a membership pass.

    Each cluster has its membership sum in `sizes`, its `objective`, the pull on its center in
    `weights`, and pull times offset from the center in `offsets`, of shape (k, d). `system` is the
    (k, k) matrix of `rules.system`, or 0 without prices. `span` is the greatest cost.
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
    """A function from a row's own content to its memberships, at fixed centers and prices."""

    costs: CenterCosts
    rule: Rule
    prices: Floats | None

    def _tiles(self, rows: Rows) -> Iterator[slice]:
        width = _LIVE_ARRAYS * len(self.costs.centers) + rows.stored_width
        return tiles(len(rows), min(width, _MAX_TILE_WIDTH))

    def _applied(self, tile: Rows) -> tuple[Floats, TileMemberships]:
        distances = self.costs.table(tile)
        return distances, self.rule.memberships(distances, tile.weights, self.prices)

    def memberships(self, rows: Rows) -> Floats:
        """Return an array of shape (n, k)."""
        found = np.empty((len(rows), len(self.costs.centers)))
        for part in self._tiles(rows):
            found[part] = self._applied(rows.take(part))[1].memberships.T
        return found

    def totals(self, blocks: Iterable[Rows]) -> MembershipTotals | None:
        """Total the memberships of the rows in `blocks`, if there are any."""
        each = (block.take(part) for block in blocks for part in self._tiles(block))
        return measured(self._totals, each)

    def _totals(self, rows: Rows) -> MembershipTotals:
        distances, result = self._applied(rows)
        copies = rows.copies.astype(np.float64)
        masses = rows.masses
        centers = self.costs.centers
        origin = 0.0 if rows.is_sparse else self.costs.origin
        pulls = result.pulls * masses
        weights = pulls.sum(axis=1)
        moments = pulls @ (rows.values if rows.is_sparse else rows.values - origin)
        bounded = self.prices is not None
        negative = 0.0
        if bounded and self.rule.allow_negative:
            negative = -float((np.minimum(result.memberships, 0) @ copies).sum())
        stakes = masses if rows.weights is None else self._stakes(rows)
        return MembershipTotals(
            sizes=result.memberships @ copies,
            objective=result.objective @ stakes,
            weights=weights,
            offsets=moments - weights[:, None] * (centers - origin),
            system=system(result.ease, result.toward * copies) if bounded else np.zeros(()),
            negative_mass=negative,
            span=float((distances.max(axis=0) * stakes / copies).max()) if bounded else 0.0,
        )

    def _stakes(self, rows: Rows) -> Floats:
        """Return the weights as the rule saw them, so that the objective is the one it solved."""
        least = 0.0 if self.prices is None else self.rule.least_weight
        return np.maximum(rows.masses, least * rows.copies)
