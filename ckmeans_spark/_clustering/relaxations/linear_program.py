"""The relaxation under side constraints, which is a linear program."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._assignment.costs import CenterCosts
from ..._assignment.in_memory.assigner import Placement
from ..._assignment.labeling import Labeling
from ..._assignment.linear_program.assigner import ROUGH, ProgramAssigner, assignment_of
from ..._assignment.linear_program.by_passes import DistributedProgramAssigner
from ..._assignment.linear_program.limits import Limits
from ..._assignment.linear_program.sifting import EXACT, Shares, relax
from ..._assignment.result import Assignment, Members
from ..._constraints.pin import PinnedByKey, pinned_further
from ..._core.errors import InfeasibleError
from ..._core.progress import report
from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..backend import GroupLabels
from ..lloyd import Stop, lloyd
from ..memory_limits import DRIVER_VALUES
from ..parts import Split
from ..run import Origin, Run, Start
from ..solvers import DistributedSolver, InMemorySolver, Solver
from ..weightless.first_stage import with_ties_broken

# These are tuning values.
# Iterations end at a gain that the gap of a rough assignment could explain. By passes, small gains
# are dearer.
_LEAST_GAIN = 2 * ROUGH
_LEAST_GAIN_BY_PASSES = 1e-3
# Rows beyond this many for each cluster are first iterated on in a sample of that size.
_SAMPLED_ROWS_A_CLUSTER, _MIN_SAMPLED_ROWS = 100, 10_000
_SAMPLE_GAIN = 5e-3
_NOISE_GAINS = 3
# Sums of loads leave a gap in any case, so passes close their relaxation's only this far.
_GAP_BY_PASSES = 5e-4
# Unless the user sets a cap, a pass may gather this many rows for each price.
_ROWS_A_PRICE = 400


class ProgramInMemory:
    """The linear program on rows in memory, by sifting."""

    def __init__(self, solver: InMemorySolver, start: Start) -> None:
        setup, rows = solver.setup, solver.given_rows
        self._solver, self._limits = solver, setup.all_limits
        is_many = len(rows) >= 2 * _sample_size(solver)
        self.first_centers, prices = _first_state(solver, start, on_sample=is_many)
        self._assigner = ProgramAssigner(rows, self._limits, setup.whole_objective, prices)

    def stop(self, run: Run) -> Stop:
        options = run.setup.options
        return Stop(options.max_iter, run.settled, _LEAST_GAIN if options.tol else 0.0, noisy=True)

    def assign(self, centers: Floats) -> Assignment[Members]:
        return self._assigner.assign(centers)

    def split(self, centers: Floats, pins: PinnedByKey | None = None) -> Split:
        setup, rows, limits = self._solver.setup, self._solver.given_rows, self._limits
        costs = setup.whole_objective.costs(centers)
        shares = self._assigner.solve(costs, ROUGH if setup.neighbors else EXACT)
        return Split(
            rows=rows,
            costs=costs,
            limits=limits,
            held=np.zeros(limits.lower.shape),
            shares=shares,
            cost=shares.cost,
            solve_again=ProgramAgain(rows, costs, limits, shares.prices).solve,
            assignment=lambda members: assignment_of(
                members, costs, limits, shares.prices, shares.lower_bound
            ),
        )

    def labeled(self, last: Assignment[Members]) -> Assignment[GroupLabels]:
        solver = self._solver
        assert last.tolls is not None
        rule = last.tolls.rule(solver.setup.whole_objective.costs(last.centers))
        placed = Placement(*last.labels.in_units_of(solver.rows)[1:])
        in_units = replace(_with_flow_prices(last, solver), labels=placed)
        return solver.labeled(in_units, rule.giving(last.labels))


class ProgramByPasses:
    """The linear program on rows in blocks, by gathering passes.

    Unless the centers are given, an iteration is one pass at estimated prices, and the bounds are
    met only at the last centers.
    """

    def __init__(self, solver: DistributedSolver, start: Start) -> None:
        setup, limits = solver.setup, solver.setup.all_limits
        self._solver, self._limits, self._is_rough = solver, limits, not start.is_given
        budget = solver.max_arcs // 2  # A row brings at least two arcs.
        if setup.options.max_driver_arcs is None:
            affordable = DRIVER_VALUES // solver.source.stored_width // 2
            budget = max(budget, min(_ROWS_A_PRICE * limits.lower.size, affordable))
        self.first_centers, prices = _first_state(solver, start, on_sample=True)
        blocks, sample = with_ties_broken(solver)
        self._assigner = DistributedProgramAssigner(
            blocks, sample, limits, setup.whole_objective, budget, prices
        )

    def stop(self, run: Run) -> Stop:
        options = run.setup.options
        stop = Stop(options.max_iter, run.settled, noisy=True)
        if not options.tol:
            return stop
        if self._is_rough:  # Costs at estimated prices are too noisy to show a small gain.
            return replace(stop, min_update=_LEAST_GAIN_BY_PASSES, sure_iterations=1)
        return replace(stop, min_gain=_LEAST_GAIN)

    def assign(self, centers: Floats) -> Assignment[Labeling]:
        assigner = self._assigner
        return assigner.assign_at_estimate(centers) if self._is_rough else assigner.assign(centers)

    def split(self, centers: Floats, pins: PinnedByKey | None = None) -> Split:
        """Offer the rows that the best pass gathered. All others stay where it seated them."""
        setup, limits = self._solver.setup, self._limits
        costs, gap = (
            setup.whole_objective.costs(centers),
            EXACT if setup.is_flow else _GAP_BY_PASSES,
        )
        if pins is None:
            solution, self._bound = self._assigner.solve(costs, gap)
        else:
            costs = replace(costs, terms=costs.terms.plus(pins))
            solution, _ = self._assigner.solve(costs, gap)
        found, prices, shares, cost = solution
        assert found.near is not None
        again = ProgramAgain(found.near, costs, limits.less(found.filled), shares.prices)
        return Split(
            rows=found.near,
            costs=costs,
            limits=limits,
            held=found.filled,
            shares=shares,
            cost=cost,
            solve_again=again.solve,
            assignment=partial(self._assigner.assignment, costs, found, prices, self._bound),
        )

    def labeled(self, last: Assignment[Labeling]) -> Assignment[GroupLabels]:
        return _with_flow_prices(last, self._solver)


class ProgramAgain:
    """The linear program at fixed centers, solved again for a rounding, under pins and margins."""

    def __init__(self, rows: Rows, costs: CenterCosts, limits: Limits, prices: Floats) -> None:
        self._rows, self._costs, self._limits, self._prices = rows, costs, limits, prices

    def solve(self, pins: Ints, margins: Floats) -> Shares:
        rows, limits = self._rows, self._limits
        lower, upper = limits.lower + margins * (limits.lower > 0), limits.upper - margins
        pinned, costs = pinned_further(rows, self._costs, pins)
        shares = relax(
            pinned, costs, replace(limits, lower=lower, upper=upper), self._prices, ROUGH
        )
        self._prices = shares.prices
        return shares


def _with_flow_prices(last: Assignment[Any], solver: Solver) -> Assignment[Any]:
    """Price the sizes by the unit of flow, as the results of the other relaxation do."""
    return replace(last, prices=last.prices * (solver.setup.unit or 1))


def _sample_size(solver: Solver) -> int:
    return max(_MIN_SAMPLED_ROWS, _SAMPLED_ROWS_A_CLUSTER * solver.setup.k)


def _first_state(solver: Solver, start: Start, on_sample: bool) -> tuple[Floats, Floats | None]:
    """Return the first centers, and prices if a model has them or they are found `on_sample`."""
    setup, centers, tolls = solver.setup, start.centers, start.tolls
    rows, limits, objective = solver.given_rows, setup.all_limits, setup.whole_objective
    if tolls and (tolls.measures, tolls.prices.shape) == (limits.measures, limits.lower.shape):
        return centers, tolls.prices
    if not on_sample:
        return centers, None
    report("meeting the side constraints on a sample")
    share = min(1.0, _sample_size(solver) / rows.total)
    few = rows.thinned(share, rows.draws(setup.options.seed + 2))
    assigner = ProgramAssigner(few, limits.scaled_to(few), objective)
    is_new = start.origin in (Origin.SAMPLE, Origin.LEARNED)
    stop = Stop(setup.options.max_iter if is_new else 0, min_gain=_SAMPLE_GAIN)
    with suppress(InfeasibleError):  # A sample can be infeasible although the whole is not.
        found = lloyd(assigner, centers, objective, stop)
        # So few rows also move the centers by their noise. Only a larger gain is worth that.
        if found.cost < found.history[0] * (1 - _NOISE_GAINS * setup.k / len(few)):
            centers = found.centers
    return centers, assigner.prices
