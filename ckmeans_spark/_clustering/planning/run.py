"""A k-means run under side constraints.

The usual search places the centers under the size bounds alone. The iterations then solve the linear
relaxation with all side constraints, first on the sample. Its last solution is made whole, or
connected, and the relaxation at the final centers is the lower bound.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._assignment.in_memory.assigner import Placement
from ..._assignment.objective import Objective
from ..._assignment.result import Assignment, Members
from ..._assignment.side.limits import Tolls
from ..._assignment.side.sifting import EXACT, Relaxation
from ..._core.errors import InfeasibleError
from ..._core.progress import report
from ..._core.types import Floats
from .. import kmeans
from ..backend import GroupLabels
from ..effort import effort_of
from ..lloyd import Reseeding, Stop, lloyd, updated_centers
from ..search import search
from ..seeding import suited
from ..setup import Setup
from ..solvers import DistributedSolver, InMemorySolver, Solver
from .assigners import ROUGH, DistributedPlanner, InMemoryPlanner, Plan, assignment_of
from .connected import ConnectedSearch
from .rounding import nearest_whole

# These are tuning values. Iterations end at a gain that the gap of a rough assignment could explain.
_LEAST_GAIN = 2 * ROUGH
# Rows beyond this many for each cluster are first iterated on in a sample of that size.
_SAMPLED_ROWS_A_CLUSTER, _MIN_SAMPLED_ROWS = 200, 10_000
_SAMPLE_GAIN = 5e-4
# The most iterations on whole rows, each of which repairs them anew.
_WHOLE_ITERATIONS = 5
# Up to this many arcs, several searches are tried, as the side constraints may favor another optimum.
_ARCS_FOR_MORE_STARTS, _STARTS = 20_000, {"fast": 1, "default": 3, "thorough": 10}

Planner = InMemoryPlanner | DistributedPlanner


def fit_plan(solver: Solver, plan: kmeans.Plan) -> Assignment[GroupLabels]:
    setup, planner = plan.setup, _planner(solver)
    options, objective = setup.options, planner_objective(setup)
    connected = _connected_search(planner, setup)
    last = min(_relaxed_runs(solver, planner, plan), key=lambda run: run.cost)
    planner.prices = last.labels.prices
    if connected is not None:
        best = _connected(
            connected, cast(InMemoryPlanner, planner), last, setup, options.max_iter > 0
        )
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
    """Assign the rows to a model's real `centers`, starting from its `tolls` if they still apply."""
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
    return DistributedPlanner(
        own.source, own.scale_rows, setup.limits, objective, own.max_arcs // 2
    )


def _relaxed_runs(solver: Solver, planner: Planner, plan: kmeans.Plan) -> list[Assignment[Plan]]:
    """Iterate on the relaxation from the plan's start, or from those of one or more searches."""
    setup, objective = plan.setup, planner_objective(plan.setup)
    options, anchors, start = setup.options, objective.anchors, plan.start
    if start is None and anchors is not None and anchors.known.all():
        start = kmeans.Start(suited(solver.sample, anchors.centers, objective))
    starts = [start]
    if start is None:
        is_small = setup.rows * setup.k <= _ARCS_FOR_MORE_STARTS and plan.save is None
        seeds = range(options.seed, options.seed + (_STARTS[options.effort] if is_small else 1))
        each = (replace(setup, options=replace(options, seed=seed)) for seed in seeds)
        found = (search(solver.sample, own, solver.total).centers for own in each)
        distinct = {np.sort(centers, axis=0).tobytes(): centers for centers in found}
        starts = [kmeans.Start(centers) for centers in distinct.values()]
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
        reseeding = Reseeding.of(solver.scale_rows, setup.bounds, objective)
        stop = Stop(options.max_iter, plan.settled, _LEAST_GAIN if options.tol else 0.0, noisy=True)
        runs.append(
            lloyd(planner, centers, objective, stop, reseeding, plan.observer(start), start.costs)
        )
    return runs


def _on_sample(
    solver: Solver, planner: Planner, centers: Floats, stop: Stop
) -> tuple[Floats, Floats | None]:
    """Iterate on a few of the rows, if they are many. Return the centers, and their prices there."""
    rows, setup = solver.scale_rows, solver.setup
    wanted = max(_MIN_SAMPLED_ROWS, _SAMPLED_ROWS_A_CLUSTER * setup.k)
    if isinstance(planner, InMemoryPlanner) and len(rows) < 2 * wanted:
        return centers, None
    report("meeting the side constraints on a sample")
    few = rows.thinned(min(1.0, wanted / rows.total), rows.draws(setup.options.seed + 2))
    objective, prices = planner_objective(setup), None
    with suppress(InfeasibleError):  # A sample can be infeasible although the whole is not.
        for some, own in ((few, stop), (rows, Stop(min(stop.max_iter, 1)))):
            if some is rows and isinstance(planner, InMemoryPlanner):
                break
            small = InMemoryPlanner(some, planner.limits.scaled_to(some), objective)
            small.prices = prices
            centers, prices = lloyd(small, centers, objective, own).centers, small.prices
    return centers, prices


def _whole(planner: Planner, centers: Floats, setup: Setup) -> Assignment[Plan]:
    """Return whole rows at these centers. If the problem is a flow, they are proved optimal."""
    report("rounding to whole rows")
    assert setup.limits is not None
    has_sums = setup.unit is not None or any(m.codes is None for m in setup.limits.measures[1:])
    planner.gap = ROUGH if has_sums and isinstance(planner, DistributedPlanner) else EXACT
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
