"""Quotas: each cluster gets its share of the rows that have each value of a column."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._assignment.linear_program.limits import Measure
from .._core.errors import InfeasibleError, InputError, unknown
from .._core.rows import Rows
from .._core.settings import Setting
from .._core.types import Floats
from .._core.values import column_list, ranges
from .balances import sums_of
from .base import Constraint, Figure, Lookup, Need
from .columns import ConstraintColumn, Kind, code_of, mentioned
from .problem_draft import Draft
from .size import even_amounts
from .statistics import Several

QUOTA = ConstraintColumn(
    "quota",
    Kind.CODE,
    "The rows of each value here are spread evenly over the clusters. Null is free.",
    blanks=("", "NaN"),
)
_LISTED = replace(QUOTA, name="quotaCols")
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


class _Spread(NamedTuple):
    """The values of one column that have quotas: their `names`, and their `bounds` unless even."""

    measure: Measure
    names: tuple[str, ...]
    bounds: list[list[Any]] | None


@dataclass(frozen=True)
class Quotas(Constraint):
    """The constraint that spreads each column's values evenly, or within their `quotas`.

    A value of one of the `quota_cols` is named after its column, as in "sex=F".
    """

    quotas: dict[str, list[Any]] | None
    has_column: bool
    quota_cols: tuple[str, ...]
    spreads: tuple[_Spread, ...] = field(default=(), compare=False)

    columns = (QUOTA,)
    listed_columns = _LISTED
    settings = (
        Setting(
            _LISTED.name,
            None,
            column_list,
            "A,B",
            "Several columns whose values are each spread evenly. A repeated --quota-col gives "
            "these.",
            "Sequence[str]",
        ),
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

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self | None:
        one, several = values[QUOTA.setting.name], values[_LISTED.name] or ()
        return cls(values[SETTING], one is not None, tuple(several)) if one or several else None

    @property
    def needs_all_rows(self) -> bool:
        return True

    @property
    def read_columns(self) -> tuple[ConstraintColumn, ...]:
        return (QUOTA,) * self.has_column + _LISTED.each(self.quota_cols)

    def informed(self, table: Lookup) -> Self:
        prefixes = [""] * self.has_column + [f"{name}=" for name in self.quota_cols]
        columns = dict(zip(prefixes, self.read_columns, strict=True))
        found = {prefix: table.texts(own, _MAX_VALUES + 1) for prefix, own in columns.items()}
        bounded: dict[str, dict[str, Any]] = {prefix: {} for prefix in prefixes}
        for name, bounds in (self.quotas or {}).items():
            prefix, value = _located(name, found)
            if bounds[0] and value not in found[prefix] and len(found[prefix]) <= _MAX_VALUES:
                known = (start + own for start, texts in found.items() for own in texts)
                raise InfeasibleError("<<quotas>>: " + unknown("row with the value", name, known))
            bounded[prefix][value] = bounds
        spreads = []
        for prefix, column in columns.items():
            if not bounded[prefix] and len(found[prefix]) > _MAX_VALUES:
                raise InputError(
                    f"{mentioned(column.setting.name)} has more than {_MAX_VALUES:,} values, which "
                    "is the limit. Name those that matter in <<quotas>>, or keep rows apart by "
                    "<<apartCol>>."
                )
            values = sorted(bounded[prefix] or found[prefix], key=code_of)
            measure = Measure(column.name, tuple(map(code_of, values)))
            own = [bounded[prefix][value] for value in values] if bounded[prefix] else None
            spreads.append(_Spread(measure, tuple(prefix + value for value in values), own))
        return replace(self, spreads=tuple(spreads))

    def measure(self, rows: Rows) -> Several:
        measures = (spread.measure for spread in self.spreads)
        return Several({own: _Counts(own.usage(rows).T @ rows.copies) for own in measures})

    def apply(self, draft: Draft) -> None:
        values, k = sum(len(spread.names) for spread in self.spreads), draft.clusters
        if values * k > _MAX_PRICES:
            raise InputError(
                f"<<quotaCol>> has {values:,} values for {k:,} clusters, but their product may be "
                f"at most {_MAX_PRICES:,}. Merge rare values, or cluster regions by <<groupCol>>."
            )
        for spread in self.spreads:
            counts = draft.statistics(self).each[spread.measure].each
            is_even = spread.bounds is None
            bounds = self._even(draft, counts) if is_even else self._given(draft, counts, spread)
            draft.limit(spread.measure, [(SETTING, name) for name in spread.names], *bounds, counts)

    def _even(self, draft: Draft, counts: Floats) -> tuple[Floats, Floats]:
        if draft.spare is not None:
            raise InputError(
                "<<quotaCol>> cannot spread its values evenly beside outliers, as their numbers "
                "are not known in advance. Give their bounds in <<quotas>>."
            )
        sizes = even_amounts(draft.lower, draft.upper, draft.total)
        due = np.outer(counts, sizes / sizes.sum() if sizes.sum() else 1 / draft.clusters)
        return np.floor(due + _NOISE), np.ceil(due - _NOISE)

    def _given(self, draft: Draft, counts: Floats, spread: _Spread) -> tuple[Floats, Floats]:
        bounds = np.array(spread.bounds, np.float64)
        lower, upper = (
            np.ceil(np.nan_to_num(bounds[:, 0])),
            np.floor(np.nan_to_num(bounds[:, 1], nan=np.inf)),
        )
        k = draft.clusters
        is_impossible = (k * lower > counts) | ((k * upper < counts) & (draft.spare is None))
        if is_impossible.any():
            at = int(is_impossible.argmax())
            raise InfeasibleError(
                f"<<quotas>>: there are {counts[at]:,.0f} rows with {spread.names[at]!r}, which "
                f"{k} clusters cannot share within those bounds. Change them, or <<k>>."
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


def _located(name: str, found: Mapping[str, list[str]]) -> tuple[str, str]:
    """Return the prefix of the column that a quota's `name` means, and the value."""
    for prefix in found:
        if prefix and name.startswith(prefix):
            return prefix, name.removeprefix(prefix)
    having = [prefix for prefix, values in found.items() if name in values]
    if len(having) > 1:
        raise InputError(
            f"<<quotas>>: several columns have the value {name!r}. Say which, as in "
            f"{having[-1] + name!r}."
        )
    return having[0] if having else max(found, key=lambda prefix: len(found[prefix])), name
