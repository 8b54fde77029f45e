"""The radius: no row joins a center that is too far away.

The solver gets it as a cutoff, whose penalty exceeds what any other choice could save. So an
optimal assignment has rows beyond the radius only if every assignment to those centers does.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._assignment.objective import Objective
from ..._assignment.result import Assignment, Members
from ..._assignment.sampling import draw_sample
from ..._assignment.terms import ArcView, Cutoff
from ..._core.errors import InputError, Uncovered
from ..._core.rows import Rows
from ..._core.settings import Setting
from ..._core.types import Floats
from ..._core.values import nonnegative
from ..base import Constraint
from ..outliers import OutlierCost
from ..problem_draft import AloneDraft, Attempt, Draft
from ..statistics import Largest
from .center_rule import as_given, covering, farthest_rows
from .covers import count_apart, covering_centers, fewest_covering

_BEYOND = "beyond the radius"
# Each restart is a whole run. A later one also covers the rows that those before it left out.
_RESTARTS = 4
# The rows on which the k that the radius needs is first estimated.
_COVERED_ROWS = 5000
# An error carries the keys of at most this many rows.
_MOST_NAMED = 100
# A row labeled alone prefers any cluster within reach to -1, and -1 to one beyond the radius.
_LAST_RESORT_PRICE, _PROHIBITIVE = 1e140, 1e200


@dataclass(frozen=True)
class _RadiusCutoff(Cutoff):
    """The cutoff, with a count of the rows past it and a center rule that brings them in."""

    def tallies(self, arcs: ArcView) -> dict[str, Any]:
        return {_BEYOND: self.is_past(arcs)}

    def restrain(self, assignment: Assignment[Any], means: Floats, objective: Any) -> Floats:
        members = _outer_members(assignment, objective, self.limit)
        return covering(members, means, assignment.centers, objective, self.limit)


def _outer_members(assignment: Assignment[Any], objective: Objective, limit: float) -> Members:
    assert assignment.members is not None
    return assignment.members(partial(farthest_rows, objective.costs(assignment.centers), limit))


@dataclass(frozen=True)
class Radius(Constraint):
    """The constraint that every row lies within `max_radius` of its center, or is an outlier."""

    max_radius: float

    settings = (
        Setting(
            "maxRadius", None, nonnegative, "X", "No row joins a center farther away than this."
        ),
    )
    needs_means = needs_points = restricts = places_weightless = True

    @property
    def needs_all_rows(self) -> bool:
        return True

    def measure(self, rows: Rows) -> Largest:
        return Largest.of(rows, np.ones(len(rows)) if rows.weights is None else rows.weights)

    def before_choosing_k(self, draft: Draft) -> None:
        if draft.k is None and draft.spare is None:
            sample = draw_sample(draft.blocks, _COVERED_ROWS, draft.seed, draft.metric)
            limit, rng = draft.metric.cost(self.max_radius), np.random.default_rng(draft.seed)
            draft.least_k = fewest_covering(as_given(sample), limit, draft.metric, rng)

    def apply(self, draft: Draft) -> None:
        limit, heaviest = draft.metric.cost(self.max_radius), draft.statistics(self).value
        dearest = heaviest * max(limit, draft.dearest_distance) + draft.dearest_surcharge
        # More than a chain of moves through every cluster costs, plus a shift for every row.
        penalty = (4 * draft.clusters + 8 + draft.rows) * dearest
        draft.add(_RadiusCutoff(limit, penalty or 1.0))

    def apply_alone(self, rule: AloneDraft) -> None:
        rule.add(_RadiusCutoff(rule.metric.cost(self.max_radius), _PROHIBITIVE))
        if not rule.terms.extra:  # A stream cannot be refused, so such rows get -1.
            rule.add(OutlierCost(0.0))
            rule.extra_price = _LAST_RESORT_PRICE

    def is_broken(self, assignment: Assignment[Any]) -> bool:
        return round(assignment.totals.tallies[_BEYOND].sum()) > 0

    def restarts(self, attempt: Attempt) -> Iterator[Floats]:
        """Means crowd where the rows are, and a sample misses far ones. Cover both."""
        objective, rng = attempt.objective, np.random.default_rng([attempt.seed, 2])
        limit, (k, spare) = objective.metric.cost(self.max_radius), _clusters_and_spare(attempt)
        for _ in range(_RESTARTS):
            assert attempt.rows is not None
            attempt.rows = as_given(attempt.rows)
            if attempt.is_sample:
                outer = _outer_members(attempt.latest, objective, limit).rows
                attempt.rows = Rows.concat([attempt.rows, outer])
            centers, left_out = covering_centers(attempt.rows, k, limit, objective.metric, rng)
            # Centers that leave fewer rows out let a refusal name the right ones.
            if left_out - spare < attempt.best.totals.tallies[_BEYOND].sum():
                yield centers
            if left_out > spare:
                return

    def refusal(self, attempt: Attempt) -> InputError:
        best, objective = attempt.best, attempt.objective
        limit, (k, spare) = objective.metric.cost(self.max_radius), _clusters_and_spare(attempt)
        rows, owners, clusters, _ = _outer_members(best, objective, limit)
        arcs = objective.costs(best.centers).view(rows, owners, clusters)
        beyond = Cutoff(limit, 0.0).is_past(arcs)
        # Say "impossible" only with a proof: no center serves two rows over two radii apart.
        needed = k + spare + 1
        if attempt.rows is None:
            verdict = "at the model's centers"
        elif count_apart(as_given(attempt.rows), limit, needed) < needed:
            verdict = "at the best centers found, though better ones may exist"
        else:
            verdict = f"which is proved impossible, as {needed} rows lie over two radii apart"
        cure = "allow outliers by <<outlierDistance>>"
        return Uncovered(
            f"{{rows}} cannot be placed within <<maxRadius>>={self.max_radius:g} of a center and "
            f"within the bounds, {verdict}. Raise the radius or <<k>>, loosen the bounds, or "
            f"{'raise <<maxOutliers>>' if objective.extra else cure}.",
            rows.keys[owners[beyond]][:_MOST_NAMED],
            round(best.totals.tallies[_BEYOND].sum()),
        )

    def describe(self, figures: Mapping[str, Any]) -> str:
        return f"No row is farther than {self.max_radius:g} from its center."


def _clusters_and_spare(attempt: Attempt) -> tuple[int, int]:
    """Return the number of real clusters, and how many rows may be outliers."""
    k = attempt.bounds.k - attempt.objective.extra
    return k, int(attempt.bounds.upper[k:].sum())
