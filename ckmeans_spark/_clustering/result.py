"""The result of a fit, or of labeling a batch, as users see it: in rows and loads."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._assignment.linear_program.limits import SIZE
from .._assignment.result import Assignment, StopReason
from .._assignment.terms import ROWS
from .._constraints.load import LOADS
from .._constraints.reader import RowReader
from .._core.types import Floats, Ints
from .._memberships.step import Memberships
from .._memberships.totals import MembershipFunction
from .._model.centers import PricedCenters
from .backend import GroupLabels
from .inspection import Inspection
from .setup import Setup
from .solvers import Solver


class Routing(NamedTuple):
    """Sends each row to a branch. `firsts` has the number of each branch's first cluster."""

    labels: GroupLabels
    firsts: list[int]


@dataclass(frozen=True)
class TableLabels:
    """All that a backend needs to give each row its cluster.

    `per_group` has an entry for each of the `groups`, or just one. With `routing`, the groups are
    the branches that it sends the rows to.
    """

    per_group: list[GroupLabels]
    groups: list[Any] | None = None
    reader: RowReader = field(default_factory=RowReader)
    memberships: MembershipFunction | None = None
    routing: Routing | None = None


@dataclass(frozen=True)
class FitResult:
    """The clusters of one group or of many. Arrays have an entry for each cluster of each part."""

    parts: list[PricedCenters]
    labels: TableLabels
    sizes: Ints
    lower: Any
    upper: Any
    """The bounds, which count loads if there are any."""
    costs: Floats
    figures: dict[str, Any]
    """The number of "outliers", and each constraint's own figures."""
    cost: float
    lower_bound: float
    history: list[float]
    stop_reason: StopReason = StopReason.UNCHANGED
    passes: int = 0
    max_arcs_gathered: int = 0
    memberships: Assignment[Memberships] | None = None
    """Those of a graded model. `history` then follows their objective."""
    inspection: Inspection | None = None
    fingerprint: tuple[int, int] = (0, 0)
    """That of a fit's rows."""
    ranges: dict[tuple[str, str], Floats] = field(default_factory=dict)
    """The bounds of each balance and quota, of shape (k, 2), by its setting and its name."""

    @classmethod
    def of(
        cls,
        solver: Solver,
        last: Assignment[GroupLabels],
        memberships: Assignment[Memberships] | None,
        drawn: int,
    ) -> "FitResult":
        """Read one group's last assignment. A report draws `drawn` rows, if that is not 0."""
        setup, k, tallies = solver.setup, solver.setup.k, last.totals.tallies
        sizes = np.rint(tallies[ROWS]).astype(np.int64) if ROWS in tallies else last.totals.sizes
        figures: dict[str, Any] = {"outliers": int(sizes[k:].sum())}
        for constraint in setup.options.constraints:
            figures |= constraint.report(tallies, k)
        if setup.neighbors is not None and setup.neighbors.has_bridges:
            graph = setup.neighbors.graph(solver.given_rows.one_by_one(), setup.options.metric)
            figures["bridges"] = graph.bridges
        amounts = figures.get(LOADS, sizes[:k])
        passes = solver.passes  # Those that only a report needs do not count.
        return cls(
            [_priced_centers(last, setup, amounts)],
            TableLabels(
                [last.labels],
                memberships=None if memberships is None else memberships.labels.function,
            ),
            sizes[:k],
            setup.lower[:k].astype(amounts.dtype),
            setup.upper[:k].astype(amounts.dtype),
            last.totals.costs[:k],
            figures,
            last.cost,
            0.0 if setup.options.algorithm == "bisecting" else float(last.lower_bound),
            list(last.history or [last.cost]),
            last.stop_reason,
            passes,
            last.max_arcs_gathered,
            memberships,
            Inspection.of(solver, last, drawn) if drawn else None,
            ranges=ranges_of(setup),
        )

    @classmethod
    def empty(cls, part: PricedCenters, inspection: Inspection | None) -> "FitResult":
        """Return the result of clusters that got no rows."""
        none, figures = np.zeros(len(part.prices), np.int64), {"outliers": 0}
        result = cls(
            [part], TableLabels([]), none, none, none, none * 0.0, figures, 0.0, 0.0, [0.0]
        )
        return replace(result, inspection=inspection)

    @classmethod
    def concat(cls, each: Sequence["FitResult"], groups: list[Any]) -> "FitResult":
        """Put the results of several groups one after another."""

        def joined(values: list[Any]) -> Any:
            if isinstance(values[0], dict):  # All groups have the same names.
                return {name: joined([one[name] for one in values]) for name in values[0]}
            return np.concatenate(values) if isinstance(values[0], np.ndarray) else sum(values)

        def of_all(name: str) -> Any:
            return joined([getattr(one, name) for one in each])

        steps = max(len(one.history) for one in each)
        histories = [one.history + one.history[-1:] * (steps - len(one.history)) for one in each]
        inspections = [one.inspection for one in each if one.inspection is not None]
        return cls(
            [part for one in each for part in one.parts],
            TableLabels([labels for one in each for labels in one.labels.per_group], groups),
            of_all("sizes"),
            of_all("lower"),
            of_all("upper"),
            of_all("costs"),
            {name: joined([one.figures[name] for one in each]) for name in each[0].figures},
            of_all("cost"),
            of_all("lower_bound"),
            [sum(costs) for costs in zip(*histories, strict=True)],
            StopReason.worst(*(one.stop_reason for one in each)),
            max(one.passes for one in each),
            max(one.max_arcs_gathered for one in each),
            inspection=Inspection.concat(inspections) if inspections else None,
            ranges=of_all("ranges"),
        )

    @property
    def k(self) -> int:
        return len(self.sizes)

    @property
    def groups(self) -> list[Any] | None:
        """The name of each part's group, if the user gave groups."""
        return None if self.labels.routing else self.labels.groups

    @property
    def centers(self) -> Floats:
        return np.vstack([part.centers for part in self.parts])

    @property
    def prices(self) -> Floats:
        return np.concatenate([part.prices for part in self.parts]) + 0.0  # It clears -0.0.

    @property
    def numbers(self) -> Ints:
        """Each cluster's number within its part."""
        return np.concatenate([np.arange(len(part.prices)) for part in self.parts])

    @property
    def outliers(self) -> int:
        return int(self.figures["outliers"])

    @property
    def loads(self) -> Floats | None:
        return self.figures.get(LOADS)

    @property
    def amounts(self) -> Any:
        """What the bounds count."""
        return self.figures.get(LOADS, self.sizes)

    @property
    def converged(self) -> bool:
        return self.stop_reason.converged

    @property
    def gap(self) -> float:
        """The most by which other labels could lower the cost, as a fraction of it."""
        return max(0.0, 1 - self.lower_bound / self.cost) if self.cost else 0.0

    def per_cluster(self, values: Sequence[Any]) -> list[Any]:
        """Repeat a value of each part for its clusters."""
        return [v for v, part in zip(values, self.parts, strict=True) for _ in part.prices]


def ranges_of(setup: Setup) -> dict[tuple[str, str], Floats]:
    return {
        name: np.column_stack([lower, upper])[: setup.k]
        for limits in filter(None, [setup.limits, setup.idle_limits])
        for name, lower, upper in zip(limits.names, limits.lower, limits.upper, strict=True)
        if name != SIZE
    }


def plain_figure(figure: Any) -> Any:
    """Return one of a result's figures as plain JSON data."""
    if isinstance(figure, dict):
        return {name: plain_figure(own) for name, own in figure.items()}
    values = np.asarray(figure)
    if values.dtype.kind == "f":  # An empty cluster has no mean, and JSON has no NaN.
        values = np.where(np.isnan(values), np.array(None), values)
    return values.tolist()


def _priced_centers(last: Assignment[Any], setup: Setup, amounts: Any) -> PricedCenters:
    k, metric, anchors = setup.k, setup.options.metric, setup.objective.anchors
    centers, prices = metric.restore(last.centers[:k]), last.prices / (setup.unit or 1)
    if anchors is not None and setup.options.initial_centers is not None:
        # A round trip through the metric would change the last digits of a fixed center.
        centers, fixed = centers.copy(), np.flatnonzero(anchors.fixed)
        centers[fixed] = setup.options.initial_centers[fixed]
    working = None if metric.restores_exactly else last.centers[:k]
    outlier_price = float(prices[k:].sum())
    return PricedCenters(
        centers,
        prices[:k],
        setup.rows,
        outlier_price,
        setup.unit,
        amounts,
        working,
        tolls=last.tolls,
    )
