"""The second stage of an assignment, which brings rows of weight 0 near their centers.

Problem. Among the assignments that cost no more than the first stage's, find the one in which the
rows of weight 0 have the least sum of distances.

Step. Hold the other rows in their clusters. Give the rows of weight 0 a weight, and assign them to
what is left of the bounds, with the same solvers and constraints. The weight is so small that no
saving in distance outweighs a move penalty or the radius.

Optimality. That is the optimum if the held rows have only one cheapest assignment. If some are tied
so that they could make room, the step is repeated with those free too, at their own weights.
Where the first stage is a heuristic, as with loads or contiguity, so is this one.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from ..._assignment.labeling import Labeling
from ..._assignment.linear_program.limits import LOAD_ROUNDOFF
from ..._assignment.result import Assignment
from ..._constraints.apart import Apart
from ..._constraints.load import LOADS
from ..._constraints.move_penalty import MovePenalty
from ..._constraints.pin import PIN, Pins
from ..._constraints.territories import BesideLoaded, PricedCells, is_weighed_by_load
from ..._constraints.weightless import (
    FirstStageLabeling,
    FreeRows,
    Ties,
    TwoStageLabeling,
    fields_of,
    pooled,
    with_light_weight,
)
from ..._core.blocks import Blocks, measure_all
from ..._core.bounds import Bounds
from ..._core.errors import InputError
from ..._core.mapped_blocks import MappedBlocks
from ..._core.memory_blocks import MemoryBlocks
from ..._core.progress import report, silenced
from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..._model.centers import PricedCenters
from ..backend import GroupLabels, InputBlocks
from ..contiguity.enclaves import may_have_enclaves
from ..setup import Setup
from ..solvers import InMemorySolver, ResidentRows, Solver, open_solver
from .first_stage import pools, rows_in_memory, trace_weight
from .local_search import improved
from .passes import CLUSTER, Division, Survey, Tally, TallyPass, with_column
from .ties import typical_cost, useful_ties

log = logging.getLogger(__name__)

# Two costs are equal within this fraction, which allows for the order of a sum.
_SAME_COST = 1e-10
# Beside tied rows, a row of weight 0 costs at most this fraction of a typical cost. That is far
# above the jitter and the linear program's tolerance, and far below a usual difference of costs.
_BESIDE_TIED = 2.0**-12
# A chain of moves passes through each cluster once. This many moves a cluster is ample.
_MOVES_A_CLUSTER = 8
# The column with each row's place among the rows in memory.
_POSITION = "position in memory"

Assign = Callable[[Solver, PricedCenters], Assignment[GroupLabels]]


class _Outcome(NamedTuple):
    """Labels for all rows, and what they put into the clusters."""

    labels: GroupLabels
    tally: Tally


@dataclass(frozen=True)
class _Problem:
    """The second stage for some `free` rows: its `blocks`, within the bounds of its `setup`."""

    free: FreeRows
    survey: Survey
    blocks: Blocks
    setup: Setup


class SecondStage:
    """The second stage for the `given` rows, after a `solver` has found the assignment `first`.

    `assign` runs one assignment to fixed centers.
    """

    def __init__(
        self, given: InputBlocks, solver: Solver, first: Assignment[GroupLabels], assign: Assign
    ) -> None:
        setup, options = solver.setup, solver.setup.options
        self._given, self._setup, self._first, self._assign = given, setup, first, assign
        self._most_gathered = first.max_arcs_gathered
        objective = setup.objective if setup.limits is None else setup.whole_objective
        self._costs = objective.costs(first.centers)
        self._is_pooled, self._trace = pools(options), trace_weight(solver)
        self._rule = first.labels if isinstance(first.labels, Labeling) else None
        self._rows = rows_in_memory(given, options)
        self._pins_all = setup.is_on_driver
        if self._pins_all and self._rule is not None:
            self._rows = cast(InMemorySolver, solver.for_iterations).blocks.in_memory
        if self._rows is not None and self._rule is None:
            self._rows = with_column(self._rows, CLUSTER, self._inner(cast(Ints, first.labels)))
        own = solver.for_iterations
        self._is_map = isinstance(own, InMemorySolver) and may_have_enclaves(own.given_rows, setup)
        self._blocks: Blocks = given
        if self._rows is not None:
            self._blocks = MemoryBlocks(self._rows, 1 if self._pins_all else None)

    def run(self) -> Assignment[GroupLabels]:
        """Return the first assignment, with the rows of weight 0 as near as they can be."""
        report("placing the rows of weight 0")
        with silenced():
            problem = self._problem()
            best = None if self._setup.neighbors else self._solved(problem)
            best = best or self._searched(problem)
            if best is None:
                log.warning(
                    "No way was found to bring the rows of weight 0 nearer to their centers within "
                    "the bounds, so some may be far from theirs. Loosen the bounds, raise "
                    "sampleSize, or give those rows a small weight."
                )
                return self._assignment(self._tallied(self._first_labels()), problem.survey)
            # A trace of weight has already settled the ties.
            ties = None if self._trace else useful_ties(self._blocks, self._first, self._setup)
            if ties is not None:
                other = self._solved(self._problem(ties))
                if other is not None and other.tally.distance < best.tally.distance:
                    best = other
        return self._assignment(best, problem.survey)

    def _inner(self, labels: Ints) -> Ints:
        """Give the outliers the number that they have inside the engine."""
        return np.where(labels < 0, self._setup.k, labels).astype(np.int64)

    def _first_labels(self) -> GroupLabels:
        if self._rule is None:
            return self._first.labels
        change = pooled if self._is_pooled else partial(with_light_weight, self._trace)
        return FirstStageLabeling(**fields_of(self._rule), change=change)

    def _problem(self, ties: Ties | None = None) -> _Problem:
        first = TallyPass(self._costs, self._setup.limits, self._rule)
        division = Division(first, FreeRows(ties=ties), self._pins_all, self._is_pooled)
        survey = measure_all(self._blocks, division.survey)
        free = FreeRows(self._weight(survey.dearest, ties), ties)
        remainder = replace(division, free=free).remainder
        blocks: Blocks
        if self._rows is None:
            blocks = MappedBlocks(self._blocks, remainder, survey.rows, survey.stored_rows)
        else:
            rows = remainder(with_column(self._rows, _POSITION, np.arange(len(self._rows))))
            blocks = MemoryBlocks(rows.take(np.argsort(rows.columns[_POSITION], kind="stable")))
        return _Problem(free, survey, blocks, self._left_by(first.completed(survey.held), survey))

    def _weight(self, dearest: float, ties: Ties | None) -> float:
        """Return a weight at which the rows of weight 0 give way to every other cost."""
        terms, chain = self._costs.terms, _MOVES_A_CLUSTER * self._setup.bounds.k
        moving = self._setup.options.constraint(MovePenalty)
        most = [
            (moving.move_penalty or 0.0) / chain if moving else 0.0,
            terms.cutoff.penalty / chain if terms.cutoff else 0.0,
            _BESIDE_TIED * typical_cost(self._first, self._setup) if ties else 0.0,
        ]
        return min(filter(None, most), default=dearest or 1.0) / (dearest or 1.0)

    def _left_by(self, held: Tally, survey: Survey) -> Setup:
        """Return the setup with what the `held` rows leave of every bound."""
        setup, sizes, limits = self._setup, held.totals.sizes, self._setup.limits

        def less(lower: Floats, upper: Floats, used: Any) -> tuple[Floats, Floats]:
            # What is left can be too small for its own roundoff to cover that of the whole.
            roundoff = LOAD_ROUNDOFF / 2
            floor = np.where(lower < 0, -np.inf, 0)  # Some resources have negative amounts.
            least, most = lower * (1 - roundoff) - used, upper * (1 + roundoff) - used
            return least.clip(floor), most.clip(floor)

        lower, upper = less(setup.lower, setup.upper, held.totals.tallies.get(LOADS, sizes))
        if limits is not None:
            least, most = less(limits.lower, limits.upper, held.filled)
            totals = limits.less(held.filled).totals.clip(0)
            limits = replace(limits, lower=least, upper=most, totals=totals)
        terms = setup.objective.terms
        if self._pins_all or setup.options.constraint(Apart):
            terms = terms.without(Pins).plus(Pins())
        if is_weighed_by_load(setup.options.constraints) and setup.neighbors is None:
            terms = terms.plus(self._cells())
        return replace(
            setup,
            objective=replace(setup.objective, terms=terms, anchors=None),
            bounds=Bounds((setup.bounds.lower - sizes).clip(0), setup.bounds.upper - sizes),
            lower=lower,
            upper=upper,
            rows=survey.rows,
            exact_units=None,
            pinned=survey.loads,
            limits=limits,
            idle_limits=None,
        )

    def _cells(self) -> PricedCells | BesideLoaded:
        """Return the term that puts a row of no load into the territory around it."""
        if not self._is_map or self._first.members is None:
            return PricedCells(self._first.prices / (self._setup.unit or 1))
        rows, owners, clusters, _ = self._first.members(None)
        is_loaded = ~rows.weightless[owners]
        return BesideLoaded(rows.points(owners[is_loaded]), clusters[is_loaded], self._setup.k)

    def _solver(self, problem: _Problem) -> Solver:
        blocks = problem.blocks
        if isinstance(blocks, MemoryBlocks) and (
            self._rule is None or isinstance(self._given, ResidentRows)
        ):
            blocks = ResidentRows(blocks.in_memory, self._given)
        return open_solver(blocks, problem.setup)

    def _solved(self, problem: _Problem) -> _Outcome | None:
        """Assign the free rows anew. A heuristic may fail at that, or raise the cost."""
        solver, part = self._solver(problem), PricedCenters.at(self._first.centers[: self._setup.k])
        try:
            found = self._assign(solver, part)
        except InputError as error:
            log.debug("The rows of weight 0 were not assigned anew: %s", error)
            return None
        self._most_gathered = max(self._most_gathered, found.max_arcs_gathered)
        return self._outcome(problem, found.labels)

    def _searched(self, problem: _Problem) -> _Outcome | None:
        """Improve on the first stage's own labels, if the driver can hold the free rows."""
        setup, blocks = problem.setup, problem.blocks
        rows = blocks.in_memory if isinstance(blocks, MemoryBlocks) else None
        rows = self._solver(problem).given_rows if rows is None else rows
        if rows.total < blocks.rows:
            return None
        rows = rows.one_by_one()
        found = improved(rows, self._start(rows), self._first.centers, setup)
        if found is None:
            return None
        if self._rule is None:
            return self._outcome(problem, found.clusters)
        costs = setup.whole_objective.costs(self._first.centers)
        return self._outcome(problem, Labeling.listing(found, costs, np.zeros(setup.bounds.k)))

    def _start(self, rows: Rows) -> Ints:
        """Return the first stage's cluster for each of the second stage's rows, one copy each."""
        if self._rule is None:
            return np.asarray(rows.columns[CLUSTER])
        pins = rows.columns[PIN.name]
        added = {_POSITION} if self._setup.options.constraint(Pins) else {_POSITION, PIN.name}
        columns = {name: own for name, own in rows.columns.items() if name not in added}
        as_given = replace(rows, weights=np.zeros(len(rows)), columns=columns)
        clusters, free = pins.copy(), np.flatnonzero(pins < 0)
        first = cast(Labeling, self._first_labels())
        clusters[free] = self._inner(first.labels(as_given.take(free)))
        return np.asarray(clusters)

    def _outcome(self, problem: _Problem, second: GroupLabels) -> _Outcome | None:
        """Join the `second` stage's labels to the first's, unless they would raise the cost."""
        labels: GroupLabels
        if isinstance(second, Labeling):
            assert self._rule is not None
            labels = _joined(self._rule, second, problem)
        else:
            labels = cast(Ints, self._first.labels).copy()
            moved = cast(MemoryBlocks, problem.blocks).in_memory.columns[_POSITION]
            labels[moved] = np.where(second == self._setup.k, -1, second)
        found = self._tallied(labels)
        may_be_dearer = problem.free.ties is not None or bool(self._costs.terms)
        is_dearer = found.tally.totals.costs.sum() > self._first.cost * (1 + _SAME_COST)
        return None if may_be_dearer and is_dearer else found

    def _tallied(self, labels: GroupLabels) -> _Outcome:
        blocks, rule = self._blocks, labels if isinstance(labels, Labeling) else None
        if not isinstance(labels, Labeling):
            assert self._rows is not None
            blocks = MemoryBlocks(with_column(self._rows, CLUSTER, self._inner(labels)))
        tallying = TallyPass(self._costs, self._setup.limits, rule)
        return _Outcome(labels, tallying.completed(measure_all(blocks, tallying)))

    def _assignment(self, found: _Outcome, survey: Survey) -> Assignment[GroupLabels]:
        first, totals, limits = self._first, found.tally.totals, self._setup.limits
        if limits is not None:
            totals = limits.tallied(totals, found.tally.filled)
        cost = float(totals.costs.sum())
        # The two stages differ in the order of their sums. Keep to the second one's last digits.
        history = tuple(
            cost if math.isclose(own, first.cost, rel_tol=_SAME_COST) else own
            for own in first.history
        )
        # The first stage's bound may count a trace of weight.
        bound = min(max(0.0, first.lower_bound - self._trace * survey.dearest * survey.rows), cost)
        return replace(
            first,
            labels=found.labels,
            totals=totals,
            history=history,
            lower_bound=bound,
            max_arcs_gathered=self._most_gathered,
        )


def _joined(first: Labeling, second: Labeling, problem: _Problem) -> TwoStageLabeling:
    """Return the rule that treats the held rows as the `first` does, and others as the `second`."""
    held = ~np.isin(first.keys, problem.survey.relisted)
    keys = np.append(first.keys[held], second.keys)
    order = np.argsort(keys, kind="stable")
    return TwoStageLabeling(
        first.costs,
        first.prices,
        keys[order],
        np.append(first.clusters[held], second.clusters)[order],
        np.append(first.amounts[held], second.amounts)[order],
        free=problem.free,
        second=Labeling(second.costs, second.prices),
    )
