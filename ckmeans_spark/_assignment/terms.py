"""Terms: the changes that constraints make to the cost of an arc. Runs on executors.

The solvers know no constraint by name. They ask `Terms` for costs, and for plain data that keeps
their filters valid. So any terms combine, and the result stays optimal for the changed costs.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.bounds import Bounds
from .._core.rows import SPREAD, Rows, linked_points
from .._core.types import Floats, Ints, Mask
from .result import Assignment

# The tally of input rows, which differs from the flow where rows have loads or links.
ROWS = "rows"


@dataclass(frozen=True)
class ArcView:
    """Some arcs as a term sees them: arc a leads from `rows[index[a]]` to `clusters[a]`.

    There are `k` real clusters. Number k, if it occurs, is the extra one that takes outliers.
    """

    rows: Rows
    index: Ints | slice
    clusters: Ints
    k: int
    measure: Callable[[], Floats]
    centers: Floats

    @cached_property
    def distances(self) -> Floats:
        """The metric's cost of each arc at weight 1, which is most often a squared distance."""
        return self.measure()

    @property
    def weights(self) -> Floats | float:
        return 1.0 if self.rows.weights is None else self.rows.weights[self.index]

    @property
    def units(self) -> Ints | int:
        """The units of flow that each row is cut into. An arc's cost is that of one of them."""
        return self.rows.units_at(self.index)

    def column(self, name: str) -> np.ndarray:
        return self.rows.columns[name][self.index]


class Surcharge(NamedTuple):
    """The least `amounts` that a term adds for each row, except at its `favored` cluster."""

    amounts: Floats
    favored: Ints | None = None


class Stage(IntEnum):
    """The order in which terms change a cost."""

    DISTANCE = auto()
    """It changes what a row pays for its distance from a center."""
    EXTRA_CLUSTER = auto()
    """It adds a last cluster, with no center, and sets the cost there."""
    SURCHARGE = auto()


class Term:
    """A change to the costs. Most terms need only `costs`, and perhaps `tallies`."""

    stage = Stage.SURCHARGE

    def costs(self, arcs: ArcView, costs: Floats) -> Floats:
        """Return the arcs' new costs. A term at the surcharge stage may only raise them."""
        return costs

    def surcharge(self, rows: Rows, index: Ints, k: int) -> Surcharge | None:
        """Tell the filter what these rows pay at least, so that it lets fewer arcs through.

        A term that forbids arcs, by an infinite cost, must do so. For others it is only faster.
        """
        return None

    def table(self, rows: Rows) -> Floats | None:
        """Tell the filter what each arc pays, of shape (m, k), where that varies by cluster."""
        return None

    def tallies(self, arcs: ArcView) -> dict[str, Any]:
        """Return named amounts for each arc's row, which get totaled for each cluster."""
        return {}

    def loosened(self, bounds: Bounds, sample: Rows) -> Bounds:
        """Return bounds that were scaled to a sample, loosened as its forbidden arcs require."""
        return bounds

    def restrain(self, assignment: Assignment[Any], means: Floats, objective: Any) -> Floats:
        """Return the next centers, where this term makes the `means` a poor choice."""
        return means


@dataclass(frozen=True)
class Cutoff(Term):
    """A term that all but forbids the arcs longer than `limit`, a squared distance.

    Such an arc costs about `penalty`, however long it is, and its row pulls no center. Forbidding
    it outright would leave no assignment to improve while the centers are still poor. It is the one
    way in which an arc can cost less than its distance, so the filters ask about it.
    """

    limit: float
    penalty: float

    stage = Stage.DISTANCE
    # Among the arcs past the limit, a shorter one is cheaper, by up to this share of the penalty.
    _SLOPE = 1 / 16

    def is_past(self, arcs: ArcView) -> Mask:
        return (arcs.clusters < arcs.k) & self._is_too_long(arcs)

    def _is_too_long(self, arcs: ArcView) -> Mask:
        """A link's arc is too long if any of its rows is too far, as one is if their mean is."""
        found = arcs.distances > self.limit
        if SPREAD not in arcs.rows.columns:
            return found
        farthest = (np.sqrt(arcs.distances) + arcs.column(SPREAD)) ** 2
        doubtful = np.flatnonzero(~found & (farthest * (1 + 1e-9) > self.limit))
        links = np.arange(len(arcs.rows))[arcs.index][doubtful]
        owners, points = linked_points(arcs.rows, links)
        offsets = points - arcs.centers[arcs.clusters[doubtful[owners]]]
        found[doubtful[owners[np.einsum("ij,ij->i", offsets, offsets) > self.limit]]] = True
        return found

    def least_cost(self, rows: Rows, index: Ints | slice) -> Any:
        """Return the least cost of an arc past the limit, for each of these rows."""
        return self.penalty / rows.units_at(index)

    def costs(self, arcs: ArcView, costs: Floats) -> Floats:
        least = self.least_cost(arcs.rows, arcs.index)
        penalized = least + np.minimum(costs, least * self._SLOPE)
        return np.where(self._is_too_long(arcs), penalized, costs)


@dataclass(frozen=True)
class Terms:
    """All the terms of a problem. `unit` is the load of one unit of flow, if rows have loads."""

    each: tuple[Term, ...] = ()
    unit: float | None = None

    def __bool__(self) -> bool:
        return bool(self.each)

    def plus(self, *more: Term) -> "Terms":
        return replace(self, each=tuple(sorted((*self.each, *more), key=lambda term: term.stage)))

    def without(self, kind: type) -> "Terms":
        return replace(self, each=tuple(term for term in self.each if not isinstance(term, kind)))

    @cached_property
    def extra(self) -> int:
        """How many of the solver's clusters are not real ones: 1 if there are outliers, or 0."""
        return int(any(term.stage is Stage.EXTRA_CLUSTER for term in self.each))

    @cached_property
    def cutoff(self) -> Cutoff | None:
        return next((term for term in self.each if isinstance(term, Cutoff)), None)

    def costs(self, arcs: ArcView) -> Floats:
        costs = arcs.distances * arcs.weights
        for term in self.each:
            costs = term.costs(arcs, costs)
        return costs

    def sample_bounds(
        self, bounds: Bounds, total: int, sample: Rows, shift: Floats | float = 0.0
    ) -> Bounds:
        """Scale the bounds of a flow of `total` to a sample, so that it can meet them."""
        scaled = bounds.scaled(total, sample.total, shift)
        if sample.total < total:
            for term in self.each:
                scaled = term.loosened(scaled, sample)
        return scaled

    def surcharges(self, rows: Rows, index: Ints, k: int) -> tuple[Floats, Ints]:
        """Return the least that each row adds to its arcs, and the one cluster exempt, or -1.

        A row can have one exempt cluster, so of the terms that favor one, only its dearest counts.
        """
        flat, dearest, favored = np.zeros(len(index)), np.zeros(len(index)), np.full(len(index), -1)
        for surcharge in filter(None, (term.surcharge(rows, index, k) for term in self.each)):
            if surcharge.favored is None:
                flat += surcharge.amounts
            else:
                favored = np.where(surcharge.amounts > dearest, surcharge.favored, favored)
                dearest = np.maximum(dearest, surcharge.amounts)
        return flat + dearest, favored

    def tallies(self, arcs: ArcView, amounts: Ints) -> dict[str, Floats]:
        """Total each term's tallies, and the input `ROWS`, over arcs with this much flow."""
        each: dict[str, Any] = {ROWS: 1}
        for term in self.each:
            each |= term.tallies(arcs)
        copies, count = amounts / arcs.units, arcs.k + self.extra
        return {
            name: np.bincount(arcs.clusters, copies * values, count).astype(np.float64)
            for name, values in each.items()
        }
