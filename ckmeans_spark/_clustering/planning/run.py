"""A k-means run under side constraints.

The usual search places the centers under the size bounds alone. The iterations then solve the
linear relaxation with all side constraints, first on the sample. Its last solution is made whole,
or connected, and the relaxation at the final centers is the lower bound.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._assignment.in_memory.assigner import Placement
from ..._assignment.linear_program.limits import Tolls
from ..._assignment.linear_program.sifting import EXACT, Relaxation
from ..._assignment.objective import Objective
from ..._assignment.result import Assignment, Members, StopReason
from ..._core.errors import InfeasibleError, InputError
from ..._core.progress import report
from ..._core.types import Floats
from ..._metrics import squared_norms
from .. import kmeans
from ..backend import GroupLabels
from ..contiguity.connected import ConnectedSearch
from ..effort import effort_of
from ..lloyd import Reseeding, Stop, lloyd, updated_centers
from ..memory_limits import DRIVER_VALUES
from ..search.rounds import search
from ..search.seeding import suited
from ..search.trials import Level
from ..setup import Setup
from ..solvers import DistributedSolver, InMemorySolver, Solver
from ..weightless.first_stage import with_ties_broken
from .assigners import ROUGH, InMemoryPlanner, Plan, assignment_of
from .by_passes import DistributedPlanner
from .rounding import nearest_whole

# These are tuning values. Iterations end at a gain that the gap of a rough assignment could
# explain.
_LEAST_GAIN = 2 * ROUGH
# Rows beyond this many for each cluster are first iterated on in a sample of that size.
_SAMPLED_ROWS_A_CLUSTER, _MIN_SAMPLED_ROWS = 100, 10_000
_SAMPLE_GAIN = 5e-3
_NOISE_GAINS = 3
# By passes, small gains are dear.
_LEAST_GAIN_BY_PASSES = 1e-3
_GAP_BY_PASSES = 5e-4
# Unless the user sets a cap, a pass may gather this many rows for each price.
_ROWS_A_PRICE = 400
# The most iterations on whole rows, each of which repairs them anew.
_WHOLE_ITERATIONS = 5
# Up to this many arcs, more starts are tried, as the side constraints may favor another optimum.
# Contiguity takes a multiple of them, and connects those that promise at least the next gain.
_ARCS_FOR_MORE_STARTS, _MORE_STARTS = 50_000, {"fast": 0, "default": 4, "thorough": 16}
_CONNECTED_FACTOR = 4
_WORTH_CONNECTING = 1e-3

Planner = InMemoryPlanner | DistributedPlanner


def fit_plan(solver: Solver, plan: kmeans.Plan) -> Assignment[GroupLabels]:
    setup, planner = plan.setup, _planner(solver)
    options, objective = setup.options, planner_objective(setup)
    connected = _connected_search(planner, setup)
    runs = sorted(_relaxed_runs(solver, planner, plan), key=lambda run: run.cost)
    last = runs[0]
    planner.prices = last.labels.prices
    if connected is not None:
        assert isinstance(planner, InMemoryPlanner)
        last, best = _best_connected(connected, planner, runs, setup)
    else:
        best = _whole(planner, last.centers, setup)
        if isinstance(planner, InMemoryPlanner) and best.cost > best.lower_bound * (
            1 + _LEAST_GAIN
        ):
            stop = Stop(
                min(options.max_iter, _WHOLE_ITERATIONS), min_gain=kmeans.LEAST_ROUNDED_GAIN
            )
            planner.polish = False
            centers = lloyd(planner, last.centers, objective, stop).centers
            best = best if centers is last.centers else _whole(planner, centers, setup)
    best = best.after([*last.history[:-1], best.cost], last.stop_reason)
    return _labeled(solver, planner, best)


def assign_plan(solver: Solver, centers: Floats, tolls: Tolls | None) -> Assignment[GroupLabels]:
    """Assign the rows to a model's real `centers`, from its `tolls` if they still apply."""
    setup, planner = solver.setup, _planner(solver)
    centers, connected = setup.objective.padded(centers), _connected_search(planner, setup)
    if tolls and (tolls.measures, tolls.prices.shape) == (
        planner.limits.measures,
        planner.limits.lower.shape,
    ):
        planner.prices = tolls.prices
    elif isinstance(planner, DistributedPlanner):
        planner.prices = _on_sample(solver, planner, centers, Stop(0))[1]
    if connected is None:
        return _labeled(solver, planner, _whole(planner, centers, setup))
    found = _connected(
        connected, cast(InMemoryPlanner, planner), planner.assign(centers), setup, False
    )
    return _labeled(solver, planner, found)


def planner_objective(setup: Setup) -> Objective:
    """Return the objective for rows that are not cut into units, as a linear program needs none."""
    return replace(setup.objective, terms=replace(setup.objective.terms, unit=None))


def _planner(solver: Solver) -> Planner:
    setup, own = solver.setup, solver.for_iterations
    assert setup.limits is not None
    objective = planner_objective(setup)
    if isinstance(own, InMemorySolver):
        return InMemoryPlanner(own.blocks.in_memory, setup.limits, objective)
    budget = own.max_arcs // 2  # A row brings at least two arcs.
    if setup.options.max_driver_arcs is None:
        affordable = DRIVER_VALUES // own.source.stored_width // 2
        budget = max(budget, min(_ROWS_A_PRICE * setup.limits.lower.size, affordable))
    return DistributedPlanner(*with_ties_broken(own), setup.limits, objective, budget)


def _relaxed_runs(solver: Solver, planner: Planner, plan: kmeans.Plan) -> list[Assignment[Plan]]:
    """Iterate on the relaxation from the plan's start, or from those of one or more searches."""
    setup, objective = plan.setup, planner_objective(plan.setup)
    options, anchors, start = setup.options, objective.anchors, plan.start
    if start is None and anchors is not None and anchors.known.all():
        start = kmeans.Start(suited(solver.sample, anchors.centers, objective))
    starts = [start]
    if start is None:
        starts = [kmeans.Start(search(solver.sample, setup, solver.total).centers)]
        if setup.rows * setup.k <= _ARCS_FOR_MORE_STARTS and plan.save is None and options.max_iter:
            count = _MORE_STARTS[options.effort] * (_CONNECTED_FACTOR if setup.neighbors else 1)
            starts += [kmeans.Start(centers) for centers in _other_optima(solver, setup, count)]
    runs = []
    for start in filter(None, starts):
        centers = (
            start.centers
            if len(start.centers) == setup.bounds.k
            else objective.padded(start.centers)
        )
        is_fresh = not (start.given or start.costs)
        stop = Stop(options.max_iter * is_fresh, min_gain=_SAMPLE_GAIN)
        centers, planner.prices = _on_sample(solver, planner, centers, stop)
        if isinstance(planner, DistributedPlanner) and is_fresh:
            runs.append(_by_rough_updates(planner, centers, plan))
            continue
        reseeding = Reseeding.of(solver.scale_rows, setup.bounds, objective)
        stop = Stop(options.max_iter, plan.settled, _LEAST_GAIN if options.tol else 0.0, noisy=True)
        runs.append(
            lloyd(planner, centers, objective, stop, reseeding, plan.observer(start), start.costs)
        )
    return runs


def _by_rough_updates(
    planner: DistributedPlanner, centers: Floats, plan: kmeans.Plan
) -> Assignment[Plan]:
    """Move the centers by one pass each, and meet the bounds only at the last ones."""
    options, objective, reason = plan.setup.options, plan.setup.objective, StopReason.MAX_ITER
    for iteration in range(options.max_iter):
        rough = planner.refined(centers)
        report("refining on all rows", iteration, options.max_iter, rough.cost)
        centers = updated_centers(rough, objective)
        gain = rough.totals.weights @ squared_norms(centers - rough.centers)
        if iteration and options.tol and gain < _LEAST_GAIN_BY_PASSES * rough.cost:
            reason = StopReason.SMALL_GAIN
            break
    planner.gap = _last_gap(planner, plan.setup)
    last = planner.assign(centers)
    return last.after([last.cost], reason)


def _other_optima(solver: Solver, setup: Setup, count: int) -> list[Floats]:
    """Return the centers of the distinct optima that plain starts reach, the cheapest first."""
    rows, objective = solver.sample, setup.objective
    bounds = objective.terms.sample_bounds(setup.bounds, solver.total, rows)
    level = Level(rows, bounds, setup.options, objective, setup.bounds.head(setup.k).uniform, False)
    generators = np.random.default_rng([setup.options.seed, 5]).spawn(count)
    found = (level.start(("random", rng)).assignment for rng in generators)
    distinct = {f"{each.cost:.2e}": each for each in sorted(found, key=lambda each: -each.cost)}
    return [each.centers for each in sorted(distinct.values(), key=lambda each: each.cost)]


def _on_sample(
    solver: Solver, planner: Planner, centers: Floats, stop: Stop
) -> tuple[Floats, Floats | None]:
    """Iterate on a few of the rows, if they are many. Return the centers and prices."""
    rows, setup = solver.scale_rows, solver.setup
    wanted = max(_MIN_SAMPLED_ROWS, _SAMPLED_ROWS_A_CLUSTER * setup.k)
    if isinstance(planner, InMemoryPlanner) and len(rows) < 2 * wanted:
        return centers, None
    report("meeting the side constraints on a sample")
    few = rows.thinned(min(1.0, wanted / rows.total), rows.draws(setup.options.seed + 2))
    small = InMemoryPlanner(few, planner.limits.scaled_to(few), planner_objective(setup))
    with suppress(InfeasibleError):  # A sample can be infeasible although the whole is not.
        found = lloyd(small, centers, planner_objective(setup), stop)
        # So few rows also move the centers by their noise. Only a larger gain is worth that.
        if found.cost < found.history[0] * (1 - _NOISE_GAINS * setup.k / len(few)):
            centers = found.centers
    return centers, small.prices


def _last_gap(planner: Planner, setup: Setup) -> float:
    """Sums of loads leave a gap in any case, so passes need not close their relaxation's."""
    has_sums = setup.unit is not None or any(m.codes is None for m in planner.limits.measures[1:])
    return _GAP_BY_PASSES if has_sums and isinstance(planner, DistributedPlanner) else EXACT


def _whole(planner: Planner, centers: Floats, setup: Setup) -> Assignment[Plan]:
    """Return whole rows at these centers. If the problem is a flow, they are proved optimal."""
    report("rounding to whole rows")
    planner.gap = _last_gap(planner, setup)
    planner.whole, planner.polish = True, setup.options.effort != "fast"
    return planner.assign(centers)


def _connected_search(planner: Planner, setup: Setup) -> ConnectedSearch | None:
    if setup.neighbors is None:
        return None
    assert isinstance(planner, InMemoryPlanner)
    rows = planner.rows
    owners = np.repeat(np.arange(len(rows)), rows.copies)
    each = rows.take(owners, np.ones(len(owners), np.int64))
    return ConnectedSearch(each, setup.neighbors, planner.limits, planner_objective(setup))


def _best_connected(
    searching: ConnectedSearch, planner: InMemoryPlanner, runs: list[Assignment[Plan]], setup: Setup
) -> tuple[Assignment[Plan], Assignment[Plan]]:
    """Connect the `runs` in turn, while one may still win. Return the best, and its plan."""
    found: list[tuple[Assignment[Plan], Assignment[Plan]]] = []
    failures = []
    for run in runs[: 1 + _MORE_STARTS[setup.options.effort]]:
        if any(plan.cost < run.cost * (1 + _WORTH_CONNECTING) for _, plan in found):
            break
        try:
            found.append(
                (run, _connected(searching, planner, run, setup, setup.options.max_iter > 0))
            )
        except InputError as error:
            if not error.more_clusters_may_help:  # Other centers would not help either.
                raise
            failures.append(error)
    if not found:
        raise failures[0]
    return min(found, key=lambda pair: pair[1].cost)


def _connected(
    searching: ConnectedSearch,
    planner: InMemoryPlanner,
    relaxed: Assignment[Plan],
    setup: Setup,
    moving: bool,
) -> Assignment[Plan]:
    report("searching for a connected plan")
    rows, limits, objective = planner.rows, planner.limits, planner_objective(setup)
    prices, costs = relaxed.labels.prices, objective.costs(relaxed.centers)
    _, owners, clusters, flows = relaxed.labels.members
    whole = nearest_whole(rows, Relaxation(owners, clusters, flows * 1.0, prices, 0.0, 0.0))
    labels, work = np.repeat(whole.clusters, whole.amounts), effort_of(setup.options).annealing
    found = searching.run(labels, costs, prices, moving, work, setup.options.seed)
    members = Members(
        rows, np.repeat(np.arange(len(rows)), rows.copies), found.clusters, found.amounts
    )
    plan = Plan(members, prices, limits.filled(*members))
    if moving:
        costs = objective.costs(updated_centers(assignment_of(plan, costs, limits, 0.0), objective))
    bound = planner.assign(costs.centers)
    return assignment_of(
        replace(plan, prices=bound.labels.prices), costs, limits, bound.lower_bound
    )


def _labeled(solver: Solver, planner: Planner, last: Assignment[Plan]) -> Assignment[GroupLabels]:
    """Give the labels as the solver's other results have them, and keep the tolls for the model."""
    setup, plan, own = solver.setup, last.labels, solver.for_iterations
    kmeans.unless_broken(last, setup)
    rule = plan.labeling(planner_objective(setup).costs(last.centers), planner.limits)
    last = replace(
        last,
        prices=last.prices * (setup.unit or 1),
        tolls=Tolls(planner.limits.measures, plan.prices),
    )
    if isinstance(own, DistributedSolver):
        own.gathered_by_plan = cast(DistributedPlanner, planner).most_gathered
        return replace(cast(Assignment[Any], last), labels=rule)
    _, owners, clusters, amounts = plan.members
    placed = Placement(owners, clusters, amounts * own.rows.units[owners])
    return own.labeled(replace(cast(Assignment[Any], last), labels=placed), rule)
