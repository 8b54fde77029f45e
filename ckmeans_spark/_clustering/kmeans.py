"""A k-means run: good centers by a search or by learning, then exact iterations on all rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from .._assignment.distributed.assigner import DistributedAssigner
from .._assignment.result import Assigner, Assignment, StopReason
from .._constraints.problem_draft import Attempt
from .._core.blocks import Blocks
from .._core.errors import PackingError
from .._core.progress import report
from .._core.rows import Rows
from .._core.types import Floats
from .._model.centers import PricedCenters
from .bisecting.tree import leaf_centers
from .effort import effort_of
from .learning.probe import Probe
from .learning.run import Learned, learn, learn_on_blocks
from .lloyd import Reseeding, Stop, lloyd, updated_centers
from .rounding.assigners import DistributedRounder, InMemoryRounder
from .rounding.finishing import with_best_medoids
from .search.rounds import search
from .search.seeding import anchored, suited
from .setup import Setup
from .stopping import Settled

# The first updates on all rows only undo the sample's noise, which needs no exact assignment.
_ROUGH_UPDATES = 2
# After learning, an iteration gains little more than its update does, which is known beforehand.
# By passes it reads all rows several times, and so must promise this many times the usual gain.
_DEARER_BY_PASSES = 5
# Rounding is a heuristic, so iterations with it end at a gain that its own noise could explain.
LEAST_ROUNDED_GAIN = 1e-3


class Problem(Protocol):
    """The rows as the iterations see them: either of the two classes in `solvers`.

    They send `total` units of flow.
    """

    setup: Setup
    total: int
    sample: Rows
    probe: Probe | None
    """That of the sample, if the centers are to be learned."""

    @property
    def blocks(self) -> Blocks:
        """All the rows."""

    def assigner(self, prices: Floats | None) -> Assigner[Any]:
        """Return the exact assigner of all rows, which starts from these prices."""

    def assigner_after_learning(self, prices: Floats) -> Assigner[Any]:
        """Return the exact assigner for learned centers, whose prices are close already."""

    def rounder(self, relaxed: Any) -> InMemoryRounder | DistributedRounder:
        """Return an assigner on top of the `relaxed` one, which splits no row."""


@dataclass(frozen=True)
class Start:
    """Where the iterations on all rows begin, or begin again.

    `prices` are those of all rows at these centers, or of rows like them. `costs` are those of
    the iterations already done. Centers that are `given` are the user's own, and are iterated
    on exactly as in the paper. Those that were learned on a sample have `passes_left` of learning
    on all rows before the first iteration.
    """

    centers: Floats
    prices: Floats | None = None
    costs: Sequence[float] = ()
    given: bool = False
    passes_left: int = 0


@dataclass(frozen=True)
class Plan:
    """How a run goes. Without a `start`, a search finds one. `save` gets one before each update."""

    setup: Setup
    settled: Settled
    start: Start | None = None
    save: Callable[[Start], None] | None = None

    def stop(self, start: Start, is_large: bool) -> Stop:
        """Return when to end. Small gains are dear where the data `is_large`."""
        options = self.setup.options
        hurried = is_large and options.tol > 0 and not start.given
        min_gain = effort_of(options).min_gain if hurried else 0.0
        return Stop(options.max_iter, self.settled, min_gain, noisy=options.graded)

    def observer(self, start: Start) -> Callable[[Assignment[Any], list[float]], None]:
        """Return what saves and reports the state before each update."""

        def observe(last: Assignment[Any], costs: list[float]) -> None:
            if self.save is not None:
                self.save(Start(last.centers, last.prices, costs[:-1], start.given))
            report("clustering", len(costs) - 1, self.setup.options.max_iter, last.cost)

        return observe


def fit_kmeans(problem: Problem, plan: Plan) -> Assignment[Any]:
    """Return the last assignment of a run, with its history."""
    setup, sampled = plan.setup, problem.sample.total < problem.total
    options, objective = setup.options, setup.objective
    if options.algorithm == "bisecting":
        centers = leaf_centers(problem.sample, problem.total, setup.bounds, options)
        return problem.assigner(None).assign(centers)

    assigner, start = _first_state(problem, plan, sampled)
    given_too = start.given and options.conventions.reseeds_given
    reseeding = Reseeding.of(problem.sample, setup.bounds, objective, given_too)
    stop, observe = _stop(problem, plan, start, assigner), plan.observer(start)
    last = lloyd(assigner, start.centers, objective, stop, reseeding, observe, start.costs)
    if not _needs_rounding(problem):
        return last

    report("rounding to whole rows")
    earlier = last.history[:-1]
    rounder: Any = problem.rounder(assigner)
    stop = Stop(len(earlier) if sampled else options.max_iter, plan.settled, LEAST_ROUNDED_GAIN)
    whole = lloyd(rounder, last.centers, objective, stop, earlier=earlier)
    best = whole
    if options.max_iter and plan.start is None:
        best = with_best_medoids(best, rounder, setup)
    best = best if options.effort == "fast" else rounder.polished(best)
    # The relaxation may have used up the iterations, which is no fault of the rounding.
    is_sound = whole.stop_reason.converged or whole.stop_reason is StopReason.MAX_ITER
    return best.after([*whole.history[:-1], best.cost], (last if is_sound else whole).stop_reason)


def _stop(problem: Problem, plan: Plan, start: Start, assigner: Assigner[Any]) -> Stop:
    probe = problem.probe
    stop = plan.stop(start, probe is not None or problem.sample.total < problem.total)
    if probe is None or probe.is_clumped:  # Among clumps, one small gain can lead to larger ones.
        return stop
    if isinstance(assigner, DistributedAssigner):
        return replace(stop, min_update=_DEARER_BY_PASSES * stop.min_gain)
    return replace(stop, min_update=stop.min_gain, sure_iterations=1)


def _learned(problem: Problem, probe: Probe, plan: Plan) -> Learned:
    """Learn the centers, or go on from a checkpoint's."""
    setup, start = plan.setup, plan.start
    if start is None or start.prices is None:
        learned = learn(probe, setup, problem.total)
    else:
        learned = Learned(start.centers, start.prices, start.passes_left)

    def save(state: Learned) -> None:
        if plan.save is not None:
            plan.save(Start(state.centers, state.prices, passes_left=state.passes_left))

    if not learned.passes_left:
        return learned
    return learn_on_blocks(problem.blocks, probe, learned, setup, save)


def _first_state(problem: Problem, plan: Plan, sampled: bool) -> tuple[Assigner[Any], Start]:
    setup, start = plan.setup, plan.start
    objective, anchors = setup.objective, setup.objective.anchors
    if start is None and not sampled and anchors is not None and anchors.known.all():
        start = Start(suited(problem.sample, anchors.centers, objective))
    if start is not None and not (start.passes_left and problem.probe):
        if len(start.centers) < setup.bounds.k:
            start = replace(start, centers=objective.padded(start.centers))
        return problem.assigner(start.prices), start
    found: Learned | Assignment[Any]
    if problem.probe is None:
        found = search(problem.sample, setup, problem.total)
    else:
        found = _learned(problem, problem.probe, plan)
        if found.on_all_rows:
            if plan.save is not None:
                plan.save(Start(found.centers, found.prices))
            after = (
                problem.assigner if problem.probe.is_clumped else problem.assigner_after_learning
            )
            return after(found.prices), Start(found.centers)
    assigner, centers = problem.assigner(found.prices), found.centers
    if sampled and isinstance(assigner, DistributedAssigner):
        for _ in range(min(setup.options.max_iter, _ROUGH_UPDATES)):
            report("refining on all rows")
            centers = updated_centers(assigner.assign_at_estimate(centers), objective)
    return assigner, Start(centers)


def _needs_rounding(problem: Problem) -> bool:
    return problem.setup.unit is not None and problem.setup.bounds.can_bind(problem.total)


def with_constraints_met(last: Assignment[Any], problem: Problem, plan: Plan) -> Assignment[Any]:
    """Return `last`, or if it breaks a constraint, a run from other centers that does not."""
    setup, options, anchors = plan.setup, plan.setup.options, plan.setup.objective.anchors
    is_sample = problem.sample.total < problem.total
    may_restart = options.max_iter > 0 and not (plan.start is not None and plan.start.given)
    for constraint in options.constraints:
        if not constraint.is_broken(last):
            continue
        attempt = Attempt(
            last, last, setup.objective, setup.bounds, problem.sample, is_sample, options.seed
        )
        for centers in constraint.restarts(attempt) if may_restart else ():
            centers = centers if anchors is None else anchored(centers, anchors, fixed_only=True)
            last = fit_kmeans(problem, replace(plan, start=Start(centers), save=None))
            if not constraint.is_broken(last):
                break
            attempt.latest, attempt.best = last, min(attempt.best, last, key=lambda run: run.cost)
        else:
            raise constraint.refusal(attempt)
    return last


def assign_once(problem: Problem, centers: Floats, prices: Floats | None) -> Assignment[Any]:
    """Assign the rows to these real centers within the bounds, with no iterations."""
    setup, assigner = problem.setup, problem.assigner(prices)
    rounder: Any = problem.rounder(assigner) if _needs_rounding(problem) else None
    last = (rounder or assigner).assign(setup.objective.padded(centers))
    if rounder is not None and setup.options.effort != "fast":
        last = rounder.polished(last)
    return unless_broken(last, setup)


def unless_broken(last: Assignment[Any], setup: Setup) -> Assignment[Any]:
    """Return an assignment, or raise for a constraint that it breaks."""
    for constraint in setup.options.constraints:
        if constraint.is_broken(last):
            raise constraint.refusal(Attempt(last, last, setup.objective, setup.bounds))
    return last


def assign_to_model(problem: Problem, part: PricedCenters) -> Assignment[Any]:
    """Assign a batch to a model's centers, starting from its prices."""
    setup = problem.setup
    try:
        return assign_once(problem, part.points(setup.options.metric), setup.flow_prices(part))
    except PackingError as error:
        hint = "To label rows without bounds, set <<assignMode>> to 'priced'."
        raise PackingError(f"{error.template} {hint}") from None
