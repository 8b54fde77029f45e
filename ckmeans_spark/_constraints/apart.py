"""Keeping apart: rows that share a value go to different clusters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._assignment.linear_program.limits import apart_codes
from .._core.errors import RowsAtFault
from .._core.rows import APART, Rows
from .._core.settings import Setting
from .._core.values import column_list
from .base import Constraint
from .columns import ConstraintColumn, Kind
from .problem_draft import Draft
from .statistics import Largest, Several

_ONE = ConstraintColumn(
    APART, Kind.CODE, "Rows that share a value here go to different clusters. Null and -1 are free."
)
_LISTED = ConstraintColumn(f"{APART}Cols", Kind.CODE, "")


class _TooFewClusters(RowsAtFault):
    more_clusters_may_help = True


@dataclass(frozen=True)
class Apart(Constraint):
    """The constraint that no cluster has two rows of one value. Any number may be outliers."""

    has_column: bool
    apart_cols: tuple[str, ...]

    columns = (_ONE,)
    listed_columns = _LISTED
    settings = (
        Setting(
            _LISTED.name,
            None,
            column_list,
            "A,B",
            "Several columns whose rows stay apart, each by its own values. A repeated "
            "--apart-col gives these.",
            "Sequence[str]",
        ),
    )
    restricts = places_weightless = True

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self | None:
        one, several = values[_ONE.setting.name], values[_LISTED.name] or ()
        return cls(one is not None, tuple(several)) if one or several else None

    @property
    def read_columns(self) -> tuple[ConstraintColumn, ...]:
        return (_ONE,) * self.has_column + _LISTED.each(self.apart_cols)

    @property
    def needs_all_rows(self) -> bool:
        return True

    def measure(self, rows: Rows) -> Several:
        """Find the commonest value, and the most rows of one value that a link has."""
        owners, codes = apart_codes(rows)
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
        # Only with one column and no links does a block have all the rows of each of its values.
        is_scattered = draft.has_links or bool(self.apart_cols)
        draft.keeps_apart = crowd.value > (0 if is_scattered else 1)
        draft.is_on_driver |= draft.keeps_apart and is_scattered

    def describe(self, figures: Mapping[str, Any]) -> str:
        return "Rows that share a value were kept apart."
