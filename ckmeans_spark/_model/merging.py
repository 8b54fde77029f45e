"""Merge a fitted model's clusters by hierarchical linkage of their centers."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist

from .._core.errors import InfeasibleError, InputError
from .._core.types import Ints
from .._core.values import nonnegative, one_of
from .._metrics import Metric
from .._settings.catalog import SETTINGS
from .centers import PricedCenters

_LINKAGES = ("single", "complete", "average", "ward")
_MAX_CENTERS = 20_000


def merge_centers(
    part: PricedCenters,
    metric: Metric,
    k: int | None,
    distance: float | None,
    min_size: float | None,
    max_size: float | None,
    linkage: str,
) -> Ints:
    """Return the merged cluster of each center, numbered in the order of their first centers.

    The tree's merges are made from the closest on, down to `k` clusters or up to `distance`, but
    none that would exceed `max_size`. Then each cluster below `min_size` joins the nearest with
    room, as do the smallest while there are more than `k`.
    """
    centers = part.points(metric)
    sizes = np.ones(len(centers)) if part.sizes is None else np.asarray(part.sizes)
    if part.sizes is None and (min_size, max_size) != (None, None):
        raise InputError("This model was saved without its sizes, which bounds need. Fit it again.")
    one_of(*_LINKAGES)("linkage", linkage)
    _check(len(centers), metric, k, distance, min_size, max_size, float(sizes.max()))
    count, most = len(centers), np.inf if max_size is None else max_size
    labels, totals, left = np.arange(count), dict(enumerate(sizes.tolist())), count
    limit = np.inf if distance is None else np.sqrt(metric.cost(distance))
    merging = count > 1 and (k, distance) != (None, None)
    tree = hierarchy.linkage(centers, linkage) if merging else np.empty((0, 4))
    for node, ((one, other), height) in enumerate(
        zip(tree[:, :2].astype(int).tolist(), tree[:, 2], strict=True), count
    ):
        if left <= (k or 1) or height > limit:
            break
        if totals.get(one, np.nan) + totals.get(other, np.nan) <= most:
            labels[(labels == one) | (labels == other)] = node
            totals[node], left = totals.pop(one) + totals.pop(other), left - 1
    while True:
        small = min(totals, key=totals.__getitem__)
        too_many = distance is None and len(totals) > (k or count)
        if totals[small] >= (min_size or 0) and not too_many:
            break
        hosts = np.isin(
            labels, [n for n, size in totals.items() if n != small and size + totals[small] <= most]
        )
        if not hosts.any():
            raise InfeasibleError(
                f"A merged cluster of {totals[small]:.12g} must join another, but none has room. "
                "Raise <<maxSize>>, lower <<minSize>>, or ask for more clusters."
            )
        host = labels[hosts][cdist(centers[labels == small], centers[hosts]).min(axis=0).argmin()]
        labels[labels == small] = host
        totals[host] += totals.pop(small)
    _, first, merged = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[merged]


def _check(
    count: int,
    metric: Metric,
    k: int | None,
    distance: float | None,
    min_size: float | None,
    max_size: float | None,
    largest: float,
) -> None:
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
