"""Whole rows by the integer solver HiGHS, for problems small enough.

Its budget counts branch-and-bound nodes and not seconds, so that results repeat.
"""

import numpy as np
import scipy

from ..._core.types import Floats, Ints
from .repair import Items, LoadBounds, mean_amounts

# The most arcs that the solver is given to find any way. A problem within this gets all its arcs.
SOLVER_ARCS = 6000
# Lowering the cost is harder. It is tried on fewer arcs, and only for a gap of this share or more.
_POLISHED_ARCS = 1500
# Past this many arcs, it gets fewer nodes in proportion, as each takes longer.
_ARCS_FOR_ALL_NODES = 150
WORTH_POLISHING = 0.004
INFEASIBLE = 2  # A status of `scipy.optimize.milp`.


def packed(items: Items, bounds: LoadBounds, nodes: int) -> tuple[Ints | None, bool]:
    """Ask for any arcs within the bounds, and whether it is proved that none are."""
    return _solved(items, bounds, np.isfinite(items.costs), np.zeros(items.costs.shape), nodes)


def polished(
    items: Items, bounds: LoadBounds, prices: Floats, to_beat: float, nodes: int
) -> Ints | None:
    """Ask for the cheapest arcs, given some that cost `to_beat`.

    The `prices` give a lower bound. An arc whose reduced cost exceeds the gap between the two is in
    no better solution, and is left out.
    """
    used = prices[items.resources[:, :, None], items.clusters[:, None, :]]
    values = items.costs + (items.amounts[:, :, None] * used).sum(axis=1)
    least = values.min(axis=1, keepdims=True)
    bound = least.sum() - (prices * np.where(prices > 0, bounds.upper, bounds.lower)).sum()
    usable = values - least <= max(0.0, to_beat - bound) * (1 + 1e-6)
    open_arcs = int(usable.sum() - np.count_nonzero(usable.sum(axis=1) == 1))
    if open_arcs > _POLISHED_ARCS:
        return None
    costs = items.costs / (items.costs[usable].mean() or 1)
    nodes = nodes * _ARCS_FOR_ALL_NODES // max(_ARCS_FOR_ALL_NODES, open_arcs)
    return _solved(items, bounds, usable, costs, nodes)[0]


def _solved(
    items: Items, bounds: LoadBounds, usable: np.ndarray, costs: Floats, nodes: int
) -> tuple[Ints | None, bool]:
    owners, slots = np.nonzero(usable)
    (count, k), columns = bounds.lower.shape, np.arange(len(owners))  # A variable for each arc.
    scales = mean_amounts(items.resources, items.amounts, count)
    once = scipy.sparse.csr_array((np.ones(len(owners)), (owners, columns)))
    resources = items.resources[owners]
    filled = resources * k + items.clusters[owners, slots, None]
    amounts = items.amounts[owners] / scales[resources]
    filling = scipy.sparse.csr_array(
        (amounts.ravel(), (filled.ravel(), np.repeat(columns, resources.shape[1]))),
        (count * k, len(owners)),
    )
    lower, upper = ((each / scales[:, None]).ravel() for each in bounds)
    result = scipy.optimize.milp(
        costs[owners, slots],
        integrality=1,
        bounds=(0, 1),
        constraints=[(once, 1, 1), (filling, lower, upper)],
        options={"node_limit": nodes, "mip_rel_gap": WORTH_POLISHING},
    )
    if result.x is None:
        return None, result.status == INFEASIBLE
    taken = result.x > 0.5
    arcs = np.zeros(len(items.costs), np.int64)
    arcs[owners[taken]] = slots[taken]
    return arcs, False
