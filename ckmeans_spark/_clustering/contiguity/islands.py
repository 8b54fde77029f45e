"""Share the clusters out among the parts of a graph that no path joins.

The relaxation knows no graph, so it may give an island too few clusters or too many. No flip could
mend that, as none crosses the water.
"""

from typing import Any

import numpy as np
import scipy

from ..._assignment.linear_program.limits import Limits
from ..._core.types import Floats, Ints
from .pieces import nearest_of

# The integer program has a variable for each island and cluster. Past this many, it is not tried.
_MOST_VARIABLES = 50_000
_NODES = 1000


def on_islands(
    graph: Any, islands: Ints, labels: Ints, sizes: Floats, limits: Limits, pins: Ints
) -> Ints:
    """Return labels under which each island has clusters of its own that can hold its `sizes`.

    If no such share is found, return the same labels, and leave the refusal to the search.
    """
    lower, upper = limits.lower[0], limits.upper[0]
    count, k = int(islands.max()) + 1, len(lower)
    if count == 1 or count * k > _MOST_VARIABLES:
        return labels
    overlap = np.bincount(islands * k + labels, minlength=count * k).reshape(count, k)
    is_pinned = np.zeros((count, k))
    is_pinned[islands[pins >= 0], pins[pins >= 0]] = 1
    held = np.bincount(islands, sizes).astype(np.float64)
    homes = _homes(overlap, is_pinned, held, lower, upper)
    if homes is None:
        return labels
    labels = labels.copy()
    for cluster in np.flatnonzero(overlap[homes, np.arange(k)] == 0):
        # A newcomer starts from a row of the island's most crowded cluster.
        free = np.flatnonzero((islands == homes[cluster]) & (pins < 0))
        crowds = np.bincount(labels[free], minlength=k) + len(labels) * (homes != homes[cluster])
        if len(free):
            labels[free[crowds[labels[free]].argmax()]] = cluster
    nearest = nearest_of(graph, np.flatnonzero(homes[labels] == islands))
    return np.where(nearest < 0, labels, labels[nearest.clip(0)])


def _homes(
    overlap: Ints, is_pinned: Floats, held: Floats, lower: Floats, upper: Floats
) -> Ints | None:
    """Return each cluster's island, so that the most rows keep their cluster."""
    (count, k), total = overlap.shape, held.sum() or 1

    def on_each_island(amounts: Floats) -> Any:
        return scipy.sparse.kron(scipy.sparse.eye(count), amounts[None], format="csr")

    found = scipy.optimize.milp(
        -overlap.ravel(),
        integrality=1,
        bounds=(is_pinned.ravel(), 1),
        constraints=[
            (scipy.sparse.kron(np.ones((1, count)), scipy.sparse.eye(k), format="csr"), 1, 1),
            (on_each_island(np.ones(k)), 1, np.inf),
            (on_each_island(lower * k / total), 0, held * k / total),
            (on_each_island(np.minimum(upper, total) * k / total), held * k / total, np.inf),
        ],
        options={"node_limit": _NODES},
    )
    return None if found.x is None else found.x.reshape(count, k).argmax(axis=0)
