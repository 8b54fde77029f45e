"""The relaxation under size bounds alone, which is a min-cost flow. Loads are cut into units."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._assignment.distributed.assigner import DistributedAssigner
from ..._assignment.in_memory.assigner import InMemoryAssigner, Placement
from ..._assignment.labeling import Labeling
from ..._assignment.result import Assignment, Members
from ..._constraints.load import LOADS
from ..._constraints.pin import PinnedByKey
from ..._core.bounds import Bounds
from ..._core.progress import report
from ..._core.types import Floats
from ..backend import GroupLabels
from ..lloyd import SAME_COST, Stop, updated_centers
from ..parts import Split
from ..run import Origin, Run, Start
from ..solvers import DistributedSolver, InMemorySolver, Solver
from .flow_again import FlowAgain

# These are tuning values.
# The first updates on all rows only undo the sample's noise, which needs no exact assignment.
_ROUGH_UPDATES = 2
# After learning, an iteration gains little more than its update does, which is known beforehand.
# By passes it reads all rows several times, and so must promise this many times the usual gain.
_DEARER_BY_PASSES = 5
# The share of the rows whose moves a pass counts, at learned prices and at optimal ones. With too
# few, the pass must be repeated.
_SHARE_IN_LEARNED_REACH = 0.4
_SHARE_IN_OPTIMAL_REACH = 0.01


def _usual_stop(solver: Solver, run: Run, start: Start) -> Stop:
    return run.stop(start, is_large=solver.probe is not None or solver.is_sampled)


def _gains_only_fall(solver: Solver) -> bool:
    """Whether centers are learned, and not among clumps, where a small gain can lead to more."""
    return solver.probe is not None and not solver.probe.is_clumped


class FlowInMemory:
    """The flow on rows in memory, by the price search."""

    def __init__(self, solver: InMemorySolver, start: Start) -> None:
        setup = solver.setup
        self._solver, self._start, self.first_centers = solver, start, start.centers
        self._assigner = InMemoryAssigner(solver.rows, setup.bounds, start.prices, setup.objective)

    def stop(self, run: Run) -> Stop:
        stop = _usual_stop(self._solver, run, self._start)
        if not _gains_only_fall(self._solver):
            return stop
        return replace(stop, min_update=stop.min_gain, sure_iterations=1)

    def assign(self, centers: Floats) -> Assignment[Placement]:
        return self._assigner.assign(centers)

    def split(self, centers: Floats, pins: PinnedByKey | None = None) -> Split:
        solver, setup = self._solver, self._solver.setup
        found, costs = self._assigner.assign(centers, tidy=True), setup.objective.costs(centers)
        again = FlowAgain(solver.rows, costs, setup.bounds, found.prices)

        def assignment(whole: Members) -> Assignment[Placement]:
            members = whole.in_units_of(solver.rows)
            placed, totals = Placement(*members[1:]), costs.totals(*members)
            return replace(found, labels=placed, totals=totals, members=members.selected)

        limits = setup.size_limits
        return Split(
            rows=solver.given_rows,
            costs=costs,
            limits=limits,
            held=np.zeros(limits.lower.shape),
            shares=again.first,
            cost=found.cost,
            solve_again=again.solve,
            assignment=assignment,
        )

    def labeled(self, last: Assignment[Placement]) -> Assignment[GroupLabels]:
        if self._start.origin is not Origin.MODEL:
            last = replace(last, prices=self._least_prices(last.centers))
        return self._solver.labeled(last)

    def _least_prices(self, centers: Floats) -> Floats:
        """Return the optimal prices that are nearest zero, as a model keeps those."""
        return self._assigner.assign(centers, tidy=True).prices


class FlowOnDriver(FlowInMemory):
    """The flow on Spark's rows, if the driver holds them all. Only its end takes `passes`."""

    def __init__(self, solver: InMemorySolver, passes: DistributedSolver, start: Start) -> None:
        super().__init__(solver, start)
        self._passes = passes

    def labeled(self, last: Assignment[Placement]) -> Assignment[GroupLabels]:
        """Turn the last assignment into a rule that executors can apply."""
        if self._solver.probe is None:
            assigner = _distributed_assigner(self._passes, last.prices)
        else:  # Estimating again would cost a whole product, and these prices are already optimal.
            prices = self._least_prices(last.centers)
            assigner = _distributed_assigner(self._passes, prices, _SHARE_IN_OPTIMAL_REACH)
        found = _counted(assigner.assign(last.centers), assigner)
        # The two solvers differ in the order of their sums. Keep to the second one's last digits.
        history = [
            found.cost if math.isclose(cost, found.cost, rel_tol=SAME_COST) else cost
            for cost in last.history[:-1]
        ]
        return found.after([*history, found.cost], last.stop_reason)


def _distributed_assigner(
    solver: DistributedSolver, prices: Floats | None, in_reach: float | None = None
) -> DistributedAssigner:
    bounds, objective = solver.setup.bounds, solver.setup.objective
    return DistributedAssigner(
        solver.blocks, solver.sample, bounds, solver.max_arcs, prices, objective, in_reach
    )


def _counted(last: Assignment[Any], assigner: DistributedAssigner) -> Assignment[GroupLabels]:
    return replace(last, max_arcs_gathered=assigner.max_arcs_gathered)


class FlowByPasses:
    """The flow on rows in blocks, by pricing passes."""

    def __init__(self, solver: DistributedSolver, start: Start) -> None:
        self._solver, self._start, setup = solver, start, solver.setup
        is_close = start.origin is Origin.LEARNED and _gains_only_fall(solver)
        in_reach = _SHARE_IN_LEARNED_REACH if is_close else None
        self._assigner = _distributed_assigner(solver, start.prices, in_reach)
        self.first_centers = start.centers
        if start.origin is Origin.SAMPLE and solver.is_sampled:
            for _ in range(min(setup.options.max_iter, _ROUGH_UPDATES)):
                report("refining on all rows")
                rough = self._assigner.assign_at_estimate(self.first_centers)
                self.first_centers = updated_centers(rough, setup.objective)

    def stop(self, run: Run) -> Stop:
        stop = _usual_stop(self._solver, run, self._start)
        if not _gains_only_fall(self._solver):
            return stop
        return replace(stop, min_update=_DEARER_BY_PASSES * stop.min_gain)

    def assign(self, centers: Floats) -> Assignment[Labeling]:
        return self._assigner.assign(centers)

    def split(self, centers: Floats, pins: PinnedByKey | None = None) -> Split:
        """Offer the rows that the last pass gathered. All others stay at home."""
        setup, assigner = self._solver.setup, self._assigner
        if pins is None:
            found = self._unpinned = assigner.assign(centers)
        else:
            costs = self._unpinned.labels.costs
            pinned = replace(costs, terms=costs.terms.plus(pins))
            found = assigner.again(pinned, self._unpinned.prices)
        (gathered, totals), costs = assigner.gathered, found.labels.costs
        rows = gathered.rows
        at_home = costs.totals(rows, np.arange(len(rows)), gathered.homes, rows.copies)
        rest = totals.plus(at_home, -1)
        left = Bounds((setup.bounds.lower - rest.sizes).clip(0), setup.bounds.upper - rest.sizes)
        again = FlowAgain(rows, costs, left, found.prices)

        def assignment(whole: Members) -> Assignment[Labeling]:
            members = whole.in_units_of(rows)
            labels = found.labels.giving(members)
            return replace(
                self._unpinned,
                totals=rest.plus(costs.totals(*members)).without_residue(),
                labels=labels,
                members=partial(assigner.members, labels),
            )

        return Split(
            rows=rows.whole(),
            costs=costs,
            limits=setup.size_limits,
            held=rest.without_residue().tallies[LOADS][None],
            shares=again.first,
            cost=found.cost,
            solve_again=again.solve,
            assignment=assignment,
        )

    def labeled(self, last: Assignment[Labeling]) -> Assignment[GroupLabels]:
        return _counted(last, self._assigner)
