"""One pass over the rows at fixed centers and prices. Its result does not grow with the rows."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._assignment.costs import CenterCosts
from .._rows import Rows, tiles
from .._types import Floats
from .rules import Rule, Shares, system


@dataclass(frozen=True)
class Tally:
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

    def plus(self, other: "Tally") -> "Tally":
        return Tally(
            self.sizes + other.sizes,
            self.objective + other.objective,
            self.weights + other.weights,
            self.offsets + other.offsets,
            self.system + other.system,
            self.negative_mass + other.negative_mass,
            max(self.span, other.span),
        )


def merged(parts: Sequence[Tally]) -> Tally:
    return reduce(Tally.plus, parts)


@dataclass(frozen=True)
class Grading:
    """Gives each row its memberships from its own content alone."""

    costs: CenterCosts
    rule: Rule
    prices: Floats | None

    def _tiles(self, rows: Rows) -> Iterator[tuple[Rows, Floats, Shares]]:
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

    def tally(self, blocks: Iterable[Rows]) -> Tally | None:
        total = None
        for block in blocks:
            for tile in self._tiles(block):
                part = self._tally(*tile)
                total = part if total is None else total.plus(part)
        return total

    def _tally(self, rows: Rows, distances: Floats, shares: Shares) -> Tally:
        copies, masses, centers = rows.copies.astype(np.float64), rows.masses, self.costs.centers
        origin = 0.0 if rows.is_sparse else self.costs.origin
        pulls = shares.pulls * masses
        weights = pulls.sum(axis=1)
        moments = pulls @ (rows.values if rows.is_sparse else rows.values - origin)
        bounded, negative = self.prices is not None, 0.0
        if bounded and self.rule.allow_negative:
            negative = -float((np.minimum(shares.memberships, 0) @ copies).sum())
        stakes = masses if rows.weights is None else self._stakes(rows)
        return Tally(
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
