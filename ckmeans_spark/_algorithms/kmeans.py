"""A whole fit: the sample stage, then exact iterations on all rows."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from .._assignment.distributed import DistributedAssigner
from .._assignment.result import Assigner, Assignment
from .._assignment.terms import STRAYS
from .._blocks.protocol import Blocks
from .._constraints.setup import Planner, Setup
from .._errors import InfeasibleError, PackingError, Uncovered
from .._options import Options
from .._progress import report
from .._rows import Rows
from .._types import Floats
from .bisecting import leaf_centers
from .clusters import Part
from .covers import count_apart, covering_centers, fewest_covering
from .limits import MAX_K
from .lloyd import Labels, Reseeding, Run, Stop, lloyd, updated_centers
from .sampling import draw_sample
from .search import Effort, search
from .seeding import anchored, suited
from .stopping import Settled, StopReason

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_REHEARSALS = 2
# Each try is a whole run. A later one also covers the rows that the ones before it left out.
_COVERING_TRIES = 4
# The rows on which the k that a radius needs is first estimated.
_COVERED_ROWS = 5000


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
    blocks: Blocks, options: Options, default: int, attempt: Callable[[Planner, int, bool], Result]
) -> Result:
    """Call `attempt` with k, and whether it is the first try.

    A k that follows from the maximum holds the total load, but whole rows may need more clusters.
    Likewise, a k that covers a sample within the radius may not cover all rows.
    """
    planner, given = Planner(blocks, options), options.constraints
    planner.check_loads()
    by_radius = options.k is None and given.max_radius is not None and not given.has_outliers
    by_maximum = options.k is None and options.sizes.has_maximum
    first = planner.cluster_count(1 if by_radius else default)
    most = min(2 * first, planner.rows) if by_maximum else first
    if by_radius:
        sample = draw_sample(blocks, _COVERED_ROWS, options.seed, options.metric)
        first, most = max(first, fewest_covering(sample, options)), min(planner.rows, MAX_K)

    k, failed, found, failure = first, first - 1, None, None
    while found is None or failed + 1 < found[0]:  # Step up ever faster, and then halve back.
        try:
            found = k, attempt(planner, k, k == first)
        except (PackingError, Uncovered) as error:
            if found is None and k >= most:
                raise
            log.info("The rows do not fit into %d clusters; trying more.", k)
            failed, failure = k, error
        except InfeasibleError as error:  # The minimums rule out this many clusters.
            raise failure or error from None
        k = (failed + found[0]) // 2 if found else min(most, k + max(1, (k - first) // 2))
    return found[1]


def fit_kmeans(problem: Problem[Labels], plan: Plan) -> Run[Labels]:
    """Fit the centers. Raise `Uncovered` if no way is found to keep all rows within the radius."""
    setup, run = plan.setup, _fit_from(problem, plan)
    anchors, witnesses = setup.objective.anchors, problem.sample
    if not _stray_count(run.last, setup):
        return run
    given = plan.start is not None and plan.start.given
    rng = np.random.default_rng([setup.options.seed, 2])
    for _ in range(0 if given or not setup.options.max_iter else _COVERING_TRIES):
        # Means crowd where the rows are, and a sample misses far ones. Start from a cover of both.
        assert run.last.members is not None
        if problem.sample.total < problem.total:
            witnesses = Rows.concat([witnesses, run.last.members().rows])
        centers = covering_centers(witnesses, setup, rng)
        if centers is None:
            break
        start = Start(centers if anchors is None else anchored(centers, anchors, fixed_only=True))
        other = _fit_from(problem, replace(plan, start=start, save=None))
        if not _stray_count(other.last, setup):
            return other
        run = min(run, other, key=lambda one: one.last.cost)
    raise _uncovered(run.last, setup, _radius_verdict(witnesses, setup))


def _fit_from(problem: Problem[Labels], plan: Plan) -> Run[Labels]:
    setup, start, sampled = plan.setup, plan.start, problem.sample.total < problem.total
    options, objective, anchors = setup.options, setup.objective, setup.objective.anchors
    if options.algorithm == "bisecting":
        last = problem.assigner(None).assign(
            leaf_centers(problem.sample, problem.total, setup.bounds, options)
        )
        return Run(last, [last.cost])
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
    given_too = start.given and options.reseeds_given
    reseeding = Reseeding.of(problem.sample, setup.bounds, objective, given_too)
    run = iterate(assigner, start, plan, sampled, reseeding)
    if setup.unit is None or not setup.bounds.can_bind(problem.total):
        return run
    report("rounding to whole rows")
    stop = Stop(len(run.costs) - 1 if sampled else options.max_iter, plan.settled, 1e-3)
    whole = lloyd(
        problem.whole(assigner), run.last.centers, objective, stop, earlier=run.costs[:-1]
    )
    # The relaxation may have used up the iterations, which is no fault of the rounding.
    if whole.reason.converged or whole.reason is StopReason.MAX_ITER:
        return replace(whole, reason=run.reason)
    return whole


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
    if _stray_count(last, setup):
        raise _uncovered(last, setup, "at the model's centers")
    return Run(last, [last.cost])


def _stray_count(found: Assignment[Labels], setup: Setup) -> int:
    has_radius = setup.objective.terms.has_radius
    return round(found.totals.counts[:, STRAYS].sum()) if has_radius else 0


def _radius_verdict(rows: Rows, setup: Setup) -> str:
    """Say "impossible" only with a proof. No center serves two rows over two radii apart."""
    outliers = int(setup.bounds.upper[setup.k :].sum())
    needed = setup.k + outliers + 1
    if count_apart(rows, setup.objective.terms.radius, needed) < needed:
        return "at the best centers found, though better ones may exist"
    return f"which is proved impossible, as {needed} rows lie over two radii from each other"


def _uncovered(found: Assignment[Labels], setup: Setup, verdict: str) -> Uncovered:
    given = setup.options.constraints
    assert found.members is not None
    rows, owners, clusters, _ = found.members()
    strays = setup.objective.costs(found.centers).strays(rows, owners, clusters)
    cure = (
        "raise <<maxOutliers>>" if given.has_outliers else "allow outliers by <<outlierDistance>>"
    )
    return Uncovered(
        f"{{rows}} cannot be placed within <<maxRadius>>={given.max_radius:g} of a center and "
        f"within the bounds, {verdict}. Raise the radius or <<k>>, loosen the bounds, or {cure}.",
        rows.keys[owners[strays]][:100],
        _stray_count(found, setup),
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
