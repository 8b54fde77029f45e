"""A connected plan by the integer solver, for a tiny graph on which the annealing found none.

The program starts without contiguity. While its solution has a cluster in pieces, it gains a cut
for each: a row of that piece and a row of another may share a cluster only if a row around the
piece is in it too. Every connected plan meets those cuts, so a program with no solution is a proof.
"""

from typing import Any

import numpy as np
import scipy

from ..._assignment.linear_program.limits import Limits, mean_usage
from ..._core.types import Floats, Ints
from ..rounding.integer import INFEASIBLE
from .pieces import pieces_of

# These are tuning values. The solver takes this many arcs at most, and is run at most this often.
MOST_ARCS = 150
_ROUNDS = 60


def connected_plan(
    graph: Any, costs: Floats, usage: Any, limits: Limits, nodes: int
) -> tuple[Ints | None, bool]:
    """Return the labels of any plan found, and whether it is proved that none exists.

    `costs` has shape (n, k), and is infinite where an arc is forbidden.
    """
    (n, k), allowed = costs.shape, np.isfinite(costs)
    scales, in_each = mean_usage(usage)[:, None], scipy.sparse.eye(k)
    filling = scipy.sparse.kron(usage.T.toarray() / scales, in_each)
    rules = [
        (scipy.sparse.kron(scipy.sparse.eye(n), np.ones((1, k))), 1, 1),
        (filling, (limits.lower / scales).ravel(), (limits.upper / scales).ravel()),
    ]
    objective = np.where(allowed, costs, 0).ravel() / (costs[allowed].mean() or 1)
    for _ in range(_ROUNDS):
        found = scipy.optimize.milp(
            objective,
            integrality=1,
            bounds=(0, allowed.ravel()),
            constraints=rules,
            options={"node_limit": nodes},
        )
        if found.x is None:
            return None, found.status == INFEASIBLE
        labels = found.x.reshape(n, k).argmax(axis=1)
        if not (cuts := _cuts(graph, labels)):
            return labels, False
        rules.append((scipy.sparse.kron(np.array(cuts), in_each), -np.inf, 1))
    return None, False


def _cuts(graph: Any, labels: Ints) -> list[Floats]:
    """Return each row's factor in each cut that these labels break."""
    pieces, cuts = pieces_of(graph, labels), []
    for first in np.unique(pieces, return_index=True)[1]:
        inside = pieces == pieces[first]
        around = (graph @ inside > 0) & ~inside
        for other in np.flatnonzero((labels == labels[first]) & ~inside):
            cuts.append(-1.0 * around)
            cuts[-1][[first, other]] = 1
    return cuts
