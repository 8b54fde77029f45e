"""The min-cost flow over the candidate arcs, solved in whole numbers by OR-Tools.

Problem. Each row supplies its copies along its arcs. Each cluster demands its minimum, and may
pass up to its maximum less its minimum on to a slack node, which takes the rest. That is figure 1
of Bradley, Bennett and Demiriz, with maximums.

Invariant. Supplies and capacities are whole numbers, so an optimal flow is whole too, and the
flows that meet the demands are exactly the assignments within the bounds.

Optimality. OR-Tools' cost scaling is exact for whole costs, so the flow is optimal for the costs
as rounded here. The caller measures the duality gap on the true costs, which covers the rounding.

Overflow. OR-Tools overflows once a cost passes 2^63 / (2 nodes^2), or the total cost 2^63. So the
largest cost is scaled to min(2^61 / nodes^2, 2^61 / (total flow + 1), 2^52). Callers give reduced
costs, whose range is that of the boundary, whatever the data's units.
"""

import numpy as np

from .._core.bounds import Bounds
from .._core.types import Floats, Ints

# A quarter of the range of int64, which stays a factor of two clear of overflow.
_INTEGER_RANGE = 2.0**61
# A double has no digits to tell larger whole costs apart.
_MAX_WHOLE_COST = 2.0**52


def min_cost_flow(
    row: Ints, cluster: Ints, cost: Floats, copies: Ints, bounds: Bounds, fees: Floats
) -> Ints | None:
    """Send each row's copies along its arcs at least cost. Return the flows, or None.

    Arc a goes from `row[a]` to `cluster[a]` at `cost[a]`. Cluster j takes between
    `bounds.lower[j]` and `bounds.upper[j]` copies at `fees[j]` each. None means infeasible.
    """
    # Late, as executors that fit whole groups import the engine, but never get here.
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    rows, k = len(copies), bounds.k
    total = int(copies.sum())
    if (bounds.lower > bounds.upper).any() or bounds.lower.sum() > total:
        return None
    nodes = rows + k + 1
    costs = np.append(cost, np.where(bounds.lower < bounds.upper, fees, 0))
    ceiling = min(_INTEGER_RANGE / nodes**2, _INTEGER_RANGE / (total + 1), _MAX_WHOLE_COST)
    largest = np.abs(costs).max() or 1.0
    whole_costs = np.rint(costs / largest * ceiling).astype(np.int64)
    # The nodes are the rows, the clusters and the slack node. The slack node's arcs come last.
    tails = np.append(row, rows + np.arange(k)).astype(np.int32)
    heads = np.append(rows + cluster, np.full(k, rows + k)).astype(np.int32)
    capacities = np.append(copies[row], bounds.upper - bounds.lower).astype(np.int64)
    solver = SimpleMinCostFlow()
    arcs = solver.add_arcs_with_capacity_and_unit_cost(tails, heads, capacities, whole_costs)
    supplies = np.concatenate([copies, -bounds.lower, [bounds.lower.sum() - total]])
    solver.set_nodes_supplies(np.arange(nodes, dtype=np.int32), supplies.astype(np.int64))
    status = solver.solve()
    if status == solver.INFEASIBLE:
        return None
    if status != solver.OPTIMAL:  # Reading the flows now could crash the process.
        raise RuntimeError(f"OR-Tools ended with status {status} on {len(row)} arcs.")
    return np.asarray(solver.flows(arcs[: len(row)]), np.int64)
