"""Bisect a DataFrame into more clusters than one assignment takes."""

from .._algorithms.bisecting import branch_count
from .._algorithms.blockwise import Blockwise
from .._algorithms.branches import Branches
from .._algorithms.clusters import Part
from .._algorithms.inspection import Inspection
from .._algorithms.limits import Caps
from .._algorithms.sampling import draw_sample
from .._blocks.spark import SparkBlocks
from .._constraints.setup import Planner, Setup
from .._options import Options
from ._groups import solve_groups
from ._solved import Solved
from ._source import Labeled, Source


def fit_branches(source: Source, blocks: SparkBlocks, setup: Setup, inspect: bool) -> Solved:
    options, count = setup.options, branch_count(setup.k, blocks.rows)
    caps = Caps.of(options, count, blocks.rows, blocks.stored_rows, blocks.stored_width)
    sample = draw_sample(blocks, caps.sample_size, options.seed, options.metric)
    branches = Branches.for_fit(sample, blocks.rows, setup.bounds, options)
    return _solved(source, blocks, branches, "bounded", inspect)


def assign_branches(
    source: Source, options: Options, part: Part, mode: str, inspect: bool
) -> Solved | None:
    with source.blocks(options, part.centers.shape[1]) as blocks:
        if not blocks.rows:
            return None
        return _solved(
            source, blocks, Branches.of_model(part, blocks.rows, options, mode), mode, inspect
        )


def _solved(
    source: Source, blocks: SparkBlocks, branches: Branches, mode: str, inspect: bool
) -> Solved:
    options, router, width = branches.top_options, branches.router, blocks.width
    engine = Blockwise(blocks, Planner(blocks, options).setup(len(router.counts)))
    if mode == "bounded":
        top = engine.assign(router.top)
    else:
        top = engine.assign_alone(router.top.alone(options, priced=True))
    routing = source.labeled(options, width, [top.run.last.labels]).labeler
    names = list(map(str, range(len(router.counts))))
    counted = [
        (n, size, size * blocks.stored_width)
        for n, size in zip(names, top.clusters.sizes.tolist(), strict=True)
        if size
    ]
    routed = source.routed(routing)
    found = solve_groups(
        routed,
        dict(zip(names, branches.leaf_options, strict=True)).__getitem__,
        None if branches.leaves is None else dict(zip(names, branches.leaves, strict=True)),
        mode,
        inspect,
        counted,
    )
    results = {int(name or 0): result for name, result in found.results.items()}
    labelings = [result.labeling for result in results.values()]
    leaves = routed.labeled(options, width, labelings, list(found.results)).labeler
    inspections = [
        (results[branch].inspection if branch in results else None)
        or Inspection.empty(engine.sample, count)
        for branch, count in enumerate(router.counts)
    ]
    return Solved(
        Labeled(source, leaves, (routing, router.firsts)),
        branches.joined(
            top.clusters, {branch: result.clusters for branch, result in results.items()}
        ),
        blocks.passes + 1,
        max(top.max_arcs_gathered, found.max_arcs_gathered),
        Inspection.concat(inspections) if inspect else None,
    )
