"""A pass that brings the driver a few chosen rows with their clusters. Runs on executors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.blocks import DIRECT_RESULTS, Blocks
from ..._core.rows import Rows
from ..labeling import Labeling
from ..result import Members, Selection


@dataclass(frozen=True)
class SelectionPass:
    """A pass that keeps the members which `selection` picks from each block, and from a merge."""

    labeling: Labeling
    selection: Selection

    def partition(self, blocks: Iterable[Rows]) -> Members | None:
        parts = [self.selection(self.labeling.members(block)) for block in blocks]
        return self.merge(parts) if parts else None

    def merge(self, parts: Sequence[Members]) -> Members:
        rows = Rows.concat([part.rows for part in parts])
        clusters = np.concatenate([part.clusters for part in parts])
        return self.selection(Members(rows, np.arange(len(rows)), clusters, rows.copies))


def selected_members(
    blocks: Blocks, sample: Rows, labeling: Labeling, selection: Selection | None
) -> Members:
    """Return the sample's members, or in a pass those of all rows that `selection` keeps."""
    if selection is None:
        return labeling.members(sample)
    selecting = SelectionPass(labeling, selection)
    return blocks.reduce(selecting.partition, selecting.merge, DIRECT_RESULTS)
