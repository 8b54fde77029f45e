"""Keeping apart: rows that share a value go to different clusters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._assignment.linear_program.limits import codes_of
from .._core.errors import RowsAtFault
from .._core.rows import APART, Rows
from .base import Constraint
from .columns import ConstraintColumn, Kind
from .problem_draft import Draft
from .statistics import Largest, Several


class _TooFewClusters(RowsAtFault):
    more_clusters_may_help = True


@dataclass(frozen=True)
class Apart(Constraint):
    """The constraint that no cluster has two rows of one value. Any number may be outliers."""

    columns = (
        ConstraintColumn(
            APART,
            Kind.CODE,
            "Rows that share a value here go to different clusters. Null and -1 are free.",
        ),
    )
    restricts = places_weightless = True

    @property
    def needs_all_rows(self) -> bool:
        return True

    def measure(self, rows: Rows) -> Several:
        """Find the commonest value, and the most rows of one value that a link has."""
        owners, codes = codes_of(rows, APART)
        values = np.unique(codes, return_inverse=True)[1]
        pairs = np.unique(owners * np.int64(len(codes)) + values, return_inverse=True)[1]
        crowds, repeats = np.zeros((2, len(rows)))
        np.maximum.at(crowds, owners, np.bincount(values, rows.copies[owners])[values])
        np.maximum.at(repeats, owners, np.bincount(pairs)[pairs])
        return Several({"crowd": Largest.of(rows, crowds), "linked": Largest.of(rows, repeats)})

    def apply(self, draft: Draft) -> None:
        crowd, linked = (draft.statistics(self).each[name] for name in ("crowd", "linked"))
        if linked.value > 1:
            raise RowsAtFault(
                "{rows} is in a link with two rows that <<apartCol>> keeps apart. Drop either rule "
                "for them.",
                linked.row.keys,
                1,
            )
        if crowd.value > draft.clusters and draft.spare is None:
            raise _TooFewClusters(
                f"{{rows}} is one of {crowd.value:,.0f} that <<apartCol>> keeps apart, but there "
                f"are only {draft.clusters} clusters. Raise <<k>>, or spread them evenly by "
                "<<quotaCol>>.",
                crowd.row.keys,
                1,
            )
        draft.keeps_apart = crowd.value > 1

    def describe(self, figures: Mapping[str, Any]) -> str:
        return "Rows that share a value were kept apart."
