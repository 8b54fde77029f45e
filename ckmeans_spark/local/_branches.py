"""Bisect arrays into more clusters than one assignment takes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._algorithms.branches import Branches
from .._algorithms.clusters import Clusters, Part
from .._algorithms.inmemory import Solution, label_rows
from .._assignment.compiled import in_parallel
from .._assignment.local import Placement
from .._grouping import by_code
from .._options import Options
from .._rows import Rows
from .._types import Ints


@dataclass(frozen=True)
class Branched:
    clusters: Clusters
    placement: Placement

    def labels(self, merged_into: Ints | None) -> Ints:
        return self.placement.per_copy(merged_into)


def through_branches(
    rows: Rows,
    branches: Branches,
    mode: str,
    fit: Callable[[Rows, Options], Solution] | None = None,
) -> Branched:
    """Label the rows by the branches' leaves, or `fit` those."""
    top = label_rows(rows, branches.top_options, branches.router.top, mode)
    routed, options, firsts = top.run.last.labels, branches.leaf_options, branches.router.firsts
    leaves: list[Part] = branches.leaves or []

    def solve(task: tuple[int, Ints]) -> tuple[Clusters, tuple[Ints, Ints, Ints]]:
        branch, arcs = task
        own = rows.take(routed.rows[arcs].astype(np.int64), routed.amounts[arcs])
        found = (
            fit(own, options[branch])
            if fit
            else label_rows(own, options[branch], leaves[branch], mode)
        )
        placed = found.run.last.labels
        return found.clusters, (
            routed.rows[arcs][placed.rows],
            placed.clusters + firsts[branch],
            placed.amounts,
        )

    tasks = list(by_code(routed.clusters.astype(np.int64)))
    solved = in_parallel(solve, tasks)
    columns = [np.concatenate(column) for column in zip(*(arcs for _, arcs in solved), strict=True)]
    order = np.argsort(columns[0], kind="stable")
    found = {branch: clusters for (branch, _), (clusters, _) in zip(tasks, solved, strict=True)}
    return Branched(
        branches.joined(top.clusters, found), Placement(*(column[order] for column in columns))
    )
