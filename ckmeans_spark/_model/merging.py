"""Merge a fitted model's clusters by hierarchical linkage of their centers."""

from typing import NamedTuple

import numpy as np
import scipy

from .._core.arrays import pairwise
from .._core.errors import InfeasibleError, InputError
from .._core.types import Floats, Ints
from .._core.values import nonnegative, one_of
from .._metrics import Metric
from .._settings.catalog import SETTINGS
from .centers import PricedCenters

_LINKAGES = ("single", "complete", "average", "ward")
# The linkage holds the distance of every pair of centers: 1.6 GB at this many.
_MAX_CENTERS = 20_000


class MergeRule(NamedTuple):
    """The settings of a merge, each but the linkage None if it is unset.

    The tree's merges are made from the closest on, down to `k` clusters or up to `distance`, but
    none that would exceed `max_size`. Then each cluster below `min_size` joins the nearest that
    can hold it, as do the smallest while there are more than `k`.
    """

    k: int | None
    distance: float | None
    min_size: float | None
    max_size: float | None
    linkage: str


def merge_centers(part: PricedCenters, metric: Metric, rule: MergeRule) -> Ints:
    """Return the merged cluster of each center, numbered in the order of their first centers."""
    k, distance, min_size, max_size, linkage = rule
    centers = part.points(metric)
    sizes = np.ones(len(centers)) if part.sizes is None else np.asarray(part.sizes)
    if part.sizes is None and (min_size, max_size) != (None, None):
        raise InputError("This model was saved without its sizes, which bounds need. Fit it again.")
    one_of(*_LINKAGES)("linkage", linkage)
    _check(rule, len(centers), metric, float(sizes.max()))
    count = len(centers)
    merging = _Merging(centers, sizes, np.inf if max_size is None else max_size)
    if count > 1 and (k, distance) != (None, None):
        max_height = np.inf if distance is None else np.sqrt(metric.cost(distance))
        merging.follow_tree(linkage, k or 1, max_height)
    most_clusters = (k or count) if distance is None else count
    merging.absorb_smallest(min_size or 0, most_clusters)
    _, first, merged = np.unique(merging.labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[merged]


class _Merging:
    """Merges in progress: each center's merged cluster in `labels`, as a node of the tree."""

    def __init__(self, centers: Floats, sizes: Floats, max_size: float) -> None:
        self._centers = centers
        self._max_size = max_size
        self._sizes = dict(enumerate(sizes.tolist()))  # Those of the current merged clusters.
        self.labels = np.arange(len(centers))

    def follow_tree(self, linkage: str, fewest: int, max_height: float) -> None:
        """Make the tree's merges that fit, down to `fewest` clusters or up to `max_height`."""
        labels, sizes = self.labels, self._sizes
        tree = scipy.cluster.hierarchy.linkage(self._centers, linkage)
        merges = zip(tree[:, :2].astype(int).tolist(), tree[:, 2], strict=True)
        for node, ((one, other), height) in enumerate(merges, start=len(labels)):
            if len(sizes) <= fewest or height > max_height:
                break
            both_exist = one in sizes and other in sizes  # Not so above a merge that was too large.
            if both_exist and sizes[one] + sizes[other] <= self._max_size:
                labels[(labels == one) | (labels == other)] = node
                sizes[node] = sizes.pop(one) + sizes.pop(other)

    def absorb_smallest(self, min_size: float, most: int) -> None:
        """Join the smallest cluster to a near one, while it is too small or there are too many."""
        labels, sizes = self.labels, self._sizes
        while True:
            small = min(sizes, key=sizes.__getitem__)
            if sizes[small] >= min_size and len(sizes) <= most:
                return
            able = [
                node
                for node, size in sizes.items()
                if node != small and size + sizes[small] <= self._max_size
            ]
            if not able:
                raise InfeasibleError(
                    f"A merged cluster of {sizes[small]:.12g} must join another, but none has "
                    "room. Raise <<maxSize>>, lower <<minSize>>, or ask for more clusters."
                )
            hosts = np.isin(labels, able)
            distances = pairwise(self._centers[labels == small], self._centers[hosts])
            host = labels[hosts][distances.min(axis=0).argmin()]
            labels[labels == small] = host
            sizes[host] += sizes.pop(small)


def _check(rule: MergeRule, count: int, metric: Metric, largest: float) -> None:
    k, distance, min_size, max_size, _ = rule
    if not metric.is_squared or count > _MAX_CENTERS:
        raise InputError(
            f"Merging needs at most {_MAX_CENTERS:,} centers under a squared distance, but the "
            f"model has {count:,} under the {metric.name} distance."
        )
    if (k, distance, min_size) == (None, None, None):
        raise InputError("Say how far to merge: give <<k>>, distance or <<minSize>>.")
    if k is not None and SETTINGS["k"].convert(k) > count:
        raise InputError(f"<<k>>={k} is more than the model's {count} clusters. Lower it.")
    for name, value in (("distance", distance), ("minSize", min_size), ("maxSize", max_size)):
        if value is not None:
            nonnegative(name, value)
    if max_size is not None and largest > max_size:
        raise InfeasibleError(
            f"A cluster already holds {largest:.12g}, above <<maxSize>>={max_size:g}. Raise it."
        )
