"""The distance between two clusterings, from their centers and sizes alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from .._assignment.in_memory.candidates import CandidateArcs
from .._assignment.in_memory.solver import solve
from .._assignment.in_memory.tables import MatrixTable
from .._core.bounds import Bounds
from .._core.errors import InputError, spelled
from .._core.threads import threads
from .._core.types import Floats, Ints
from .._core.values import one_of
from .._memberships.prices import regularized
from .._memberships.rules import shifted, system

METHODS = ("quadratic", "transport")

# The square of a coordinate up to this size stays well within a double.
_MAX_COORDINATE = 1e100
# The most characters of an array that an error quotes.
_QUOTED_CHARACTERS = 80
# Coinciding centers get this share of the typical cost, which gives the equations' limit.
_LEAST_COST = 1e-12
# One round solves the quadratic matching. The others only remove rounding.
_ROUNDS = 4
# An entry under this share of the largest size is rounding, and is returned as 0.
_LEAST_ENTRY = 1e-11
# The transport cuts the total size into about 2^46 units, which a double still counts exactly.
_UNIT_BITS = 46


@dataclass(frozen=True)
class PrototypeDistance:
    """The distance between two clusterings, with the matching of clusters that gives it.

    This is what `prototype_distance` returns.

    Attributes
    ----------
    distance : float
        The distance by the method that was asked for. It is 0, up to rounding, for clusterings
        with the same centers and sizes in any order.
    matching : ndarray of shape (k_a, k_b)
        ``matching[i, j]`` rows of the first clustering's cluster i go to the second's cluster j.
        Entries need not be whole, and with the quadratic method they can be negative.

    Examples
    --------
    >>> from ckmeans_spark.local import prototype_distance
    >>> found = prototype_distance([[0], [10]], [2, 2], [[11], [1]], [2, 2], "transport")
    >>> found.distance
    1.0
    >>> found.matching.argmax(axis=1).tolist()
    [1, 0]
    """

    distance: float
    matching: Floats


def prototype_distance(
    centers_a: ArrayLike,
    sizes_a: ArrayLike,
    centers_b: ArrayLike,
    sizes_b: ArrayLike,
    method: str = "quadratic",
) -> PrototypeDistance:
    """Match two sets of centers with sizes, and measure how far apart they are.

    The second sizes are first scaled to the total of the first. The matching u has row sums
    `sizes_a` and column sums `sizes_b`.

    Parameters
    ----------
    centers_a : array-like of shape (k_a, d)
        The centers of the first clustering.
    sizes_a : array-like of shape (k_a,)
        The size of each of its clusters: rows, loads or membership sums.
    centers_b : array-like of shape (k_b, d)
        The centers of the second clustering, with the same features. Their number may differ.
    sizes_b : array-like of shape (k_b,)
        The size of each of its clusters. Only their proportions matter.
    method : {"quadratic", "transport"}, default="quadratic"
        "quadratic" is the least ``sum(u**2 * |a - b|**2)``, as in section 6 of Höppner and
        Klawonn; entries of u can be negative. "transport" is the earth mover's distance, the
        least ``sum(u * |a - b|) / sum(u)`` over u >= 0: how far the average row's center moved.

    Returns
    -------
    PrototypeDistance
        The distance, and the matching u.

    Raises
    ------
    InputError
        If the shapes do not agree, a center is not finite, a size is negative or not finite, all
        sizes of one clustering are 0, or the method is unknown. It is a `ValueError`.

    Examples
    --------
    One row in four must travel from 0 to 10, which is 2.5 on average.

    >>> from ckmeans_spark.local import prototype_distance
    >>> found = prototype_distance([[0], [10]], [3, 1], [[0], [10]], [1, 1], "transport")
    >>> found.distance, found.matching.tolist()
    (2.5, [[2.0, 1.0], [0.0, 1.0]])
    """
    with spelled(str):
        one_of(*METHODS)("method", method)
    first, supplies = _checked(centers_a, sizes_a, "a")
    second, demands = _checked(centers_b, sizes_b, "b")
    if first.shape[1] != second.shape[1]:
        raise InputError(
            f"centers_a has {first.shape[1]} features and centers_b {second.shape[1]}. Give both "
            "the same features, in the same order."
        )
    demands = demands * (supplies.sum() / demands.sum())
    costs = cdist(first, second, "sqeuclidean" if method == "quadratic" else "euclidean")
    if method == "quadratic":
        matching = _quadratic(costs, supplies, demands)
        return PrototypeDistance(float((matching**2 * costs).sum()), matching)
    matching = _transport(costs, supplies, demands)
    return PrototypeDistance(float((matching * costs).sum() / supplies.sum()), matching)


def _checked(centers: ArrayLike, sizes: ArrayLike, side: str) -> tuple[Floats, Floats]:
    points, masses = np.asarray(centers, np.float64), np.asarray(sizes, np.float64)
    if points.ndim != 2 or not points.size or masses.shape != points.shape[:1]:
        raise InputError(
            f"centers_{side} has shape {points.shape} and sizes_{side} {masses.shape}. Give one "
            "row of features and one size for each cluster."
        )
    if not (np.abs(points) <= _MAX_COORDINATE).all():
        raise InputError(f"centers_{side} has a value that is not finite. Correct it.")
    if not ((masses >= 0) & (masses < np.inf)).all() or not masses.any():
        raise InputError(
            f"sizes_{side} is {str(masses)[:_QUOTED_CHARACTERS]}, but sizes must be finite, 0 or "
            "more, and not all 0. Correct them."
        )
    return points, masses


def _quadratic(costs: Floats, supplies: Floats, demands: Floats) -> Floats:
    """Return the matching of equations 14 to 16: a membership step with the sums fixed."""
    typical = np.median(costs[costs > 0]) if costs.any() else 1.0
    ease = 0.5 / np.maximum(costs.T / typical, _LEAST_COST)
    toward = ease / ease.sum(axis=0)
    matrix = regularized(system(ease, toward))
    found = toward * supplies
    for _ in range(_ROUNDS if len(demands) > 1 else 0):
        prices = np.linalg.solve(matrix, found.sum(axis=1) - demands)
        found += shifted(ease, toward, prices)
    return np.where(np.abs(found) < _LEAST_ENTRY * supplies.max(), 0.0, found).T


def _transport(costs: Floats, supplies: Floats, demands: Floats) -> Floats:
    """Solve it as an assignment of whole units, so small that rounding to them is harmless."""
    unit = 2.0 ** (np.ceil(np.log2(supplies.sum())) - _UNIT_BITS)

    def whole(sizes: Floats) -> Ints:
        return np.rint(sizes / unit).astype(np.int64)

    copies, wanted = whole(supplies), whole(demands)
    wanted[wanted.argmax()] += copies.sum() - wanted.sum()
    kept = np.flatnonzero(copies)
    blank = CandidateArcs.blank(len(kept), np.zeros(len(wanted) + 1))
    with threads():
        arcs = solve(MatrixTable(costs[kept], copies[kept]), Bounds(wanted, wanted), blank).arcs
    matching = np.zeros_like(costs)
    matching[kept[arcs.row], arcs.cluster] = arcs.flow * unit
    return matching
