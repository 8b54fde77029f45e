"""What a report shows beyond the result: some labeled rows, and the sizes without any bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._assignment.labeling import Labeling
from .._assignment.linear_program.limits import Tolls
from .._assignment.result import Assignment
from .._assignment.terms import ROWS
from .._constraints.load import LOADS
from .._constraints.pin import PinnedByKey
from .._constraints.weightless import NearestIfWeightless, TwoStageLabeling
from .._core.rows import Rows
from .._core.types import Floats, Ints
from .._model.centers import PricedCenters
from .backend import GroupLabels
from .solvers import Solver

# A browser draws this many points at once without delay.
DRAWN_ROWS = 25_000
# Of very wide rows, fewer are drawn, as each must be held and labeled.
_DRAWN_VALUES = 1 << 24


def _without_bounds(labeling: Labeling, last: Assignment[GroupLabels], solver: Solver) -> Labeling:
    """Return the rule that ignores the clusters' prices. Outliers keep theirs."""
    prices, terms = np.zeros_like(labeling.prices), labeling.costs.terms
    if terms.extra:
        prices[-1] = last.prices[-1] - np.median(last.prices[:-1])
    terms = replace(terms.without(PinnedByKey).without(Tolls), unit=solver.setup.unit)
    rule = Labeling(replace(labeling.costs, terms=terms), prices)
    if not isinstance(labeling, TwoStageLabeling):
        return rule
    centers = PricedCenters.at(last.centers[: solver.setup.k])
    return NearestIfWeightless.of(rule, centers.alone(solver.setup.options, priced=False))


@dataclass(frozen=True)
class Inspection:
    """A `sample` to draw, and the sizes or loads and the cost that there would be with no bounds.

    `labels` count through the clusters of all groups, and are -1 for outliers.
    """

    sample: Rows
    labels: Ints
    free_amounts: Any
    free_cost: float
    weights: Floats
    """Those of each cluster's rows, with the bounds."""

    @classmethod
    def of(cls, solver: Solver, last: Assignment[GroupLabels], count: int) -> "Inspection":
        labeling, k = last.labels, solver.setup.k
        assert isinstance(labeling, Labeling)
        free = (
            solver.totals(_without_bounds(labeling, last, solver))
            if last.prices.any() or last.tolls or isinstance(labeling, TwoStageLabeling)
            else last.totals
        )
        amounts = free.tallies.get(LOADS, free.tallies.get(ROWS, free.sizes))[:k]
        count = min(count, _DRAWN_VALUES // solver.sample.stored_width + 1)
        drawn = solver.sample.take(np.argsort(solver.sample.draws(0))[:count])
        if last.tolls is not None:  # Such a rule takes rows that are not cut into units.
            drawn = solver.given_rows.take(np.argsort(solver.given_rows.draws(0))[:count])
        labels = labeling.public(labeling.apply(drawn)[0])
        cost, weights = float(free.costs.sum()), last.totals.weights[:k]
        return cls(replace(drawn, columns={}), labels, amounts, cost, weights)

    def emptied(self, k: int) -> "Inspection":
        """Return the like of this for k clusters that have no rows."""
        none = np.zeros(k, np.int64)
        return Inspection(self.sample.take(slice(0)), self.labels[:0], none, 0.0, none * 0.0)

    @classmethod
    def concat(cls, each: Sequence["Inspection"]) -> "Inspection":
        firsts = np.cumsum([0] + [len(one.free_amounts) for one in each])
        labels = [
            np.where(one.labels < 0, -1, one.labels + first)
            for one, first in zip(each, firsts, strict=False)
        ]
        return cls(
            Rows.concat([replace(one.sample, weights=None) for one in each]),
            np.concatenate(labels),
            np.concatenate([one.free_amounts for one in each]),
            float(sum(one.free_cost for one in each)),
            np.concatenate([one.weights for one in each]),
        )
