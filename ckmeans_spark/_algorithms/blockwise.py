"""Fit and assign rows that are stored in blocks, within the driver's caps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import isclose

from .._assignment.compiled import threads
from .._assignment.distributed import DistributedAssigner, assign_alone
from .._assignment.labeling import Labeling
from .._assignment.result import Assignment
from .._blocks.memory import MemoryBlocks
from .._blocks.protocol import Blocks
from .._blocks.units import UnitBlocks
from .._constraints.setup import Setup
from .._constraints.whole import WholeDistributed
from .._memberships.step import Graded, graded_alone
from .._memberships.tally import Grading
from .._progress import report
from .._types import Floats
from .clusters import Clusters, Part
from .fuzzy import fit_fuzzy, grade
from .inmemory import LocalProblem, Solution
from .kmeans import Plan, Problem, Start, assign_once, fit_kmeans
from .limits import Caps
from .lloyd import SAME_COST, Run
from .sampling import draw_sample
from .search import EFFORTS
from .stopping import by_largest_shift


@dataclass(frozen=True)
class Outcome:
    run: Run[Labeling]
    clusters: Clusters
    passes: int
    max_arcs_gathered: int
    graded: Assignment[Graded] | None = None
    """The memberships of a fuzzy fit. `run.costs` are then their objective's."""


class Blockwise:
    """Draws the sample. If that holds every row, the work stays on the driver."""

    def __init__(self, blocks: Blocks, setup: Setup) -> None:
        self._source, self._setup, options, k = blocks, setup, setup.options, setup.bounds.k
        self._caps = Caps.of(options, k, blocks.rows, blocks.stored_rows, blocks.stored_width)
        report("sampling")
        self.sample = draw_sample(blocks, self._caps.sample_size, options.seed, options.metric)
        arcs_fit = (options.max_driver_arcs or float("inf")) >= len(self.sample) * k
        self._on_driver = self.sample.total == blocks.rows and arcs_fit
        self._plain = MemoryBlocks(self.sample, 2) if self._on_driver else blocks
        self._blocks = self._plain
        if setup.unit is not None:
            self._blocks = UnitBlocks(self._plain, setup.unit, setup.exact_units)
        self._assigner: DistributedAssigner | None = None

    def fit(self, start: Start | None, save: Callable[[Start], None] | None = None) -> Outcome:
        setup, sample, options = self._setup, self.sample, self._setup.options
        settled = by_largest_shift(sample, options.tol)
        plan = Plan(setup, EFFORTS[options.effort], settled, start, save)
        with threads():
            if options.graded:
                soft = fit_fuzzy(self._blocks, sample, plan)
                last = self._distributed(None).assign(soft.last.centers)
                return self._outcome(Run(last, soft.costs, soft.reason), soft.last)
            if not self._on_driver:
                return self._outcome(fit_kmeans(self._problem(), plan))
            local = LocalProblem(sample, sample, setup)
            run = fit_kmeans(local.problem, plan)
            if setup.unit is not None:
                return self._listed(Solution(local.rows, setup, run))
            last = self._distributed(run.last.prices).assign(run.last.centers)
        # The two solvers differ in the order of their sums. Keep to the second one's last digits.
        costs = [last.cost if isclose(c, last.cost, rel_tol=SAME_COST) else c for c in run.costs]
        return self._outcome(Run(last, [*costs[:-1], last.cost], run.reason))

    def assign(self, part: Part) -> Outcome:
        """Assign the rows optimally within the bounds, starting from a model's prices."""
        report("assigning")
        with threads():
            if self._on_driver and self._setup.unit is not None:
                local = LocalProblem(self.sample, self.sample, self._setup)
                run = assign_once(local.problem, self._setup, part)
                return self._listed(Solution(local.rows, self._setup, run))
            return self._outcome(assign_once(self._problem(), self._setup, part))

    def assign_alone(self, labeling: Labeling) -> Outcome:
        """Label each row by its own cost plus price, whatever the bounds."""
        blocks, unit = self._plain, labeling.costs.terms.unit
        with threads():
            last = assign_alone(
                blocks if unit is None else UnitBlocks(blocks, unit, None),
                labeling.costs,
                labeling.prices,
            )
        run = Run(last, [last.cost])
        return replace(self._outcome(run), clusters=Clusters.of(run, self._setup, unit))

    def with_memberships(self, outcome: Outcome, grading: Grading, bounded: bool) -> Outcome:
        """Add the best memberships within the bounds, or else those of `grading` itself."""
        centers, options = grading.costs.centers, self._setup.options
        with threads():
            if bounded:
                found = grade(self._blocks, self.sample, centers, grading.rule, options)
            else:
                found = graded_alone(self._blocks, grading)
        return replace(outcome, graded=found, passes=self._source.passes)

    def _problem(self) -> Problem[Labeling]:
        sample = self.sample.in_units(self._setup.unit)
        whole = partial(WholeDistributed, setup=self._setup)
        return Problem(self._blocks.rows, sample, self._distributed, whole)

    def _distributed(self, prices: Floats | None) -> DistributedAssigner:
        setup, sample = self._setup, self.sample.in_units(self._setup.unit)
        self._assigner = DistributedAssigner(
            self._blocks, sample, setup.bounds, self._caps.max_arcs, prices, setup.objective
        )
        return self._assigner

    def _listed(self, solution: Solution) -> Outcome:
        run, last = solution.run, solution.run.last
        listed = Assignment(
            last.centers, last.totals, last.prices, last.lower_bound, solution.labeling()
        )
        return self._outcome(Run(listed, run.costs, run.reason))

    def _outcome(self, run: Run[Labeling], graded: Assignment[Graded] | None = None) -> Outcome:
        arcs = self._assigner.max_arcs_gathered if self._assigner else 0
        return Outcome(run, Clusters.of(run, self._setup), self._source.passes, arcs, graded)
