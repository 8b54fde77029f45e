"""How alike some clusters are: each feature's mean and spread in each, beside a random split's."""

from typing import Any

import numpy as np

from ..._constraints.categories import Categories
from ..._core.types import Floats, Ints


def profile_of(
    sums: Floats, at_random: Floats, origin: Floats, categories: Categories | None
) -> dict[str, Any]:
    """Return the figures of clusters with these sums of `passes.Traits`, and of a random split.

    The arrays have a column for each feature, and then one for each of the "categories".
    """
    names = np.array(categories.names if categories else (), object)
    order = np.append(np.arange(len(origin)), len(origin) + np.argsort(names))
    profile: dict[str, Any] = {"categories": np.sort(names)}
    for prefix, own in (("", sums), ("random_", at_random)):
        # An empty cluster is given the figures of all rows.
        own = np.where(own[:, :1] > 0, own, own.sum(axis=0))
        first, second, shares = np.split(own[:, 1:] / own[:, :1], [len(origin), 2 * len(origin)], 1)
        variances = np.hstack([second - first**2, shares * (1 - shares)])
        profile[f"{prefix}means"] = np.hstack([origin + first, shares])[:, order]
        profile[f"{prefix}spreads"] = np.sqrt(variances.clip(0))[:, order]
    return profile


def between_scatter(means: Floats, sizes: Ints) -> Floats:
    """Return each cluster's size times the squared distance of its mean from that of all rows."""
    return np.asarray(sizes * ((means - np.average(means, axis=0, weights=sizes)) ** 2).sum(axis=1))


def unevenness(profile: dict[str, Any], sizes: Ints) -> dict[str, float]:
    """Return how far each kind of figure lies from that of all rows, in standard deviations.

    That is the root mean square over the clusters, and over the features that vary.
    """
    mean = np.average(profile["means"], axis=0, weights=sizes)
    squares = profile["spreads"] ** 2 + (profile["means"] - mean) ** 2
    spread = np.sqrt(np.average(squares, axis=0, weights=sizes))
    varies, found = spread > 1e-12 * np.abs(mean), {}
    for name in ("means", "spreads", "random_means", "random_spreads"):
        misses = (profile[name] - (mean if name.endswith("means") else spread))[:, varies]
        found[name] = float(np.sqrt(((misses / spread[varies]) ** 2).sum() / max(1, misses.size)))
    return found
