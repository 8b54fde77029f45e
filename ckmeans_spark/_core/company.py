"""Stranded rows: those of which fewer than two of the ten nearest rows share the cluster."""

import numpy as np
import scipy

from .types import Floats, Ints, Mask

NEAREST, _LEAST_COMPANY = 10, 2


def has_company(rows: int, k: int) -> bool:
    """Whether `k` clusters of these rows are large enough to surround a row with its nearest."""
    return rows > 2 * NEAREST * k


def nearest_of(points: Floats) -> Ints:
    """Return each point's ten nearest, and the point itself."""
    nearest = min(NEAREST + 1, len(points))
    return np.asarray(scipy.spatial.KDTree(points).query(points, range(1, nearest + 1))[1])


def are_stranded(points: Floats, clusters: Ints) -> Mask:
    """Flag those points. The rows of a cluster too small to give them company do not count."""
    company = (clusters[nearest_of(points)] == clusters[:, None]).sum(axis=1) - 1  # Not itself.
    could_have = np.bincount(clusters)[clusters] > _LEAST_COMPANY
    return np.asarray((company < _LEAST_COMPANY) & could_have)
