"""A whole fit: the sample stage, then exact iterations on all rows."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from .._assignment.distributed import DistributedAssigner
from .._assignment.result import Assigner, Assignment
from .._assignment.terms import STRAYS
from .._constraints.setup import Planner, Setup
from .._errors import PackingError, RowsAtFault
from .._options import Options
from .._progress import report
from .._rows import Rows
from .._types import Floats
from .bisecting import leaf_centers
from .clusters import Part
from .lloyd import Labels, Reseeding, Run, Stop, lloyd, updated_centers
from .search import Effort, search
from .seeding import suited
from .stopping import Settled

log = logging.getLogger(__name__)

Result = TypeVar("Result")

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
    """`assigner` makes the assigner of all rows, which send `total`, from starting prices if any.

    `whole` makes one from it that splits no load.
    """

    total: int
    sample: Rows
    assigner: Callable[[Floats | None], Assigner[Labels]]
    whole: Callable[[Any], Assigner[Labels]]


@dataclass(frozen=True)
class Plan:
    """Without a `start`, a search finds one. `save` is handed a `Start` before each update."""

    setup: Setup
    effort: Effort
    settled: Settled
    start: Start | None = None
    save: Callable[[Start], None] | None = None


def with_enough_clusters(
    planner: Planner, options: Options, default: int, attempt: Callable[[int, bool], Result]
) -> Result:
    """Call `attempt` with k, and whether it is the first try.

    A k that follows from the maximum holds the total load, but whole rows may need more clusters.
    """
    planner.check_loads()
    first = k = planner.cluster_count(default)
    capped = options.sizes.max_size is not None or options.sizes.max_share is not None
    failed, found = k - 1, None
    while found is None or failed + 1 < found[0]:  # Step up ever faster, and then halve back.
        try:
            found = k, attempt(k, k == first)
        except PackingError:
            if found is None and (
                options.k is not None or not capped or k >= min(2 * first, planner.rows)
            ):
                raise
            log.info("Whole rows do not fit into %d clusters; trying more.", k)
            failed = k
        k = (failed + found[0]) // 2 if found else min(planner.rows, k + max(1, (k - first) // 2))
    return found[1]


def fit_kmeans(problem: Problem[Labels], plan: Plan) -> Run[Labels]:
    setup, start, sampled = plan.setup, plan.start, problem.sample.total < problem.total
    options, objective, anchors = setup.options, setup.objective, setup.objective.anchors
    if options.algorithm == "bisecting":
        last = problem.assigner(None).assign(
            leaf_centers(problem.sample, problem.total, setup.bounds, options)
        )
        return Run(last, [last.cost], True)
    if start is None and not sampled and anchors is not None and anchors.known.all():
        start = Start(suited(problem.sample, anchors.centers, objective))
    if start is None:
        found = search(problem.sample, setup, problem.total, plan.effort)
        assigner, centers = problem.assigner(found.prices), found.centers
        if sampled and isinstance(assigner, DistributedAssigner):
            # The first updates only undo the sample's noise, which needs no exact assignment.
            for _ in range(min(options.max_iter, _REHEARSALS)):
                report("refining on all rows")
                centers = updated_centers(assigner.rehearse(centers), objective)
        start = Start(centers)
    else:
        assigner = problem.assigner(start.prices)
        if len(start.centers) < setup.bounds.k:
            start = replace(start, centers=objective.padded(start.centers))
    run = iterate(
        assigner, start, plan, sampled, Reseeding.of(problem.sample, setup.bounds, objective)
    )
    if setup.unit is not None and setup.bounds.can_bind(problem.total):
        report("rounding to whole rows")
        done = len(run.costs) - 1
        stop = Stop(done if sampled else options.max_iter, plan.settled, 1e-3)
        whole = lloyd(
            problem.whole(assigner), run.last.centers, objective, stop, earlier=run.costs[:-1]
        )
        run = replace(whole, converged=run.converged)
    check_placed(run.last, setup)
    return run


def assign_once(problem: Problem[Labels], setup: Setup, part: Part) -> Run[Labels]:
    """Assign the rows to a model's centers, starting from its prices."""
    assigner = problem.assigner(part.engine_prices(setup))
    if setup.unit is not None and setup.bounds.can_bind(problem.total):
        assigner = problem.whole(assigner)
    try:
        last = assigner.assign(setup.objective.padded(part.points(setup.options.metric)))
    except PackingError as error:
        hint = "To label rows without bounds, set <<assignMode>> to 'priced'."
        raise PackingError(f"{error.template} {hint}") from None
    check_placed(last, setup)
    return Run(last, [last.cost], True)


def check_placed(found: Assignment[Labels], setup: Setup) -> None:
    """Raise `RowsAtFault` if the assignment has strays."""
    given = setup.options.constraints
    if given.max_radius is None or not (count := round(found.totals.counts[:, STRAYS].sum())):
        return
    assert found.members is not None
    rows, owners, clusters, _ = found.members()
    strays = setup.objective.costs(found.centers).strays(rows, owners, clusters)
    cure = (
        "raise <<maxOutliers>>" if given.has_outliers else "allow outliers by <<outlierDistance>>"
    )
    raise RowsAtFault(
        f"{{rows}} cannot be placed within <<maxRadius>>={given.max_radius:g} of a center, at the "
        "best centers found and within the bounds. Raise the radius or <<k>>, loosen the bounds, "
        f"or {cure}.",
        rows.keys[owners[strays]][:100],
        count,
    )


def iterate(
    assigner: Assigner[Labels],
    start: Start,
    plan: Plan,
    sampled: bool,
    reseeding: Reseeding | None = None,
) -> Run[Labels]:
    """Run the iterations on all rows, which are `sampled` if the driver holds only some."""
    options = plan.setup.options

    def observe(last: Assignment[Labels], costs: list[float]) -> None:
        if plan.save is not None:
            plan.save(Start(last.centers, last.prices, costs[:-1], start.given))
        report("clustering", len(costs) - 1, options.max_iter, last.cost)

    min_gain = plan.effort.min_gain if sampled and options.tol and not start.given else 0.0
    stop = Stop(options.max_iter, plan.settled, min_gain, noisy=options.graded)
    return lloyd(
        assigner, start.centers, plan.setup.objective, stop, reseeding, observe, start.costs
    )
