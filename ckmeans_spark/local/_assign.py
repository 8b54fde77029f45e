"""The optimal size-bounded assignment for any matrix of costs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._assignment.in_memory.assigner import placement_and_gap, tidied
from .._assignment.in_memory.candidates import CandidateArcs
from .._assignment.in_memory.solver import solve
from .._assignment.in_memory.tables import MatrixTable
from .._constraints.size import PerCluster
from .._core.errors import InfeasibleError, InputError, spelled
from .._core.threads import threads
from .._core.types import Floats, Ints
from .._settings.options import Options
from ._spelling import array_name

# Sums of costs and prices up to this size stay clear of 1e300, which the solver takes for infinity.
_MAX_COST = 1e250


@dataclass(frozen=True)
class AssignResult:
    """An optimal assignment of rows to clusters, with the prices that prove it.

    This is what `assign` returns.

    Attributes
    ----------
    labels : ndarray of shape (n,)
        The cluster of each row. That of row i minimizes ``costs[i] + prices``.
    cost : float
        The total cost of the assignment.
    prices : ndarray of shape (k,)
        The dual value of each cluster's bounds. A cluster with a positive price is at its
        maximum, and one with a negative price is at its minimum. Where a range of prices is
        optimal, these are at its end nearest zero.
    lower_bound : float
        The dual value of the prices. No assignment within the bounds costs less. It equals `cost`
        up to rounding.

    Examples
    --------
    Both rows prefer cluster 0, so it is full and has the higher price.

    >>> from ckmeans_spark.local import assign
    >>> result = assign([[1, 81], [4, 144]], size_max=[1, 2])
    >>> result.prices.tolist()
    [80.0, 0.0]
    >>> result.cost, result.lower_bound
    (85.0, 85.0)
    """

    labels: Ints
    cost: float
    prices: Floats
    lower_bound: float


def assign(
    costs: ArrayLike, size_min: PerCluster = None, size_max: PerCluster = None
) -> AssignResult:
    """Assign each row to one cluster at the least total cost, within bounds on the sizes.

    This is the assignment step of constrained k-means, for costs that you work out yourself.
    It solves the min-cost flow exactly, and moves no centers.

    Parameters
    ----------
    costs : array-like of shape (n, k)
        The cost of putting each row in each cluster, of any sign. ``inf`` forbids a pair.
    size_min : int, list of k ints or None, default=None
        The fewest rows of each cluster. None, also as an entry of a list, sets no minimum.
    size_max : int, list of k ints or None, default=None
        The most rows of each cluster. None, also as an entry of a list, sets no maximum.

    Returns
    -------
    AssignResult
        The labels and their cost, with the prices and the lower bound that prove them optimal.

    Raises
    ------
    InputError
        If `costs` is not a 2-D array with at least one entry, if a cost is NaN, ``-inf`` or above
        1e250 in size, or if a bound is not valid. It is a `ValueError`.
    InfeasibleError
        If no assignment meets the bounds without a forbidden pair. It is an `InputError`.

    Examples
    --------
    Only one row fits in cluster 0, and the second would lose more by leaving it.

    >>> from ckmeans_spark.local import assign
    >>> result = assign([[1, 81], [4, 144]], size_max=1)
    >>> result.labels.tolist(), result.cost
    ([1, 0], 85.0)
    """
    matrix = _checked(costs)
    rows, k = matrix.shape
    with spelled(array_name), threads():
        bounds = Options.of({"minSize": size_min, "maxSize": size_max}).sizes.resolve(k, rows)
        table = MatrixTable(matrix, np.ones(rows, np.int64))
        blank = CandidateArcs.blank(rows, np.zeros(k + 1))
        candidates = tidied(table, bounds, solve(table, bounds, blank))
    placed, _, gap = placement_and_gap(candidates, bounds)
    cost = float(matrix[placed.rows, placed.clusters].sum())
    prices = candidates.prices[:-1] - candidates.prices[-1]
    return AssignResult(placed.per_copy(), cost, prices, cost - gap)


def _checked(costs: ArrayLike) -> Floats:
    matrix = np.asarray(costs, np.float64)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(
            f"costs has shape {matrix.shape}, but needs a row for each item and a column for "
            "each cluster. Give a 2-D array with at least one of each."
        )
    allowed = np.abs(matrix) <= _MAX_COST
    bad = ~allowed & (matrix != np.inf)
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"costs[{row}, {column}] is {matrix[row, column]}, but a cost is a number of size at "
            f"most {_MAX_COST:g}. Use inf to forbid a pair."
        )
    homeless = np.flatnonzero(~allowed.any(axis=1))
    if len(homeless):
        raise InfeasibleError(
            f"Every cost of row {homeless[0]} is inf, but each row must join a cluster. "
            "Allow it one, or drop the row."
        )
    return matrix
