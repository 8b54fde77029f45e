"""A learning step on one slice of rows that the driver cannot hold. Runs on executors."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ..._core.arrays import TINY, ranks_within, tiles
from ..._core.blocks import measured
from ..._core.keys import mix
from ..._core.rows import Rows
from ..._core.slicing import joined
from ..._core.types import Floats, Ints
from ..._metrics import squared_norms
from .batches import BatchTotals, Offer, StandardUnits

# A row adds one of this many sets of random numbers to the prices.
_BLURS = 64
# Tuning values. With a blur of much more than this share of the typical margin, rows would stray
# to any of a great many clusters.
_MAX_BLUR = 0.1
_STIFFNESS = 0.6
# Values in a tile of the product: 4 MB.
_TILE_VALUES = 1 << 20


@dataclass(frozen=True)
class SliceStep:
    """A learning step as tasks run it: rows choose clusters under an `offer`, and are totaled.

    Tasks cannot take turns, so prices cannot answer to the batch as it fills the clusters. Each
    row sees them blurred instead, by about as much as a step can move them. The rows of a tight
    clump then spread over its centers, and do not all rush to the cheapest. A row's blur depends
    only on its content and the `seed`.
    """

    offer: Offer
    units: StandardUnits
    seed: int

    @staticmethod
    def stiffness(step: float) -> float:
        """Return how firmly the prices answer to the sizes. A firmer answer takes more blur."""
        return min(_STIFFNESS, _MAX_BLUR / max(step, TINY))

    @cached_property
    def _prices(self) -> Floats:
        """The blurred prices, of shape (_BLURS, k)."""
        offer, rng = self.offer, np.random.default_rng(self.seed)
        blurs = rng.gumbel(0, offer.step * offer.pricing.stiffness, (_BLURS, len(offer.sizes)))
        return (offer.pricing.at(offer.sizes) - blurs).astype(np.float32)

    @cached_property
    def _shifts(self) -> Floats:
        """The part of the distances, less their noise, that depends on the center alone."""
        return (squared_norms(self.offer.centers) - self.offer.noise).astype(np.float32)

    def partition(self, blocks: Iterable[Rows]) -> BatchTotals | None:
        return measured(self.totals, joined(blocks))

    def totals(self, rows: Rows) -> BatchTotals:
        """Total some rows. The copies of one choose in several pieces, each with its own blur."""
        k, points = len(self.offer.centers), self.units.points(rows.values)
        counts = rows.copies.clip(max=_BLURS)
        owners = np.repeat(np.arange(len(rows)), counts)
        ranks = ranks_within(owners, np.arange(len(owners)))
        draws = (mix(rows.keys + np.uint64(self.seed)) % np.uint64(_BLURS)).astype(np.int64)
        blurs, weights = (draws[owners] + ranks) % _BLURS, self.units.weights(rows)[owners]
        homes, (distances, margins) = np.empty(len(owners), np.int64), np.empty((2, len(owners)))
        for part in tiles(len(owners), max(k, rows.width), _TILE_VALUES):
            homes[part], distances[part], margins[part] = self._chosen(
                points[owners[part]], weights[part], blurs[part]
            )
        copies = (rows.copies / counts)[owners]
        masses = copies * weights
        members = scipy.sparse.csr_array((masses, (homes, owners)), shape=(k, len(rows)))
        each = copies, masses, masses**2, masses * distances, copies * margins
        totals = (np.bincount(homes, amounts, k) for amounts in each)
        return BatchTotals._make([*totals, members @ points])

    def _chosen(self, points: Floats, weights: Floats, blurs: Ints) -> tuple[Ints, Floats, Floats]:
        """Return each row's cluster, its squared distance from there, and its margin."""
        values = points @ self.offer.centers.T
        values *= -2
        values += self._shifts
        if (weights != 1).any():
            values *= weights[:, None]
        values += self._prices[blurs]
        homes = values.argmin(axis=1)
        at_home = np.arange(len(homes)), homes
        least = values[at_home]
        values[at_home] = np.inf
        return homes, squared_norms(points - self.offer.centers[homes]), values.min(axis=1) - least
