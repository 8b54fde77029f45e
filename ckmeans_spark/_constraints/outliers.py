"""Outliers: an extra cluster, numbered -1, that takes any row at a fixed cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._assignment.terms import ArcView, Stage, Term
from .._core.errors import InputError
from .._core.settings import Setting
from .._core.types import Floats
from .._core.values import nonnegative, whole
from .base import Clash, Constraint
from .load import load_above
from .problem_draft import AloneDraft, Draft


@dataclass(frozen=True)
class OutlierCost(Term):
    """The term by which the extra cluster takes a row of weight 1 at `cost`, wherever it lies."""

    cost: float

    stage = Stage.EXTRA_CLUSTER

    def costs(self, arcs: ArcView, costs: Floats) -> Floats:
        return np.where(arcs.clusters == arcs.k, self.cost * arcs.weights, costs)


@dataclass(frozen=True)
class Outliers(Constraint):
    """An allowance of `max_outliers` rows in no cluster, which pay as at `outlier_distance`."""

    outlier_distance: float | None
    max_outliers: int | None

    settings = (
        Setting(
            "outlierDistance",
            None,
            nonnegative,
            "X",
            "Cluster -1 takes any row, as if it lay at this distance.",
        ),
        Setting(
            "maxOutliers",
            None,
            whole(0),
            "N",
            "Most rows in cluster -1. Alone, it trims that many rows at no cost.",
        ),
    )
    clashes = (
        Clash(
            "loadCol",
            "maxOutliers",
            "one bound would count load and the other rows",
            "Limit outliers by <<outlierDistance>> alone.",
        ),
        Clash(
            "balanced",
            "outlierDistance",
            "the number of rows to share out is not known in advance",
            "Give sizes, or <<maxOutliers>> alone.",
        ),
    )
    restricts = True

    @property
    def needs_all_rows(self) -> bool:
        return self.max_outliers is not None

    def count(self, draft: Draft) -> None:
        total, most = draft.total, self.max_outliers
        draft.spare = total if most is None else min(total, most)
        if self.outlier_distance is not None or most is None:
            return
        # Trimming costs nothing and so takes all that it may. A small batch gets only its share.
        draft.held = max(1, draft.rows - most)
        if draft.trained_rows:
            draft.spare = min(draft.spare, most * draft.rows // draft.trained_rows)
        if draft.spare >= total:
            raise InputError(
                f"<<maxOutliers>>={most} would trim all {total} rows. Lower it, or give "
                "<<outlierDistance>>."
            )

    def before_choosing_k(self, draft: Draft) -> None:
        """Leave out the rows too heavy for any cluster, which can only be outliers."""
        most = draft.sizes.max_size
        if isinstance(most, int | float) and draft.heaviest > most:
            held = max(1, (draft.held or draft.total) - load_above(draft.blocks, most))
            draft.held = float(held) if draft.counts_load else int(held)

    def apply(self, draft: Draft) -> None:
        draft.dearest_distance = draft.metric.cost(self.outlier_distance or 0.0)
        draft.add(OutlierCost(draft.dearest_distance))

    def apply_alone(self, rule: AloneDraft) -> None:
        # Without its price, trimming at no cost would take every row.
        if self.outlier_distance is not None or rule.priced:
            rule.add(OutlierCost(rule.metric.cost(self.outlier_distance or 0.0)))

    def describe(self, figures: Mapping[str, Any]) -> str:
        return f"Outliers, in cluster -1: {figures['outliers']:,}."
