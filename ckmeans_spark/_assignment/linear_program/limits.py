"""Limits on what the rows of a cluster add up to, and the prices of those. Runs on executors.

A *resource* is anything that a row uses up in its cluster: a place, a load, or a place of its
quota. Each resource has bounds in each cluster, and so a price there. A row's *toll* at a cluster
is the sum of what it uses times those prices. It plays the part that the one price plays under size
bounds.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..._core.rows import APART, MEMBERS, Rows
from ..._core.settings import listed
from ..._core.types import Floats, Ints
from ..costs import CenterCosts
from ..labeling import Labeling
from ..result import Totals
from ..terms import ArcView, Term

# A sum may pass its bound by this fraction, so that 0.1 and 0.2 fit in 0.3.
LOAD_ROUNDOFF = 1e-13
# The name of the first resource, which the size bounds limit.
SIZE = ("size", "")
_CODE_BITS = 52


def codes_of(rows: Rows, column: str) -> tuple[Ints, Ints]:
    """Return the row and the code of each value in a column of codes. A link may have several."""
    own = rows.columns[column]
    if own.dtype != object:
        return np.flatnonzero(own >= 0), own[own >= 0]
    owners = np.repeat(np.arange(len(own)), np.fromiter(map(len, own), np.int64, len(own)))
    return owners, np.concatenate([np.empty(0, np.int64), *own])


def apart_codes(rows: Rows) -> tuple[Ints, Ints]:
    """Return the row and the code of each value to keep apart. No two columns share a code."""
    names = sorted(name for name in rows.columns if name.startswith(APART))
    owners: list[Ints] = [np.empty(0, np.int64)]
    codes = owners.copy()
    for number, name in enumerate(names):
        own, values = codes_of(rows, name)
        owners.append(own)
        codes.append(values + (number << _CODE_BITS))
    return np.concatenate(owners), np.concatenate(codes)


@dataclass(frozen=True)
class Measure:
    """The resources in one `column`: its sum, or else a count for each of the ascending `codes`.

    Rows that lack a column to sum count as 1 each. With a `level`, the sum is that of how far the
    rows lie above it, times a `sign`. Only such amounts can be negative.
    """

    column: str
    codes: tuple[int, ...] | None = None
    level: float | None = None
    sign: int = 1

    def usage(self, rows: Rows) -> Any:
        """Return what one copy of each row uses of each resource, as a sparse matrix."""
        if self.codes is None:
            amounts = rows.columns.get(self.column, np.ones(len(rows)))
            if self.level is not None:
                amounts = self.sign * (amounts - self.level * rows.columns.get(MEMBERS, 1))
            return scipy.sparse.csr_array(amounts[:, None])
        known, shape = np.array([*self.codes, -1]), (len(rows), len(self.codes))
        if self.column not in rows.columns:
            return scipy.sparse.csr_array(shape)
        owners, codes = codes_of(rows, self.column)
        found = np.searchsorted(known[:-1], codes)
        listed = known[found] == codes
        return scipy.sparse.csr_array(
            (np.ones(listed.sum()), (owners[listed], found[listed])), shape
        )


def usage_of(measures: tuple[Measure, ...], rows: Rows) -> Any:
    return scipy.sparse.hstack([measure.usage(rows) for measure in measures], format="csr")


def mean_usage(usage: Any, masses: Floats | None = None) -> Floats:
    """Return how much of each resource a row that uses it takes on average, or 1 if none does."""
    masses = np.ones(usage.shape[0]) if masses is None else masses
    users = (usage != 0).T @ masses
    return np.divide(abs(usage).T @ masses, users, out=np.ones(len(users)), where=users > 0)


@dataclass(frozen=True)
class Limits:
    """Bounds of shape (r, k) on the resources of some `measures`, whose `totals` have shape (r,).

    `names` has each resource's setting and its own name, for messages and reports. Where amounts
    can be negative, the total is about that of their sizes, and the lower bound is below any sum.
    """

    measures: tuple[Measure, ...]
    names: tuple[tuple[str, str], ...]
    lower: Floats
    upper: Floats
    totals: Floats

    @classmethod
    def concat(cls, each: list["Limits"]) -> "Limits":
        return cls(
            tuple(measure for one in each for measure in one.measures),
            tuple(name for one in each for name in one.names),
            np.vstack([one.lower for one in each]),
            np.vstack([one.upper for one in each]),
            np.concatenate([one.totals for one in each]),
        )

    def tallied(self, totals: Totals, filled: Floats) -> Totals:
        """Add what the clusters have `filled` to their tallies, under each resource's name."""
        sums = {listed(*name): own for name, own in zip(self.names, filled, strict=True)}
        return replace(totals, tallies=totals.tallies | sums)

    def usage(self, rows: Rows) -> Any:
        return usage_of(self.measures, rows)

    def filled(self, rows: Rows, owners: Ints, clusters: Ints, amounts: Any) -> Floats:
        """Return what each cluster holds, if `amounts` copies of these rows join these clusters."""
        members = scipy.sparse.csr_array(
            (amounts, (owners, clusters)), (len(rows), self.lower.shape[1])
        )
        return np.asarray((self.usage(rows).T @ members).toarray(), np.float64)

    def with_roundoff(self) -> "Limits":
        return replace(
            self, lower=self.lower * (1 - LOAD_ROUNDOFF), upper=self.upper * (1 + LOAD_ROUNDOFF)
        )

    def excess(self, filled: Floats) -> Floats:
        """Return by how much each bound is broken."""
        return np.asarray(np.maximum(self.lower - filled, filled - self.upper).clip(0))

    def less(self, filled: Floats) -> "Limits":
        """Return what is left for some rows, once the others have `filled` this much."""
        totals = self.totals - filled.sum(axis=1)
        return replace(self, lower=self.lower - filled, upper=self.upper - filled, totals=totals)

    def scaled_to(self, rows: Rows) -> "Limits":
        """Return the limits of a sample: each in proportion to what the sample uses of it."""
        totals = abs(self.usage(rows)).T @ rows.copies
        shares = np.divide(totals, self.totals, out=np.ones(len(totals)), where=self.totals > 0)
        lower, upper = (bounds * shares[:, None] for bounds in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, totals=totals)

    def unused(self, prices: Floats, filled: Floats) -> float:
        """Return their part of the duality gap: each price times the distance to its bound."""
        return float((prices * (np.where(prices > 0, self.upper, self.lower) - filled)).sum())


@dataclass(frozen=True, eq=False)
class Tolls(Term):
    """The term by which a row pays for what it uses, at `prices` of shape (r, k)."""

    measures: tuple[Measure, ...]
    prices: Floats

    @cached_property
    def _raised(self) -> Floats:
        """A term may not lower a cost. Raising all of a resource's prices alike moves no row."""
        return np.asarray(self.prices - self.prices.min(axis=1, keepdims=True))

    def rule(self, costs: CenterCosts) -> Labeling:
        """Return the rule that sends each row where its cost plus toll is least."""
        return Labeling(replace(costs, terms=costs.terms.plus(self)), np.zeros(len(costs.centers)))

    def costs(self, arcs: ArcView, costs: Floats) -> Floats:
        usage = usage_of(self.measures, arcs.rows)[arcs.index]
        tolls = tolls_at(usage, self._raised, arcs.clusters) + self._lifts(usage)
        return costs + tolls / arcs.units

    def table(self, rows: Rows) -> Floats:
        usage = usage_of(self.measures, rows)
        tolls = usage @ self._raised + self._lifts(usage)[:, None]
        return np.asarray(tolls / rows.units[:, None])

    def _lifts(self, usage: Any) -> Floats:
        """Return what keeps each row's tolls from going below 0, where it uses negative amounts."""
        return np.asarray((-usage).maximum(0) @ self._raised.max(axis=1))


def tolls_at(usage: Any, prices: Floats, clusters: Ints) -> Floats:
    """Return the toll of each row of `usage` at its own one of `clusters`."""
    arcs = np.repeat(np.arange(len(clusters)), np.diff(usage.indptr))
    paid = usage.data * prices[usage.indices, clusters[arcs]]
    return np.bincount(arcs, paid, len(clusters)).astype(np.float64)


def padded(usage: Any) -> tuple[Ints, Floats]:
    """Turn a sparse matrix of what rows use into a few resources and amounts for each row."""
    counts = np.diff(usage.indptr)
    present = np.arange(max(1, counts.max(initial=0))) < counts[:, None]
    resources, amounts = np.zeros(present.shape, np.int64), np.zeros(present.shape)
    resources[present], amounts[present] = usage.indices, usage.data
    return resources, amounts
