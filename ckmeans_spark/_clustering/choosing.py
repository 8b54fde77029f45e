"""Choose k: fit each candidate on the sample, and score it in three ways."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from sklearn.metrics import silhouette_score

from .._assignment.in_memory.assigner import InMemoryAssigner, Placement
from .._assignment.result import Assignment
from .._assignment.sampling import draw_sample
from .._core.arrays import TINY
from .._core.errors import InfeasibleError, InputError
from .._core.progress import report, silenced
from .._core.rows import Rows
from .._core.types import Floats
from .._settings.catalog import SETTINGS
from .._settings.options import Options
from .backend import Table
from .fitted_metric import fitted_metric
from .learning.probe import probe_for_learning
from .learning.run import learn
from .memory_limits import check_shape
from .one_group import check_can_fit
from .search.rounds import search
from .setup import Setup, SetupBuilder
from .weightless.first_stage import with_weightless_pooled

# The sample has this many rows, or more for a large k.
_SAMPLE_ROWS = 20_000
_ROWS_A_CLUSTER = 50
# The silhouette is quadratic in its rows.
_SILHOUETTE_ROWS = 3000
# For the elbow, a cost under this share of the largest is rounding.
_LEAST_COST = 1e-12
# A later gain counts as at least this, so that a flat end of the curve makes no elbow by itself.
_LEAST_LATER_GAIN = 0.05


@dataclass(frozen=True)
class Score:
    """The scores of one k. For all but the cost, higher is better.

    Attributes
    ----------
    k : int
        The number of clusters.
    cost : float
        The cost on the sample, scaled up to all rows.
    bic : float
        The Bayesian information criterion of X-means.
    silhouette : float
        The mean silhouette, on up to 3,000 rows.
    elbow : float
        The fall of log cost by log k on the step to this k, over the steepest fall of any later
        step. It is NaN at both ends of the range.
    """

    k: int
    cost: float
    bic: float
    silhouette: float
    elbow: float


@dataclass(frozen=True)
class Ranking:
    """The scores of each k, with the recommended `k` and each score's own best k in `votes`.

    `scores` leaves out the k that the bounds do not allow. They come from `sampled` of the `rows`.
    """

    k: int
    votes: dict[str, int]
    scores: list[Score]
    rows: int
    sampled: int


def check_choosable(options: Options) -> None:
    if options.metric.name not in ("euclidean", "cosine", "haversine") or options.k is not None:
        raise InputError(
            "Choosing k needs the euclidean, cosine or haversine distance, and bounds that "
            "do not fix k. Give one number for each bound, not a list."
        )


def choose(table: Table, k_range: Iterable[int], options: Options) -> Ranking:
    """Fit each k that the bounds allow on one sample, and score it."""
    check_choosable(options)
    options = replace(options, metric=fitted_metric(table, options) or options.metric)
    with table.blocks(options.reader()) as given:
        blocks = with_weightless_pooled(given, options)
        check_can_fit(blocks)
        setups = _allowed(SetupBuilder(blocks, options), k_range, blocks.rows)
        check_shape(setups[-1].k, blocks.stored_width)
        report("sampling")
        size = options.sample_size or max(_SAMPLE_ROWS, _ROWS_A_CLUSTER * setups[-1].k)
        sample = draw_sample(blocks, size, options.seed, options.metric)
    scored = []
    for step, setup in enumerate(setups):
        report("choosing k", step, len(setups))
        found = _fitted(sample, setup, blocks.rows)
        cost = found.cost * blocks.rows / sample.total
        scored.append((setup.k, cost, _bic(sample, found), _silhouette(sample, found)))
    ks, costs, bics, silhouettes = (np.array(column) for column in zip(*scored, strict=True))
    elbows = _elbows(ks, costs)
    named = {"bic": bics, "silhouette": silhouettes, "elbow": elbows}
    votes = {
        name: int(ks[np.nanargmax(own)]) for name, own in named.items() if not np.isnan(own).all()
    }
    scores = [Score(*row, elbow) for row, elbow in zip(scored, elbows.tolist(), strict=True)]
    return Ranking(_recommended(votes, int(ks[-1])), votes, scores, blocks.rows, sample.total)


def _fitted(sample: Rows, setup: Setup, rows: int) -> Assignment[Placement]:
    """Return an assignment of the sample to good centers, without reporting any progress."""
    if (probe := probe_for_learning(sample, setup)) is None:
        return search(sample, setup, rows, quiet=True)
    with silenced():
        learned = learn(probe, setup, rows)
    bounds = setup.bounds.scaled(rows, sample.total)
    return InMemoryAssigner(sample, bounds, learned.prices).assign(learned.centers)


def _allowed(builder: SetupBuilder, k_range: Iterable[int], rows: int) -> list[Setup]:
    if not isinstance(k_range, Iterable):
        raise InputError(f"<<kRange>>={k_range!r} is not valid: give several k, as range(2, 21).")
    wanted = sorted({SETTINGS["k"].check("kRange", k) for k in k_range})
    setups, reason = [], f"The data has {rows} rows."
    for k in (k for k in wanted if k <= rows):
        try:
            setups.append(builder.setup(k))
        except InfeasibleError as error:
            reason = error.template
    if not setups:
        raise InfeasibleError(f"No k in <<kRange>> is possible. {reason}")
    return setups


def _bic(rows: Rows, found: Assignment[Placement]) -> float:
    """The score of X-means: round Gaussians of one variance, each row drawn from its own."""
    sizes, count = found.totals.sizes, rows.total
    k, width = found.centers.shape
    if count <= k:
        return np.nan
    variance = found.cost / found.totals.weights.sum() * count / (width * (count - k))
    mixing = sizes @ np.log(sizes.clip(1) / count)
    spread = count * np.log(2 * np.pi * max(variance, TINY)) + count - k
    log_likelihood = mixing - width / 2 * spread
    parameters = k * (width + 1)
    return float(log_likelihood - parameters / 2 * np.log(count))


def _silhouette(rows: Rows, found: Assignment[Placement]) -> float:
    """Return the mean silhouette of some of the rows' copies, or NaN where it has no meaning."""
    placed = found.labels
    ends = np.cumsum(placed.amounts * ~rows.weightless[placed.rows])  # Pooled rows have no place.
    count = min(ends[-1], _SILHOUETTE_ROWS)
    drawn = np.random.default_rng(0).choice(ends[-1], count, replace=False)
    arcs = np.searchsorted(ends, drawn, "right")
    labels = placed.clusters[arcs]
    values = rows.values_at(placed.rows[arcs].astype(np.int64))
    if not 1 < len(np.unique(labels)) < len(labels):
        return np.nan
    return float(silhouette_score(values if rows.is_sparse else values - values[0], labels))


def _elbows(ks: Floats, costs: Floats) -> Floats:
    """Return `Score.elbow` for each k. Without structure, cost falls as a power of k: no elbow."""
    log_costs = np.log(np.maximum(costs, _LEAST_COST * costs.max() + TINY))
    gains = -np.diff(log_costs) / np.diff(np.log(ks))
    later = np.maximum.accumulate(gains[::-1])[::-1]
    elbows = np.full(len(ks), np.nan)
    elbows[1:-1] = gains[:-1] / np.maximum(later[1:], _LEAST_LATER_GAIN)
    return elbows


def _recommended(votes: dict[str, int], last: int) -> int:
    """Follow two that agree, or else BIC, unless it was still rising at the end of the range."""
    ks = list(votes.values())
    for k in ks:
        if ks.count(k) > 1:
            return k
    return next((k for k in ks if k != last), last)
