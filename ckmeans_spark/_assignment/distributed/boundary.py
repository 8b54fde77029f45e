"""Turn optimal prices into labels: the flow decides the rows that lie on a boundary.

Problem. Prices settle each row that has one cheapest arc. The rows that tie between clusters must
still be shared out so that the bounds hold.

Invariant. Flow is offered only on arcs of nearly zero reduced cost, and a cluster whose price is
clearly not zero is held at the bound that the price stands for.

Optimality. That is complementary slackness, so at optimal prices such a flow exists, and it is
optimal. The duality gap measures what "nearly" has cost, and goes into the lower bound.
"""

import numpy as np

from ..._core.bounds import Bounds
from ..._core.types import Floats, Mask
from ..certificate import duality_gap, lower_bound
from ..costs import MARGIN, CenterCosts
from ..flow import min_cost_flow
from ..in_memory.arcs import Arcs, reduced_costs
from ..labeling import Labeling
from ..result import Assignment, Totals
from .relaxation import GatheredArcs

# Besides one arc for each row, the flow is offered this many. An optimum can tie about 2k, and
# the rest is a margin.
_SPARE_ARCS_A_CLUSTER = 4
_SPARE_ARCS = 256


def _offered_arcs(arcs: Arcs, reduced: Floats, prices: Floats, rows: int) -> tuple[Mask, float]:
    """Flag the arcs that may carry flow. Also return the reduced cost up to which all may.

    At optimal prices only tied arcs can carry flow. The next cheapest are offered too, so that
    the flow does not lean on the last digits of the prices.
    """
    magnitudes = arcs.cost + np.abs(prices[arcs.cluster])
    of_cheapest = np.bincount(arcs.row, np.where(reduced == 0, magnitudes, 0), rows)
    noise = MARGIN * of_cheapest[arcs.row] + MARGIN * magnitudes
    count = rows + _SPARE_ARCS_A_CLUSTER * (len(prices) - 1) + _SPARE_ARCS
    band = np.partition(reduced, count)[count] if count < len(reduced) else reduced.max(initial=0)
    return (reduced <= band) | (reduced <= noise), band


def decide(
    candidates: GatheredArcs, totals: Totals, costs: CenterCosts, bounds: Bounds, prices: Floats
) -> Assignment[Labeling] | None:
    """Return the assignment that `prices` prove optimal, or None if they prove none.

    `totals` counts every row at its home, and no row but the candidates wants to leave it.
    """
    rows, arcs, k = candidates.rows, candidates.arcs, bounds.k
    reduced = reduced_costs(arcs, prices)
    live, band = _offered_arcs(arcs, reduced, prices, len(rows))

    # A row with one live arc is settled. Only the others become nodes of the flow.
    doubtful = np.bincount(arcs.row[live], minlength=len(rows)) > 1
    free = live & doubtful[arcs.row]
    fixed = live & ~doubtful[arcs.row]
    flow = np.where(fixed, rows.copies[arcs.row], 0)
    settled = totals.sizes - np.bincount(candidates.homes, rows.copies, k).astype(np.int64)
    settled += np.bincount(arcs.cluster, flow, k).astype(np.int64)
    premium = prices[:-1] - prices[-1]
    binding = np.abs(premium) > band + MARGIN * (np.abs(prices[:-1]) + abs(prices[-1]))
    lower = np.where(binding & (premium > 0), bounds.upper, bounds.lower)
    upper = np.where(binding & (premium < 0), bounds.lower, bounds.upper)
    node_of_row = np.cumsum(doubtful) - 1
    solved = min_cost_flow(
        node_of_row[arcs.row[free]],
        arcs.cluster[free],
        reduced[free],
        rows.copies[doubtful],
        Bounds((lower - settled).clip(0), upper - settled),
        -premium,
    )
    if solved is None:
        return None
    flow[free] = solved

    # Correct the totals for the rows that left home, and list the rows that the flow decided.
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
