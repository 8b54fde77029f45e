"""The rows that decide where a center may go under a radius. Runs on executors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._rows import Rows, ranks_within
from .labeling import Labeling
from .result import Members

# A few of a cluster's farthest rows stand for all of them.
WITNESSES = 48


@dataclass(frozen=True)
class Outskirts:
    """A pass that returns each cluster's farthest rows, and some strays. Runs on executors."""

    labeling: Labeling

    def partition(self, blocks: Iterable[Rows]) -> Members | None:
        parts = [self._farthest(self.labeling.members(block)) for block in blocks]
        return self.merge(parts) if parts else None

    def merge(self, parts: Sequence[Members]) -> Members:
        rows = Rows.concat([part.rows for part in parts])
        clusters = np.concatenate([part.clusters for part in parts])
        return self._farthest(Members(rows, np.arange(len(rows)), clusters, rows.copies))

    def _farthest(self, members: Members) -> Members:
        costs, (rows, index, clusters, _) = self.labeling.costs, members
        distances = costs.distances(rows, index, clusters)
        far = np.flatnonzero(distances > costs.terms.radius / 4)
        kinds = 2 * clusters[far] + (distances[far] > costs.terms.radius)
        kept = far[ranks_within(kinds, -distances[far]) < WITNESSES]
        found = rows.take(index[kept])
        return Members(found, np.arange(len(kept)), clusters[kept], found.copies)
