"""Bisecting into very many clusters: rows go to a branch of the tree, and then to a leaf.

Both steps are exact assignments, the first under the sums of the leaves' bounds. The branches are
solved as groups.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._constraints.reader import RowReader
from .._constraints.size import SizeRule
from .._core.blocks import Blocks
from .._core.bounds import Bounds
from .._core.grouping import of_group
from .._core.types import Ints
from .._model.centers import PricedCenters, Router
from .._settings.options import Options
from .backend import GroupSize, InputBlocks, Table
from .bisecting.tree import FLAT_K, branch_centers, branch_count
from .groups import GroupWork, solve_each
from .memory_limits import check_shape
from .one_group import label_group
from .result import FitResult, Routing
from .setup import SetupBuilder
from .solvers import resident_if_ordered, sample_of


def needs_branches(blocks: Blocks, options: Options) -> bool:
    """Whether a fit bisects into more clusters than one assignment should take."""
    return (
        options.algorithm == "bisecting"
        and SetupBuilder(blocks, options).cluster_range()[0] > FLAT_K
    )


def fit_branches(
    table: Table, blocks: InputBlocks, reader: RowReader, options: Options, drawn: int
) -> FitResult:
    """Cut the top of the tree on a sample, and then bisect each branch on its own."""
    blocks = resident_if_ordered(blocks, options)
    k = SetupBuilder(blocks, options).cluster_range()[0]
    check_shape(k, blocks.width, options.algorithm)
    bounds = options.sizes.resolve(k, blocks.rows)
    sample = sample_of(blocks, branch_count(k, blocks.rows), options)
    centers, counts = branch_centers(sample, blocks.rows, bounds, options)
    top = PricedCenters(options.metric.restore(centers), np.zeros(len(counts)), blocks.rows)
    work = GroupWork(replace(options, assign_mode="bounded"), drawn=drawn)
    return _through_branches(table, blocks, reader, Router(top, counts.tolist()), bounds, work)


def label_branches(
    table: Table,
    blocks: InputBlocks,
    reader: RowReader,
    options: Options,
    part: PricedCenters,
    drawn: int,
) -> FitResult:
    """Label a batch by a model that has a router."""
    assert part.router is not None
    k = len(part.prices)
    bounds = Bounds.free(k, blocks.rows)
    if options.assign_mode == "bounded":
        bounds = options.sizes.resolve(k, blocks.rows, batch=True)
    leaves = {str(branch): leaf for branch, leaf in enumerate(part.leaves())}
    work = GroupWork(options, leaves, drawn)
    return _through_branches(table, blocks, reader, part.router, bounds, work)


def _within(options: Options, lower: Ints, upper: Ints) -> Options:
    return replace(options, k=len(lower), sizes=SizeRule(lower.tolist(), upper.tolist()))


def _through_branches(
    table: Table,
    blocks: InputBlocks,
    reader: RowReader,
    router: Router,
    bounds: Bounds,
    work: GroupWork,
) -> FitResult:
    options, firsts = work.options, router.firsts
    lower, upper = (np.add.reduceat(limit, firsts[:-1]) for limit in (bounds.lower, bounds.upper))
    if work.parts is None:  # Each leaf's center needs a row to start from.
        lower = np.maximum(lower, np.minimum(router.counts, upper))
    top_options = replace(_within(options, lower, upper), algorithm="kmeans")
    top = label_group(blocks, top_options, router.top, None, 0)

    own_options = {
        str(branch): _within(options, bounds.lower[first:end], bounds.upper[first:end])
        for branch, (first, end) in enumerate(pairwise(firsts))
    }
    filled = [
        GroupSize(str(branch), size, size * blocks.stored_width)
        for branch, size in enumerate(top.sizes.tolist())
        if size
    ]
    routing = Routing(top.labels.per_group[0], firsts)
    routed = table.split_by(routing.labels, reader)
    found = solve_each(routed, reader, replace(work, own_options=own_options), filled)

    # A batch can leave some branches without rows.
    inspection, each = next(iter(found.values())).inspection, []
    for name, count in zip(own_options, router.counts, strict=True):
        if name in found:
            each.append(found[name])
        else:
            leaf = of_group(work.parts or {}, name)
            each.append(FitResult.empty(leaf, inspection and inspection.emptied(count)))
    whole = FitResult.concat(each, list(found))
    part = PricedCenters(
        whole.centers,
        whole.prices,
        blocks.rows,
        sizes=whole.sizes,
        router=replace(router, top=top.parts[0]),
    )
    return replace(
        whole,
        parts=[part],
        labels=replace(whole.labels, routing=routing),
        lower=bounds.lower,
        upper=bounds.upper,
        passes=top.passes + 1,
        max_arcs_gathered=max(top.max_arcs_gathered, whole.max_arcs_gathered),
    )
