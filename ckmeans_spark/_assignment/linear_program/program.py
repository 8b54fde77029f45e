"""The linear program of an assignment under side constraints, on a few of its arcs, by HiGHS.

Problem. Every row starts at a home. A variable moves copies of a row from there along another arc.
Each resource must end within its bounds in each cluster, and no value that must stay apart may
be in one cluster twice.

Step. A bound may be broken at a charge, which is its present price plus or minus its *trust*, the
half-width of a trust region. That keeps the program feasible on any arcs, and keeps the new prices
within that region around the old ones.
Costs are given as reduced costs at the old prices, so that the dual simplex starts close to its
end.

Optimality. Under size bounds with either quotas or values kept apart, the constraints are those of
a network. The simplex method ends at a vertex, and so at whole rows.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from ..._core.types import Floats, Ints, Mask

# HiGHS's tolerances are absolute. Costs reach it in units of a typical reduced cost, and amounts in
# units of a typical row's.
_TOLERANCE = 1e-9
_BROKEN = 1e-7


@dataclass(frozen=True)
class Constraints:
    """Some bounds, each on one resource in one cluster, with what the rows at home have `filled`.

    `effects`, of shape (bounds, moves), says how one moved copy changes each. `scales` is a typical
    row's amount.
    """

    effects: Any
    filled: Floats
    lower: Floats
    upper: Floats
    scales: Floats
    prices: Floats
    trust: Floats


@dataclass(frozen=True)
class Solved:
    """The copies on each move, the bounds' new `prices`, and which of them are still `broken`."""

    flows: Floats
    prices: Floats
    broken: Mask


def solve_moves(
    owners: Ints, costs: Floats, copies: Ints, bounds: Constraints, unit: float
) -> Solved:
    """Solve for moves of these `owners` at these `costs`. A typical reduced cost is `unit`."""
    moves, count = len(owners), len(bounds.prices)
    identity = scipy.sparse.eye_array(count, format="csr")
    scaled = scipy.sparse.diags_array(1 / bounds.scales) @ bounds.effects
    # The columns: the moves, each bound's change, and how far it lies above and below its range.
    equations = scipy.sparse.hstack([scaled, -identity, -identity, identity], format="csr")
    prices, trust = bounds.prices * bounds.scales, bounds.trust * bounds.scales
    objective = np.concatenate([costs + bounds.effects.T @ bounds.prices, -prices, trust, trust])
    ranges = np.zeros((moves + 3 * count, 2))
    ranges[:moves, 1] = copies[owners]
    ranges[moves : moves + count] = np.column_stack([bounds.lower, bounds.upper])
    ranges[moves : moves + count] -= bounds.filled[:, None]
    ranges[moves : moves + count] /= bounds.scales[:, None]
    ranges[moves + count :, 1] = np.inf
    # Only a row with several moves needs a constraint of its own.
    shared = np.flatnonzero(np.bincount(owners)[owners] > 1)
    rows, slots = np.unique(owners[shared], return_inverse=True)
    once = scipy.sparse.csr_array((np.ones(len(shared)), (slots, shared)), (len(rows), len(ranges)))
    for tolerance in (_TOLERANCE, _BROKEN):
        result = scipy.optimize.linprog(
            objective / unit,
            once if len(rows) else None,
            copies[rows] if len(rows) else None,
            equations,
            np.zeros(count),
            ranges,
            method="highs-ds",
            options={
                "presolve": tolerance == _BROKEN,
                "dual_feasibility_tolerance": tolerance,
                "primal_feasibility_tolerance": tolerance,
            },
        )
        if result.status == 0:
            break
    else:
        raise RuntimeError(f"HiGHS failed on {moves:,} arcs: {result.message}")
    above, below = result.x[moves + count :].reshape(2, count)
    new_prices = bounds.prices - result.eqlin.marginals * unit / bounds.scales
    return Solved(result.x[:moves], new_prices, above + below > _BROKEN)
