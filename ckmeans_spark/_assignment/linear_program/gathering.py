"""A pass under side constraints: total the rows that sit firmly, and gather the others.

Runs on executors. A row is gathered if its margin is within the cutoff of its two best clusters.
Past that, its chance falls with its margin, so a gathered row there stands in for a known
number of others. Rows that must stay apart are gathered together. The test looks at nothing but a
row's content, so identical rows are gathered together too, whatever their partitions.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.blocks import summed
from ..._core.rows import Rows
from ..._core.types import Floats, Ints, Keys, Mask
from ..costs import CenterCosts
from ..result import Totals
from .choices import Seating, seated
from .limits import Limits

# A task merges its results once they are more than this many.
_MAX_UNMERGED = 8
# Past the cutoff, a row's chance falls with this power of its margin. A tuning value.
_FALL = 1.5
# This share of the gathered rows is drawn whatever their margins, so that no cluster lacks stand-
# ins.
_SHARE_AT_RANDOM = 0.15
# The cutoffs need only give roughly the wanted number of rows.
_FITTING_ROUNDS = 4


class Cutoffs(NamedTuple):
    """The `margins` within which rows are gathered, by pair of clusters, and the least chance."""

    margins: Floats
    least_chance: float


class Wanted(NamedTuple):
    """Rows to gather for sure: those with these `keys`, or seated elsewhere at `prices`."""

    keys: Keys
    prices: Floats


@dataclass(frozen=True)
class Gathered:
    """What a pass found.

    `totals` and `filled` are those of the firm rows, of which the `displaced` are listed by key and
    cluster. The rows `near` a boundary are None if there were too many. With all rows seated, the
    cost is `seated_cost` and the clusters hold `seated_filled`. Like `firm_cost`, it has the
    jitter.
    """

    totals: Totals
    filled: Floats
    displaced: tuple[Keys, Ints]
    near: Rows | None
    seated_cost: float
    seated_filled: Floats
    firm_cost: float


@dataclass(frozen=True)
class GatheringPass:
    """A pass at these `prices`, which brings back at most `budget` rows."""

    costs: CenterCosts
    limits: Limits
    prices: Floats
    cutoffs: Cutoffs
    budget: int
    seed: int
    wanted: Wanted | None = None

    def seat(self, rows: Rows) -> Seating:
        return seated(rows, self.costs, self.limits.usage(rows), self.prices)

    def near(self, seating: Seating) -> Mask:
        """Flag the rows to gather."""
        drawn = seating.members.rows.draws(self.seed)
        return drawn < chances(seating, self.cutoffs, self.sure(seating))

    def sure(self, seating: Seating) -> Mask | None:
        """Flag the rows that are `wanted`."""
        if self.wanted is None:
            return None
        rows = seating.members.rows
        other = seated(rows, self.costs, self.limits.usage(rows), self.wanted.prices)
        here, there = (
            np.bincount(owners, amounts * np.sqrt(homes + 2.0), len(rows))
            for _, owners, homes, amounts in (seating.members, other.members)
        )
        return np.asarray((here != there) | np.isin(rows.keys, self.wanted.keys))

    def partition(self, blocks: Iterable[Rows]) -> Gathered | None:
        found: list[Gathered] = []
        for block in filter(len, blocks):
            found.append(self._block(block))
            if len(found) > _MAX_UNMERGED:
                found = [self.merge(found)]
        return self.merge(found) if found else None

    def _block(self, rows: Rows) -> Gathered:
        seating = self.seat(rows)
        _, owners, homes, amounts = seating.members
        near = self.near(seating)
        firm = ~near[owners]
        plain = self.costs.plain(rows, owners, homes)
        paid = amounts * self.costs.jittered(plain, rows.keys[owners], homes)
        listed = firm & seating.displaced
        return Gathered(
            self.costs.totals(rows, owners[firm], homes[firm], amounts[firm], plain[firm]),
            self.limits.filled(rows, owners[firm], homes[firm], amounts[firm]),
            (rows.keys[owners[listed]], homes[listed]),
            rows.take(np.flatnonzero(near)).merged()[0],
            float(paid.sum()),
            self.limits.filled(rows, owners, homes, amounts),
            float(paid[firm].sum()),
        )

    def merge(self, parts: Sequence[Gathered]) -> Gathered:
        keys, clusters = map(np.concatenate, zip(*(part.displaced for part in parts), strict=True))
        each = [part.near for part in parts if part.near is not None]
        near = Rows.concat(each).merged()[0] if len(each) == len(parts) else None
        return Gathered(
            summed([part.totals for part in parts]),
            np.sum([part.filled for part in parts], axis=0),
            (keys, clusters),
            near if near is not None and len(near) <= self.budget else None,
            sum(part.seated_cost for part in parts),
            np.sum([part.seated_filled for part in parts], axis=0),
            sum(part.firm_cost for part in parts),
        )


def chances(seating: Seating, cutoffs: Cutoffs, sure: Mask | None = None) -> Floats:
    """Return each row's chance to be gathered, which is 1 for those that are `sure`."""
    rows, owners, homes, _ = seating.members
    own, found = cutoffs.margins[homes, seating.seconds], np.zeros(len(rows))
    found += 0 if sure is None else sure
    beyond = seating.margins > own
    shares = np.divide(own, seating.margins, out=np.ones(len(own)), where=beyond)
    np.maximum.at(found, owners, np.maximum(shares**_FALL, cutoffs.least_chance))
    if (codes := rows.values_kept_whole) is None:
        return found
    values = np.unique(codes, return_inverse=True)[1]
    greatest = np.zeros(len(rows))
    np.maximum.at(greatest, values, found)
    return np.where(codes < 0, found, greatest[values])


def cutoffs_for(seating: Seating, favors: Floats, wanted: float) -> Cutoffs:
    """Return the cutoffs under which about `wanted` of a sample's rows would be gathered.

    `favors` has a factor for each cluster. A large one widens the cutoffs of its boundaries.
    """
    within, least = wanted, min(1.0, _SHARE_AT_RANDOM * wanted / len(seating.members.rows))
    for _ in range(_FITTING_ROUNDS):
        cutoffs = Cutoffs(_holding(seating, np.maximum.outer(favors, favors), within), least)
        within *= (wanted / max(chances(seating, cutoffs).sum(), 1e-9)) ** 1.1
    return cutoffs


def _holding(seating: Seating, favors: Floats, wanted: float) -> Floats:
    """Return the cutoffs within which about `wanted` of a sample's members lie.

    As in a pricing pass, a row scores its margin times its squared rank in its pair of clusters.
    Sparse boundaries so get wide cutoffs, as the prices across those are the least certain.
    """
    k, finite = len(favors), np.flatnonzero(np.isfinite(seating.margins))
    pairs, margins = (
        (seating.members.clusters * k + seating.seconds)[finite],
        seating.margins[finite],
    )
    if wanted >= len(pairs):
        return np.full((k, k), np.finfo(float).max)
    order = np.lexsort((margins, pairs))
    pairs, margins = pairs[order], margins[order]
    ranks = np.arange(len(pairs)) - np.searchsorted(pairs, pairs) + 1
    scores = margins * ranks**2.0 / favors.ravel()[pairs]
    limit = np.partition(scores, int(wanted))[int(wanted)] * min(1.0, wanted)
    passing = np.bincount(pairs[scores <= limit], minlength=k * k)
    cutoffs = limit * favors.ravel() / (passing + 1) ** 2.0
    np.maximum.at(cutoffs, pairs[scores <= limit], margins[scores <= limit])
    return np.asarray(cutoffs.reshape(k, k))
