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

_MAX_COST = 1e250


@dataclass(frozen=True)
class AssignResult:
    """Row i joins cluster `labels[i]`, one that minimizes `costs[i] + prices`.

    A cluster with a positive price is full, and one with a negative price is at its minimum.
    `lower_bound` is the dual value of the prices, which no assignment within the bounds beats.
    """

    labels: Ints
    cost: float
    prices: Floats
    lower_bound: float


def assign(
    costs: ArrayLike, size_min: PerCluster = None, size_max: PerCluster = None
) -> AssignResult:
    """Assign each row to one column at the least total cost, within bounds on the columns.

    Parameters
    ----------
    costs : array of shape (n, k)
        The cost of each pair, of any sign. ``inf`` forbids a pair.
    size_min, size_max : int, list of k ints or None
        The fewest and the most rows of each column.

    Examples
    --------
    >>> result = assign([[1, 81], [4, 144]], size_max=1)
    >>> result.labels.tolist(), result.cost
    ([1, 0], 85.0)
    """
    matrix = _checked(costs)
    rows, k = matrix.shape
    with spelled(array_name), threads():
        bounds = Options.of({"minSize": size_min, "maxSize": size_max}).sizes.resolve(k, rows)
        table = MatrixTable(matrix, np.ones(rows, np.int64))
        shortlist = tidied(
            table, bounds, solve(table, bounds, CandidateArcs.blank(rows, np.zeros(k + 1)))
        )
    placed, _, gap = placement_and_gap(shortlist, bounds)
    cost = float(matrix[placed.rows, placed.clusters].sum())
    prices = shortlist.prices[:-1] - shortlist.prices[-1]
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
