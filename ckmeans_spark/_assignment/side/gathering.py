"""A pass under side constraints: total the rows that sit firmly, and gather the others.

Runs on executors. A row is gathered if its margin is within the cutoff of its two best clusters,
and with it all the rows that it must stay apart from. That test looks at nothing but the row and
those, so identical rows are gathered together, whatever their partitions.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.blocks import summed
from ..._core.rows import APART, Rows
from ..._core.types import Floats, Ints, Keys, Mask
from ..costs import CenterCosts
from ..result import Totals
from .choices import Seating, seated
from .limits import Limits


@dataclass(frozen=True)
class Gathered:
    """What a pass found.

    `totals` and `filled` are those of the firm rows, of which the `displaced` are listed by key and
    cluster. The rows `near` a boundary are None if there were too many. With all rows seated, the
    cost is `seated_cost` and the clusters hold `seated_filled`.
    """

    totals: Totals
    filled: Floats
    displaced: tuple[Keys, Ints]
    near: Rows | None
    seated_cost: float
    seated_filled: Floats


@dataclass(frozen=True)
class GatheringPass:
    """A pass at these `prices`, which brings back at most `budget` rows.

    `cutoffs` has shape (k, k), by a row's home and its second.
    """

    costs: CenterCosts
    limits: Limits
    prices: Floats
    cutoffs: Floats
    budget: int

    def seat(self, rows: Rows) -> Seating:
        return seated(rows, self.costs, self.limits.usage(rows), self.prices)

    def near(self, seating: Seating) -> Mask:
        """Flag the rows to gather."""
        rows, owners, homes, _ = seating.members
        flags = np.zeros(len(rows), bool)
        flags[owners[seating.margins <= self.cutoffs[homes, seating.seconds]]] = True
        if APART in rows.columns:
            codes = rows.columns[APART]
            flags |= (codes >= 0) & np.isin(codes, codes[flags])
        return flags

    def partition(self, blocks: Iterable[Rows]) -> Gathered | None:
        found = None
        for block in filter(len, blocks):
            part = self._block(block)
            found = part if found is None else self.merge([found, part])
        return found

    def _block(self, rows: Rows) -> Gathered:
        seating = self.seat(rows)
        _, owners, homes, amounts = seating.members
        near = self.near(seating)
        firm = ~near[owners]
        plain = self.costs.plain(rows, owners, homes)
        listed = firm & seating.displaced
        return Gathered(
            self.costs.totals(rows, owners[firm], homes[firm], amounts[firm], plain[firm]),
            self.limits.filled(rows, owners[firm], homes[firm], amounts[firm]),
            (rows.keys[owners[listed]], homes[listed]),
            rows.take(np.flatnonzero(near)).merged()[0],
            float(amounts @ self.costs.jittered(plain, rows.keys[owners], homes)),
            self.limits.filled(rows, owners, homes, amounts),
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
        )


def cutoffs_for(seating: Seating, k: int, wanted: float) -> Floats:
    """Return the cutoffs within which about `wanted` of a sample's members lie.

    As in a pricing pass, a row scores its margin times its squared rank in its pair of clusters.
    Sparse boundaries so get wide cutoffs, as the prices across those are the least certain.
    """
    finite = np.flatnonzero(np.isfinite(seating.margins))
    pairs, margins = (
        (seating.members.clusters * k + seating.seconds)[finite],
        seating.margins[finite],
    )
    if wanted >= len(pairs):
        return np.full((k, k), np.finfo(float).max)
    order = np.lexsort((margins, pairs))
    pairs, margins = pairs[order], margins[order]
    ranks = np.arange(len(pairs)) - np.searchsorted(pairs, pairs) + 1
    scores = margins * ranks**2.0
    limit = np.partition(scores, int(wanted))[int(wanted)] * min(1.0, wanted)
    passing = np.bincount(pairs[scores <= limit], minlength=k * k)
    cutoffs = limit / (passing + 1) ** 2.0
    np.maximum.at(cutoffs, pairs[scores <= limit], margins[scores <= limit])
    return np.asarray(cutoffs.reshape(k, k))
