"""The prices at which membership sums meet their bounds, by Newton's method on the dual.

The dual of the membership step is concave in the k prices. Its gradient is the sizes less their
bounds, and its Hessian is minus the matrix of equation 12, so one pass gives both. With negative
memberships allowed it is quadratic, and the first step is the paper's closed form. Otherwise a
row's part of the matrix covers only the clusters that it belongs to, and a few steps are needed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.types import Floats
from .totals import MembershipTotals

# Sums are met to this fraction of the mean size, a few digits above their rounding.
_TOLERANCE = 1e-11
_MAX_PASSES = 100


@dataclass(frozen=True)
class SumBounds:
    """The least and the greatest membership sum of each cluster, infinite where there is none."""

    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, lower: Floats, upper: Floats, total: float) -> "SumBounds":
        """Drop the bounds that cannot bind, and close up those that leave no play."""
        if upper.sum() <= total * (1 + 1e-14):
            return cls(upper, upper)
        if lower.sum() >= total * (1 - 1e-14):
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
        return np.where(np.isfinite(np.where(prices > 0, self.upper, self.lower)), prices, 0)

    def excess(self, sizes: Floats, prices: Floats) -> Floats:
        """Return how far the sizes lie from those that the prices call for."""
        free = sizes.clip(self.lower, self.upper)
        return sizes - np.where(prices > 0, self.upper, np.where(prices < 0, self.lower, free))


def newton_step(matrix: Floats, sizes: Floats, prices: Floats, limits: SumBounds) -> Floats:
    """Return the best prices if the sizes fall by `matrix`, positive definite, as they rise.

    This is figure 9 of the paper as an active-set method. It pins the clusters that break a
    bound, and also releases a pinned one whose price would change sign. That settles the case
    where the pinned sizes do not add up: all prices then run one way until one reaches zero.
    """
    fixed, found = limits.lower == limits.upper, prices.copy()
    signs, slack = np.sign(found), 0.1 * _TOLERANCE * np.abs(sizes).mean()
    for _ in range(20 * len(prices) + 20):
        pinned = fixed | (signs != 0)
        current = sizes - matrix @ (found - prices)
        step = np.zeros_like(found)
        step[pinned] = np.linalg.solve(
            matrix[np.ix_(pinned, pinned)],
            (current - np.where(signs > 0, limits.upper, limits.lower))[pinned],
        )
        crossing = np.flatnonzero(~fixed & (signs * (found + step) < 0))
        if len(crossing):
            fractions = -found[crossing] / step[crossing]
            found += fractions.min() * step
            released = crossing[fractions.argmin()]
            found[released] = signs[released] = 0
            continue
        found += step
        current -= matrix @ step
        broken = (current > limits.upper + slack) * 1 - (current < limits.lower - slack)
        if not broken[~pinned].any():
            break
        signs[~pinned] = broken[~pinned]
    return found - np.median(found) if fixed.all() else limits.admitted(found)


def regularized(matrix: Floats, ridge: float = 0.0) -> Floats:
    """Make the system solvable: with every cluster pinned it has rank k - 1, or less."""
    diagonal = np.diag(matrix)
    return (matrix + matrix.T) / 2 + np.diag(1e-13 * diagonal + ridge + 1e-300)


def settle(
    measure: Callable[[Floats], MembershipTotals], limits: SumBounds, prices: Floats, linear: bool
) -> tuple[Floats, MembershipTotals]:
    """Improve `prices` until the sizes that `measure` finds meet the limits, or stop improving."""

    def miss(tally: MembershipTotals, at: Floats) -> float:
        return float(np.abs(limits.excess(tally.sizes, at)).max())

    def dual(tally: MembershipTotals, at: Floats) -> float:
        return float(tally.objective.sum() + at @ limits.excess(tally.sizes, at))

    prices = limits.admitted(prices)
    tally, step, stalls = measure(prices), None, 0
    goal = _TOLERANCE * tally.sizes.mean()
    for _ in range(_MAX_PASSES):
        missed = miss(tally, prices)
        if missed <= goal or stalls > 3:
            break
        if step is None:
            # No two prices need differ by much more than the greatest cost. This ridge keeps a
            # step that short where no row links two clusters, and vanishes near the solution.
            ridge = 0.0 if linear else missed / (4 * tally.span + float(np.ptp(prices)) + 1e-200)
            matrix = regularized(tally.system, ridge)
            step = newton_step(matrix, tally.sizes, prices, limits) - prices
        proposed = limits.admitted(prices + step)
        found = measure(proposed)
        gain = dual(found, proposed) - dual(tally, prices)
        noise = 1e-14 * (np.abs(tally.objective).sum() + np.abs(prices) @ np.abs(tally.sizes))
        # The dual's slope along the step, at both ends. Unlike the gain, it keeps its digits.
        rise = step @ limits.excess(tally.sizes, np.where(prices == 0, proposed, prices))
        fall = step @ limits.excess(found.sizes, np.where(proposed == 0, prices, proposed))
        if abs(gain) <= noise:
            gain = float(rise + fall) / 2
        stalls = stalls + 1 if (np.abs(step) <= 1e-14 * np.abs(prices)).all() or rise <= 0 else 0
        if gain > 0:
            prices, tally, step = proposed, found, None
        else:  # Go back to where the two tangents meet.
            step = step * (
                np.clip((gain - fall) / (rise - fall), 1e-3, 0.7) if rise > fall else 0.5
            )
    return prices, tally
