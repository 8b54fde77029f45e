"""A whole fit: the sample stage, then exact iterations on all rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic

from .._assignment.distributed import DistributedAssigner
from .._assignment.result import Assigner, Assignment
from .._bounds import Bounds
from .._progress import report
from .._rows import Rows
from .._settings import Options
from .._types import Floats
from .lloyd import Labels, Reseeding, Run, Stop, lloyd, updated_centers
from .search import Effort, search

_REHEARSALS = 2


@dataclass(frozen=True)
class Start:
    """Where the iterations on all rows begin, or begin again.

    `prices` are those of all rows at these centers, or of rows like them. `costs` are those of
    the iterations already done. Centers that are `given` are the user's own, and are iterated
    on exactly as in the paper.
    """

    centers: Floats
    prices: Floats | None = None
    costs: Sequence[float] = ()
    given: bool = False


@dataclass(frozen=True)
class Problem(Generic[Labels]):
    """`assigner` makes the assigner of all `rows` rows from starting prices, if there are any."""

    rows: int
    bounds: Bounds
    sample: Rows
    assigner: Callable[[Floats | None], Assigner[Labels]]


@dataclass(frozen=True)
class Plan:
    """Without a `start`, a search finds one. `save` is handed a `Start` before each update."""

    options: Options
    effort: Effort
    settled: Callable[[Floats], bool]
    start: Start | None = None
    save: Callable[[Start], None] | None = None


def fit_kmeans(problem: Problem[Labels], plan: Plan) -> Run[Labels]:
    options, start, partial = plan.options, plan.start, problem.sample.total < problem.rows
    if start is None:
        found = search(problem.sample, problem.bounds, problem.rows, options, plan.effort)
        assigner, centers = problem.assigner(found.prices), found.centers
        if partial and isinstance(assigner, DistributedAssigner):
            # The first updates only undo the sample's noise, which needs no exact assignment.
            for _ in range(min(options.max_iter, _REHEARSALS)):
                report("refining on all rows")
                centers = updated_centers(assigner.rehearse(centers), options.metric)
        start = Start(centers)
    else:
        assigner = problem.assigner(start.prices)
    # Only a search's own centers are re-seeded: the numbers of any others mean something.
    searched = options.initial_centers is None
    reseeding = Reseeding(problem.sample, problem.bounds.upper > 0) if searched else None
    return iterate(assigner, start, plan, partial, reseeding)


def iterate(
    assigner: Assigner[Labels],
    start: Start,
    plan: Plan,
    sampled: bool,
    reseeding: Reseeding | None = None,
) -> Run[Labels]:
    """Run the iterations on all rows, which are `sampled` if the driver holds only some."""
    options = plan.options

    def observe(last: Assignment[Labels], costs: list[float]) -> None:
        if plan.save is not None:
            plan.save(Start(last.centers, last.prices, costs[:-1], start.given))
        report("clustering", len(costs) - 1, options.max_iter, last.cost)

    min_gain = plan.effort.min_gain if sampled and options.tol and not start.given else 0.0
    stop = Stop(options.max_iter, plan.settled, min_gain, noisy=options.graded)
    return lloyd(assigner, start.centers, options.metric, stop, reseeding, observe, start.costs)
