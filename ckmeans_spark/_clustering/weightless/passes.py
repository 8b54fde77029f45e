"""The passes that set up and check the second stage for rows of weight 0. Runs on executors."""

from dataclasses import dataclass, replace

import numpy as np

from ..._assignment.costs import CenterCosts
from ..._assignment.labeling import Labeling
from ..._assignment.linear_program.limits import Limits
from ..._assignment.result import Totals
from ..._constraints.pin import PIN
from ..._constraints.weightless import FirstStageLabeling, FreeRows, Ties, pooled
from ..._core.arrays import tiles
from ..._core.keys import mix
from ..._core.rows import APART, LOAD, MEMBERS, Rows
from ..._core.types import Floats, Ints, Keys, Mask

# The column with each row's cluster, which rows have in place of a rule if their order counts.
CLUSTER = "assigned cluster"


def with_column(rows: Rows, name: str, values: np.ndarray) -> Rows:
    return replace(rows, columns={**rows.columns, name: values})


def labeled(rows: Rows, rule: Labeling | None) -> tuple[Rows, Rows]:
    """Return rows with their `CLUSTER`, and those that must wait for their copies in other blocks.

    A row whose copies go to several clusters becomes one row for each.
    """
    if rule is None or not len(rows):
        clusters = rows.columns.get(CLUSTER, np.empty(0, np.int64))
        return with_column(rows, CLUSTER, clusters), rows.take(slice(0))
    if isinstance(rule, FirstStageLabeling):
        rows = replace(rows, keys=rule.change(rows).keys)
    clusters, entries = rule.apply(rows)
    whole = np.flatnonzero(entries < 0)
    split = rows.take(np.flatnonzero(entries >= 0)).merged()[0]
    listed = np.flatnonzero(np.isin(rule.keys, split.keys))
    owners = np.searchsorted(split.keys, rule.keys[listed])
    is_complete = np.bincount(owners, rule.amounts[listed], len(split)) == split.copies
    listed, owners = listed[is_complete[owners]], owners[is_complete[owners]]
    found = Rows.concat([rows.take(whole), split.take(owners, rule.amounts[listed])])
    found = with_column(found, CLUSTER, np.append(clusters[whole], rule.clusters[listed]))
    return found, split.take(np.flatnonzero(~is_complete))


@dataclass(frozen=True)
class Tally:
    """What some rows put into the clusters, but for those that are still `waiting`.

    `filled` is their use of each limited resource. `distance` sums that of the rows of weight 0.
    """

    totals: Totals
    filled: Floats
    distance: float
    waiting: Rows

    def plus(self, other: "Tally") -> "Tally":
        return Tally(
            self.totals.plus(other.totals),
            self.filled + other.filled,
            self.distance + other.distance,
            Rows.concat([self.waiting, other.waiting]).merged()[0],
        )


@dataclass(frozen=True)
class TallyPass:
    """A pass that totals the rows under a `rule`, or with none by their `CLUSTER`."""

    costs: CenterCosts
    limits: Limits | None
    rule: Labeling | None

    def __call__(self, rows: Rows) -> Tally:
        return self.of(*labeled(rows, self.rule))

    def of(self, rows: Rows, waiting: Rows) -> Tally:
        """Total rows that have their `CLUSTER`."""
        rows = rows.in_units(self.costs.terms.unit)
        index, clusters = np.arange(len(rows)), rows.columns[CLUSTER]
        members = rows, index, clusters, rows.copies
        filled = np.zeros(0) if self.limits is None else self.limits.filled(*members)
        weightless, distance = index[rows.weightless], 0.0
        if len(weightless):
            weighed = FreeRows().weighed(rows.take(weightless))
            distance = float(self.costs.plain(weighed, None, clusters[weightless]) @ weighed.copies)
        return Tally(self.costs.totals(*members), filled, distance, waiting)

    def completed(self, tally: Tally) -> Tally:
        """Add the waiting rows, once a pass has brought all their copies together."""
        return tally.plus(self(tally.waiting)) if len(tally.waiting) else tally


@dataclass(frozen=True)
class Survey:
    """What the second stage must know: what the `held` rows use, and a few figures of its own.

    It has this many `rows` and `stored_rows`. `loads` has the amount that is pinned to each
    cluster, and then the amount that is not. No row of weight 0 would cost more than `dearest` at
    weight 1. The first stage lists free rows by the keys `relisted`.
    """

    held: Tally
    rows: int
    stored_rows: int
    loads: Floats
    dearest: float
    relisted: Keys

    def plus(self, other: "Survey") -> "Survey":
        return Survey(
            self.held.plus(other.held),
            self.rows + other.rows,
            self.stored_rows + other.stored_rows,
            self.loads + other.loads,
            max(self.dearest, other.dearest),
            np.union1d(self.relisted, other.relisted),
        )


@dataclass(frozen=True)
class Division:
    """Parts the rows into those of the second stage, and those held where the `first` put them.

    A held row that a free one must keep apart from joins the second stage, pinned to its cluster.
    With `pins_all`, every held row does. The first stage may have seen the rows `is_pooled`.
    """

    first: TallyPass
    free: FreeRows
    pins_all: bool
    is_pooled: bool

    def remainder(self, rows: Rows) -> Rows:
        """Return the rows of the second stage."""
        if self.pins_all or APART in rows.columns:
            return self._divided(rows, self.free.flags(rows))[0]
        return self.free.weighed(rows.take(np.flatnonzero(self.free.flags(rows))))

    def survey(self, rows: Rows) -> Survey:
        flags, rule = self.free.flags(rows), self.first.rule
        remainder, held, waiting = self._divided(rows, flags)
        free, k = rows.take(np.flatnonzero(flags)), len(self.first.costs.centers)
        relisted = free.keys[:0]
        if rule is not None:
            relisted = np.intersect1d(rule.keys, (pooled(free) if self.is_pooled else free).keys)
        loads = remainder.copies * remainder.columns.get(LOAD, 1.0)
        return Survey(
            self.first.of(held, waiting),
            remainder.total,
            len(remainder),
            np.bincount(remainder.columns[PIN.name] % (k + 1), loads, k + 1).astype(np.float64),
            self._dearest(free),
            relisted,
        )

    def _divided(self, rows: Rows, flags: Mask) -> tuple[Rows, Rows, Rows]:
        """Return the second stage's rows, and the held ones as `labeled` does."""
        free = self.free.weighed(rows.take(np.flatnonzero(flags)))
        held, waiting = labeled(rows.take(np.flatnonzero(~flags)), self.first.rule)
        joins = np.full(len(held), self.pins_all)
        if not self.pins_all and (values := held.values_kept_whole) is not None:
            joins = (values >= 0) & np.isin(values, free.columns[APART])
        if not joins.any():
            return free, held, waiting
        pinned = held.take(np.flatnonzero(joins))
        clusters = pinned.columns[CLUSTER]
        pinned = replace(
            with_column(pinned, PIN.name, clusters),
            weights=np.zeros(len(pinned)),
            keys=mix(pinned.keys + clusters.astype(np.uint64)),
        )
        return Rows.concat([free, pinned]), held.take(np.flatnonzero(~joins)), waiting

    def _dearest(self, rows: Rows) -> float:
        costs, dearest = self.first.costs, 0.0
        members = rows.columns.get(MEMBERS, np.ones(len(rows)))
        rows = replace(rows, weights=members.astype(np.float64))
        factor = costs.factor_for(rows, np.zeros(len(costs.centers)))
        for part in tiles(len(rows), len(costs.centers) + rows.stored_width):
            dearest = max(dearest, float(costs.lower_bounds(rows.take(part), factor).max()))
        return dearest


@dataclass(frozen=True)
class TiedPairs:
    """The pairs of clusters between which some row is tied, each as home * k + target."""

    pairs: Ints

    @classmethod
    def of(cls, ties: Ties, rows: Rows) -> "TiedPairs":
        _, homes, targets = ties.moves(rows)
        return cls(np.unique(homes * len(ties.reach) + targets))

    def plus(self, other: "TiedPairs") -> "TiedPairs":
        return TiedPairs(np.union1d(self.pairs, other.pairs))
