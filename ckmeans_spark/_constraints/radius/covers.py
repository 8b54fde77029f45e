"""Covers: centers that have every row within the radius, whatever the cost and the bounds.

Finding one with k centers is the k-center problem, which is NP-hard. The heuristic starts from
the farthest-first traversal of Gonzalez (1985), and then moves each center to the middle of the
smallest ball around its rows. The same traversal gives the proof that no cover exists.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ..._assignment.costs import CenterCosts
from ..._assignment.labeling import Labeling
from ..._core.arrays import ranks_within
from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..._metrics.squared import Metric

# Traversals from different first rows, and the rounds of improvement that each gets.
_STARTS = 8
_ROUNDS = 12
# After t steps toward its farthest row, a ball's radius is within 1 / sqrt(t) of the least, and
# in practice within about 1 / t (Badoiu and Clarkson, 2003).
_BALL_STEPS = 60
# Only a cluster's farthest rows can touch its ball.
_OUTER_ROWS = 200
# So many far rows can each take a center of a traversal without crowding out the rest.
_SURPLUS_CENTERS = 100


def _traversal(rows: Rows, first: int) -> Iterator[tuple[int, float]]:
    """Yield rows, each the farthest from those before it, with that squared distance."""
    nearest, row, origin = np.full(len(rows), np.inf), first, np.zeros(len(rows), np.int64)
    while True:
        yield row, float(nearest[row])
        distances = CenterCosts(rows.points(np.array([row]))).distances(rows, None, origin)
        nearest = np.minimum(nearest, distances)
        row = int(nearest.argmax())


def _count_beyond(rows: Rows, first: int, squared_distance: float, most: int) -> int:
    """Count the rows of a traversal, up to `most`, until one is within that of an earlier one."""
    gaps = (gap for _, gap in islice(_traversal(rows, first), most))
    return next((count for count, gap in enumerate(gaps) if gap <= squared_distance), most)


def count_apart(rows: Rows, squared_radius: float, most: int) -> int:
    """Return how many rows, up to `most`, were found to lie over two radii from each other."""
    firsts = np.unique(np.linspace(0, len(rows) - 1, _STARTS).astype(int))
    limit = 4 * squared_radius * (1 + 1e-9)  # Rounding must not make a proof.
    return max(_count_beyond(rows, first, limit, min(most, len(rows))) for first in firsts)


def _ball_centers(rows: Rows, centers: Floats, labels: Ints, metric: Metric) -> Floats:
    """Move each center toward the middle of the smallest ball around its rows."""
    distances = CenterCosts(centers).distances(rows, None, labels)
    outer = np.flatnonzero(ranks_within(labels, -distances) < _OUTER_ROWS)
    centers, labels = centers.copy(), labels[outer]
    for step in range(1, _BALL_STEPS + 1):
        distances = CenterCosts(centers).distances(rows, outer, labels)
        farthest = ranks_within(labels, -distances) == 0
        moving = labels[farthest]
        centers[moving] += (rows.points(outer[farthest]) - centers[moving]) / (step + 1)
    return metric.center(centers, centers)


def _fullest(rows: Rows, k: int, squared_radius: float) -> tuple[Floats, int]:
    """Cover the rows with more centers than k, and keep the k that serve the most.

    A traversal of k rows spends its centers on far rows, and so may leave out whole crowds.
    """
    count = max(k, _count_beyond(rows, 0, squared_radius, k + _SURPLUS_CENTERS))
    centers = rows.points(np.array([row for row, _ in islice(_traversal(rows, 0), count)]))
    labels, distances = _nearest(rows, centers)
    served = np.bincount(labels[distances <= squared_radius], minlength=count)
    centers = centers[np.argsort(-served, kind="stable")[:k]]
    return centers, int((_nearest(rows, centers)[1] > squared_radius).sum())


def _nearest(rows: Rows, centers: Floats) -> tuple[Ints, Floats]:
    labels, _ = Labeling(CenterCosts(centers), np.zeros(len(centers))).apply(rows)
    return labels, CenterCosts(centers).distances(rows, None, labels)


def covering_centers(
    rows: Rows, k: int, squared_radius: float, metric: Metric, rng: np.random.Generator
) -> tuple[Floats, int]:
    """Return the best k centers found, and how many rows they leave beyond the radius."""
    rows = replace(rows, weights=None, columns={})
    best: tuple[Floats, int] = (np.empty(0), len(rows) + 1)
    for first in rng.integers(len(rows), size=_STARTS):
        centers = rows.points(np.array([row for row, _ in islice(_traversal(rows, first), k)]))
        widest = np.inf
        for _ in range(_ROUNDS):
            labels, distances = _nearest(rows, centers)
            beyond = int((distances > squared_radius).sum())
            best = min(best, (centers, beyond), key=lambda found: found[1])
            if not beyond:
                return best
            if distances.max() >= widest:
                break
            centers, widest = _ball_centers(rows, centers, labels, metric), distances.max()
    return min(best, _fullest(rows, k, squared_radius), key=lambda found: found[1])


def fewest_covering(
    rows: Rows, squared_radius: float, metric: Metric, rng: np.random.Generator
) -> int:
    """Return the least k for which a cover of the rows is found."""
    too_few = count_apart(rows, squared_radius, len(rows)) - 1
    enough = _count_beyond(rows, 0, squared_radius, len(rows))
    while too_few + 1 < enough:
        k = (too_few + enough) // 2
        if covering_centers(rows, k, squared_radius, metric, rng)[1]:
            too_few = k
        else:
            enough = k
    return enough
