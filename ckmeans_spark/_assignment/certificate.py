"""The proof of optimality: the gap between an assignment's cost and the dual value of prices.

Problem. Show that no assignment within the bounds is cheaper, without looking at any other.

Invariant. For any prices p, with the slack node's at zero, weak duality says that no assignment
within the bounds costs less than

    sum_i min_j (cost[i, j] + p[j]) - sum_j (upper[j] if p[j] > 0 else lower[j]) * p[j].

Optimality. The cost less that value is the duality gap: the flow's total reduced cost, plus each
price times the distance of its cluster's size from the bound that the price stands for. No term
is negative, so a gap of zero proves the optimum. The bound is evaluated as the cost minus these
terms, so that large prices do not cancel away its digits.
"""

import numpy as np

from .._core.bounds import Bounds
from .._core.types import Floats, Ints
from .costs import JITTER


def duality_gap(reduced_cost: float, sizes: Ints, bounds: Bounds, prices: Floats) -> float:
    """Return the gap of a flow whose arcs have this total `reduced_cost` at the k + 1 `prices`."""
    premium = prices[:-1] - prices[-1]
    unused = np.where(premium > 0, bounds.upper - sizes, sizes - bounds.lower)
    return float(reduced_cost + np.abs(premium) @ unused)


def lower_bound(cost: float, gap: float, rows: int, tie_width: float = 0.0) -> float:
    """Turn a gap under jittered costs into a bound under the true ones."""
    return max(0.0, (cost - gap - rows * tie_width) / (1 + JITTER))
