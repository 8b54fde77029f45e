"""The center rule under a radius: as near the mean as keeps a cluster's rows within reach."""

import numpy as np

from .._assignment.costs import CenterCosts
from .._assignment.objective import Objective
from .._assignment.outskirts import WITNESSES
from .._assignment.result import Members
from .._metrics import squared_norms
from .._rows import Rows, ranks_within
from .._types import Floats, Ints, Mask


def covering(members: Members, means: Floats, before: Floats, objective: Objective) -> Floats:
    """Move each mean until it covers its strays too, or else its other rows, or else stay."""
    movable, radius = objective.movable(len(means)), objective.terms.radius
    rows, index, clusters, _ = members
    index, clusters = index[movable[clusters]], clusters[movable[clusters]]
    placed = CenterCosts(before).distances(rows, index, clusters) <= radius
    centers, covers = _projected(rows, index[placed], clusters[placed], means, objective)
    worse = ~covers | (squared_norms(centers - means) > squared_norms(before - means))
    centers[worse] = before[worse]
    needy = np.bincount(clusters[~placed], minlength=len(means)) > 0
    if needy.any():
        some = needy[clusters]
        wider, covers = _projected(rows, index[some], clusters[some], means, objective)
        centers[needy & covers] = wider[needy & covers]
    return centers


def _projected(
    rows: Rows, index: Ints, clusters: Ints, means: Floats, objective: Objective
) -> tuple[Floats, Mask]:
    """Step each center onto the ball around its farthest row, again and again.

    If the balls intersect, that ends inside them all. Also return for which clusters it did.
    """
    centers, radius = means.copy(), objective.terms.radius
    for _ in range(3):
        distances = CenterCosts(centers).distances(rows, index, clusters)
        covers = np.bincount(clusters[distances > radius], minlength=len(means)) == 0
        if covers.all():
            return centers, covers
        open_ = np.flatnonzero(~covers[clusters])
        open_ = open_[ranks_within(clusters[open_], -distances[open_]) < WITNESSES]
        for _ in range(12):
            distances = CenterCosts(centers).distances(rows, index[open_], clusters[open_])
            worst = (ranks_within(clusters[open_], -distances) == 0) & (distances > radius)
            if not worst.any():
                break
            moving, points = clusters[open_[worst]], rows.points(index[open_[worst]])
            kept = 0.999 * np.sqrt(radius / distances[worst])[:, None]
            stepped = points + kept * (centers[moving] - points)
            centers[moving] = objective.metric.center(stepped, centers[moving])
    distances = CenterCosts(centers).distances(rows, index, clusters)
    return centers, np.bincount(clusters[distances > radius], minlength=len(means)) == 0
