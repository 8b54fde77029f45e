"""The centers and prices of one clustering, which are all that labeling new rows takes."""

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from .._assignment.labeling import Labeling
from .._assignment.linear_program.limits import Tolls
from .._assignment.objective import Objective
from .._assignment.terms import Terms
from .._constraints.problem_draft import AloneDraft
from .._constraints.territories import PricedCells, is_weighed_by_load
from .._constraints.weightless import NearestIfWeightless
from .._core.types import Floats
from .._metrics.squared import Metric
from .._settings.options import Options
from .own_labels import OwnLabels


@dataclass(frozen=True)
class PricedCenters:
    """One part of a model: all its clusters, or those of one group."""

    centers: Floats
    """In the features' own units, of shape (k, d)."""
    prices: Floats
    """For one row, or for one unit of load."""
    rows: int = 1
    """The number of rows that the fit had."""
    outlier_price: float = 0.0
    unit: float | None = None
    """The load that was one unit of flow in the fit."""
    sizes: Any = None
    """What the bounds counted in each cluster."""
    working: Floats | None = None
    """The centers in the metric's space, if they cannot be found from `centers`."""
    router: "Router | None" = None
    tolls: Tolls | None = None
    """The prices of side constraints. Their first row is that of `prices`."""
    own_labels: OwnLabels | None = None

    @classmethod
    def at(cls, points: Floats) -> "PricedCenters":
        """Return centers with no prices, at these points of the metric's working space."""
        return cls(points, np.zeros(len(points)), working=points)

    def points(self, metric: Metric) -> Floats:
        """Return the centers in the metric's working space."""
        return metric.embed(self.centers) if self.working is None else self.working

    def leaves(self) -> list["PricedCenters"]:
        """Return the clusters of each of the router's branches."""
        assert self.router is not None
        runs = (slice(*ends) for ends in pairwise(self.router.firsts))
        return [PricedCenters(self.centers[run], self.prices[run]) for run in runs]

    def _further_tolls(self, count: int) -> Tolls:
        """Return the tolls besides the size's, for `count` clusters, of which one may be extra."""
        assert self.tolls is not None
        prices = np.pad(self.tolls.prices[1:], ((0, 0), (0, 1)))[:, :count]
        return Tolls(self.tolls.measures[1:], prices)

    def alone(self, options: Options, priced: bool, has_weightless: bool = False) -> Labeling:
        """Return the rule that labels each row alone, by its cost plus any price."""
        if has_weightless:
            second = self.alone(options, priced=False)
            if priced and is_weighed_by_load(options.constraints):
                extra = [self.outlier_price] * second.costs.terms.extra
                terms = second.costs.terms.plus(PricedCells(np.append(self.prices, extra)))
                second = replace(second, costs=replace(second.costs, terms=terms))
            return NearestIfWeightless.of(self.alone(options, priced), second)
        per_unit = (self.unit or 1) if priced else 0
        rule = AloneDraft(
            metric=options.metric,
            priced=priced,
            terms=Terms(unit=self.unit),
            extra_price=self.outlier_price * per_unit,
        )
        for constraint in options.constraints:
            constraint.apply_alone(rule)
        if priced and self.tolls is not None and len(self.tolls.prices) > 1:
            rule.add(self._further_tolls(len(self.prices) + rule.terms.extra))
        objective = Objective(options.metric, rule.terms)
        prices = np.append(self.prices * per_unit, [rule.extra_price] * objective.extra)
        return Labeling(objective.costs(objective.padded(self.points(options.metric))), prices)


@dataclass(frozen=True)
class Router:
    """The top level of a bisecting model: each cluster of `top` is a branch of `counts` leaves."""

    top: PricedCenters
    counts: list[int]

    @property
    def firsts(self) -> list[int]:
        """The number of each branch's first leaf, and then the number of all leaves."""
        return [0, *accumulate(self.counts)]
