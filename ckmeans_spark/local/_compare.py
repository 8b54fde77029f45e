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


@dataclass(frozen=True)
class PrototypeDistance:
    """`matching[i, j]` rows of the first clustering's cluster i go to the second's cluster j."""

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
    centers_a, centers_b : arrays of shape (k_a, d) and (k_b, d)
    sizes_a, sizes_b : arrays of shape (k_a,) and (k_b,)
    method : "quadratic" or "transport"
        "quadratic" is the least ``sum(u**2 * |a - b|**2)``, as in section 6 of Höppner and
        Klawonn; entries of u can be negative. "transport" is the earth mover's distance, the
        least ``sum(u * |a - b|) / sum(u)`` over u >= 0: how far the average row's center moved.

    Examples
    --------
    >>> found = prototype_distance([[0], [10]], [3, 1], [[0], [10]], [1, 1], "transport")
    >>> found.distance, found.matching.tolist()
    (2.5, [[2.0, 1.0], [0.0, 1.0]])
    """
    with spelled(str):
        one_of(*METHODS)("method", method)
    (first, supplies) = _checked(centers_a, sizes_a, "a")
    (second, demands) = _checked(centers_b, sizes_b, "b")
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
    if not (np.abs(points) <= 1e100).all():
        raise InputError(f"centers_{side} has a value that is not finite. Correct it.")
    if not ((masses >= 0) & (masses < np.inf)).all() or not masses.any():
        raise InputError(
            f"sizes_{side} is {str(masses)[:80]}, but sizes must be finite, 0 or more, and not "
            "all 0. Correct them."
        )
    return points, masses


def _quadratic(costs: Floats, supplies: Floats, demands: Floats) -> Floats:
    """Equations 14 to 16. Coinciding centers get a tiny cost, which gives the equations' limit."""
    typical = np.median(costs[costs > 0]) if costs.any() else 1.0
    ease = 0.5 / np.maximum(costs.T / typical, 1e-12)
    toward = ease / ease.sum(axis=0)
    matrix, found = regularized(system(ease, toward)), toward * supplies
    for _ in range(4 * (len(demands) > 1)):  # Later rounds only remove rounding.
        found += shifted(ease, toward, np.linalg.solve(matrix, found.sum(axis=1) - demands))
    return np.where(np.abs(found) < 1e-11 * supplies.max(), 0.0, found).T


def _transport(costs: Floats, supplies: Floats, demands: Floats) -> Floats:
    """Solve it as an assignment of whole units, so small that rounding to them is harmless."""
    unit = 2.0 ** (np.ceil(np.log2(supplies.sum())) - 46)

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
