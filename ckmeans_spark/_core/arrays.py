"""Small tools for NumPy arrays.

Modules that the command line loads at its start write `import scipy`, and not `from scipy import`.
SciPy then loads each of its parts on first use, which halves the wait for `--help`.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from .types import Floats, Ints, Matrix

# Values in one temporary array: 1 MB of doubles stays in a core's L2 cache.
TILE_VALUES = 1 << 17
# A tile has at least this many rows, however wide they are, to repay the calls for it.
_MIN_TILE_ROWS = 16

# Keeps a divisor or the argument of a logarithm above zero, and is lost beside any real value.
TINY = 1e-300
# The relative error of a short sum or product of doubles: a few dozen times their last digit.
SUM_NOISE = 1e-14


def is_sparse(values: Matrix) -> bool:
    return not isinstance(values, np.ndarray) and bool(scipy.sparse.issparse(values))


def read_only(values: np.ndarray) -> np.ndarray:
    """Return a view that is read-only, as pandas' arrays are, so that a kernel compiles once."""
    view = values.view()
    view.flags.writeable = False
    return view


def pairwise(one: Floats, other: Floats, metric: str = "euclidean") -> Floats:
    """Return the distance from each row of `one` to each of `other`, by SciPy's name for it."""
    return np.asarray(scipy.spatial.distance.cdist(one, other, metric))


def ranks_within(groups: Ints, values: Floats | Ints) -> Ints:
    """Return the rank of each value among those of its group, from 0."""
    order = np.lexsort((values, groups))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def tiles(count: int, width: int, values: int = TILE_VALUES) -> Iterator[slice]:
    """Cut `count` rows of `width` values each into cache-sized runs."""
    step = max(_MIN_TILE_ROWS, values // max(1, width))
    return (slice(first, min(count, first + step)) for first in range(0, count, step))
