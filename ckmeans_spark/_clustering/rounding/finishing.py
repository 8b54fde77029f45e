"""The end of a run with loads or links: from the relaxation's centers to the best whole rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._assignment.in_memory.assigner import Placement
from ..._assignment.result import Assignment
from ..._constraints.load import Loads
from ..._core.progress import report
from ..._core.rows import UNITS
from ..._core.types import Ints
from ..._metrics import Direct
from ..effort import effort_of
from ..setup import Setup
from .assigners import InMemoryRounder, true_bounds
from .medians import MAX_ROWS, annealed_medians

# A small problem has fewer plans to try. Its work is cut in proportion below this many rows.
_ROWS_FOR_FULL_WORK = 3000


def with_best_medoids(last: Assignment[Any], rounder: object, setup: Setup) -> Assignment[Any]:
    """Search medoids and labels together, if the problem is a capacitated median problem.

    `last` is the assignment of `rounder` to beat.
    """
    objective, metric = setup.objective, setup.objective.metric
    is_plain = objective.anchors is None and all(isinstance(t, Loads) for t in objective.terms.each)
    if not (metric.has_row_centers and is_plain and isinstance(rounder, InMemoryRounder)):
        return last
    rows = rounder.rows
    if rows.whole_copies.sum() > MAX_ROWS or setup.k < 2 or not last.cost:
        return last
    assert isinstance(metric, Direct)
    report("searching the medoids of whole rows")
    placed = last.labels
    copies = placed.amounts // rows.units[placed.rows]
    owners = np.repeat(placed.rows, copies).astype(np.int64)
    each = rows.take(owners)
    each = replace(each, weights=each.weights * each.columns[UNITS])
    sites = np.full(setup.k, -1)
    for cluster, center in enumerate(last.centers):  # Medoids that are alike take different copies.
        alike = np.setdiff1d(np.flatnonzero((each.values == center).all(axis=1)), sites)
        if not len(alike):
            return last
        sites[cluster] = alike[0]
    work = effort_of(setup.options).annealing * min(1, len(each) / _ROWS_FOR_FULL_WORK)
    labels: Ints = np.repeat(placed.clusters, copies).astype(np.int64)
    labels, sites = annealed_medians(
        each, metric, true_bounds(setup), labels, sites, work, setup.options.seed
    )
    rounder.start_from(Placement(owners, labels.astype(np.uint32), rows.units[owners]))
    return min(last, rounder.assign(each.points(sites)), key=lambda found: found.cost)
