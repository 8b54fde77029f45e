"""The sums of side constraints that cannot bind. A fit ignores those, and only reports them."""

from dataclasses import replace

import numpy as np

from .._assignment.labeling import Labeling
from .._assignment.result import Assignment
from .._core.blocks import Blocks, measure_all
from .._core.memory_blocks import MemoryBlocks
from .backend import GroupLabels, InputBlocks
from .setup import Setup
from .weightless.first_stage import rows_in_memory
from .weightless.passes import CLUSTER, TallyPass, with_column


def with_idle_sums(
    last: Assignment[GroupLabels], given: InputBlocks, setup: Setup
) -> Assignment[GroupLabels]:
    """Add the sums of any idle limits to the tallies of the `given` rows. That takes a pass."""
    if setup.idle_limits is None:
        return last
    blocks: Blocks = given
    rule = last.labels if isinstance(last.labels, Labeling) else None
    if not isinstance(last.labels, Labeling):
        rows = rows_in_memory(given, setup.options)
        assert rows is not None
        clusters = np.where(last.labels < 0, setup.k, last.labels).astype(np.int64)
        blocks = MemoryBlocks(with_column(rows, CLUSTER, clusters))
    tallying = TallyPass(setup.whole_objective.costs(last.centers), setup.idle_limits, rule)
    filled = tallying.completed(measure_all(blocks, tallying)).filled
    return replace(last, totals=setup.idle_limits.tallied(last.totals, filled))
