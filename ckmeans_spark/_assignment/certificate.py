"""The proof of optimality: the gap between an assignment's cost and the dual value of prices.

For any prices p, with the slack node's at zero, no assignment within the bounds costs less than

    sum_i min_j (cost[i, j] + p[j]) - sum_j (upper[j] if p[j] > 0 else lower[j]) * p[j].

That is evaluated as the cost minus a gap made of non-negative terms, so that large prices do
not cancel away its digits.
"""

import numpy as np

from .._core.bounds import Bounds
from .._core.types import Floats, Ints
from .costs import JITTER


def duality_gap(regret: float, sizes: Ints, bounds: Bounds, prices: Floats) -> float:
    """Return the gap, where `regret` totals how far the flow lies above each row's cheapest."""
    premium = prices[:-1] - prices[-1]
    unused = np.where(premium > 0, bounds.upper - sizes, sizes - bounds.lower)
    return float(regret + np.abs(premium) @ unused)


def lower_bound(cost: float, gap: float, rows: int, tie_width: float = 0.0) -> float:
    """Turn a gap under jittered costs into a bound under the true ones."""
    return max(0.0, (cost - gap - rows * tie_width) / (1 + JITTER))
