"""Pins: a row must be in a given cluster."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._assignment.costs import CenterCosts
from .._assignment.terms import ArcView, Surcharge, Term
from .._core.bounds import Bounds
from .._core.errors import InfeasibleError, InvalidRows
from .._core.rows import Rows
from .._core.types import Floats, Ints, Keys
from .base import Constraint
from .columns import ConstraintColumn, Kind, cluster_title
from .problem_draft import Draft
from .size import SUM_ROUNDING
from .statistics import ClusterSums, Largest, Several

PIN = ConstraintColumn(
    "pin",
    Kind.CLUSTER,
    "Column with the cluster that a row must be in, or null.",
    when_links_disagree=InfeasibleError,
)


class _Pinning(Term):
    """A term that forbids every arc of a row but that to its cluster in `pins`, if not -1."""

    def pins(self, rows: Rows, index: Ints | slice) -> Ints:
        raise NotImplementedError

    def costs(self, arcs: ArcView, costs: Floats) -> Floats:
        pins = self.pins(arcs.rows, arcs.index)
        return np.where((pins >= 0) & (pins != arcs.clusters), np.inf, costs)

    def surcharge(self, rows: Rows, index: Ints, k: int) -> Surcharge:
        pins = self.pins(rows, index)
        return Surcharge(np.where(pins >= 0, np.inf, 0.0), pins)


@dataclass(frozen=True)
class PinnedByKey(_Pinning):
    """Pins that rounding sets for a while: rows with these ascending `keys` are in `clusters`."""

    keys: Keys
    clusters: Ints

    @classmethod
    def none(cls) -> "PinnedByKey":
        return cls(np.empty(0, np.uint64), np.empty(0, np.int64))

    def plus(self, keys: Keys, clusters: Ints) -> "PinnedByKey":
        keys, clusters = np.append(self.keys, keys), np.append(self.clusters, clusters)
        order = np.argsort(keys)
        return PinnedByKey(keys[order], clusters[order])

    def pins(self, rows: Rows, index: Ints | slice) -> Ints:
        own = rows.keys[index]
        found = np.searchsorted(self.keys, own).clip(max=len(self.keys) - 1)
        return np.where(self.keys[found] == own, self.clusters[found], -1)


@dataclass(frozen=True)
class Pins(Constraint, _Pinning):
    """The user's pins. A cluster with pinned rows starts at their mean."""

    cluster_names: tuple[Any, ...] = field(default=(), compare=False)

    columns = (PIN,)
    restricts = True

    def pins(self, rows: Rows, index: Ints | slice) -> Ints:
        return np.asarray(rows.columns[PIN.name][index])

    def measure(self, rows: Rows) -> Several:
        highest = Largest.of(rows, rows.columns[PIN.name])
        return Several({"highest": highest, "sums": ClusterSums.of(PIN.name, rows)})

    def loosened(self, bounds: Bounds, sample: Rows) -> Bounds:
        """A sample can have more than its share of the pins, and so too few rows that are free."""
        counts = np.bincount(sample.columns[PIN.name] + 1, sample.copies, bounds.k + 1)
        free, pinned = int(counts[0]), counts[1:].astype(np.int64)
        wanted = (bounds.lower - pinned).clip(0)
        if wanted.sum() > free:
            wanted = (wanted * (free / wanted.sum())).astype(np.int64)
        return Bounds(pinned + wanted, np.maximum(bounds.upper, pinned))

    def check_rows(self, rows: Rows, k: int) -> None:
        highest = Largest.of(rows, rows.columns[PIN.name])
        if highest.value >= k:
            raise InvalidRows(
                f"{{rows}} is pinned by <<pinCol>> to cluster {highest.value:.0f}, but the {k} "
                f"clusters are numbered from 0 to {k - 1}. Correct the pin, or fit with "
                f"<<k>>={highest.value + 1:.0f}.",
                highest.row.keys,
                1,
            )

    def apply(self, draft: Draft) -> None:
        found = draft.statistics(self).each
        self.check_rows(found["highest"].row, draft.clusters)
        draft.pinned = found["sums"].resized(len(draft.lower)).loads
        _check_room(draft, draft.pinned, self.cluster_names)
        draft.add(self)
        draft.first_means.append(found["sums"])

    def describe(self, figures: Mapping[str, Any]) -> str:
        return "Pinned rows are in their clusters."


def pinned_further(rows: Rows, costs: CenterCosts, pins: Ints) -> tuple[Rows, CenterCosts]:
    """Return the rows and the costs under these `pins`, or their own where that is -1."""
    pins = np.where(pins >= 0, pins, rows.columns.get(PIN.name, -1))
    pinned = replace(rows, columns={**rows.columns, PIN.name: pins})
    return pinned, replace(costs, terms=costs.terms.without(Pins).plus(Pins()))


def _check_room(draft: Draft, pinned: Floats, names: Sequence[Any]) -> None:
    noun = "load" if draft.counts_load else "rows"
    overfull = pinned > draft.upper * (1 + SUM_ROUNDING)
    if overfull.any():
        cluster = int(overfull.argmax())
        raise InfeasibleError(
            f"<<pinCol>> pins {pinned[cluster]:.12g} {noun} to cluster "
            f"{cluster_title(cluster, names)}, whose maximum is {draft.upper[cluster]:.12g}. "
            f"{draft.room_for(pinned[cluster], draft.clusters)}, or drop pins."
        )
    needed = np.maximum(draft.lower - pinned, 0).sum()
    if needed > draft.total * (1 + SUM_ROUNDING) - pinned.sum():
        raise InfeasibleError(
            f"The minimums need {needed:.12g} {noun} more than <<pinCol>> gives them, but only "
            f"{draft.total - pinned.sum():.12g} are not pinned. Lower <<minSize>>, or drop pins."
        )
