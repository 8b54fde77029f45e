"""The best medoids of whole rows with loads, which is the capacitated median problem."""

from typing import Any

import numpy as np

from ..._assignment.result import Assignment, Members
from ..._constraints.load import Loads
from ..._core.progress import report
from ..._core.types import Floats
from ..._metrics import Direct
from ..effort import effort_of
from ..setup import Setup
from .medians import MAX_ROWS, annealed_medians
from .repair import LoadBounds

# A small problem has fewer plans to try. Its work is cut in proportion below this many rows.
_ROWS_FOR_FULL_WORK = 3000


def best_medoids(last: Assignment[Any], setup: Setup) -> tuple[Floats, Members] | None:
    """Search medoids and labels together from `last`, if the problem is of that kind."""
    objective, metric, options = setup.objective, setup.objective.metric, setup.options
    is_plain = objective.anchors is None and all(isinstance(t, Loads) for t in objective.terms.each)
    may_move = options.max_iter and options.initial_centers is None
    if not (metric.has_row_centers and is_plain and may_move and setup.limits is None):
        return None
    rows, owners, clusters, amounts = last.whole_members()
    if rows.total > MAX_ROWS or setup.k < 2 or not last.cost:
        return None
    assert isinstance(metric, Direct)
    report("searching the medoids of whole rows")
    owners, labels = np.repeat(owners, amounts), np.repeat(clusters, amounts)
    each = rows.take(owners)
    sites = np.full(setup.k, -1)
    for cluster, center in enumerate(last.centers):  # Medoids that are alike take different copies.
        alike = np.setdiff1d(np.flatnonzero((each.values == center).all(axis=1)), sites)
        if not len(alike):
            return None
        sites[cluster] = alike[0]
    work = effort_of(options).annealing * min(1, len(each) / _ROWS_FOR_FULL_WORK)
    limits = setup.size_limits.with_roundoff()
    bounds = LoadBounds(limits.lower[0], limits.upper[0])
    labels, sites = annealed_medians(each, metric, bounds, labels, sites, work, options.seed)
    return each.points(sites), Members(rows, owners, labels, np.ones(len(owners), np.int64))
