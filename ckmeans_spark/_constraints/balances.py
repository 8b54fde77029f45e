"""Balances: bounds on the sums of further columns, beside the size bounds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._assignment.linear_program.limits import Measure
from .._core.errors import InfeasibleError, InputError, RowsAtFault
from .._core.rows import Rows
from .._core.settings import Setting, listed
from .._core.types import Floats
from .._core.values import between, ranges, sizes
from .base import Constraint, Figure
from .columns import ConstraintColumn, Kind
from .load import LoadStatistics
from .problem_draft import Draft
from .size import SUM_ROUNDING, per_cluster
from .statistics import Several

SETTING = "loadBounds"
_COLUMNS = ConstraintColumn(SETTING, Kind.AMOUNT, "")
TOLERANCE = between(0, 1, "one number is a tolerance around the mean, between 0 and 1.")
RANGES = "each column a tolerance, or a pair of a minimum and a maximum"
RANGES_TYPE = "Mapping[str, float | Sequence[float | Sequence[float | None] | None]]"


@dataclass(frozen=True)
class Balances(Constraint):
    """The constraint that each column's sum lies within its bounds in every cluster."""

    load_bounds: dict[str, Any]

    listed_columns = _COLUMNS
    settings = (
        Setting(
            SETTING,
            None,
            ranges(RANGES, TOLERANCE, sizes),
            "NAME=RANGE",
            "Bounds on the sums of further columns: a tolerance around the mean, or a minimum and "
            "a maximum, each of which may be a list. The flag is repeated, as in sales=3%, "
            "hours=:320 and volume=:9,5,5.",
            RANGES_TYPE,
        ),
    )
    figures = (Figure("load_sums", "loadSums", "load_sums_", "Each column's sum in each cluster."),)
    restricts = places_weightless = True

    @property
    def needs_all_rows(self) -> bool:
        return True

    @property
    def read_columns(self) -> tuple[ConstraintColumn, ...]:
        return _COLUMNS.each(self.load_bounds)

    @property
    def listed_k(self) -> dict[str, int]:
        return list_lengths(SETTING, self.load_bounds)

    def measure(self, rows: Rows) -> Several:
        return Several({n: LoadStatistics.of(rows, listed(SETTING, n)) for n in self.load_bounds})

    def before_choosing_k(self, draft: Draft) -> None:
        """With no k, take at least the clusters that each maximum calls for."""
        for name, bounds in self.load_bounds.items():
            if draft.k is None and draft.spare is None and isinstance(bounds, list) and bounds[1]:
                self._check_heaviest(draft, name, bounds[1])
                needed = math.ceil(
                    draft.statistics(self).each[name].total / bounds[1] - SUM_ROUNDING
                )
                draft.least_k = max(draft.least_k or 1, needed)

    def apply(self, draft: Draft) -> None:
        k = draft.clusters
        for name, bounds in self.load_bounds.items():
            total = draft.statistics(self).each[name].total
            if isinstance(bounds, list):
                low, high = per_cluster(bounds[0], k, 0), per_cluster(bounds[1], k, np.inf)
            elif draft.spare is None:
                low, high = (np.full(k, total / k * (1 + way * bounds)) for way in (-1, 1))
            else:
                raise InputError(
                    f"<<{SETTING}>> gives {name!r} a tolerance, but with outliers its mean is not "
                    "known in advance. Give a minimum and a maximum."
                )
            is_overfull = draft.spare is None and high.sum() < total * (1 - SUM_ROUNDING)
            if is_overfull or low.sum() > total * (1 + SUM_ROUNDING):
                raise InfeasibleError(
                    f"<<{SETTING}>>: {name!r} sums to {total:,.12g}, or {total / k:,.12g} for each "
                    f"of {k} clusters, which is outside its bounds. Change those, or <<k>>."
                )
            if draft.spare is None:
                self._check_heaviest(draft, name, high.max())
            draft.limit(Measure(listed(SETTING, name)), [(SETTING, name)], low, high, [total])

    def _check_heaviest(self, draft: Draft, name: str, most: float) -> None:
        heaviest = draft.statistics(self).each[name].heaviest
        if heaviest.value > most * (1 + SUM_ROUNDING):
            raise RowsAtFault(
                f"{{rows}} has {heaviest.value:,.12g} of {name!r}, but <<{SETTING}>> lets no "
                "cluster "
                f"hold more than {most:,.12g}, so the bounds are proved impossible. Raise that, or "
                "split the row.",
                heaviest.row.keys,
                1,
            )

    def report(self, tallies: Mapping[str, Floats], k: int) -> dict[str, Any]:
        return {"load_sums": sums_of(SETTING, tallies, k)}

    def describe(self, figures: Mapping[str, Any]) -> str:
        each = figures["load_sums"].items()
        return " ".join(f"{n} runs from {own.min():,.10g} to {own.max():,.10g}." for n, own in each)


def list_lengths(setting: str, bounds: Mapping[str, Any]) -> dict[str, int]:
    """Return the length of the lists among the bounds of each column that has any."""
    pairs = {name: pair for name, pair in bounds.items() if isinstance(pair, list)}
    return {
        f"<<{setting}>> {name!r}": len(end)
        for name, pair in pairs.items()
        for end in pair
        if isinstance(end, list)
    }


def sums_of(setting: str, tallies: Mapping[str, Floats], k: int) -> dict[str, Floats]:
    """Return the tallies of one setting's resources, by their own names."""
    start = listed(setting, "")
    return {n.removeprefix(start): own[:k] for n, own in tallies.items() if n.startswith(start)}
