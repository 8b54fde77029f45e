"""The two meanings of `tol`. Each makes a test of the centers' squared shifts from some rows."""

from collections.abc import Callable

import numpy as np
from sklearn.utils.sparsefuncs import mean_variance_axis

from .._core.rows import Rows
from .._core.types import Floats
from .._metrics import squared_norms
from .._settings.options import Options

Settled = Callable[[Floats], bool]


def tolerance_test(rows: Rows, options: Options) -> Settled:
    rule = by_variance if options.conventions.tol_by_variance else by_largest_shift
    return rule(rows, options.tol)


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
