"""Turn optimal prices into labels: the flow decides the rows that lie on a boundary."""

import numpy as np

from ..._core.bounds import Bounds
from ..._core.types import Floats
from ..certificate import duality_gap, lower_bound
from ..costs import MARGIN, CenterCosts
from ..flow import min_cost_flow
from ..in_memory.arcs import reduced_costs
from ..labeling import Labeling
from ..result import Assignment, Totals
from .relaxation import GatheredArcs


def decide(
    candidates: GatheredArcs, totals: Totals, costs: CenterCosts, bounds: Bounds, prices: Floats
) -> Assignment[Labeling] | None:
    """Return the assignment that `prices` prove optimal, or None if they prove none.

    `totals` counts every row at its home, and no row but the candidates wants to leave it.
    """
    rows, arcs, k = candidates.rows, candidates.arcs, bounds.k
    reduced = reduced_costs(arcs, prices)
    terms = arcs.cost + np.abs(prices[arcs.cluster])
    noise = (
        MARGIN * np.bincount(arcs.row, terms * (reduced == 0), len(rows))[arcs.row] + MARGIN * terms
    )
    # At optimal prices only tied arcs can carry flow. The next cheapest are offered too, so
    # that the flow does not lean on the last digits of the prices.
    offered = len(rows) + 4 * k + 256
    band = (
        np.partition(reduced, offered)[offered]
        if offered < len(reduced)
        else reduced.max(initial=0)
    )
    live = (reduced <= band) | (reduced <= noise)
    doubtful = np.bincount(arcs.row[live], minlength=len(rows)) > 1
    free, fixed = live & doubtful[arcs.row], live & ~doubtful[arcs.row]
    flow = np.where(fixed, rows.copies[arcs.row], 0)
    settled = totals.sizes - np.bincount(candidates.homes, rows.copies, k).astype(np.int64)
    settled += np.bincount(arcs.cluster, flow, k).astype(np.int64)
    premium = prices[:-1] - prices[-1]
    binding = np.abs(premium) > band + MARGIN * (np.abs(prices[:-1]) + abs(prices[-1]))
    lower = np.where(binding & (premium > 0), bounds.upper, bounds.lower)
    upper = np.where(binding & (premium < 0), bounds.lower, bounds.upper)
    solved = min_cost_flow(
        (np.cumsum(doubtful) - 1)[arcs.row[free]],
        arcs.cluster[free],
        reduced[free],
        rows.copies[doubtful],
        Bounds((lower - settled).clip(0), upper - settled),
        -premium,
    )
    if solved is None:
        return None
    flow[free] = solved

    moved = np.flatnonzero((flow > 0) & (arcs.cluster != candidates.homes[arcs.row]))
    index = arcs.row[moved]
    for sign, clusters in ((-1, candidates.homes[index]), (1, arcs.cluster[moved])):
        totals = totals.plus(costs.totals(rows, index, clusters, flow[moved]), sign)
    totals = totals.without_residue()
    gap = duality_gap(float(flow @ reduced), totals.sizes, bounds, prices)
    if not bounds.hold(totals.sizes):
        return None
    listed = np.flatnonzero(free & (flow > 0))
    listed = listed[np.argsort(rows.keys[arcs.row[listed]], kind="stable")]
    labeling = Labeling(
        costs,
        prices[:-1],
        rows.keys[arcs.row[listed]],
        arcs.cluster[listed].astype(np.int64),
        flow[listed],
    )
    bound = lower_bound(float(totals.costs.sum()), gap, int(totals.sizes.sum()), costs.tie_width)
    return Assignment(costs.centers, totals, premium, bound, labeling)
