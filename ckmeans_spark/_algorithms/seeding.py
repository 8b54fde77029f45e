"""Starting centers, drawn from a sample."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import kmeans_plusplus

from .._assignment.costs import CenterCosts
from .._assignment.local import LocalAssigner
from .._assignment.objective import Anchors, Objective
from .._bounds import Bounds
from .._metrics import Metric, squared_norms
from .._rows import Rows
from .._types import Floats, Ints, Matrix
from .lloyd import Stop, lloyd


def seed_centers(rows: Rows, k: int, mode: str, rng: np.random.Generator) -> Floats:
    """Return k rows as centers, repeating some if there are fewer than k."""
    masses = rows.masses if rows.masses.any() else np.ones(len(rows))
    count = min(k, int(np.count_nonzero(masses)))
    if mode == "random":
        chosen = rng.choice(len(rows), count, replace=False, p=masses / masses.sum())
    else:
        # Its distances come from a matrix product, which needs the rows near the origin.
        values = (
            rows.values
            if rows.is_sparse
            else rows.values - np.median(rows.points(slice(101)), axis=0)
        )
        _, chosen = kmeans_plusplus(
            values, count, sample_weight=masses, random_state=int(rng.integers(2**32))
        )
    return rows.points(np.resize(chosen, k))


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
        order, boundary = _two_means(values, pull, rng)
        filled = np.cumsum(rows.copies[index[order]]) * (count / rows.copies[index].sum())
        # A lopsided cut would take a pass over these rows for each center that it splits off.
        least = max(1, count // 50)
        first = int(np.clip(round(filled[boundary]), least, count - least))
        cut = int(np.abs(filled[:-1] - first).argmin()) + 1
        waiting += [(index[order[:cut]], first), (index[order[cut:]], count - first)]
    return metric.center(np.array(centers), rows.points(np.zeros(k, np.int64)))


def _two_means(values: Matrix, pull: Floats, rng: np.random.Generator) -> tuple[Ints, int]:
    """Return the rows in order from one mean to the other, and the last that joins the first."""
    norms, pair = squared_norms(values), np.zeros((2, len(pull)))
    pair[0, rng.integers(len(pull))] = 1
    odds = pull * (norms - 2 * (values @ (pair[0] @ values)) + norms @ pair[0]).clip(0)
    pair[1, (odds / rng.exponential(size=len(pull))).argmax()] = 1
    for _ in range(4):
        one, other = (pair @ values) / pair.sum(axis=1, keepdims=True)
        along = values @ (other - one) - (other @ other - one @ one) / 2
        pair = np.array([pull * (along <= 0), pull * (along > 0)])
        if not pair.any(axis=1).all():
            break
    return np.argsort(along, kind="stable"), max(0, int((along <= 0).sum()) - 1)


def match_to_bounds(rows: Rows, centers: Floats, bounds: Bounds, metric: Metric) -> Floats:
    """Reorder centers so that the one that attracts most rows gets the roomiest bounds."""
    free = LocalAssigner(replace(rows, marks={}), Bounds.free(bounds.k, rows.total))
    found = lloyd(free, centers, Objective(metric), Stop(max_iter=5)).last
    matched = np.empty_like(centers)
    by_room = np.argsort(bounds.lower + bounds.upper, kind="stable")
    matched[by_room] = found.centers[np.argsort(found.totals.sizes, kind="stable")]
    return matched


def anchored(centers: Floats, anchors: Anchors) -> Floats:
    """Put the known centers in place of the seeds that are most like them."""
    found = anchors.centers.copy()
    _, replaced = linear_sum_assignment(CenterCosts(found[anchors.known]).table(Rows.of(centers)))
    found[~anchors.known] = np.delete(centers, replaced, axis=0)
    return found
