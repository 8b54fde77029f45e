"""The random deal that anticlustering starts from, and the pass that totals it. Runs on executors.

Each row's key draws its cluster. That is nearly even, to within the square root of a cluster's
size. The pass gathers enough rows to make up for that, and the driver deals those anew.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._assignment.labeling import Labeling
from ..._assignment.linear_program.limits import Limits, Measure, apart_codes, usage_of
from ..._constraints.pin import PIN
from ..._core.grouping import sums_by
from ..._core.rows import MEMBERS, POINTS, Rows, linked_points
from ..._core.types import Floats, Ints, Keys
from ..._metrics.squared import Metric

# The draws of the clusters and of the gathered rows, which must not follow the sample's.
_CLUSTER_DRAWS, _GATHERING_DRAWS = 2**41, 2**42


@dataclass(frozen=True, kw_only=True)
class RandomDeal(Labeling):
    """A labeling in which a row that is not listed or pinned draws a cluster, by their `shares`."""

    shares: Floats
    seed: int

    def homes(self, rows: Rows) -> Ints:
        draws = rows.draws((self.seed + _CLUSTER_DRAWS) % 2**63)
        homes = np.searchsorted(np.cumsum(self.shares)[:-1], draws, "right")
        pins = rows.columns.get(PIN.name, np.full(len(rows), -1))
        return np.where(pins >= 0, pins, homes)


@dataclass(frozen=True)
class Traits:
    """The numbers of a row whose sums are to be even, which for a link are those of all its rows.

    They are 1, each feature's offset from an `origin` in its own unit, the squares of those, and 1
    or 0 for each value of the `categories`. Even offsets and squares give even means and spreads.
    """

    metric: Metric
    origin: Floats
    categories: tuple[Measure, ...]

    def of(self, rows: Rows) -> Floats:
        every = np.arange(len(rows))
        owners, points = linked_points(rows, every) if POINTS in rows.columns else (None, None)
        offsets = (
            self.metric.restore(rows.points(every) if points is None else points) - self.origin
        )
        traits = np.column_stack([np.ones(len(offsets)), offsets, offsets**2])
        if owners is not None:
            traits = sums_by(owners, traits, len(rows))
        if not self.categories:
            return traits
        return np.hstack([traits, usage_of(self.categories, rows).toarray()])


def members_of(rows: Rows) -> Ints:
    """Return the number of input rows in one copy of each row."""
    return np.asarray(rows.columns.get(MEMBERS, np.ones(len(rows))), np.int64)


class Dealt(NamedTuple):
    """What the rows that stay put into each cluster, as `sums` of traits and `filled` of resources.

    The other rows are `free`.
    """

    sums: Floats
    filled: Floats
    free: Rows

    def plus(self, other: "Dealt") -> "Dealt":
        free = Rows.concat([self.free, other.free])
        return Dealt(self.sums + other.sums, self.filled + other.filled, free)


@dataclass(frozen=True)
class DealingPass:
    """A pass that gathers the rows with these `keys`, those to keep apart, and a share of others.

    A row that uses a resource is gathered with at least that one's entry of `chances`.
    """

    deal: RandomDeal
    traits: Traits
    limits: Limits
    keys: Keys
    chances: Floats

    def __call__(self, rows: Rows) -> Dealt:
        used = self.limits.usage(rows) != 0
        chances = used.multiply(self.chances).max(axis=1).toarray().ravel()
        is_free = rows.draws((self.deal.seed + _GATHERING_DRAWS) % 2**63) < chances
        is_free |= np.isin(rows.keys, self.keys)
        is_free[apart_codes(rows)[0]] = True
        held, k = rows.take(np.flatnonzero(~is_free)), len(self.deal.shares)
        homes = self.deal.homes(held)
        return Dealt(
            sums_by(homes, self.traits.of(held) * held.copies[:, None], k),
            self.limits.filled(held, np.arange(len(held)), homes, held.copies),
            rows.take(np.flatnonzero(is_free)),
        )
