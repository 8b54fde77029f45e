"""A whole fit: the sample stage, then exact iterations on all rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from .._assignment.result import Assigner
from .._bounds import Bounds
from .._rows import Rows
from .._settings import Options
from .._types import Floats
from .lloyd import Labels, Reseeding, Run, Stop, lloyd
from .search import Effort, search


@dataclass(frozen=True)
class Problem(Generic[Labels]):
    """`assigner` makes the assigner of all `rows` rows from starting prices, if there are any."""

    rows: int
    bounds: Bounds
    sample: Rows
    assigner: Callable[[Floats | None], Assigner[Labels]]


def fit_kmeans(
    problem: Problem[Labels],
    options: Options,
    centers: Floats | None,
    effort: Effort,
    settled: Callable[[Floats], bool],
) -> Run[Labels]:
    """Fit from `centers`, in the metric's working space, or else from a search on the sample."""
    prices, reseeding, min_gain = None, None, 0.0
    if centers is None:
        partial = problem.sample.total < problem.rows
        found = search(problem.sample, problem.bounds, problem.rows, options, effort, partial)
        centers, prices = found.centers, found.prices
        reseeding = Reseeding(problem.sample, problem.bounds.upper > 0)
        min_gain = effort.min_gain if partial and options.tol else 0.0
    stop = Stop(options.max_iter, settled, min_gain)
    return lloyd(problem.assigner(prices), centers, options.metric, stop, reseeding, "clustering")
