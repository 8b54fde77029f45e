"""The min-cost flow over the candidate arcs, solved in whole numbers by OR-Tools."""

import numpy as np

from .._core.bounds import Bounds
from .._core.types import Floats, Ints


def min_cost_flow(
    row: Ints, cluster: Ints, cost: Floats, copies: Ints, bounds: Bounds, tolls: Floats
) -> Ints | None:
    """Send each row's copies along its arcs at least cost. Return the flows, or None.

    Cluster j takes between `bounds.lower[j]` and `bounds.upper[j]` copies at `tolls[j]` each.
    Its minimum is its node's demand, and the rest passes to a slack node, as in Bradley,
    Bennett and Demiriz's figure 1.
    """
    # Late, as executors that fit whole groups import the engine, but never get here.
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    rows, k, total = len(copies), bounds.k, int(copies.sum())
    if (bounds.lower > bounds.upper).any() or bounds.lower.sum() > total:
        return None
    nodes = rows + k + 1
    costs = np.append(cost, np.where(bounds.lower < bounds.upper, tolls, 0))
    # OR-Tools truncates costs, and overflows past 2^63 / (2 nodes^2) or in the total cost. The
    # costs are reduced ones, so their range is that of the boundary, whatever the units.
    ceiling = min(2.0**61 / nodes**2, 2.0**61 / (total + 1), 2.0**52)
    whole = np.rint(costs / (np.abs(costs).max() or 1.0) * ceiling).astype(np.int64)
    solver = SimpleMinCostFlow()
    arcs = solver.add_arcs_with_capacity_and_unit_cost(
        np.append(row, rows + np.arange(k)).astype(np.int32),
        np.append(rows + cluster, np.full(k, rows + k)).astype(np.int32),
        np.append(copies[row], bounds.upper - bounds.lower).astype(np.int64),
        whole,
    )
    supplies = np.concatenate([copies, -bounds.lower, [bounds.lower.sum() - total]])
    solver.set_nodes_supplies(np.arange(nodes, dtype=np.int32), supplies.astype(np.int64))
    status = solver.solve()
    if status == solver.INFEASIBLE:
        return None
    if status != solver.OPTIMAL:  # Reading the flows now could crash the process.
        raise RuntimeError(f"OR-Tools ended with status {status} on {len(row)} arcs.")
    return np.asarray(solver.flows(arcs[: len(row)]), np.int64)
