"""Fuzzy c-means and soft k-means within size bounds: the Lloyd loop with graded memberships."""

import logging
from dataclasses import replace

import numpy as np

from .._assignment.costs import CenterCosts
from .._assignment.result import Assignment
from .._core.blocks import Blocks
from .._core.errors import InputError
from .._core.memory_blocks import MemoryBlocks
from .._core.progress import report
from .._core.rows import Rows
from .._core.types import Floats
from .._memberships.prices import SumBounds
from .._memberships.rules import LEAST_WEIGHT, Rule
from .._memberships.step import Memberships, MembershipStep
from .._memberships.totals import MembershipFunction
from .._settings.options import Options
from .effort import effort_of
from .learning.probe import probe_for_learning
from .lloyd import Stop, lloyd
from .memory_limits import MAX_FUZZY_K
from .run import Run, Start
from .starts import start_on_sample

log = logging.getLogger(__name__)

# Memberships converge slowly, so the run on the sample goes on to the effort's least gain over
# this. A tuning value.
_GAIN_DIVISOR = 10
# The rows that give a typical distance and weight.
_PROBED_ROWS = 2000
# Under prices, a squared distance counts as at least this share of the typical one.
_LEAST_DISTANCE = 1e-10
# A membership sum that misses its bound by this share of the mean size is worth a warning.
_NOTABLE_MISS = 1e-7
# Centers have merged if they lie within this share of a row's typical distance to its nearest.
_MERGED_DISTANCE = 0.05


def fit_fuzzy(blocks: Blocks, sample: Rows, run: Run) -> Assignment[Memberships]:
    """Alternate memberships and centers (the paper's figure 3), from a bounded k-means search."""
    options, bounds = run.setup.options, run.setup.bounds
    start = run.start
    sampled = sample.total < blocks.rows
    if bounds.k > MAX_FUZZY_K:
        raise InputError(
            f"<<k>>={bounds.k} is above the limit of {MAX_FUZZY_K:,} for graded memberships, as "
            "each row takes k squared steps. Lower <<k>>, or use k-means."
        )
    # The rule depends on the first centers, so a fit that resumes finds those again.
    if options.initial_centers is None:
        probe = probe_for_learning(sample, run.setup)
        centers = start_on_sample(sample, probe, run.setup, blocks.rows).centers
    else:
        centers = options.metric.embed(options.initial_centers)
    rule = _rule(options, sample, centers)
    sum_bounds = SumBounds.of(*options.sizes.fractional(bounds.k, blocks.rows), blocks.rows)
    on_sample = _step_on_sample(sample, blocks.rows, sum_bounds, rule)
    if start is None:
        if on_sample is not None:
            report(f"refining on {sample.total:,} rows")
            min_gain = effort_of(options).min_gain / _GAIN_DIVISOR
            stop = Stop(options.max_iter, run.settled, min_gain, noisy=True)
            centers = lloyd(on_sample, centers, run.setup.objective, stop).centers
        start = Start(centers)
    step = MembershipStep(blocks, sum_bounds, rule, start.prices, on_sample)
    stop, observe = run.stop(start, sampled), run.observer(start)
    last = lloyd(step, start.centers, run.setup.objective, stop, None, observe, start.costs)
    _warn_if_missed(last)
    _warn_if_merged(last.centers, sample, rule)
    return last


def assign_memberships(
    blocks: Blocks, sample: Rows, function: MembershipFunction, options: Options
) -> Assignment[Memberships]:
    """Find the best memberships of a batch within the bounds, at the centers of `function`."""
    centers, rule = function.costs.centers, function.rule
    sizes = options.sizes.fractional(len(centers), blocks.rows, batch=True)
    sum_bounds = SumBounds.of(*sizes, blocks.rows)
    if sum_bounds.can_bind:
        options.check_sizes_allowed()
    on_sample = _step_on_sample(sample, blocks.rows, sum_bounds, rule)
    found = MembershipStep(blocks, sum_bounds, rule, None, on_sample).assign(centers)
    _warn_if_missed(found)
    return found


def _step_on_sample(
    sample: Rows, rows: int, sum_bounds: SumBounds, rule: Rule
) -> MembershipStep | None:
    """Return a step that estimates the prices of `rows` rows, unless it would hold them all."""
    if sample.total == rows:
        return None
    return MembershipStep(MemoryBlocks(sample), sum_bounds.scaled(sample.total / rows), rule)


def _nearest(sample: Rows, centers: Floats) -> tuple[Rows, Floats]:
    """Return a few thousand rows, and their squared distances to their nearest centers."""
    some = sample.take(np.argsort(sample.draws(0))[:_PROBED_ROWS])
    return some, CenterCosts(centers).table(some).min(axis=0)


def _typical(values: Floats, otherwise: float) -> float:
    """Return the median of the positive values, if there are any."""
    return float(np.median(values[values > 0])) if (values > 0).any() else otherwise


def _rule(options: Options, sample: Rows, centers: Floats) -> Rule:
    """Scale the rule's small constants to the data, so that its units do not matter."""
    some, nearest = _nearest(sample, centers)
    typical = _typical(nearest, _typical(np.ptp(centers, axis=0) ** 2, 1.0))
    weight = 1.0 if some.weights is None else _typical(some.weights, 1.0)
    rule = Rule(
        fuzziness=options.fuzziness,
        allow_negative=options.allow_negative,
        floor=_LEAST_DISTANCE * typical,
        least_weight=LEAST_WEIGHT * weight,
    )
    if options.algorithm == "soft":
        # Twice the variance of a feature, at which this is a mixture of round Gaussians.
        return replace(rule, temperature=options.temperature or 2 * typical / sample.width)
    return rule


def _warn_if_missed(found: Assignment[Memberships]) -> None:
    if found.labels.miss > _NOTABLE_MISS * found.labels.sizes.mean():
        log.warning(
            "A membership sum misses its bound by %.3g rows, as the memberships are too nearly "
            "0 or 1 to be tuned further. The labels still meet the bounds.",
            found.labels.miss,
        )


def _warn_if_merged(centers: Floats, sample: Rows, rule: Rule) -> None:
    apart = CenterCosts(centers).table(Rows.of(centers))
    np.fill_diagonal(apart, np.inf)
    _, nearest = _nearest(sample, centers)
    merged = int((apart.min(axis=0) < _MERGED_DISTANCE**2 * np.median(nearest)).sum())
    if merged:
        cure = "fuzziness" if rule.temperature is None else "temperature"
        log.warning(
            "%d of the %d centers have merged with another. Where rows are about equally far "
            "from several centers, as in high dimensions (here %d), memberships even out and "
            "pull those centers together. Lower the %s or k, use fewer features, or use k-means.",
            merged,
            len(centers),
            sample.width,
            cure,
        )
