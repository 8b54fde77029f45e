"""The finisher that makes every cluster one connected piece."""

from typing import Any

import numpy as np

from ..._assignment.result import Assignment, Members
from ..._core.progress import report
from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..lloyd import updated_centers
from ..parts import Relaxation, Split
from ..rounding.whole_rows import nearest_whole
from ..run import Run
from ..setup import Setup
from .compact import CompactSearch
from .connected import ConnectedSearch


def search_on(rows: Rows, setup: Setup) -> ConnectedSearch:
    assert setup.neighbors is not None
    return (CompactSearch if setup.neighbors.is_compact else ConnectedSearch)(rows, setup)


class Connector:
    """A finisher that anneals the relaxation of `rows`, all in memory, into a connected plan.

    A `search` may be given that holds only some of their copies, which are then `searched`.
    """

    is_heuristic = True

    def __init__(
        self,
        rows: Rows,
        setup: Setup,
        search: ConnectedSearch | None = None,
        searched: Ints | None = None,
    ) -> None:
        self._rows, self._setup = rows, setup
        self._search = search or search_on(rows.one_by_one(), setup)
        self._searched = slice(None) if searched is None else searched

    def finish(self, relaxation: Relaxation, last: Assignment[Any], run: Run) -> Assignment[Any]:
        split, is_moving = relaxation.split(last.centers), run.setup.options.max_iter > 0
        members = self._members(self._connected(split, is_moving))
        if is_moving:  # The relaxation at the plan's own centers gives the lower bound.
            centers = updated_centers(split.assignment(members), self._setup.whole_objective)
            split = relaxation.split(centers)
        found = split.assignment(members)
        return found.after([*last.history[:-1], found.cost], last.stop_reason)

    def assign(
        self, relaxation: Relaxation, centers: Floats, known: Members | None
    ) -> Assignment[Any]:
        split = relaxation.split(centers)
        if known is not None and self._search.holds(_labels(known)[self._searched]):
            return split.assignment(known)
        return split.assignment(self._members(self._connected(split, is_moving=False)))

    def _connected(self, split: Split, is_moving: bool) -> Ints:
        report("searching for a connected plan")
        labels = _labels(nearest_whole(self._rows, split.shares))
        costs = self._setup.whole_objective.costs(split.costs.centers)
        labels[self._searched] = self._search.run(
            labels[self._searched], costs, split.shares.prices, is_moving
        )
        return labels

    def _members(self, labels: Ints) -> Members:
        owners = np.repeat(np.arange(len(self._rows)), self._rows.copies)
        return Members(self._rows, owners, labels, np.ones(len(labels), np.int64))


def _labels(members: Members) -> Ints:
    """Return the cluster of each copy."""
    return np.repeat(members.clusters, members.amounts)
