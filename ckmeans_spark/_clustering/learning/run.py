"""A learning run: from seeds on the rows that the driver holds, and then if need be on all rows."""

import math
from collections.abc import Callable

import numpy as np

from ..._core.blocks import DIRECT_RESULTS, Blocks, Partitioned, summed
from ..._core.progress import report
from ..._core.rows import Rows
from ..._core.types import Floats
from ..effort import effort_of
from ..run import Origin, Start
from ..search.seeding import halving_centers, match_to_bounds, seed_centers
from ..setup import Setup
from .batches import Batch, BatchTotals, Offer
from .moving_averages import MovingCenters, Schedule
from .probe import Probe
from .resident import ResidentBatches
from .slices import SliceStep

# These are tuning values.
# Clusters of more rows than this get fewer passes, as each pass has more steps. Their number falls
# with a power of the rows, down to a minimum.
_USUAL_ROWS_A_CLUSTER = 250
_PASSES_POWER = 1 / 3
_MIN_PASSES = 2
# Dead clusters are revived in this share of the passes. Later, they could not settle in time.
_REVIVING_SHARE = 0.6
# A random row starts as a center this share of the way from the origin.
_SEED_REACH = 0.25
# Other ways of seeding run on this many rows a cluster.
_SEEDING_ROWS_A_CLUSTER = 16
# A pass over blocks has this many steps, as each is a Spark job. Each step takes a few slices, in
# a new grouping for each pass, as the same batches in the same order learn much less.
_STEPS_A_PASS = 20
_SLICES_A_STEP = 4


def learn(probe: Probe, setup: Setup, total: int) -> Start:
    """Return good centers for rows of `total` copies, from the `probe`'s sample of them.

    The result depends on the seed alone, and not on the rows' order or the number of threads.
    """
    rng = np.random.default_rng(setup.options.seed)
    report("seeding")
    seeds = Start(_seeds(probe, setup, total, rng), np.zeros(setup.k))
    moving = _moving(seeds, setup, total, probe, ResidentBatches.stiffness)
    batches = ResidentBatches(probe, setup.k)
    passes = _passes(effort_of(setup.options).passes, batches.rows_a_cluster)
    schedule = Schedule.of(passes, batches.count, batches.rows_a_cluster)
    for done in range(passes):
        moving.follow(batches.of_pass(done, passes, rng), schedule, done)
        if done < _REVIVING_SHARE * passes:
            moving.revive(rng)
        report("learning", done, passes, moving.cost * total)
    is_whole = probe.sample.total == total
    # In few features, exact iterations undo a sample's noise as well as more learning would.
    left = _passes_on_blocks(setup, total) if probe.is_wide and not is_whole else 0
    origin = Origin.LEARNED if is_whole else Origin.SAMPLE
    return Start(moving.centers, moving.prices, origin, passes_left=left)


def learn_on_blocks(
    blocks: Blocks, probe: Probe, state: Start, setup: Setup, save: Callable[[Start], None]
) -> Start:
    """Make the passes that are left. Each starts from nothing but the state that `save` gets."""
    total = blocks.rows
    passes = _passes_on_blocks(setup, total)
    schedule = Schedule.of(passes, _STEPS_A_PASS, total / setup.k)
    save(state)
    report("slicing")
    with blocks.sliced(_STEPS_A_PASS * _SLICES_A_STEP, _SLICES_A_STEP) as slices:
        while slices is not None and state.passes_left:
            done = max(0, passes - state.passes_left)
            rng = np.random.default_rng([setup.options.seed, state.passes_left])
            moving = _moving(state, setup, total, probe, SliceStep.stiffness)
            moving.calibrate(SliceStep(moving.offer(0), probe.units, 0).totals(probe.rows))
            groups = rng.permutation(_STEPS_A_PASS * _SLICES_A_STEP).reshape(_STEPS_A_PASS, -1)
            batches = [_batch(part, probe, rng) for part in slices.of_pass(groups.tolist())]
            moving.follow(batches, schedule, done)
            if done < _REVIVING_SHARE * passes:
                moving.revive(rng)
            report("learning on all rows", done, passes, moving.cost * total)
            state = Start(moving.centers, moving.prices, passes_left=state.passes_left - 1)
            if state.passes_left:
                save(state)
    return Start(
        state.centers, state.prices, Origin.SAMPLE if state.passes_left else Origin.LEARNED
    )


def _batch(part: Partitioned[Rows], probe: Probe, rng: np.random.Generator) -> Batch:
    """Return the batch of the rows in some slices."""
    seed = int(rng.integers(2**32))

    def totals(offer: Offer) -> BatchTotals:
        return part.reduce(SliceStep(offer, probe.units, seed).partition, summed, DIRECT_RESULTS)

    return totals


def _moving(
    start: Start, setup: Setup, total: int, probe: Probe, stiffness: Callable[[float], float]
) -> MovingCenters:
    assert start.prices is not None
    return MovingCenters(start.centers, start.prices, setup, total, probe.units, stiffness)


def _passes(usual: int, rows_a_cluster: float) -> int:
    share = min(1.0, (_USUAL_ROWS_A_CLUSTER / rows_a_cluster) ** _PASSES_POWER)
    return max(_MIN_PASSES, math.ceil(usual * share))


def _passes_on_blocks(setup: Setup, total: int) -> int:
    return _passes(effort_of(setup.options).passes_on_blocks, total / setup.k)


def _seeds(probe: Probe, setup: Setup, total: int, rng: np.random.Generator) -> Floats:
    """Return the first centers. Where the rows form no clumps, any will do."""
    k, metric, mode = setup.k, setup.objective.metric, setup.options.init_mode
    is_default = mode.startswith("k-means")
    if is_default and not probe.is_clumped:
        origin = probe.units.origin
        return np.asarray(origin + _SEED_REACH * (probe.drawn(k, rng).values - origin))
    rows = probe.drawn(_SEEDING_ROWS_A_CLUSTER * k, rng)
    if is_default and setup.bounds.tight(total):
        return halving_centers(rows, k, metric, rng)
    centers = seed_centers(rows, k, mode, metric, rng)
    return centers if setup.bounds.uniform else match_to_bounds(rows, centers, setup.bounds)
