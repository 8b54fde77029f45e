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
from .kmeans import Plan, Start
from .limits import MAX_FUZZY_K
from .lloyd import Stop, lloyd
from .search import effort_of, search

log = logging.getLogger(__name__)


def fit_fuzzy(blocks: Blocks, sample: Rows, plan: Plan) -> Assignment[Memberships]:
    """Alternate memberships and centers (the paper's figure 3), from a bounded k-means search."""
    options, bounds = plan.setup.options, plan.setup.bounds
    start, sampled = plan.start, sample.total < blocks.rows
    if bounds.k > MAX_FUZZY_K:
        raise InputError(
            f"<<k>>={bounds.k} is above the limit of {MAX_FUZZY_K:,} for graded memberships, as "
            "each row takes k squared steps. Lower <<k>>, or use k-means."
        )
    # The rule depends on the first centers, so a fit that resumes finds those again.
    if options.initial_centers is None:
        centers = search(sample, plan.setup, blocks.rows).centers
    else:
        centers = options.metric.embed(options.initial_centers)
    rule = _rule(options, sample, centers)
    limits = SumBounds.of(*options.sizes.fractional(bounds.k, blocks.rows), blocks.rows)
    guide = _guide(sample, blocks.rows, limits, rule)
    if start is None:
        if guide is not None:
            report(f"refining on {sample.total:,} rows")
            stop = Stop(
                options.max_iter, plan.settled, effort_of(options).min_gain / 10, noisy=True
            )
            centers = lloyd(guide, centers, plan.setup.objective, stop).centers
        start = Start(centers)
    step = MembershipStep(blocks, limits, rule, start.prices, guide)
    stop, observe = plan.stop(start, sampled), plan.observer(start)
    last = lloyd(step, start.centers, plan.setup.objective, stop, None, observe, start.costs)
    _warn_if_missed(last)
    _warn_if_merged(last.centers, sample, rule)
    return last


def grade(
    blocks: Blocks, sample: Rows, function: MembershipFunction, options: Options
) -> Assignment[Memberships]:
    """Find the best memberships of a batch within the bounds, at the centers of `function`."""
    centers, rule = function.costs.centers, function.rule
    sizes = options.sizes.fractional(len(centers), blocks.rows, batch=True)
    limits = SumBounds.of(*sizes, blocks.rows)
    if limits.can_bind:
        options.check_sizes_allowed()
    guide = _guide(sample, blocks.rows, limits, rule)
    found = MembershipStep(blocks, limits, rule, None, guide).assign(centers)
    _warn_if_missed(found)
    return found


def _guide(sample: Rows, rows: int, limits: SumBounds, rule: Rule) -> MembershipStep | None:
    if sample.total == rows:
        return None
    return MembershipStep(MemoryBlocks(sample), limits.scaled(sample.total / rows), rule)


def _nearest(sample: Rows, centers: Floats) -> tuple[Rows, Floats]:
    """Return a few thousand rows, and their squared distances to their nearest centers."""
    some = sample.take(np.argsort(sample.draws(0))[:2000])
    return some, CenterCosts(centers).table(some).min(axis=0)


def _typical(values: Floats, otherwise: float) -> float:
    return float(np.median(values[values > 0])) if (values > 0).any() else otherwise


def _rule(options: Options, sample: Rows, centers: Floats) -> Rule:
    """Scale the rule's small constants to the data, so that its units do not matter."""
    some, nearest = _nearest(sample, centers)
    typical = _typical(nearest, _typical(np.ptp(centers, axis=0) ** 2, 1.0))
    weight = 1.0 if some.weights is None else _typical(some.weights, 1.0)
    rule = Rule(
        options.fuzziness, None, options.allow_negative, 1e-10 * typical, LEAST_WEIGHT * weight
    )
    if options.algorithm == "soft":
        # Twice the variance of a feature, at which this is a mixture of round Gaussians.
        return replace(rule, temperature=options.temperature or 2 * typical / sample.width)
    return rule


def _warn_if_missed(found: Assignment[Memberships]) -> None:
    if found.labels.miss > 1e-7 * found.labels.sizes.mean():
        log.warning(
            "A membership sum misses its bound by %.3g rows, as the memberships are too nearly "
            "0 or 1 to be tuned further. The labels still meet the bounds.",
            found.labels.miss,
        )


def _warn_if_merged(centers: Floats, sample: Rows, rule: Rule) -> None:
    apart = CenterCosts(centers).table(Rows.of(centers))
    np.fill_diagonal(apart, np.inf)
    merged = int((apart.min(axis=0) < 0.05**2 * np.median(_nearest(sample, centers)[1])).sum())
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
