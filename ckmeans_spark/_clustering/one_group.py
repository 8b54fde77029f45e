"""Fit or label one group of rows, which is all of them unless there are groups or branches."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from .._assignment.result import Assignment
from .._constraints.statistics import check_rows
from .._core.errors import PackingError, no_rows, no_weight
from .._core.progress import report
from .._core.types import Floats
from .._memberships.step import Memberships, memberships_alone
from .._memberships.totals import MembershipFunction
from .._metrics.checks import checked_centers
from .._model.centers import PricedCenters
from .._model.model import Model
from .._model.own_labels import OwnLabels, problem_digest
from .._settings.options import Options
from .alike.dealing import dealt
from .backend import GroupLabels, InputBlocks
from .bisecting.tree import leaf_centers
from .checkpoint import Checkpoint
from .cluster_counts import ClusterCounts
from .fuzzy import assign_memberships, fit_fuzzy
from .idle import with_idle_sums
from .inspection import Inspection
from .lloyd import SAME_COST
from .loop import assign_once, fit_kmeans
from .memory_limits import check_shape
from .method import Method, method_for
from .result import FitResult
from .run import Origin, Run, Start
from .setup import Setup, SetupBuilder
from .solvers import InMemorySolver, Solver, open_solver, resident_if_ordered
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
    builder = SetupBuilder(blocks, options)
    counts = ClusterCounts(builder)
    for k in counts:
        with counts.trying(k):
            check_shape(k, blocks.width, options.algorithm)
            setup = builder.setup(k, centers)
            if options.is_alike:
                result = dealt(blocks, setup)
                continue
            start, save = _start(blocks, setup, centers, beginning, resume=k == counts.first)
            # Only a search, or memberships, need a sample of rows that are in memory anyway.
            solver = open_solver(blocks, setup, sampled=start is None or options.graded)
            if beginning.warm is not None and is_unchanged(
                beginning.warm, blocks.fingerprint, options
            ):
                return _as_before(given, solver, beginning.warm, drawn)
            run = Run(setup, tolerance_test(solver.given_rows, options), start)
            result = _fitted(given, solver, run if save is None else replace(run, save=save), drawn)
    return result


def _fitted(given: InputBlocks, solver: Solver, run: Run, drawn: int) -> FitResult:
    """Run the algorithm that the settings name."""
    setup, options = run.setup, run.setup.options
    if options.graded:
        memberships = fit_fuzzy(solver.blocks, solver.sample, run)
        last = assign_once(method_for(solver, iterates=False), Start(memberships.centers))
        last = last.after(memberships.history, memberships.stop_reason)
        return _result(given, solver, last, memberships, drawn)
    method = method_for(solver)
    if options.algorithm == "bisecting":
        leaves = leaf_centers(solver.sample, solver.total, setup.bounds, options)
        return _result(given, solver, assign_once(method, Start(leaves)), None, drawn)
    last = fit_kmeans(method, run)
    result = _result(given, solver, last, None, drawn)
    if not _keeps_own_labels(method) or result.gap <= SAME_COST:
        return result
    part = result.parts[0]
    own = OwnLabels.of(_digest(method), last.whole_members(), part.alone(options, priced=True))
    return replace(result, parts=[replace(part, own_labels=own)])


def _keeps_own_labels(method: Method) -> bool:
    """Whether a heuristic labels rows that the driver holds, so that a model can list them."""
    return method.finisher.is_heuristic and isinstance(method.solver, InMemorySolver)


def _digest(method: Method) -> str:
    setup = method.solver.setup
    return problem_digest(method.solver.given_rows, setup.all_limits, setup.objective.terms)


def label_group(
    blocks: InputBlocks,
    options: Options,
    part: PricedCenters,
    function: MembershipFunction | None,
    drawn: int,
) -> FitResult:
    """Label rows by a model's centers, and by its membership `function` if it has one."""
    given, k, memberships = blocks, len(part.centers), None
    if options.is_alike:
        blocks = resident_if_ordered(given, options)
        return dealt(blocks, SetupBuilder(blocks, options, part.rows).setup(k))
    if options.assign_mode == "bounded":
        blocks = resident_if_ordered(with_weightless_pooled(given, options), options)
        solver = open_solver(blocks, SetupBuilder(blocks, options, part.rows).setup(k))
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
    neighbors = solver.setup.neighbors
    # Where borders have a cost, that has placed the rows of weight 0 too.
    if not given.has_weightless or (neighbors is not None and neighbors.is_compact):
        return FitResult.of(solver, with_idle_sums(last, given, solver.setup), memberships, drawn)
    last = with_idle_sums(SecondStage(given, solver, last, _assigned).run(), given, solver.setup)
    inspection = Inspection.of(open_solver(given, solver.setup), last, drawn) if drawn else None
    return replace(FitResult.of(solver, last, memberships, 0), inspection=inspection)


def _assigned(solver: Solver, part: PricedCenters) -> Assignment[GroupLabels]:
    """Assign rows to a model's centers, from its prices. Its own rows keep their labels."""
    report("assigning")
    method, setup, known = method_for(solver, iterates=False), solver.setup, None
    own = part.own_labels
    if own is not None and _keeps_own_labels(method) and own.digest == _digest(method):
        known = own.members(method.solver.given_rows, part.alone(setup.options, priced=True))
    centers, prices = part.points(setup.options.metric), setup.flow_prices(part)
    try:
        return assign_once(method, Start(centers, prices, Origin.MODEL, tolls=part.tolls), known)
    except PackingError as error:
        hint = "To label rows without bounds, set <<assignMode>> to 'priced'."
        raise PackingError(f"{error.template} {hint}") from None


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
        start = Start(centers, origin=Origin.GIVEN)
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
