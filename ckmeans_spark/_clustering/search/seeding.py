"""Starting centers, drawn from a sample."""

from dataclasses import replace

import numpy as np
import scipy

from ..._assignment.costs import CenterCosts
from ..._assignment.in_memory.assigner import InMemoryAssigner
from ..._assignment.labeling import Labeling
from ..._assignment.objective import PLAIN, Anchors, Objective
from ..._core.arrays import TINY, pairwise
from ..._core.bounds import Bounds
from ..._core.rows import Rows
from ..._core.types import Floats, Ints, Matrix
from ..._metrics import Metric, squared_norms
from ..lloyd import Stop, fitted_centers, lloyd

# Merging takes the cube of this many steps.
_MOST_MERGED = 1500

# The iterations of a run that only prepares the seeds, and of k-means on spectral coordinates.
_PREPARING_ITERATIONS = 5
_SPECTRAL_ITERATIONS = 20
# The steps of a quick 2-means, which need only find a direction to cut along.
QUICK_STEPS = 4
# The median of this many rows is near enough to the data to serve as its origin.
_ORIGIN_ROWS = 101
# The range of the share of the way from the mean to a row that a "perturbed-mean" seed goes.
_PERTURBATIONS = (0.01, 0.1)
# Either side of a cut gets at least one in this many centers. A more lopsided cut would take a
# pass over the rows for each center that it splits off.
_MOST_LOPSIDED = 50

# Shares of a typical value that stand in for zero, where it would be divided by.
_LEAST_MASS = 1e-9
_LEAST_CLUSTER_WEIGHT = 1e-12
_LEAST_DEGREE = 1e-9


def seed_centers(rows: Rows, k: int, mode: str, metric: Metric, rng: np.random.Generator) -> Floats:
    """Return k first centers, found by squared distance whatever the metric."""
    masses = rows.masses if rows.masses.any() else np.ones(len(rows))
    points = _SEEDERS[mode](replace(rows, columns={}), masses, k, rng)
    return metric.center(points, rows.points(np.zeros(k, np.int64)))


def _random_rows(rows: Rows, masses: Floats, k: int, rng: np.random.Generator) -> Floats:
    count = min(k, int(np.count_nonzero(masses)))
    chosen = rng.choice(len(rows), count, replace=False, p=masses / masses.sum())
    return rows.points(np.resize(chosen, k))


def _plus_plus(rows: Rows, masses: Floats, k: int, rng: np.random.Generator) -> Floats:
    """Greedy k-means++: draw 2 + ln k rows by their cost, and add the one that saves the most.

    scikit-learn has it too, but importing that takes longer than a small job.
    """
    # The distances come from a matrix product, which needs the rows near the origin.
    values = rows.values
    if not rows.is_sparse:
        values = values - np.median(rows.points(slice(_ORIGIN_ROWS)), axis=0)
    norms = squared_norms(values)

    def distances(some: Ints) -> Floats:
        points = values[some].toarray() if rows.is_sparse else values[some]
        return np.maximum(norms[some, None] - 2 * (points @ values.T) + norms, 0)

    count = min(k, int(np.count_nonzero(masses)))
    draws = np.random.RandomState(int(rng.integers(2**32)))
    chosen = [draws.choice(len(rows), p=masses / masses.sum())]
    nearest = distances(np.array(chosen))[0]
    for _ in range(count - 1):
        running = np.cumsum(masses * nearest)
        marks = draws.uniform(size=2 + int(np.log(count))) * running[-1]
        tried = np.searchsorted(running, marks).clip(max=len(rows) - 1)
        with_each = np.minimum(nearest, distances(tried))
        best = (with_each @ masses).argmin()
        chosen.append(tried[best])
        nearest = with_each[best]
    return rows.points(np.resize(chosen, k))


def _furthest_first(rows: Rows, masses: Floats, k: int, rng: np.random.Generator) -> Floats:
    centers = [_random_rows(rows, masses, 1, rng)]
    nearest = np.where(masses > 0, np.inf, -1)  # A row of no weight is never the farthest.
    for _ in range(k - 1):
        distances = CenterCosts(centers[-1]).distances(rows, None, np.zeros(len(rows), np.int64))
        nearest = np.minimum(nearest, distances)
        centers.append(rows.points(np.array([nearest.argmax()])))
    return np.vstack(centers)


def _means(rows: Rows, labels: Ints, otherwise: Floats) -> Floats:
    """Return each cluster's mean, or its row of `otherwise` if it has no weight."""
    weights, offsets = rows.sums(np.arange(len(rows)), labels, rows.copies, otherwise)
    return otherwise + offsets / np.where(weights > 0, weights, 1)[:, None]


def _random_partition(rows: Rows, masses: Floats, k: int, rng: np.random.Generator) -> Floats:
    return _means(rows, rng.permutation(len(rows)) % k, _random_rows(rows, masses, k, rng))


def _perturbed_mean(rows: Rows, masses: Floats, k: int, rng: np.random.Generator) -> Floats:
    """Step from the mean toward random rows, which suits any scale and stays in any domain."""
    toward = _random_rows(rows, masses, k, rng)
    mean = _means(rows, np.zeros(len(rows), np.int64), toward[:1])
    return mean + rng.uniform(*_PERTURBATIONS, (k, 1)) * (toward - mean)


def _merged_down(rows: Rows, masses: Floats, k: int, rng: np.random.Generator) -> Floats:
    """Run k log k centers for a while, then merge the pairs that add least cost (Ward's rule)."""
    count = max(k, min(int(np.ceil(k * np.log(k))) + 1, _MOST_MERGED, len(rows)))
    free = InMemoryAssigner(rows, Bounds.free(count, rows.total))
    seeds = _random_rows(rows, masses, count, rng)
    found = lloyd(free, seeds, PLAIN, Stop(_PREPARING_ITERATIONS))
    centers = found.centers.copy()
    weights = found.totals.weights + _LEAST_CLUSTER_WEIGHT * masses.mean()
    alive = np.ones(count, bool)
    # What merging each pair would add to the cost.
    added = pairwise(centers, centers, "sqeuclidean")
    added *= 1 / (1 / weights + 1 / weights[:, None])
    np.fill_diagonal(added, np.inf)
    for _ in range(count - k):
        one, other = divmod(int(added.argmin()), count)
        weights[one] += weights[other]
        centers[one] += (centers[other] - centers[one]) * (weights[other] / weights[one])
        alive[other] = False
        costs = squared_norms(centers - centers[one]) / (1 / weights + 1 / weights[one])
        added[one] = added[:, one] = np.where(alive, costs, np.inf)
        added[other] = added[:, other] = added[one, one] = np.inf
    return centers[alive]


def _spectral(rows: Rows, masses: Floats, k: int, rng: np.random.Generator) -> Floats:
    """Return the means of a normalized spectral clustering (Ng, Jordan and Weiss, 2001).

    The rows are in a kernel's space, where their dot products are their similarities. Random
    starts cut across thin shapes there. The leading eigenvectors follow the connected pieces.
    """
    degrees = rows.values @ (masses @ rows.values)
    if not degrees.max() > 0:
        return _plus_plus(rows, masses, k, rng)
    # The approximate kernel can give a row far from all landmarks a degree of zero or less.
    degrees = np.maximum(degrees, _LEAST_DEGREE * degrees.max())
    normalized = rows.values / np.sqrt(degrees)[:, None]
    _, eigenvectors = np.linalg.eigh((normalized.T * masses) @ normalized)
    axes = eigenvectors[:, -k:]
    directions = normalized @ axes
    directions /= np.sqrt(squared_norms(directions) + TINY)[:, None]
    embedded = replace(rows, values=np.ascontiguousarray(directions))
    assigner = InMemoryAssigner(embedded, Bounds.free(k, rows.total))
    seeds = _plus_plus(embedded, masses, k, rng)
    placed = lloyd(assigner, seeds, PLAIN, Stop(_SPECTRAL_ITERATIONS)).labels
    labels = np.empty(len(rows), np.int64)
    labels[placed.rows] = placed.clusters
    return _means(rows, labels, _random_rows(rows, masses, k, rng))


_SEEDERS = {
    "spectral": _spectral,
    "k-means++": _plus_plus,
    "k-means||": _plus_plus,
    "random": _random_rows,
    "random-partition": _random_partition,
    "furthest-first": _furthest_first,
    "perturbed-mean": _perturbed_mean,
    "merged": _merged_down,
}


def nearest_rows(rows: Rows, centers: Floats) -> Floats:
    """Return the row nearest to each center."""
    swapped = Labeling(CenterCosts(rows.points(slice(None))), np.zeros(len(rows)))
    return rows.points(swapped.apply(Rows.of(centers))[0])


def suited(rows: Rows, centers: Floats, objective: Objective) -> Floats:
    """Turn points among the rows into the metric's centers for the rows nearest to them."""
    metric = objective.metric
    bare = replace(rows, columns={})
    if metric.is_squared:
        return centers
    movable = objective.movable(len(centers) + objective.extra)[: len(centers)]
    cells = Labeling(CenterCosts(centers), np.zeros(len(centers))).members(bare)
    points = np.where(movable[:, None], nearest_rows(bare, centers), centers)
    return fitted_centers(cells, points, metric, movable)


def positive_masses(rows: Rows) -> Floats:
    """Return the rows' masses, raised by a trace so that any set of rows has a mean."""
    return rows.masses + _LEAST_MASS * rows.masses.mean() + TINY


def halving_centers(rows: Rows, k: int, metric: Metric, rng: np.random.Generator) -> Floats:
    """Return the means of k equally large cells, cut by repeated 2-means from k-means++ seeds.

    Plain k-means++ spreads its centers by distance. Tight bounds need them where the rows are,
    and from far off the first assignments must move rows across the whole data set.
    """
    masses = positive_masses(rows)
    centers = []
    waiting = [(np.arange(len(rows)), k)]  # Each cell's rows, and how many centers it is to have.
    while waiting:
        index, count = waiting.pop()
        values, pull = rows.values_at(index), masses[index]
        if count == 1 or len(index) == 1:
            centers += [pull @ values / pull.sum()] * count
            continue
        if not rows.is_sparse:
            values = values - values[rng.integers(len(index))].astype(np.float64)
        order, boundary = two_means(values, pull, rng)
        # How many of the cell's centers the rows up to each one would fill.
        filled = np.cumsum(rows.copies[index[order]]) * (count / rows.copies[index].sum())
        least = max(1, count // _MOST_LOPSIDED)
        first = int(np.clip(round(filled[boundary]), least, count - least))
        cut = int(np.abs(filled[:-1] - first).argmin()) + 1
        waiting += [(index[order[:cut]], first), (index[order[cut:]], count - first)]
    return metric.center(np.array(centers), rows.points(np.zeros(k, np.int64)))


def two_means(
    values: Matrix, pull: Floats, rng: np.random.Generator, steps: int = QUICK_STEPS
) -> tuple[Ints, int]:
    """Return the rows in order from one mean to the other, and the last that joins the first."""
    norms = squared_norms(values)
    pair = np.zeros((2, len(pull)))  # Each row's weight in either mean.
    # The seeds are those of k-means++: a random row, and one drawn by squared distance from it.
    pair[0, rng.integers(len(pull))] = 1
    to_first = norms - 2 * (values @ (pair[0] @ values)) + norms @ pair[0]
    odds = pull * to_first.clip(0)
    pair[1, (odds / rng.exponential(size=len(pull))).argmax()] = 1
    for _ in range(steps):
        one, other = (pair @ values) / pair.sum(axis=1, keepdims=True)
        along = values @ (other - one) - (other @ other - one @ one) / 2
        pair = np.array([np.where(along <= 0, pull, 0), np.where(along > 0, pull, 0)])
        if not pair.any(axis=1).all():
            break
    return np.argsort(along, kind="stable"), max(0, int((along <= 0).sum()) - 1)


def match_to_bounds(rows: Rows, centers: Floats, bounds: Bounds) -> Floats:
    """Reorder centers so that the one that attracts most rows gets the largest bounds."""
    free = InMemoryAssigner(replace(rows, columns={}), Bounds.free(bounds.k, rows.total))
    found = lloyd(free, centers, PLAIN, Stop(_PREPARING_ITERATIONS))
    matched = np.empty_like(centers)
    by_bounds = np.argsort(bounds.lower + bounds.upper, kind="stable")
    matched[by_bounds] = found.centers[np.argsort(found.totals.sizes, kind="stable")]
    return matched


def anchored(centers: Floats, anchors: Anchors, fixed_only: bool = False) -> Floats:
    """Put the known centers, or only the fixed ones, in place of the seeds most like them."""
    found = anchors.centers.copy()
    kept = anchors.fixed if fixed_only else anchors.known
    if not kept.any():
        return centers
    _, replaced = scipy.optimize.linear_sum_assignment(
        CenterCosts(found[kept]).table(Rows.of(centers))
    )
    found[~kept] = np.delete(centers, replaced, axis=0)
    return found
