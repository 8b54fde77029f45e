"""Diving: hold the heavy rows that a relaxation splits, and solve for the others again.

Light rows can make up for a light row that is rounded, by a few moves. To make up for a city takes
a new border, which only the linear program finds.
"""

import numpy as np

from ..._assignment.costs import CenterCosts
from ..._assignment.linear_program.limits import Limits, mean_usage
from ..._assignment.linear_program.sifting import Relaxation, relax
from ..._core.arrays import ranks_within
from ..._core.errors import InfeasibleError
from ..._core.rows import Rows

# These are tuning values. A row is heavy if it uses this many times the mean of some resource.
_HEAVY = 4
# A round holds the split rows that have at least this share of the heaviest one's weight.
_HELD_TOGETHER = 0.3
_MAX_ROUNDS = 30
_GAP = 1e-4


def dived(rows: Rows, costs: CenterCosts, limits: Limits, relaxed: Relaxation) -> Relaxation:
    """Return a relaxation within the `limits` that splits lighter rows, or else the same one."""
    usage = limits.usage(rows)
    weights = usage.multiply(1 / mean_usage(usage)).max(axis=1).toarray().ravel()
    homes = np.full(len(rows), -1)
    for _ in range(_MAX_ROUNDS):
        is_split = (np.bincount(relaxed.owners, minlength=len(rows)) > 1) & (rows.copies == 1)
        least = max(_HEAVY, _HELD_TOGETHER * weights[is_split].max(initial=0))
        chosen = (is_split & (weights >= least))[relaxed.owners]
        chosen &= ranks_within(relaxed.owners, -relaxed.flows) == 0
        if not chosen.any():
            break
        homes[relaxed.owners[chosen]] = relaxed.clusters[chosen]
        held, free = np.flatnonzero(homes >= 0), np.flatnonzero(homes < 0)
        ones = np.ones(len(held))
        left = limits.less(limits.filled(rows, held, homes[held], ones))
        try:
            rest = relax(rows.take(free), costs, left, relaxed.prices, _GAP)
        except InfeasibleError:
            break
        owners = np.append(free[rest.owners], held)
        order = np.argsort(owners, kind="stable")
        clusters, flows = np.append(rest.clusters, homes[held]), np.append(rest.flows, ones)
        relaxed = Relaxation(owners[order], clusters[order], flows[order], rest.prices, np.nan, 0)
    return relaxed
