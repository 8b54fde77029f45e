"""When and why the iterations end, with the two meanings of `tol`."""

from collections.abc import Callable
from enum import StrEnum

import numpy as np
from sklearn.utils.sparsefuncs import mean_variance_axis

from .._metrics import squared_norms
from .._rows import Rows
from .._types import Floats

Settled = Callable[[Floats], bool]
StopRule = Callable[[Rows, float], Settled]


class StopReason(StrEnum):
    """Why a run ended, from the best reason to the worst."""

    UNCHANGED = "unchanged"
    """An update left the centers, or their cost, as they were. Or no update was due."""
    TOLERANCE = "tol"
    SMALL_GAIN = "small_gain"
    MAX_ITER = "max_iter"
    ABANDONED = "abandoned"
    """A trial of the search fell too slowly to beat the best one. No fit ends this way."""
    COST_ROSE = "cost_rose"
    """An approximate step raised the cost, so the result is the one before it."""
    ROUNDING_FAILED = "rounding_failed"
    """Whole rows did not fit at the next centers, so the result is the one before them."""

    @property
    def converged(self) -> bool:
        return self in (StopReason.UNCHANGED, StopReason.TOLERANCE, StopReason.SMALL_GAIN)

    @staticmethod
    def worst(*reasons: "StopReason") -> "StopReason":
        return max(reasons, key=list(StopReason).index)


def by_largest_shift(rows: Rows, tol: float) -> Settled:
    """MLlib's rule, with `tol` shrunk by the typical distance between rows if that is under 1."""
    some = rows.take(np.linspace(0, len(rows) - 1, min(len(rows), 1000)).astype(int))
    others = np.random.default_rng(0).permutation(len(some))
    distances = squared_norms(some.values - some.values[others])
    limit = tol**2 * min(1.0, np.median(distances[distances > 0]) if distances.any() else 1.0)
    return lambda shifts: bool(shifts.max() < limit)


def by_variance(rows: Rows, tol: float) -> Settled:
    """scikit-learn's rule, with the mean variance of the features from a few thousand rows."""
    limit = tol * _variance(rows.take(slice(None, None, len(rows) // 4096 + 1))) if tol else 0.0
    return lambda shifts: bool(shifts.sum() < limit)


def _variance(some: Rows) -> float:
    if some.is_sparse:
        return float(mean_variance_axis(some.values.astype(np.float64), axis=0)[1].mean())
    # One far row would otherwise end the fit at once, so the farthest hundredth is left out.
    distances = ((some.values - np.median(some.values, axis=0)) ** 2).sum(axis=1)
    near = distances <= np.quantile(distances, 0.99, method="lower")
    return float(some.values[near].var(axis=0, dtype=np.float64).mean())
