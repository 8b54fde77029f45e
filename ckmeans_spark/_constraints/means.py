"""Bounds on each cluster's mean of a column.

A mean is at most h exactly if the rows' values less h sum to at most 0. So each bound is one more
resource of the linear program, of which a row may use a negative amount.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._assignment.linear_program.limits import LOAD_ROUNDOFF, Limits, Measure
from .._assignment.terms import ROWS, ArcView, Term
from .._core.errors import InfeasibleError, InputError
from .._core.rows import MEMBERS, Rows
from .._core.settings import Setting, listed
from .._core.types import Floats
from .._core.values import ranges, signed_numbers
from .balances import RANGES, RANGES_TYPE, TOLERANCE, list_lengths
from .base import Constraint, Figure
from .columns import ConstraintColumn, Kind
from .problem_draft import Draft
from .size import SUM_ROUNDING, per_cluster
from .statistics import Several

SETTING = "meanBounds"
_COLUMNS = ConstraintColumn(SETTING, Kind.AMOUNT, "", is_signed=True)
# A mean within this share of the values' size is 0, so no share of it is a tolerance.
_NO_MEAN = 1e-9
# The digits of a mean that count. The later ones depend on the partitioning.
_DIGITS = 14


@dataclass(frozen=True)
class _Values:
    """The count, sum, sum of squares and range of a column. Linked rows count as their mean."""

    count: float
    total: float
    squares: float
    low: float
    high: float

    @classmethod
    def of(cls, rows: Rows, column: str) -> "_Values":
        members = rows.columns.get(MEMBERS, 1)
        values, counts = rows.columns[column] / members, rows.copies * members
        count, total, squares = (float(counts @ values**power) for power in range(3))
        return cls(count, total, squares, values.min(), values.max())

    def plus(self, other: "_Values") -> "_Values":
        return _Values(
            self.count + other.count,
            self.total + other.total,
            self.squares + other.squares,
            min(self.low, other.low),
            max(self.high, other.high),
        )

    @property
    def mean(self) -> float:
        return float(f"{self.total / self.count:.{_DIGITS}g}")

    @property
    def size(self) -> float:
        return max(-self.low, self.high)

    def farthest(self, level: float) -> float:
        return max(self.high - level, level - self.low)

    def usual_distance(self, level: float) -> float:
        """Return the root mean square distance from a `level`, which is never quite 0."""
        squared = self.squares / self.count - 2 * level * self.mean + level**2
        return float(np.clip(max(squared, 0) ** 0.5, *self.farthest(level) * np.array([1e-6, 1])))


@dataclass(frozen=True)
class MeanBounds(Constraint, Term):
    """The constraint that each column's mean lies within its bounds in every cluster with rows."""

    mean_bounds: dict[str, Any]

    listed_columns = _COLUMNS
    settings = (
        Setting(
            SETTING,
            None,
            ranges(RANGES, TOLERANCE, signed_numbers),
            "NAME=RANGE",
            "Bounds on each cluster's mean of further columns, written as those on their sums. "
            "Values may be negative, as in mark=3% and z=-0.1:0.1.",
            RANGES_TYPE,
        ),
    )
    figures = (Figure("means", "meanValues", "mean_values_", "Each column's mean by cluster."),)
    restricts = places_weightless = True

    @property
    def needs_all_rows(self) -> bool:
        return True

    @property
    def read_columns(self) -> tuple[ConstraintColumn, ...]:
        return _COLUMNS.each(self.mean_bounds)

    @property
    def listed_k(self) -> dict[str, int]:
        return list_lengths(SETTING, self.mean_bounds)

    def measure(self, rows: Rows) -> Several:
        return Several({name: _Values.of(rows, listed(SETTING, name)) for name in self.mean_bounds})

    def apply(self, draft: Draft) -> None:
        draft.add(self)
        for name, values in draft.statistics(self).each.items():
            low, high = self._range(name, values, draft.clusters)
            slack = SUM_ROUNDING * values.size
            if draft.spare is None and not low.min() - slack <= values.mean <= high.max() + slack:
                raise InfeasibleError(
                    f"<<{SETTING}>>: the mean of {name!r} over all rows is {values.mean:,.12g}, "
                    "and so that of some cluster must lie outside its bounds. Change those."
                )
            for sign, levels in ((1, high), (-1, low)):
                can_bind = levels < values.high if sign > 0 else levels > values.low
                for level in np.unique(levels[can_bind]).tolist():
                    measure = Measure(listed(SETTING, name), level=level, sign=sign)
                    clusters = np.flatnonzero(levels == level)
                    draft.limits.append(_at_most_zero(measure, name, values, clusters, draft))

    def _range(self, name: str, values: _Values, k: int) -> tuple[Floats, Floats]:
        bounds = self.mean_bounds[name]
        if isinstance(bounds, list):
            return per_cluster(bounds[0], k, -np.inf), per_cluster(bounds[1], k, np.inf)
        if abs(values.mean) < _NO_MEAN * values.size:
            raise InputError(
                f"<<{SETTING}>> gives {name!r} a tolerance, but its mean is 0, and so is any share "
                "of that. Give a minimum and a maximum."
            )
        width = bounds * abs(values.mean)
        return np.full(k, values.mean - width), np.full(k, values.mean + width)

    def tallies(self, arcs: ArcView) -> dict[str, Any]:
        return {f"sum of {name}": arcs.column(listed(SETTING, name)) for name in self.mean_bounds}

    def report(self, tallies: Mapping[str, Floats], k: int) -> dict[str, Any]:
        rows = np.where(tallies[ROWS][:k] > 0.5, tallies[ROWS][:k], np.nan)
        return {"means": {name: tallies[f"sum of {name}"][:k] / rows for name in self.mean_bounds}}

    def describe(self, figures: Mapping[str, Any]) -> str:
        return " ".join(
            f"The mean of {name} runs from {np.nanmin(own):,.6g} to {np.nanmax(own):,.6g}."
            for name, own in figures["means"].items()
        )


def _at_most_zero(
    measure: Measure, name: str, values: _Values, clusters: np.ndarray, draft: Draft
) -> Limits:
    """Return the limits that keep the sum of a `measure` from passing 0 in these `clusters`."""
    assert measure.level is not None
    unreachable = values.count * values.farthest(measure.level)
    upper = np.full((1, len(draft.lower)), unreachable)
    upper[0, clusters] = LOAD_ROUNDOFF * values.size * values.count / draft.clusters
    totals = np.array([values.count * values.usual_distance(measure.level)])
    lower = np.full(upper.shape, -unreachable)
    return Limits((measure,), ((SETTING, name),), lower, upper, totals)
