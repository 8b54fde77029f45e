"""Rows of weight 0 in the first stage, which finds the centers and places the other rows.

Each such row ties between all clusters, and many ties are slow to solve. Where it can, the first
stage pools them into a few rows with many copies, which a solver moves in bulk. Passes under side
constraints must gather every tied row, so there a trace of weight breaks the ties.
"""

from functools import partial
from typing import cast

import numpy as np

from ..._constraints.weightless import pooled, pooled_and_merged, with_light_weight
from ..._core.blocks import Blocks
from ..._core.mapped_blocks import MappedBlocks
from ..._core.memory_blocks import MemoryBlocks
from ..._core.rows import Rows
from ..._settings.options import Options
from ..backend import InputBlocks
from ..solvers import DistributedSolver, ResidentRows, Solver

# A trace of weight is this fraction of the mean weight.
_TRACE = 1e-6
# Ties are broken once they would take this share of the arcs that a pass may gather.
_MOST_TIED = 1 / 4


class _PooledBlocks(MappedBlocks):
    def __init__(self, source: InputBlocks) -> None:
        super().__init__(source, pooled_and_merged, source.rows, source.stored_rows)
        self.width, self.fingerprint = source.width, source.fingerprint
        self.has_weight, self.has_weightless = source.has_weight, True


def pools(options: Options) -> bool:
    """Whether nothing but their labels depends on where rows of weight 0 lie."""
    return not (options.graded or any(rule.places_weightless for rule in options.constraints))


def rows_in_memory(blocks: InputBlocks, options: Options) -> Rows | None:
    """Return the rows if this process holds them. If their order counts, none are merged."""
    if options.conventions.ordered and isinstance(blocks, ResidentRows):
        into = blocks.merged_into
        if into is not None:
            return blocks.in_memory.take(into, np.ones(len(into), np.int64))
    return blocks.in_memory


def with_weightless_pooled(blocks: InputBlocks, options: Options) -> InputBlocks:
    if not (blocks.has_weightless and pools(options)):
        return blocks
    rows = rows_in_memory(blocks, options)
    if rows is None:
        return cast(InputBlocks, _PooledBlocks(blocks))
    if isinstance(blocks, ResidentRows):
        return ResidentRows(pooled(rows), blocks)
    return MemoryBlocks(pooled(rows), width=blocks.width, fingerprint=lambda: blocks.fingerprint)


def trace_weight(solver: Solver) -> float:
    """Return the weight that passes under side constraints give rows of weight 0, often none."""
    if solver.setup.limits is None or not isinstance(solver.for_iterations, DistributedSolver):
        return 0.0
    own, sample = solver.for_iterations, solver.given_rows
    tied = np.count_nonzero(sample.weightless) * own.source.rows / sample.total
    if tied <= _MOST_TIED * own.max_arcs:
        return 0.0
    return _TRACE * (float(sample.masses.sum()) / sample.total or 1.0)


def with_ties_broken(solver: DistributedSolver) -> tuple[Blocks, Rows]:
    """Return the blocks and the sample for passes under side constraints."""
    blocks, weight = solver.source, trace_weight(solver)
    if not weight:
        return blocks, solver.given_rows
    change = partial(with_light_weight, weight)
    return MappedBlocks(blocks, change, blocks.rows, blocks.stored_rows), change(solver.given_rows)
