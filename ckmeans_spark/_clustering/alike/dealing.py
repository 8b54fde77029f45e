"""Deal rows into clusters that are alike in each feature's mean and spread, and in the categories.

All rows get a random cluster by their keys (`passes`). The driver gathers all of few rows, or some
of many, deals those so that the sizes and every rule hold (`first_deal`), and evens out the
clusters by `swaps`. Squared deviations count as further features, as in k-plus anticlustering
(Papenberg, 2024). Nothing is proved about the cost, which is the scatter between the clusters.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ..._assignment.costs import CenterCosts
from ..._assignment.linear_program.limits import Limits, apart_codes
from ..._assignment.linear_program.sifting import apart_matrix
from ..._constraints.categories import Categories
from ..._constraints.pin import PIN
from ..._constraints.quota import Quotas
from ..._constraints.size import even_amounts
from ..._core.blocks import Blocks, measure_all
from ..._core.errors import InfeasibleError, InputError
from ..._core.grouping import sums_by
from ..._core.progress import report
from ..._core.rows import Rows
from ..._core.settings import listed
from ..._core.types import Floats, Ints
from ..._model.centers import PricedCenters
from ..effort import effort_of
from ..inspection import Inspection
from ..result import FitResult, TableLabels, ranges_of
from ..setup import Setup
from ..solvers import sample_of
from .first_deal import first_deal
from .passes import DealingPass, Dealt, RandomDeal, Traits, members_of
from .profile import between_scatter, profile_of
from .swaps import Swapped, evened, rules_of

# The most values that the driver holds for the gathered rows: 1 GB.
_MOST_VALUES = 1 << 27
# The rest are tuning values. Each cluster offers this many standard deviations of its random size.
_DEVIATIONS = 8
# The factor on all chances after a pass whose rows could not make up for the others.
_MORE = 4
# A row of many copies leaves this many for each cluster to the swaps. The rest are shared out.
_FREE_COPIES = 8
# How much a squared deviation and a category count, beside a standardized feature.
_SPREAD_WEIGHT, _CATEGORY_WEIGHT = 0.1, 1.0
# Even means would shrink the spreads of small clusters. So those count more: by this over the size.
_SPREAD_WEIGHT_IF_SMALL = 0.75
# The steps of the swaps for each of an effort's steps of annealing.
_WORK_FACTOR = 10


@dataclass(frozen=True)
class _Hand:
    """The `rows` that the driver deals, one copy each, and what all `others` hold.

    Among the others are `bulk` copies of the gathered rows: their keys, clusters and amounts.
    """

    rows: Rows
    others: Dealt
    bulk: tuple[Any, Ints, Ints]


def dealt(blocks: Blocks, setup: Setup) -> FitResult:
    """Deal all rows into the clusters of `setup`."""
    setup = replace(
        setup, limits=Limits.concat([setup.all_limits, *filter(None, [setup.idle_limits])])
    )
    options, k, limits = setup.options, setup.k, setup.all_limits
    sample, rng = sample_of(blocks, k, options), np.random.default_rng([options.seed, 9])
    categories = options.constraint(Categories)
    origin = options.metric.restore(sample.points(slice(1000))).mean(axis=0)
    traits = Traits(options.metric, origin, categories.measures if categories else ())
    sizes = even_amounts(setup.lower, setup.upper, setup.rows)
    costs = CenterCosts(np.zeros((k, sample.width)))
    deal = RandomDeal(costs, np.zeros(k), shares=_shares(sizes, setup), seed=options.seed)
    chances = np.maximum(
        _DEVIATIONS * np.sqrt(k / limits.totals.clip(1)), sample.total / blocks.rows
    )
    while True:
        _check_room(
            min(1.0, chances[0]) * blocks.stored_rows, traits.of(sample.take(slice(1))).size
        )
        report("dealing")
        gathering = DealingPass(deal, traits, limits, sample.keys, chances)
        hand = _hand(measure_all(blocks, gathering), gathering)
        try:
            labels, limits = _first_labels(hand, sizes, setup, rng)
            break
        except InfeasibleError:
            if not hand.others.sums.any() or chances.min() >= 1:
                raise
            chances = chances * _MORE
    report("making the clusters alike")
    own = traits.of(hand.rows)
    labels = _evened(hand, own, labels, limits, setup, rng)
    return _result(hand, own, labels, gathering, setup, blocks, rng)


def _shares(sizes: Floats, setup: Setup) -> Floats:
    """Return each cluster's share of the rows that are not pinned."""
    assert setup.pinned is not None
    wanted = (sizes - setup.pinned[:-1]).clip(1e-9)
    return np.asarray(wanted / wanted.sum())


def _check_room(rows: float, traits: int) -> None:
    if rows * traits > _MOST_VALUES:
        raise InputError(
            f"Anticlustering would gather about {rows:,.0f} rows of {traits:,} values "
            f"to even out the sizes, but the limit is {_MOST_VALUES:,} values. Lower <<k>> or "
            "<<sampleSize>>, use fewer features, or deal the rows in several batches."
        )


def _hand(found: Dealt, gathering: DealingPass) -> _Hand:
    """Share out most copies of each row that has many, and list the others one by one."""
    rows, shares = found.free.merged()[0], gathering.deal.shares
    spare = (rows.copies - _FREE_COPIES * len(shares)).clip(0)
    spare[apart_codes(rows)[0]] = 0
    pins = rows.columns.get(PIN.name, np.full(len(rows), -1))
    many = np.flatnonzero(spare)
    is_pinned_there = pins[many, None] == np.arange(len(shares))
    own_shares = np.where(pins[many, None] >= 0, is_pinned_there, shares)
    amounts = np.floor(spare[many, None] * own_shares).astype(np.int64)
    copies = rows.copies.copy()
    copies[many] -= amounts.sum(axis=1)
    index, clusters = np.nonzero(amounts)
    bulk = many[index], clusters, amounts[index, clusters]
    others = found._replace(
        sums=found.sums + amounts.T @ gathering.traits.of(rows.take(many)),
        filled=found.filled + gathering.limits.filled(rows, *bulk),
    )
    return _Hand(replace(rows, copies=copies).one_by_one(), others, (rows.keys[bulk[0]], *bulk[1:]))


def _first_labels(
    hand: _Hand, sizes: Floats, setup: Setup, rng: np.random.Generator
) -> tuple[Ints, Limits]:
    """Deal to the most even `sizes`, or if the rules forbid those, to any within the bounds."""
    loose = setup.all_limits
    tight = replace(loose, lower=loose.lower.copy(), upper=loose.upper.copy())
    tight.lower[0], tight.upper[0] = np.floor(sizes + 1e-9), np.ceil(sizes - 1e-9)
    try:
        return first_deal(hand.rows, tight, hand.others.filled, setup, rng), tight
    except InfeasibleError:
        if np.array_equal(tight.upper - tight.lower, loose.upper - loose.lower):
            raise
    return first_deal(hand.rows, loose, hand.others.filled, setup, rng), loose


def _evened(
    hand: _Hand,
    traits: Floats,
    labels: Ints,
    limits: Limits,
    setup: Setup,
    rng: np.random.Generator,
) -> Ints:
    rows, k = hand.rows, setup.k
    sums = hand.others.sums + sums_by(labels, traits, k)
    spread_weight = _SPREAD_WEIGHT + _SPREAD_WEIGHT_IF_SMALL * k / setup.rows
    to_vectors = _standardizing(sums.sum(axis=0), rows.width, spread_weight)
    inverse_sizes = 1 / sums[:, 0].clip(1)
    vectors = np.ascontiguousarray(traits @ to_vectors)
    errors = np.ascontiguousarray(sums @ to_vectors * inverse_sizes[:, None])
    state = Swapped(vectors, members_of(rows), labels, errors, inverse_sizes)
    filled = hand.others.filled + limits.filled(rows, np.arange(len(rows)), labels, rows.copies)
    rules = rules_of(limits.usage(rows), apart_matrix(rows), filled, limits)
    movable = np.flatnonzero(rows.columns.get(PIN.name, np.full(len(rows), -1)) < 0)
    return evened(state, rules, movable, _WORK_FACTOR * effort_of(setup.options).annealing, rng)


def _standardizing(totals: Floats, width: int, spread_weight: float) -> Any:
    """Return the matrix that turns traits into vectors whose sum over all rows is 0.

    A feature becomes z, its deviation from the mean over the standard deviation, and z squared - 1.
    """
    means = totals / totals[0]
    first, second, shares = np.split(means[1:], [width, 2 * width])
    variances = np.append(second - first**2, shares * (1 - shares))
    varies = variances > 1e-14 * np.append(second, shares)
    factors = np.where(varies, 1 / np.sqrt(np.where(varies, variances, 1)), 0)
    scale, of_categories = factors[:width], _CATEGORY_WEIGHT * factors[width:]
    squares = spread_weight * scale**2
    diagonal = scipy.sparse.diags_array(np.concatenate([scale, squares, of_categories]))
    cross = np.zeros(len(means) - 1 - width)
    cross[:width] = -2 * first * squares  # A square is taken about the mean, and not the origin.
    linear = (diagonal + scipy.sparse.diags_array(cross, offsets=width)).tocsr()
    return scipy.sparse.vstack([-(means[1:] @ linear)[None], linear], format="csr")


def _result(
    hand: _Hand,
    traits: Floats,
    labels: Ints,
    gathering: DealingPass,
    setup: Setup,
    blocks: Blocks,
    rng: np.random.Generator,
) -> FitResult:
    options, k, rows, limits = setup.options, setup.k, hand.rows, gathering.limits
    sums = hand.others.sums + sums_by(labels, traits, k)
    at_random = hand.others.sums + sums_by(rng.permutation(labels), traits, k)
    categories = options.constraint(Categories)
    profile = profile_of(sums, at_random, gathering.traits.origin, categories)
    means, sizes = profile["means"][:, : rows.width], np.rint(sums[:, 0]).astype(np.int64)
    points = options.metric.embed(means)
    costs = between_scatter(points, sizes)

    listed_rows = zip((rows.keys, labels, rows.copies), hand.bulk, strict=True)
    keys, clusters, amounts = (np.append(*own) for own in listed_rows)
    pairs, entries = np.unique(
        np.column_stack([keys, clusters.astype(np.uint64)]), axis=0, return_inverse=True
    )
    rule = replace(
        gathering.deal,
        costs=CenterCosts(points),
        keys=pairs[:, 0].copy(),
        clusters=pairs[:, 1].astype(np.int64),
        amounts=np.bincount(entries.ravel(), amounts).astype(np.int64),
    )
    figures: dict[str, Any] = {"outliers": 0, "profile": profile}
    if (quotas := options.constraint(Quotas)) is not None:
        filled = hand.others.filled + limits.filled(rows, np.arange(len(rows)), labels, rows.copies)
        tallies = {listed(*name): own for name, own in zip(limits.names, filled, strict=True)}
        figures |= quotas.report(tallies, k)
    return FitResult(
        parts=[PricedCenters(means, np.zeros(k), setup.rows, sizes=sizes)],
        labels=TableLabels([rule]),
        sizes=sizes,
        lower=setup.lower.astype(np.int64),
        upper=setup.upper.astype(np.int64),
        costs=costs,
        figures=figures,
        cost=float(costs.sum()),
        lower_bound=0.0,
        history=[float(costs.sum())],
        passes=blocks.passes,
        inspection=Inspection(
            rows.take(slice(0)), labels[:0], sizes, float(costs.sum()), sums[:, 0]
        ),
        ranges=ranges_of(setup),
    )
