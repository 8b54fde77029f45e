"""Territories: every cluster is one compact region, however uneven the loads.

At optimal prices, a row joins the cluster where its weight times its squared distance, plus its
load times the price, is least. So a heavy row of weight 1 buys its way to a distant cluster. If its
weight is its load, both cancel out, and the clusters are the convex cells of a power diagram.

No weights do that for two measures at once. Those take a graph of neighbors, on which
`_clustering.contiguity.compact` searches. Runs on executors.
"""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy

from .._assignment.terms import ArcView, Term
from .._core.errors import InputError
from .._core.rows import Rows
from .._core.settings import Setting
from .._core.types import Floats, Ints
from .._core.values import boolean
from .base import Clash, Constraint, Lookup
from .contiguity import check_units
from .neighbors import Neighbors
from .problem_draft import Draft

log = logging.getLogger(__name__)

SETTING = "territories"
# With any of these, the cells of a power diagram cannot meet the rules, or are not what is wanted.
_NEED_A_GRAPH = (
    *("loadBounds", "meanBounds", "quotaCol", "quotaCols"),
    *("contiguous", "neighborsCol", "bridges"),
)


def weighs_by_load(values: Mapping[str, Any]) -> bool:
    """Whether these settings make each row's load its weight."""
    has_other_weights = values["weightCol"] not in (None, values["loadCol"])
    return bool(values[SETTING] and values["loadCol"] and not has_other_weights)


def is_weighed_by_load(constraints: Iterable[Constraint]) -> bool:
    return any(isinstance(rule, Territories) and rule.by_load for rule in constraints)


@dataclass(frozen=True)
class Territories(Constraint):
    """The constraint that clusters are convex cells. Rows may be weighed `by_load` for that."""

    by_load: bool
    has_weights: bool

    settings = (
        Setting(
            SETTING,
            False,
            boolean,
            "",
            "Every cluster is one compact region, however uneven the loads. Unless weights are "
            "given, each row weighs as much as its load.",
        ),
    )
    clashes = (Clash(SETTING, "apartCol", "rows that stay apart would be enclaves"),)
    _method = "start as the convex cells of a power diagram"

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Territories | None":
        if not values[SETTING]:
            return None
        has_other_weights = values["weightCol"] not in (None, values["loadCol"])
        is_on_graph = has_other_weights or any(values[name] for name in _NEED_A_GRAPH)
        kind = TerritoriesOnGraph if is_on_graph else Territories
        return kind(weighs_by_load(values), has_other_weights)

    def informed(self, table: Lookup) -> Self:
        log.info("%s", self.describe({}))
        return self

    def describe(self, figures: Mapping[str, Any]) -> str:
        weighed = "as given" if self.has_weights else "by their loads" if self.by_load else "alike"
        return f"The territories {self._method}, and the rows are weighed {weighed}."


@dataclass(frozen=True)
class TerritoriesOnGraph(Territories):
    """The constraint that clusters are connected, with a charge for the length of their borders."""

    restricts = places_weightless = needs_points = True
    _method = "are connected, with short borders"

    @property
    def needs_all_rows(self) -> bool:
        return True

    def count(self, draft: Draft) -> None:
        check_units(draft.rows, "<<territories>> with more than one measure")
        if draft.spare is not None:
            raise InputError(
                "<<territories>> with more than one measure cannot be combined with outliers, as "
                "those would cut holes into its graph. Drop either."
            )

    def apply(self, draft: Draft) -> None:
        draft.neighbors = replace(draft.neighbors or Neighbors(), is_compact=True)
        draft.is_on_driver = True


@dataclass(frozen=True, eq=False)
class PricedCells(Term):
    """The term that puts a row of no load into the cell around it, given the `prices` of load."""

    prices: Floats

    def costs(self, arcs: ArcView, costs: Floats) -> Floats:
        return costs + arcs.weights * (self.prices - self.prices.min())[arcs.clusters]

    def table(self, rows: Rows) -> Floats:
        weights = np.ones(len(rows)) if rows.weights is None else rows.weights
        return np.outer(weights, self.prices - self.prices.min())


@dataclass(frozen=True, eq=False)
class BesideLoaded(Term):
    """The term that puts a row of no load where the nearest of these `points` is, in `clusters`."""

    points: Floats
    clusters: Ints
    k: int

    def costs(self, arcs: ArcView, costs: Floats) -> Floats:
        is_elsewhere = self._homes(arcs.rows)[arcs.index] != arcs.clusters
        return costs + arcs.weights * self._charge * is_elsewhere

    def table(self, rows: Rows) -> Floats:
        weights = np.ones(len(rows)) if rows.weights is None else rows.weights
        return weights[:, None] * self._charge * (self._homes(rows)[:, None] != np.arange(self.k))

    @cached_property
    def _tree(self) -> Any:
        return scipy.spatial.KDTree(self.points)

    @property
    def _charge(self) -> float:
        """More than any distance across the points, be that squared or not."""
        across = float((self._tree.maxes - self._tree.mins).sum())
        return 4 * max(across, across**2)

    def _homes(self, rows: Rows) -> Ints:
        return np.asarray(self.clusters[self._tree.query(rows.points(slice(None)))[1]])
