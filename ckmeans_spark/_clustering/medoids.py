"""Keep the medoids distinct: a row is the center of at most as many clusters as it has copies."""

from collections import defaultdict

import numpy as np

from .._core.rows import Rows
from .._core.types import Floats, Mask
from .._metrics import squared_norms


def _surplus(rows: Rows, centers: Floats, staying: Mask) -> list[int]:
    """Return the clusters that must give up a shared medoid. Those `staying` never do."""
    sharing = defaultdict(list)
    for cluster in np.argsort(~staying, kind="stable"):
        sharing[centers[cluster].tobytes()].append(int(cluster))
    surplus = []
    for clusters in (clusters for clusters in sharing.values() if len(clusters) > 1):
        copies = rows.whole_copies[(rows.values == centers[clusters[0]]).all(axis=1)].sum()
        surplus += [cluster for cluster in clusters[max(1, copies) :] if not staying[cluster]]
    return surplus


def without_shared_moves(rows: Rows, centers: Floats, before: Floats) -> Floats:
    """Undo each update that moved a medoid onto another one. That raises no cluster's cost."""
    while surplus := _surplus(rows, centers, (centers == before).all(axis=1)):
        centers[surplus] = before[surplus]
    return centers


def distinct_medoids(rows: Rows, centers: Floats, movable: Mask) -> Floats:
    """Move each starting medoid that is shared to the nearest row that is not one yet."""
    centers = centers.copy()
    for cluster in _surplus(rows, centers, ~movable):
        for row in np.argsort(squared_norms(rows.values - centers[cluster]), kind="stable"):
            if (centers == rows.values[row]).all(axis=1).sum() < rows.whole_copies[row]:
                centers[cluster] = rows.values[row]
                break
    return centers
