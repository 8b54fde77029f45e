"""The center rule under a radius: as near the mean as keeps a cluster's rows within reach.

Throughout, `limit` is the squared radius.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._assignment.costs import CenterCosts
from ..._assignment.objective import Objective
from ..._assignment.result import Members
from ..._core.arrays import ranks_within
from ..._core.rows import POINTS, SPREAD, Rows, linked_points
from ..._core.types import Floats, Ints, Mask
from ..._metrics.squared import Metric, squared_norms

# This many of a cluster's farthest rows stand for all of them.
_FARTHEST = 48
# Rows within half the radius of a center cannot hold it back in one update.
_INNER_SHARE = 1 / 4
# The farthest rows are chosen this often, and each choice gets this many projections.
_CHOICES, _PROJECTIONS = 3, 12
# Aiming a little inside a ball makes the projections end, where they would only converge.
_INSIDE = 0.999


def unlinked(rows: Rows, links: Ints) -> tuple[Ints, Rows]:
    """Return the rows of some links, each with its link's key, after its place in `links`."""
    owners, points = linked_points(rows, links)
    found = rows.take(links[owners])
    columns = {name: own for name, own in found.columns.items() if name not in (POINTS, SPREAD)}
    return owners, replace(found, values=points, columns=columns)


def as_given(rows: Rows) -> Rows:
    """Return the rows with any links taken apart, as the radius holds for each row."""
    return unlinked(rows, np.arange(len(rows)))[1] if POINTS in rows.columns else rows


def farthest_rows(costs: CenterCosts, limit: float, members: Members) -> Members:
    """Keep each cluster's farthest rows within the radius, and its farthest beyond it."""
    rows, index, clusters, _ = members
    if POINTS in rows.columns:
        owners, rows = unlinked(rows, index)
        index, clusters = np.arange(len(rows)), clusters[owners]
    distances = costs.distances(rows, index, clusters)
    outer = np.flatnonzero(distances > limit * _INNER_SHARE)
    kinds = 2 * clusters[outer] + (distances[outer] > limit)
    kept = outer[ranks_within(kinds, -distances[outer]) < _FARTHEST]
    found = rows.take(index[kept])
    return Members(found, np.arange(len(kept)), clusters[kept], found.copies)


def covering(
    members: Members, means: Floats, before: Floats, objective: Objective, limit: float
) -> Floats:
    """Move each mean until it covers all its rows, or else those that it had covered, or stay."""
    rows, index, clusters, _ = members
    movable = objective.movable(len(means))[clusters]
    index, clusters = index[movable], clusters[movable]
    project = partial(_projected, rows, means=means, metric=objective.metric, limit=limit)

    placed = CenterCosts(before).distances(rows, index, clusters) <= limit
    centers, covers = project(index[placed], clusters[placed])
    worse = ~covers | (squared_norms(centers - means) > squared_norms(before - means))
    centers[worse] = before[worse]

    needy = np.bincount(clusters[~placed], minlength=len(means)) > 0
    if needy.any():
        wider, covers = project(index[needy[clusters]], clusters[needy[clusters]])
        centers[needy & covers] = wider[needy & covers]
    return centers


def _projected(
    rows: Rows, index: Ints, clusters: Ints, means: Floats, metric: Metric, limit: float
) -> tuple[Floats, Mask]:
    """Step each center onto the ball around its farthest row, again and again.

    If the balls intersect, that ends inside them all. Also return for which clusters it did.
    """
    centers = means.copy()
    for choice in range(_CHOICES + 1):
        distances = CenterCosts(centers).distances(rows, index, clusters)
        covers = np.bincount(clusters[distances > limit], minlength=len(means)) == 0
        if covers.all() or choice == _CHOICES:
            break
        outer = np.flatnonzero(~covers[clusters])
        outer = outer[ranks_within(clusters[outer], -distances[outer]) < _FARTHEST]
        for _ in range(_PROJECTIONS):
            distances = CenterCosts(centers).distances(rows, index[outer], clusters[outer])
            worst = (ranks_within(clusters[outer], -distances) == 0) & (distances > limit)
            if not worst.any():
                break
            moving, points = clusters[outer[worst]], rows.points(index[outer[worst]])
            kept = _INSIDE * np.sqrt(limit / distances[worst])[:, None]
            stepped = points + kept * (centers[moving] - points)
            centers[moving] = metric.center(stepped, centers[moving])
    return centers, covers
