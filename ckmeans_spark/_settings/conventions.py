"""The few points on which a fit follows the library that its caller knows."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Conventions:
    """The habits of a surface. They are not those of a backend: either backend takes either."""

    default_k: int
    ordered: bool
    """Whether rows have an order. If so, samples are drawn by position, and the rows are solved
    in memory as they are. If not, all depends on their content, so any partitioning gives the same
    result."""
    tol_by_variance: bool
    """Whether `tol` is relative to the features' variance, and not a distance."""
    reseeds_given: bool
    """Whether an initial center that gets no rows moves. In the paper it stays."""


LIKE_MLLIB = Conventions(default_k=2, ordered=False, tol_by_variance=False, reseeds_given=False)
LIKE_SKLEARN = Conventions(default_k=8, ordered=True, tol_by_variance=True, reseeds_given=True)
