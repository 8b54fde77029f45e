"""Fit and assign rows that are stored in blocks, within the driver's caps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._assignment.compiled import threads
from .._assignment.distributed import DistributedAssigner, assign_alone
from .._assignment.labeling import Labeling
from .._assignment.local import LocalAssigner
from .._assignment.result import Assignment
from .._blocks.memory import MemoryBlocks
from .._blocks.protocol import Blocks
from .._bounds import Bounds
from .._memberships.step import Graded, graded_alone
from .._memberships.tally import Grading
from .._metrics import squared_norms
from .._progress import report
from .._rows import Rows
from .._settings import Options
from .._types import Floats
from .fuzzy import fit_fuzzy, grade
from .kmeans import Plan, Problem, Start, fit_kmeans
from .limits import Caps
from .lloyd import Run
from .sampling import draw_sample
from .search import EFFORTS


@dataclass(frozen=True)
class Outcome:
    run: Run[Labeling]
    bounds: Bounds
    passes: int
    max_arcs_gathered: int
    graded: Assignment[Graded] | None = None
    """The memberships of a fuzzy fit. `run.costs` are then their objective's."""


class Blockwise:
    """Draws the sample. If that holds every row, the work stays on the driver."""

    def __init__(self, blocks: Blocks, bounds: Bounds, options: Options) -> None:
        self._source, self._blocks, self._bounds, self._options = blocks, blocks, bounds, options
        self._caps = Caps.of(
            options, bounds.k, blocks.rows, blocks.stored_rows, blocks.stored_width
        )
        report("sampling")
        self.sample = draw_sample(blocks, self._caps.sample_size, options.seed)
        arcs_fit = (options.max_driver_arcs or np.inf) >= len(self.sample) * bounds.k
        self._on_driver = self.sample.total == blocks.rows and arcs_fit
        if self._on_driver:
            self._blocks = MemoryBlocks(self.sample, 2)
        self._assigner: DistributedAssigner | None = None

    def fit(self, start: Start | None, save: Callable[[Start], None] | None = None) -> Outcome:
        options, sample, bounds = self._options, self.sample, self._bounds
        limit = (options.tol * min(1.0, _spread(sample))) ** 2
        plan = Plan(
            options, EFFORTS[options.effort], lambda shifts: shifts.max() < limit, start, save
        )
        with threads():
            if options.graded:
                soft = fit_fuzzy(self._blocks, sample, bounds, plan)
                last = self._distributed(None).assign(soft.last.centers)
                return self._outcome(Run(last, soft.costs, soft.converged), soft.last)
            if not self._on_driver:
                problem = Problem(self._blocks.rows, bounds, sample, self._distributed)
                return self._outcome(fit_kmeans(problem, plan))
            local = Problem(sample.total, bounds, sample, partial(LocalAssigner, sample, bounds))
            run = fit_kmeans(local, plan)
            last = self._distributed(run.last.prices).assign(run.last.centers)
        # The two engines agree but for the order of their sums. Keep to the second one's cost.
        costs = [last.cost if cost == run.last.cost else max(cost, last.cost) for cost in run.costs]
        return self._outcome(Run(last, costs, run.converged))

    def assign(self, centers: Floats, prices: Floats) -> Outcome:
        """Assign the rows optimally within the bounds, starting from a model's prices."""
        report("assigning")
        with threads():
            last = self._distributed(prices).assign(centers)
        return self._outcome(Run(last, [last.cost], True))

    def assign_alone(self, centers: Floats, prices: Floats) -> Outcome:
        """Label each row by its own cost plus price, whatever the bounds."""
        with threads():
            last = assign_alone(self._blocks, centers, prices)
        return self._outcome(Run(last, [last.cost], True))

    def with_memberships(self, outcome: Outcome, grading: Grading, bounded: bool) -> Outcome:
        """Add the best memberships within the bounds, or else those of `grading` itself."""
        centers = grading.costs.centers
        with threads():
            if bounded:
                found = grade(self._blocks, self.sample, centers, grading.rule, self._options)
            else:
                found = graded_alone(self._blocks, grading)
        return replace(outcome, graded=found, passes=self._source.passes)

    def _distributed(self, prices: Floats | None) -> DistributedAssigner:
        self._assigner = DistributedAssigner(
            self._blocks, self.sample, self._bounds, self._caps.max_arcs, prices
        )
        return self._assigner

    def _outcome(self, run: Run[Labeling], graded: Assignment[Graded] | None = None) -> Outcome:
        arcs = self._assigner.max_arcs_gathered if self._assigner else 0
        return Outcome(run, self._bounds, self._source.passes, arcs, graded)


def _spread(sample: Rows) -> float:
    """Return the typical distance between rows, which a few far ones do not inflate."""
    some = sample.take(np.linspace(0, len(sample) - 1, min(len(sample), 1000)).astype(int))
    others = np.random.default_rng(0).permutation(len(some))
    distances = squared_norms(some.values - some.values[others])
    return float(np.sqrt(np.median(distances[distances > 0]))) if distances.any() else 1.0
