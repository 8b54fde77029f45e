"""Stranded rows: those of which fewer than two of the ten nearest rows share the cluster."""

import numpy as np
import scipy

from .types import Floats, Ints, Mask

NEAREST, _LEAST_COMPANY = 10, 2


def are_stranded(points: Floats, clusters: Ints) -> Mask:
    """Flag those points. The rows of a cluster too small to give them company do not count."""
    nearest = min(NEAREST + 1, len(points))
    near = scipy.spatial.KDTree(points).query(points, range(1, nearest + 1))[1]
    company = (clusters[near] == clusters[:, None]).sum(axis=1) - 1  # One is the row itself.
    could_have = np.bincount(clusters)[clusters] > _LEAST_COMPANY
    return np.asarray((company < _LEAST_COMPANY) & could_have)
