"""Fit or label one group of rows, which is all of them unless there are groups or branches."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from .._assignment.result import Assignment
from .._constraints.statistics import check_rows
from .._core.errors import no_rows, no_weight
from .._core.types import Floats
from .._memberships.step import Memberships, memberships_alone
from .._memberships.totals import MembershipFunction
from .._metrics.checks import checked_centers
from .._model.centers import PricedCenters
from .._model.model import Model
from .._settings.options import Options
from .backend import GroupLabels, InputBlocks
from .checkpoint import Checkpoint
from .cluster_counts import ClusterCounts
from .fuzzy import assign_memberships, fit_fuzzy
from .inspection import Inspection
from .kmeans import Plan, Start, assign_once, fit_kmeans, with_constraints_met
from .memory_limits import check_shape
from .planning.run import assign_plan, fit_plan
from .result import FitResult
from .setup import Planner, Setup
from .solvers import Solver, open_solver, resident_if_ordered
from .stopping import tolerance_test
from .weightless.first_stage import with_weightless_pooled
from .weightless.second_stage import SecondStage


@dataclass(frozen=True)
class Beginning:
    """What a fit starts from besides its settings: the centers of `seeds`, a model, or progress."""

    seeds: Floats | None = None
    warm: Model | None = None
    checkpoint: Checkpoint | None = None


def check_can_fit(blocks: InputBlocks) -> None:
    if not blocks.rows:
        raise no_rows()
    if not blocks.has_weight:
        raise no_weight()


def fit_group(blocks: InputBlocks, options: Options, beginning: Beginning, drawn: int) -> FitResult:
    """Choose k if it is open, and fit the centers. A report draws `drawn` rows, if any."""
    given, centers = blocks, beginning.seeds
    blocks = resident_if_ordered(with_weightless_pooled(given, options), options)
    if options.initial_centers is not None:
        centers = checked_centers(options.initial_centers, blocks.width, options.metric)
    planner = Planner(blocks, options)
    counts = ClusterCounts(planner)
    for k in counts:
        with counts.trying(k):
            check_shape(k, blocks.width, options.algorithm)
            setup = planner.setup(k, centers)
            start, save = _start(blocks, setup, centers, beginning, resume=k == counts.first)
            # Only a search, or memberships, need a sample of rows that are in memory anyway.
            solver = open_solver(blocks, setup, sampled=start is None or options.graded)
            if beginning.warm is not None and is_unchanged(
                beginning.warm, blocks.fingerprint, options
            ):
                return _as_before(given, solver, beginning.warm, drawn)
            plan = Plan(setup, tolerance_test(solver.scale_rows, options), start, save)
            if setup.limits is not None:
                result = _result(given, solver, fit_plan(solver, plan), None, drawn)
                continue
            if options.graded:
                memberships = fit_fuzzy(solver.blocks, solver.sample, plan)
                last = assign_once(solver, memberships.centers, None)
                last = last.after(memberships.history, memberships.stop_reason)
            else:
                memberships, last = None, fit_kmeans(solver.for_iterations, plan)
                last = with_constraints_met(last, solver.for_iterations, plan)
            result = _result(given, solver, solver.finish(last), memberships, drawn)
    return result


def label_group(
    blocks: InputBlocks,
    options: Options,
    part: PricedCenters,
    function: MembershipFunction | None,
    drawn: int,
) -> FitResult:
    """Label rows by a model's centers, and by its membership `function` if it has one."""
    given, k, memberships = blocks, len(part.centers), None
    if options.assign_mode == "bounded":
        blocks = resident_if_ordered(with_weightless_pooled(given, options), options)
        solver = open_solver(blocks, Planner(blocks, options, part.rows).setup(k))
        last = _assigned(solver, part)
        if function is not None:
            memberships = assign_memberships(solver.blocks, solver.sample, function, options)
        return _result(given, solver, last, memberships, drawn)
    blocks, priced = resident_if_ordered(given, options), options.assign_mode == "priced"
    check_rows(blocks, options.constraints, k)
    solver = open_solver(blocks, Setup.unbounded(options, k, blocks.rows, part.unit))
    last = solver.assign_alone(part.alone(options, priced, blocks.has_weightless))
    if function is not None:
        memberships = memberships_alone(solver.blocks, function)
    return FitResult.of(solver, last, memberships, drawn)


def _result(
    given: InputBlocks,
    solver: Solver,
    last: Assignment[GroupLabels],
    memberships: Assignment[Memberships] | None,
    drawn: int,
) -> FitResult:
    """Read the last assignment of the `given` rows, once any of weight 0 have been placed."""
    if not given.has_weightless:
        return FitResult.of(solver, last, memberships, drawn)
    stage = SecondStage(given, solver, last, _assigned)
    last = stage.run()
    result = FitResult.of(solver, last, memberships, 0)
    return replace(
        result,
        max_arcs_gathered=max(result.max_arcs_gathered, stage.max_arcs_gathered),
        inspection=Inspection.of(open_solver(given, solver.setup), last, drawn) if drawn else None,
    )


def _assigned(solver: Solver, part: PricedCenters) -> Assignment[GroupLabels]:
    if solver.setup.limits is None:
        return solver.assign(part)
    return assign_plan(solver, part.points(solver.setup.options.metric), part.tolls)


def _start(
    blocks: InputBlocks, setup: Setup, centers: Floats | None, beginning: Beginning, resume: bool
) -> tuple[Start | None, Callable[[Start], None] | None]:
    """Return where the iterations begin, unless a search must find that, and how to save them."""
    start, warm, checkpoint = None, beginning.warm, beginning.checkpoint
    # Only a full set of centers is iterated on with no search.
    if (
        setup.options.initial_centers is not None
        and centers is not None
        and len(centers) >= setup.k
    ):
        start = Start(centers, given=True)
    if start is not None and warm is not None:
        prices = setup.flow_prices(warm.parts[0])
        start = Start(start.centers, warm.membership_prices if setup.options.graded else prices)
    if checkpoint is None or not resume:
        return start, None
    return checkpoint.load(blocks.fingerprint, setup.k) or start, checkpoint.save


def is_unchanged(warm: Model, fingerprint: tuple[int, int], options: Options) -> bool:
    """Whether rows of this `fingerprint` pose the very problem that `warm` was fitted to."""
    return warm.fingerprint == fingerprint and warm.options().objective == options.objective


def _as_before(given: InputBlocks, solver: Solver, warm: Model, drawn: int) -> FitResult:
    """Only assign. With the same rows and bounds, iterations would move rows for nothing."""
    function = warm.membership_function(replace(solver.setup.options, assign_mode="priced"))
    memberships = None if function is None else memberships_alone(solver.blocks, function)
    return _result(given, solver, _assigned(solver, warm.parts[0]), memberships, drawn)
