"""Starting centers, drawn from a sample."""

import numpy as np
from sklearn.cluster import kmeans_plusplus

from .._assignment.local import LocalAssigner
from .._bounds import Bounds
from .._metrics import Metric
from .._rows import Rows
from .._types import Floats
from .lloyd import Stop, lloyd


def seed_centers(rows: Rows, k: int, mode: str, rng: np.random.Generator) -> Floats:
    """Return k rows as centers, repeating some if there are fewer than k."""
    masses = rows.masses if rows.masses.any() else np.ones(len(rows))
    count = min(k, int(np.count_nonzero(masses)))
    if mode == "random":
        chosen = rng.choice(len(rows), count, replace=False, p=masses / masses.sum())
    else:
        # Its distances come from a matrix product, which needs the rows near the origin.
        values = (
            rows.values
            if rows.is_sparse
            else rows.values - np.median(rows.points(slice(101)), axis=0)
        )
        _, chosen = kmeans_plusplus(
            values, count, sample_weight=masses, random_state=int(rng.integers(2**32))
        )
    return rows.points(np.resize(chosen, k))


def match_to_bounds(rows: Rows, centers: Floats, bounds: Bounds, metric: Metric) -> Floats:
    """Reorder centers so that the one that attracts most rows gets the roomiest bounds."""
    free = LocalAssigner(rows, Bounds.free(bounds.k, rows.total))
    found = lloyd(free, centers, metric, Stop(max_iter=5)).last
    matched = np.empty_like(centers)
    by_room = np.argsort(bounds.lower + bounds.upper, kind="stable")
    matched[by_room] = found.centers[np.argsort(found.totals.sizes, kind="stable")]
    return matched
