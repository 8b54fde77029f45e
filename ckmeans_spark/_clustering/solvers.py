"""The two ways to hold the rows of a set-up problem: in memory, or in blocks for passes.

Both give a fit the same things: a sample, the rows, and the totals under a rule.
"""

from dataclasses import replace
from typing import TypeAlias, cast

import numpy as np

from .._assignment.distributed.assigner import assign_alone
from .._assignment.in_memory.assigner import Placement
from .._assignment.labeling import Labeling
from .._assignment.result import Assignment, Totals
from .._assignment.sampling import draw_sample
from .._constraints.weightless import NearestIfWeightless
from .._core.blocks import Blocks, measure_all
from .._core.mapped_blocks import UnitBlocks
from .._core.memory_blocks import MemoryBlocks
from .._core.progress import report
from .._core.rows import Rows
from .._core.types import Ints
from .._settings.options import Options
from .backend import GroupLabels, InputBlocks
from .learning.probe import Probe, probe_for_learning
from .memory_limits import Caps
from .setup import Setup

# The driver's own copy is cut in two, so that two threads can share a pass.
_DRIVER_PARTITIONS = 2


class ResidentRows(MemoryBlocks):
    """Rows that are solved in memory as they are. Duplicates are merged, and then move in bulk."""

    def __init__(self, rows: Rows, source: InputBlocks) -> None:
        self.merged_into: Ints | None = None
        if rows.repetitive:
            distinct, into = rows.merged()
            # Keys change with the data's units. The input's order does not, nor then do seeds.
            order = np.argsort(np.unique(into, return_index=True)[1])
            rows, self.merged_into = distinct.take(order), np.argsort(order)[into]
        super().__init__(rows, width=source.width, fingerprint=lambda: source.fingerprint)

    def sample(self, size: int, seed: int) -> Rows:
        """Return `size` rows drawn by position, or all if there are no more distinct ones."""
        rows = self.in_memory
        if len(rows) <= size:
            return rows
        ends = np.cumsum(rows.copies)
        chosen = np.random.default_rng([seed, 1]).choice(ends[-1], size, replace=False)
        owners = np.searchsorted(ends, np.sort(chosen), "right")
        return rows.take(*np.unique(owners, return_counts=True))


def resident_if_ordered(blocks: InputBlocks, options: Options) -> InputBlocks:
    """Return the blocks, as `ResidentRows` if their order counts."""
    if not options.conventions.ordered or isinstance(blocks, ResidentRows):
        return blocks
    assert blocks.in_memory is not None
    return ResidentRows(blocks.in_memory, blocks)


def _caps(blocks: Blocks, k: int, options: Options) -> Caps:
    sizes = blocks.rows, blocks.stored_rows, blocks.stored_width, blocks.value_bytes
    return Caps.of(options, k, *sizes)


def sample_of(blocks: Blocks, k: int, options: Options) -> Rows:
    """Draw the sample that the search for k centers runs on."""
    size = _caps(blocks, k, options).sample_size
    if isinstance(blocks, ResidentRows):
        return blocks.sample(size, options.seed)
    report("sampling")
    return draw_sample(blocks, size, options.seed, options.metric)


def open_solver(blocks: Blocks, setup: Setup, sampled: bool = False) -> "Solver":
    """Return the solver for these rows. If they are resident, it has a sample only if `sampled`."""
    if not isinstance(blocks, ResidentRows):
        return DistributedSolver(blocks, setup)
    sample = blocks.in_memory
    probe = probe_for_learning(sample, setup)
    if sampled and (probe is None or setup.options.sample_size):  # Learning reads rows in place.
        sample = sample_of(blocks, setup.k, setup.options)
        probe = probe if sample is blocks.in_memory else probe_for_learning(sample, setup)
    return InMemorySolver(blocks, sample, setup, probe)


class InMemorySolver:
    """A problem whose rows are all in memory: as `given_rows`, and as `rows` in units of flow."""

    passes = 0

    def __init__(
        self, blocks: MemoryBlocks, sample: Rows, setup: Setup, probe: Probe | None = None
    ) -> None:
        self.blocks, self.setup, self.for_iterations = blocks, setup, self
        self.probe = probe
        self.given_rows = blocks.in_memory
        self.rows, self.sample = blocks.in_memory.in_units(setup.unit), sample.in_units(setup.unit)
        self.total = self.rows.total
        self.is_sampled = self.sample.total < self.total

    def assign_alone(self, labeling: Labeling) -> Assignment[GroupLabels]:
        members, costs = labeling.members(self.rows), labeling.costs
        placement = Placement(members.owners, members.clusters, members.amounts)
        last = Assignment(costs.centers, costs.totals(*members), labeling.prices, 0.0, placement)
        return self.labeled(last, labeling)

    def labeled(
        self, last: Assignment[Placement], rule: Labeling | None = None
    ) -> Assignment[GroupLabels]:
        """Give the labels in the rows' order, or as a rule on their content if they have none."""
        placed, setup = last.labels, self.setup
        labels: GroupLabels
        if isinstance(self.blocks, ResidentRows) and setup.options.conventions.ordered:
            whole = replace(placed, amounts=placed.amounts // self.rows.units[placed.rows])
            labels = whole.per_copy(self.blocks.merged_into)
            labels[labels == setup.k] = -1
        else:
            costs = setup.objective.costs(last.centers)
            labels = rule or Labeling.listing(placed.members(self.rows), costs, last.prices)
        return replace(cast(Assignment[GroupLabels], last), labels=labels)

    def totals(self, labeling: Labeling) -> Totals:
        return labeling.totals(self.rows)


class DistributedSolver:
    """A problem whose rows are in blocks. The driver holds only a sample, as `given_rows`.

    If that sample is all the rows, the iterations run on it in memory, and only the last assignment
    takes the passes, over the driver's own copy.
    """

    def __init__(self, blocks: Blocks, setup: Setup) -> None:
        options, k = setup.options, setup.bounds.k
        caps = _caps(blocks, k, options)
        self.source, self.max_arcs, self.setup = blocks, caps.max_arcs, setup
        probe = None
        if isinstance(blocks, MemoryBlocks) and blocks.stored_rows <= caps.sample_size:
            # Learning takes no notice of the rows' order, so it can read them in place.
            probe = probe_for_learning(blocks.in_memory, setup)
        sample = sample_of(blocks, k, options) if probe is None else probe.sample
        self.probe = probe or probe_for_learning(sample, setup)
        self.given_rows = sample
        self.sample = sample.in_units(setup.unit)
        self.for_iterations: Solver = self
        """The solver that the iterations run on: this one, or one for the sample in memory."""
        arcs_fit = options.max_driver_arcs is None or options.max_driver_arcs >= len(sample) * k
        if sample.total == blocks.rows and arcs_fit:
            blocks = MemoryBlocks(sample, _DRIVER_PARTITIONS)
            self.for_iterations = InMemorySolver(blocks, sample, setup, self.probe)
        self.blocks = (
            blocks if setup.unit is None else UnitBlocks(blocks, setup.unit, setup.exact_units)
        )
        self.total = self.blocks.rows
        self.is_sampled = self.sample.total < self.total

    @property
    def passes(self) -> int:
        return self.source.passes

    def assign_alone(self, labeling: Labeling) -> Assignment[GroupLabels]:
        if isinstance(labeling, NearestIfWeightless):  # A pricing pass knows only the plain rule.
            totals = measure_all(self.blocks, labeling.totals)
            bound = float(totals.costs.sum())
            return Assignment(labeling.costs.centers, totals, labeling.prices, bound, labeling)
        return assign_alone(self.blocks, labeling.costs, labeling.prices)

    def totals(self, labeling: Labeling) -> Totals:
        return self.assign_alone(labeling).totals


Solver: TypeAlias = InMemorySolver | DistributedSolver
