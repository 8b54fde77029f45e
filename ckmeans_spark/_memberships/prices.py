"""The prices at which membership sums meet their bounds, by Newton's method on the dual.

Problem. At fixed centers, find the memberships of least objective, where each row's add up to 1
and each cluster's sum lies within its bounds. That is a convex problem.

Invariant. At any k prices, a row's memberships minimize its own objective plus price (`rules`).
So they are the best ones for the sums that they reach, and they give the value of the dual.

Step. The dual is concave in the prices. Its gradient is the sums less their bounds, and its
Hessian is minus the matrix of equation 12, so one pass gives both. With negative memberships
allowed it is quadratic, and the first step is the paper's closed form. Otherwise a row's part of
the matrix covers only the clusters that it belongs to, and a few steps are needed. A step that
does not raise the dual is shortened.

Optimality. Once every sum is within its bounds, at its maximum where the price is positive and at
its minimum where it is negative, the Karush-Kuhn-Tucker conditions hold.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.arrays import SUM_NOISE, TINY
from .._core.types import Floats
from .totals import MembershipTotals

# Sums are met to this fraction of the mean size, a few digits above their rounding.
_TOLERANCE = 1e-11
# Guards against a search that cannot get there: its passes, its steps in a row that change
# nothing, and the changes of the active set in one step, for each cluster.
_MAX_PASSES = 100
_MAX_STALLS = 3
_PIVOTS_A_CLUSTER = 20

# A step meets the bounds to this share of the tolerance, so that it does not use all of it.
_STEP_SLACK = 0.1
# This share of the diagonal, a few digits above its rounding, makes the matrix regular.
_RIDGE = 1e-13
# No two prices need differ by much more than the greatest cost. A step is kept to about this many
# times that, or to a tiny length where every cost is zero.
_STEP_IN_SPANS = 4
_LEAST_STEP = 1e-200
# A step that failed is cut to a share in this range, or halved if the slopes suggest none.
_SHORTENING = (1e-3, 0.7)


@dataclass(frozen=True)
class SumBounds:
    """The bounds on each cluster's membership sum, of shape (k,), infinite for no bound."""

    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, lower: Floats, upper: Floats, total: float) -> "SumBounds":
        """Drop the bounds that cannot bind, and close up those that leave no room."""
        if upper.sum() <= total * (1 + SUM_NOISE):
            return cls(upper, upper)
        if lower.sum() >= total * (1 - SUM_NOISE):
            return cls(lower, lower)
        fixed = (lower == upper) & (upper > 0)
        return cls(
            np.where((lower > 0) | (upper == 0), lower, -np.inf),
            np.where((upper < total) | fixed, upper, np.inf),
        )

    @property
    def can_bind(self) -> bool:
        return len(self.lower) > 1 and bool(np.isfinite([self.lower, self.upper]).any())

    def scaled(self, ratio: float) -> "SumBounds":
        return SumBounds(self.lower * ratio, self.upper * ratio)

    def admitted(self, prices: Floats) -> Floats:
        """Clear the prices whose sign asks for a bound that does not exist."""
        asked = np.where(prices > 0, self.upper, self.lower)
        return np.where(np.isfinite(asked), prices, 0)

    def excess(self, sizes: Floats, prices: Floats) -> Floats:
        """Return how far the sizes lie from those that the prices call for."""
        free = sizes.clip(self.lower, self.upper)
        return sizes - np.where(prices > 0, self.upper, np.where(prices < 0, self.lower, free))


def newton_step(matrix: Floats, sizes: Floats, prices: Floats, bounds: SumBounds) -> Floats:
    """Return the best prices if the sizes fall by `matrix`, positive definite, as they rise.

    This is figure 9 of the paper as an active-set method. It pins the clusters that break a
    bound, and also releases a pinned one whose price would change sign. That settles the case
    where the pinned sizes do not add up: all prices then run one way until one reaches zero.
    """
    fixed = bounds.lower == bounds.upper
    found = prices.copy()
    signs = np.sign(found)  # 1 pins a cluster at its maximum, and -1 at its minimum.
    slack = _STEP_SLACK * _TOLERANCE * np.abs(sizes).mean()
    for _ in range(_PIVOTS_A_CLUSTER * (len(prices) + 1)):
        pinned = fixed | (signs != 0)
        current = sizes - matrix @ (found - prices)
        step = np.zeros_like(found)
        misses = current - np.where(signs > 0, bounds.upper, bounds.lower)
        step[pinned] = np.linalg.solve(matrix[np.ix_(pinned, pinned)], misses[pinned])
        crossing = np.flatnonzero(~fixed & (signs * (found + step) < 0))
        if len(crossing):
            fractions = -found[crossing] / step[crossing]
            found += fractions.min() * step
            released = crossing[fractions.argmin()]
            found[released] = signs[released] = 0
            continue
        found += step
        current -= matrix @ step
        over = current > bounds.upper + slack
        under = current < bounds.lower - slack
        broken = over.astype(int) - under
        if not broken[~pinned].any():
            break
        signs[~pinned] = broken[~pinned]
    return found - np.median(found) if fixed.all() else bounds.admitted(found)


def regularized(matrix: Floats, ridge: float = 0.0) -> Floats:
    """Make the system solvable: with every cluster pinned it has rank k - 1, or less."""
    diagonal = np.diag(matrix)
    return (matrix + matrix.T) / 2 + np.diag(_RIDGE * diagonal + ridge + TINY)


def settle(
    measure: Callable[[Floats], MembershipTotals], bounds: SumBounds, prices: Floats, linear: bool
) -> tuple[Floats, MembershipTotals]:
    """Improve `prices` until the sizes that `measure` finds meet the bounds, or stop improving."""

    def miss(totals: MembershipTotals, at: Floats) -> float:
        return float(np.abs(bounds.excess(totals.sizes, at)).max())

    def dual(totals: MembershipTotals, at: Floats) -> float:
        return float(totals.objective.sum() + at @ bounds.excess(totals.sizes, at))

    prices = bounds.admitted(prices)
    totals = measure(prices)
    step = None
    stalls = 0
    goal = _TOLERANCE * totals.sizes.mean()
    for _ in range(_MAX_PASSES):
        missed = miss(totals, prices)
        if missed <= goal or stalls > _MAX_STALLS:
            break
        if step is None:
            # The ridge keeps a step short where no row links two clusters, and vanishes near the
            # solution.
            longest = _STEP_IN_SPANS * totals.span + float(np.ptp(prices)) + _LEAST_STEP
            ridge = 0.0 if linear else missed / longest
            matrix = regularized(totals.system, ridge)
            step = newton_step(matrix, totals.sizes, prices, bounds) - prices
        proposed = bounds.admitted(prices + step)
        found = measure(proposed)
        gain = dual(found, proposed) - dual(totals, prices)
        magnitude = np.abs(totals.objective).sum() + np.abs(prices) @ np.abs(totals.sizes)
        # The dual's slope along the step, at both ends. Unlike the gain, it keeps its digits.
        rise = step @ bounds.excess(totals.sizes, np.where(prices == 0, proposed, prices))
        fall = step @ bounds.excess(found.sizes, np.where(proposed == 0, prices, proposed))
        if abs(gain) <= SUM_NOISE * magnitude:
            gain = float(rise + fall) / 2
        stalled = (np.abs(step) <= SUM_NOISE * np.abs(prices)).all() or rise <= 0
        stalls = stalls + 1 if stalled else 0
        if gain > 0:
            prices, totals, step = proposed, found, None
        elif rise > fall:  # Go back to where the two tangents meet.
            step = step * np.clip((gain - fall) / (rise - fall), *_SHORTENING)
        else:
            step = step / 2
    return prices, totals
