"""Quotas: each cluster gets its share of the rows that have each value of a column."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._assignment.linear_program.limits import Measure
from .._core.errors import InfeasibleError, InputError, unknown
from .._core.rows import Rows
from .._core.settings import Setting
from .._core.types import Floats
from .._core.values import ranges
from .balances import sums_of
from .base import Constraint, Figure, Lookup, Need
from .columns import ConstraintColumn, Kind, code_of
from .problem_draft import Draft

QUOTA = ConstraintColumn(
    "quota",
    Kind.CODE,
    "The rows of each value here are spread evenly over the clusters. Null is free.",
    blanks=("", "NaN"),
)
SETTING = "quotas"
# Each value has a price in each cluster, and the linear program a constraint.
_MAX_VALUES, _MAX_PRICES = 1000, 100_000
# A share of the rows that is this close to whole is whole.
_NOISE = 1e-9


@dataclass(frozen=True)
class _Counts:
    each: Floats

    def plus(self, other: "_Counts") -> "_Counts":
        return _Counts(self.each + other.each)


@dataclass(frozen=True)
class Quotas(Constraint):
    """The constraint that spreads each of the `values` evenly, or within its `quotas`."""

    quotas: dict[str, list[Any]] | None
    values: tuple[str, ...] = field(default=(), compare=False)
    codes: tuple[int, ...] = field(default=(), compare=False)

    columns = (QUOTA,)
    settings = (
        Setting(
            SETTING,
            None,
            ranges("each value a pair of a minimum and a maximum"),
            "VALUE=RANGE",
            "Bounds for each cluster on these values of the quota column, in place of an even "
            "spread. The flag is repeated, as in nurse=1: and trainee=:2.",
            "Mapping[Any, Sequence[int | None]]",
        ),
    )
    figures = (
        Figure(
            "quota_counts", "quotaCounts", "quota_counts_", "Each value's rows in each cluster."
        ),
    )
    needs = (Need(SETTING, "quotaCol", "which holds the values", to_fit=True),)
    restricts = places_weightless = True

    @property
    def needs_all_rows(self) -> bool:
        return True

    def informed(self, table: Lookup) -> Self:
        found = table.texts(QUOTA, _MAX_VALUES + 1)
        if self.quotas is None and len(found) > _MAX_VALUES:
            raise InputError(
                f"<<quotaCol>> has more than {_MAX_VALUES:,} values, which is the limit. Name "
                "those that matter in <<quotas>>, or keep rows apart by <<apartCol>>."
            )
        for value, (least, _) in (self.quotas or {}).items():
            if least and value not in found and len(found) <= _MAX_VALUES:
                raise InfeasibleError("<<quotas>>: " + unknown("row with the value", value, found))
        values = sorted(self.quotas or found, key=code_of)
        return replace(self, values=tuple(values), codes=tuple(map(code_of, values)))

    def measure(self, rows: Rows) -> _Counts:
        return _Counts(Measure(QUOTA.name, self.codes).usage(rows).T @ rows.copies)

    def apply(self, draft: Draft) -> None:
        counts, k = draft.statistics(self).each, draft.clusters
        if len(counts) * k > _MAX_PRICES:
            raise InputError(
                f"<<quotaCol>> has {len(counts):,} values for {k:,} clusters, but their product "
                "may be "
                f"at most {_MAX_PRICES:,}. Merge rare values, or cluster regions by <<groupCol>>."
            )
        lower, upper = (
            self._even(draft, counts) if self.quotas is None else self._given(draft, counts)
        )
        names = [(SETTING, value) for value in self.values]
        draft.limit(Measure(QUOTA.name, self.codes), names, lower, upper, counts)

    def _even(self, draft: Draft, counts: Floats) -> tuple[Floats, Floats]:
        if draft.spare is not None:
            raise InputError(
                "<<quotaCol>> cannot spread its values evenly beside outliers, as their numbers "
                "are not known in advance. Give their bounds in <<quotas>>."
            )
        # Each cluster is taken to lie equally far into its range of sizes.
        room = draft.upper - draft.lower
        sizes = draft.lower + room * (draft.total - draft.lower.sum()) / (room.sum() or 1)
        due = np.outer(counts, sizes / sizes.sum() if sizes.sum() else 1 / draft.clusters)
        return np.floor(due + _NOISE), np.ceil(due - _NOISE)

    def _given(self, draft: Draft, counts: Floats) -> tuple[Floats, Floats]:
        assert self.quotas is not None
        bounds = np.array([self.quotas[value] for value in self.values], np.float64)
        lower, upper = (
            np.ceil(np.nan_to_num(bounds[:, 0])),
            np.floor(np.nan_to_num(bounds[:, 1], nan=np.inf)),
        )
        k = draft.clusters
        for at in np.flatnonzero(
            (k * lower > counts) | ((k * upper < counts) & (draft.spare is None))
        )[:1]:
            raise InfeasibleError(
                f"<<quotas>>: there are {counts[at]:,.0f} rows with {self.values[at]!r}, which {k} "
                "clusters cannot share within those bounds. Change them, or <<k>>."
            )
        return lower[:, None], upper[:, None]

    def report(self, tallies: Mapping[str, Floats], k: int) -> dict[str, Any]:
        counts = sorted(sums_of(SETTING, tallies, k).items())
        return {"quota_counts": {value: np.rint(own).astype(np.int64) for value, own in counts}}

    def describe(self, figures: Mapping[str, Any]) -> str | None:
        count, how = (
            len(figures["quota_counts"]),
            "within their quotas" if self.quotas else "evenly",
        )
        return f"Values that are spread {how}: {count:,}." if count else None
