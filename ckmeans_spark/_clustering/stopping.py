"""The two meanings of `tol`. Each makes a test of the centers' squared shifts from some rows."""

from collections.abc import Callable

import numpy as np

from .._core.rows import Rows
from .._core.types import Floats
from .._metrics import squared_norms
from .._settings.options import Options

Settled = Callable[[Floats], bool]

# Only the scale of the data matters to `tol`, and this many rows give it.
_DISTANCE_ROWS = 1000
_VARIANCE_ROWS = 4096
# Wide rows give the variance from fewer, with about this many values.
_VARIANCE_VALUES = 1 << 19
_MIN_VARIANCE_ROWS = 100
# One far row would end the fit at once, so only this share of the rows, the nearest, gives the
# variance.
_NEAR_SHARE = 0.99


def tolerance_test(rows: Rows, options: Options) -> Settled:
    """Return the test that `tol` stands for on the surface that was called."""
    rule = by_variance if options.conventions.tol_by_variance else by_largest_shift
    return rule(rows, options.tol)


def by_largest_shift(rows: Rows, tol: float) -> Settled:
    """MLlib's rule, with `tol` shrunk by the typical distance between rows if that is under 1."""
    some = rows.take(np.linspace(0, len(rows) - 1, min(len(rows), _DISTANCE_ROWS)).astype(int))
    others = np.random.default_rng(0).permutation(len(some))
    distances = squared_norms(some.values - some.values[others])
    typical = np.median(distances[distances > 0]) if distances.any() else 1.0
    limit = tol**2 * min(1.0, typical)
    return lambda shifts: bool(shifts.max() < limit)


def by_variance(rows: Rows, tol: float) -> Settled:
    """scikit-learn's rule, with the mean variance of the features from a few thousand rows."""
    count = min(_VARIANCE_ROWS, max(_MIN_VARIANCE_ROWS, _VARIANCE_VALUES // rows.stored_width))
    some = slice(None, None, len(rows) // count + 1)
    limit = tol * _variance(rows.take(some)) if tol else 0.0
    return lambda shifts: bool(shifts.sum() < limit)


def _variance(some: Rows) -> float:
    if some.is_sparse:
        means = some.values.astype(np.float64).mean(axis=0)
        return max(0.0, float(squared_norms(some.values).mean() - means @ means) / some.width)
    distances = ((some.values - np.median(some.values, axis=0)) ** 2).sum(axis=1)
    near = distances <= np.quantile(distances, _NEAR_SHARE, method="lower")
    return float(some.values[near].var(axis=0, dtype=np.float64).mean())
