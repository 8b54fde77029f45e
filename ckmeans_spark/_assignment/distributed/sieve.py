"""Sift the rows near a boundary from those that are sure to stay at home. Runs on executors.

Problem. Late in a fit, centers and prices hardly move, and most rows keep their cluster. Find
those rows once, so that later pricing passes need only their totals.

Invariant. Let center j move by at most D, and let d be a row's distance to it. For any e in (0, 1],
2 D d <= e d^2 + D^2 / e. So the new squared distance lies between

    (1 - e) d^2 - D^2 / e    and    (1 + e) d^2 + D^2 / e + D^2.

A row is settled if, at these extremes, its home still beats every other cluster by the swings that
both of their prices are allowed.

Optimality. Within that leeway, a settled row has no move of a reduced cost below what is left of
the two swings. That is just what a pricing pass promises of the moves that are out of its reach.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._core.arrays import tiles
from ..._core.rows import Rows
from ..._core.types import Floats, Ints, Mask
from ..costs import CenterCosts
from ..result import Totals

# A share of the compared values that covers the jitter, and the test's own rounding in float32.
_SLACK = 1e-5
# The kept rows are cached in pieces from this many values up: 2 MB of doubles.
_PIECE_VALUES = 1 << 18


@dataclass(frozen=True)
class Sifted:
    """Some sifted blocks: their rows `near` a boundary, and the totals of the `settled` ones."""

    near: Rows
    settled: Totals


@dataclass(frozen=True)
class Sieve:
    """A test for the rows that keep their cluster near the centers of `costs` and these `prices`.

    Each center may move by its `drift`, and each price by its `swing`. The bound on a distance is
    tightest at the cluster's `radius`, which exceeds its drift. All have shape (k,).
    """

    costs: CenterCosts
    prices: Floats
    drift: Floats
    swing: Floats
    radius: Floats

    def partition(self, blocks: Iterable[Rows]) -> Iterator[Sifted]:
        waiting: list[Rows] = []
        settled: Totals | None = None
        for block in filter(len, blocks):
            homes, costs, stays = self.judge(block)
            index = np.flatnonzero(stays)
            totals = self.costs.totals(
                block, index, homes[index], block.copies[index], costs[index]
            )
            settled = totals if settled is None else settled.plus(totals)
            waiting.append(block.take(np.flatnonzero(~stays)))
            if sum(len(rows) * rows.stored_width for rows in waiting) >= _PIECE_VALUES:
                yield Sifted(Rows.concat(waiting), settled)
                waiting, settled = [], None
        if settled is not None:
            yield Sifted(Rows.concat(waiting), settled)

    def judge(self, rows: Rows) -> tuple[Ints, Floats, Mask]:
        """Return each row's likely home, its cost there, and whether it is sure to stay."""
        costs, free = self.costs, np.zeros(len(self.prices))
        kind = np.float32 if costs.filters_in_float32(rows, self.prices) else np.float64
        right = costs.factor_for(rows, free, kind)
        stretch, pad = self.drift / self.radius, self.drift * self.radius  # They are e and D^2/e.
        margin = self.swing + _SLACK * (np.abs(self.prices) + self.swing)
        lowest, highest = self.prices - margin, self.prices + margin
        homes, own = np.empty(len(rows), np.int64), np.empty(len(rows))
        stays = np.empty(len(rows), bool)
        for part in tiles(len(rows), len(free) * right.itemsize // 8 + rows.stored_width):
            tile = rows.take(part)
            weights = 1.0 if tile.weights is None else tile.weights[:, None]
            least = costs.amended_lower_bounds(tile, right, free)
            least *= (1 - stretch - _SLACK).astype(kind)
            least += (lowest - (1 + _SLACK) * pad * weights).astype(kind)
            homes[part] = home = least.argmin(axis=1)
            own[part] = costs.plain(tile, None, home)
            most = (1 + stretch[home] + _SLACK) * own[part] + highest[home]
            most += (1 + _SLACK) * (pad + self.drift**2)[home] * np.ravel(weights)
            least[np.arange(len(tile)), home] = np.inf
            stays[part] = least.min(axis=1) > most
        return homes, own, stays
