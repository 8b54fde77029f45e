"""Fit rows that are all in this process's memory."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._assignment.labeling import Labeling
from .._assignment.local import LocalAssigner, Placement
from .._assignment.result import Assignment
from .._assignment.terms import Terms
from .._blocks.memory import MemoryBlocks
from .._checks import checked_centers, no_weight
from .._constraints.setup import Planner, Setup
from .._constraints.whole import WholeLocal
from .._marks import check_pins
from .._memberships.step import Graded
from .._options import Options
from .._rows import Rows
from .._types import Floats, Ints
from .clusters import Clusters, Part
from .fuzzy import fit_fuzzy
from .kmeans import Plan, Problem, Start, assign_once, fit_kmeans, with_enough_clusters
from .limits import Caps, check_shape
from .lloyd import Run
from .search import Effort
from .stopping import StopRule


@dataclass(frozen=True)
class Solution:
    """`rows` are in the engine's units."""

    rows: Rows
    setup: Setup
    run: Run[Placement]
    graded: Assignment[Graded] | None = None

    @property
    def clusters(self) -> Clusters:
        return Clusters.of(self.run, self.setup)

    def labels(self, merged_into: Ints | None) -> Ints:
        """Return a label for each input row, given the row that each was merged into."""
        placed = self.run.last.labels
        whole = replace(placed, amounts=placed.amounts // self.rows.units[placed.rows])
        labels = whole.per_copy(merged_into)
        labels[labels == self.setup.k] = -1
        return labels

    def labeling(self) -> Labeling:
        last = self.run.last
        costs = self.setup.objective.costs(last.centers)
        return Labeling.listing(last.labels.members(self.rows), costs, last.prices)


def merged(rows: Rows) -> tuple[Rows, Ints | None]:
    """Merge duplicates, which then move in bulk. Also return where each row went."""
    if not rows.repetitive:
        return rows, None
    distinct, into = rows.merged()
    # Keys change with the data's units. The input's own order does not, so neither do the seeds.
    order = np.argsort(np.unique(into, return_index=True)[1])
    return distinct.take(order), np.argsort(order)[into]


def sample_of(rows: Rows, k: int, options: Options) -> Rows:
    size = Caps.of(options, k, rows.total, len(rows), rows.stored_width).sample_size
    if len(rows) <= size:
        return rows
    ends = np.cumsum(rows.copies)
    chosen = np.random.default_rng([options.seed, 1]).choice(ends[-1], size, replace=False)
    owners = np.searchsorted(ends, np.sort(chosen), "right")
    return rows.take(*np.unique(owners, return_counts=True))


class LocalProblem:
    """Remembers its assigner, which can then bring the last prices as near zero as they go."""

    def __init__(self, rows: Rows, sample: Rows, setup: Setup) -> None:
        self.rows, self._setup = rows.in_units(setup.unit), setup
        whole = partial(WholeLocal, rows=self.rows, setup=setup)
        self.problem = Problem(self.rows.total, sample.in_units(setup.unit), self._assigner, whole)

    def _assigner(self, prices: Floats | None) -> LocalAssigner:
        self._last = LocalAssigner(self.rows, self._setup.bounds, prices, self._setup.objective)
        return self._last

    def solution(self, run: Run[Placement]) -> Solution:
        prices = self._last.assign(run.last.centers, tidy=True).prices
        return Solution(self.rows, self._setup, replace(run, last=replace(run.last, prices=prices)))


def first_centers(options: Options, width: int, seeds: Floats | None) -> Floats | None:
    """Return the centers that are known in advance, in the metric's working space."""
    if options.initial_centers is None:
        return seeds
    return checked_centers(options.initial_centers, width, options.metric)


def given_start(setup: Setup, centers: Floats | None) -> Start | None:
    """Only a full set of the user's own centers is iterated on with no sample stage."""
    if setup.options.initial_centers is None or centers is None or len(centers) < setup.k:
        return None
    return Start(centers, given=True)


def fit_rows(
    rows: Rows,
    options: Options,
    centers: Floats | None,
    effort: Effort,
    rule: StopRule,
    default_k: int,
) -> Solution:
    """Fit from the `first_centers`, if there are any."""
    if not rows.masses.any():
        raise no_weight()
    blocks = MemoryBlocks.for_threads(rows)

    def attempt(planner: Planner, k: int, first: bool) -> Solution:
        check_shape(k, rows.width, options.algorithm)
        setup = planner.setup(k, centers)
        plan = Plan(setup, effort, rule(rows, options.tol), given_start(setup, centers))
        needs_sample = plan.start is None or options.graded
        sample = sample_of(rows, k, options) if needs_sample else rows
        if options.graded:
            soft = fit_fuzzy(blocks, sample, plan)
            hard = LocalAssigner(rows, setup.bounds).assign(soft.last.centers, tidy=True)
            return Solution(rows, setup, Run(hard, soft.costs, soft.reason), soft.last)
        local = LocalProblem(rows, sample, setup)
        return local.solution(fit_kmeans(local.problem, plan))

    return with_enough_clusters(blocks, options, default_k, attempt)


def label_rows(rows: Rows, options: Options, part: Part, mode: str) -> Solution:
    """Label a batch by a model's centers, as that `assignMode` says."""
    if mode != "bounded":
        return _label_alone(rows, options, part, part.alone(options, mode == "priced"))
    planner = Planner(MemoryBlocks.for_threads(rows), options)
    setup = planner.setup(len(part.centers), trained_rows=part.rows)
    local = LocalProblem(rows, rows, setup)
    return Solution(local.rows, setup, assign_once(local.problem, setup, part))


def _label_alone(rows: Rows, options: Options, part: Part, labeling: Labeling) -> Solution:
    """Label each row by a rule of `Part.alone`, whatever the bounds."""
    check_pins(rows, len(part.centers))
    setup = Setup.unbounded(options, len(part.centers), rows.total)
    setup = replace(setup, objective=replace(setup.objective, terms=Terms(unit=part.unit)))
    rows, costs = rows.in_units(part.unit), labeling.costs
    _, index, clusters, amounts = labeling.members(rows)
    totals = costs.totals(rows, index, clusters, amounts, costs.plain(rows, None, clusters))
    found = Assignment(
        costs.centers, totals, labeling.prices, 0.0, Placement(index, clusters, amounts)
    )
    return Solution(rows, setup, Run(found, [found.cost]))
