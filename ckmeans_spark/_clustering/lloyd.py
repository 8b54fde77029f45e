"""Constrained k-means: Algorithm 2.2 of Bradley, Bennett and Demiriz (2000)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._assignment.costs import CenterCosts
from .._assignment.labeling import Labeling
from .._assignment.objective import Objective
from .._assignment.result import Assigner, Assignment, Members, StopReason
from .._core.bounds import Bounds
from .._core.errors import PackingError
from .._core.grouping import by_code
from .._core.rows import Rows
from .._core.types import Floats, Mask
from .._metrics import Metric, squared_norms
from .medoids import without_shared_moves

Form = TypeVar("Form")
# Two optimal assignments can differ in cost by this fraction, as ties are broken by a jitter.
SAME_COST = 1e-9
# A squared shift under this share of a center's squared size is its last two bits: (2^-51)^2.
_ROUNDING_SHIFT = 2.0**-102
# A run is abandoned if this many more gains like its last would not beat the best. A tuning value.
_GAINS_AHEAD = 4


@dataclass(frozen=True)
class Stop:
    """The rule for when a run ends.

    It has converged once `settled` accepts the centers' squared shifts, or an iteration gains
    less than `min_gain` of the cost. It gives up once it falls too slowly to get below `to_beat`.
    A cost that rises ends it too, unless it is `noisy`: graded memberships go on moving long after
    their gain has sunk into the rounding of the sum. A run also ends before an update that would
    itself gain less than `min_update` of the cost, once it has made `sure_iterations`.
    """

    max_iter: int
    settled: Callable[[Floats], bool] = lambda shifts: False
    min_gain: float = 0.0
    to_beat: float = np.inf
    noisy: bool = False
    min_update: float = 0.0
    sure_iterations: int = 0


@dataclass(frozen=True)
class Reseeding:
    """The rule for empty clusters: those `allowed` to hold rows get a center from `sample`."""

    sample: Rows
    allowed: Mask

    @classmethod
    def of(
        cls, sample: Rows, bounds: Bounds, objective: Objective, given_too: bool = False
    ) -> "Reseeding":
        """Centers known in advance stay, as their numbers mean something, unless `given_too`.

        Fixed centers always stay.
        """
        return cls(sample, (bounds.upper > 0) & objective.movable(bounds.k, anchored=given_too))

    def apply(self, centers: Floats, empty: Mask) -> None:
        """Move those centers, in place, onto the rows that cost most. That raises no row's cost."""
        wanted = np.flatnonzero(empty & self.allowed)
        if not len(wanted) or empty.all():
            return
        costs = CenterCosts(centers[~empty])
        bare = replace(self.sample, columns={})
        nearest, _ = Labeling(costs, np.zeros(len(costs.centers))).apply(bare)
        losses = costs.plain(bare, None, nearest) * bare.copies
        worst = np.argsort(-losses, kind="stable")[: len(wanted)]
        worst = worst[losses[worst] > 0]
        centers[wanted[: len(worst)]] = self.sample.points(worst)


def fitted_centers(members: Members, centers: Floats, metric: Metric, movable: Mask) -> Floats:
    """Apply the metric's center rule to the rows of each movable cluster that have weight."""
    rows, owners, clusters, amounts = members
    before = centers
    centers = centers.copy()
    weights = amounts * (1.0 if rows.weights is None else rows.weights[owners])
    kept = np.flatnonzero((weights > 0) & movable[clusters])
    for cluster, arcs in by_code(clusters[kept]):
        values = rows.points(owners[kept[arcs]])
        centers[cluster] = metric.fitted(values, weights[kept[arcs]], before[cluster])
    return without_shared_moves(rows, centers, before) if metric.has_row_centers else centers


def updated_centers(assignment: Assignment[Form], objective: Objective) -> Floats:
    """Return the best center for each cluster's rows. One with no weight keeps its center."""
    totals = assignment.totals
    centers = assignment.centers.copy()
    if not objective.metric.has_means:
        assert assignment.members is not None
        return fitted_centers(
            assignment.members(None), centers, objective.metric, objective.movable(len(centers))
        )
    pulled = (totals.weights > 0) & objective.movable(len(centers))
    means = centers[pulled] + totals.offsets[pulled] / totals.weights[pulled, None]
    centers[pulled] = objective.metric.center(means, centers[pulled])
    for term in objective.terms.each:
        centers = term.restrain(assignment, centers, objective)
    return centers


def lloyd(
    assigner: Assigner[Form],
    centers: Floats,
    objective: Objective,
    stop: Stop,
    reseeding: Reseeding | None = None,
    observe: Callable[[Assignment[Form], list[float]], None] | None = None,
    earlier: Sequence[float] = (),
) -> Assignment[Form]:
    """Alternate assignments and center updates. The result is always an assignment's.

    Without `reseeding`, an empty cluster keeps its center, as in the paper's equation 5.
    `observe` sees the state before each update. A run resumes from that state's centers, with
    the costs before its last as `earlier`.
    """
    last = assigner.assign(centers)
    costs = [*earlier, last.cost]
    for iteration in range(len(earlier), stop.max_iter):
        if observe is not None:
            observe(last, costs)
        totals = last.totals
        centers = updated_centers(last, objective)
        if reseeding is not None:
            reseeding.apply(centers, totals.sizes == 0)
        shifts = squared_norms(centers - last.centers)
        # Means are taken from offsets, so unchanged labels still move the last digits.
        mean_costs = np.abs(totals.costs) / np.where(totals.weights > 0, totals.weights, 1)
        scale = squared_norms(centers) + mean_costs
        if (shifts <= _ROUNDING_SHIFT * scale).all():
            return last.after([*costs, last.cost], StopReason.UNCHANGED)
        is_sure = iteration < stop.sure_iterations
        if not is_sure and totals.weights @ shifts < stop.min_update * last.cost:
            return last.after(costs, StopReason.SMALL_GAIN)
        try:
            found = assigner.assign(centers)
        except PackingError:  # Rounding is a heuristic, and can fail where it has succeeded before.
            return last.after(costs, StopReason.ROUNDING_FAILED)
        if found.cost > last.cost and not stop.noisy:
            if found.cost > last.cost * (1 + SAME_COST):
                return last.after(costs, StopReason.COST_ROSE)
            return last.after([*costs, last.cost], StopReason.UNCHANGED)
        gain = last.cost - found.cost
        last = found
        costs.append(last.cost)
        if stop.settled(shifts):
            return last.after(costs, StopReason.TOLERANCE)
        if abs(gain) < stop.min_gain * abs(last.cost):
            return last.after(costs, StopReason.SMALL_GAIN)
        if iteration and last.cost - _GAINS_AHEAD * gain > stop.to_beat:
            return last.after(costs, StopReason.ABANDONED)
    return last.after(costs, StopReason.MAX_ITER)
