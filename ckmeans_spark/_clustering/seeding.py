"""Starting centers, drawn from a sample."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.cluster import kmeans_plusplus
from sklearn.preprocessing import normalize

from .._assignment.costs import CenterCosts
from .._assignment.in_memory.assigner import InMemoryAssigner
from .._assignment.labeling import Labeling
from .._assignment.objective import PLAIN, Anchors, Objective
from .._core.bounds import Bounds
from .._core.rows import Rows
from .._core.types import Floats, Ints, Matrix
from .._metrics import Metric, squared_norms
from .lloyd import Stop, fitted_centers, lloyd

# Merging takes the cube of this many steps.
_MOST_MERGED = 1500


def seed_centers(rows: Rows, k: int, mode: str, metric: Metric, rng: np.random.Generator) -> Floats:
    """Return k first centers, found by squared distance whatever the metric."""
    masses = rows.masses if rows.masses.any() else np.ones(len(rows))
    points = _SEEDERS[mode](replace(rows, columns={}), masses, k, rng)
    return metric.center(points, rows.points(np.zeros(k, np.int64)))


def _random_rows(rows: Rows, masses: Floats, k: int, rng: np.random.Generator) -> Floats:
    count = min(k, int(np.count_nonzero(masses)))
    return rows.points(np.resize(rng.choice(len(rows), count, False, masses / masses.sum()), k))


def _plus_plus(rows: Rows, masses: Floats, k: int, rng: np.random.Generator) -> Floats:
    # Its distances come from a matrix product, which needs the rows near the origin.
    values = (
        rows.values if rows.is_sparse else rows.values - np.median(rows.points(slice(101)), axis=0)
    )
    count, seed = min(k, int(np.count_nonzero(masses))), int(rng.integers(2**32))
    chosen = kmeans_plusplus(values, count, sample_weight=masses, random_state=seed)[1]
    return rows.points(np.resize(chosen, k))


def _furthest_first(rows: Rows, masses: Floats, k: int, rng: np.random.Generator) -> Floats:
    centers, nearest = [_random_rows(rows, masses, 1, rng)], np.where(masses > 0, np.inf, -1)
    for _ in range(k - 1):
        distances = CenterCosts(centers[-1]).distances(rows, None, np.zeros(len(rows), np.int64))
        nearest = np.minimum(nearest, distances)
        centers.append(rows.points(np.array([nearest.argmax()])))
    return np.vstack(centers)


def _means(rows: Rows, labels: Ints, otherwise: Floats) -> Floats:
    weights, offsets = rows.sums(np.arange(len(rows)), labels, rows.copies, otherwise)
    return otherwise + offsets / np.where(weights > 0, weights, 1)[:, None]


def _random_partition(rows: Rows, masses: Floats, k: int, rng: np.random.Generator) -> Floats:
    return _means(rows, rng.permutation(len(rows)) % k, _random_rows(rows, masses, k, rng))


def _perturbed_mean(rows: Rows, masses: Floats, k: int, rng: np.random.Generator) -> Floats:
    """Step from the mean toward random rows, which suits any scale and stays in any domain."""
    toward = _random_rows(rows, masses, k, rng)
    mean = _means(rows, np.zeros(len(rows), np.int64), toward[:1])
    return mean + rng.uniform(0.01, 0.1, (k, 1)) * (toward - mean)


def _merged_down(rows: Rows, masses: Floats, k: int, rng: np.random.Generator) -> Floats:
    """Run k log k centers for a while, then merge the pairs that add least cost (Ward's rule)."""
    count = max(k, min(int(np.ceil(k * np.log(k))) + 1, _MOST_MERGED, len(rows)))
    free = InMemoryAssigner(rows, Bounds.free(count, rows.total))
    found = lloyd(free, _random_rows(rows, masses, count, rng), PLAIN, Stop(max_iter=5))
    centers, weights = found.centers.copy(), found.totals.weights + 1e-12 * masses.mean()
    alive, added = np.ones(count, bool), cdist(centers, centers, "sqeuclidean")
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
    normalized = rows.values / np.sqrt(np.maximum(degrees, 1e-9 * degrees.max()))[:, None]
    axes = np.linalg.eigh((normalized.T * masses) @ normalized)[1][:, -k:]
    directions = normalize(normalized @ axes)
    embedded = replace(rows, values=np.ascontiguousarray(directions))
    assigner = InMemoryAssigner(embedded, Bounds.free(k, rows.total))
    placed = lloyd(assigner, _plus_plus(embedded, masses, k, rng), PLAIN, Stop(20)).labels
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
    metric, bare = objective.metric, replace(rows, columns={})
    if metric.is_squared:
        return centers
    movable = objective.movable(len(centers) + objective.extra)[: len(centers)]
    cells = Labeling(CenterCosts(centers), np.zeros(len(centers))).members(bare)
    points = np.where(movable[:, None], nearest_rows(bare, centers), centers)
    return fitted_centers(cells, points, metric, movable)


def halving_centers(rows: Rows, k: int, metric: Metric, rng: np.random.Generator) -> Floats:
    """Return the means of k equally large cells, cut by repeated 2-means from k-means++ seeds.

    Plain k-means++ spreads its centers by distance. Tight bounds need them where the rows are,
    and from far off the first assignments must move rows across the whole data set.
    """
    masses = rows.masses + 1e-9 * rows.masses.mean() + 1e-300
    centers, waiting = [], [(np.arange(len(rows)), k)]
    while waiting:
        index, count = waiting.pop()
        values, pull = rows.values_at(index), masses[index]
        if count == 1 or len(index) == 1:
            centers += [pull @ values / pull.sum()] * count
            continue
        if not rows.is_sparse:
            values = values - values[rng.integers(len(index))].astype(np.float64)
        order, boundary = two_means(values, pull, rng)
        filled = np.cumsum(rows.copies[index[order]]) * (count / rows.copies[index].sum())
        # A lopsided cut would take a pass over these rows for each center that it splits off.
        least = max(1, count // 50)
        first = int(np.clip(round(filled[boundary]), least, count - least))
        cut = int(np.abs(filled[:-1] - first).argmin()) + 1
        waiting += [(index[order[:cut]], first), (index[order[cut:]], count - first)]
    return metric.center(np.array(centers), rows.points(np.zeros(k, np.int64)))


def two_means(
    values: Matrix, pull: Floats, rng: np.random.Generator, steps: int = 4
) -> tuple[Ints, int]:
    """Return the rows in order from one mean to the other, and the last that joins the first."""
    norms, pair = squared_norms(values), np.zeros((2, len(pull)))
    pair[0, rng.integers(len(pull))] = 1
    odds = pull * (norms - 2 * (values @ (pair[0] @ values)) + norms @ pair[0]).clip(0)
    pair[1, (odds / rng.exponential(size=len(pull))).argmax()] = 1
    for _ in range(steps):
        one, other = (pair @ values) / pair.sum(axis=1, keepdims=True)
        along = values @ (other - one) - (other @ other - one @ one) / 2
        pair = np.array([pull * (along <= 0), pull * (along > 0)])
        if not pair.any(axis=1).all():
            break
    return np.argsort(along, kind="stable"), max(0, int((along <= 0).sum()) - 1)


def match_to_bounds(rows: Rows, centers: Floats, bounds: Bounds) -> Floats:
    """Reorder centers so that the one that attracts most rows gets the roomiest bounds."""
    free = InMemoryAssigner(replace(rows, columns={}), Bounds.free(bounds.k, rows.total))
    found = lloyd(free, centers, PLAIN, Stop(max_iter=5))
    matched = np.empty_like(centers)
    by_room = np.argsort(bounds.lower + bounds.upper, kind="stable")
    matched[by_room] = found.centers[np.argsort(found.totals.sizes, kind="stable")]
    return matched


def anchored(centers: Floats, anchors: Anchors, fixed_only: bool = False) -> Floats:
    """Put the known centers, or only the fixed ones, in place of the seeds most like them."""
    found, kept = anchors.centers.copy(), anchors.fixed if fixed_only else anchors.known
    if not kept.any():
        return centers
    _, replaced = linear_sum_assignment(CenterCosts(found[kept]).table(Rows.of(centers)))
    found[~kept] = np.delete(centers, replaced, axis=0)
    return found
