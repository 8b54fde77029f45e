"""Equal work on arrays: 20 iterations from one start, beside scikit-learn and faiss.

These have no target. They show whether a change has slowed the exact iterations.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.cluster import KMeans

from ckmeans_spark._core.types import Floats, Ints
from ckmeans_spark.local import KMeansConstrained

from . import data
from .arrays import OURS, SKLEARN, note_early_stops, within_tenth
from .sheet import Sheet, side_by_side

_ITERATIONS = 20


class Shape(NamedTuple):
    """A data set, and how many runs to take the best of."""

    name: str
    rows: Callable[[], Floats]
    k: int
    repeats: int


SHAPES = {
    "embeddings": Shape("32,000 x 256 embeddings, float32", data.embeddings, 256, 3),
    "narrow-rows": Shape("100,000 x 16", partial(data.mixture, 100_000, 16, 100), 100, 5),
}


def _faiss(values: Floats, k: int) -> tuple[float, Ints]:
    import faiss

    # By default it would train on a sample of 256 rows a cluster.
    model = faiss.Kmeans(values.shape[1], k, niter=_ITERATIONS, max_points_per_centroid=len(values))
    model.train(values, init_centroids=values[:k])
    costs, labels = model.assign(values)
    return float(costs.sum(dtype=np.float64)), labels


def equal_iterations(shape: Shape, sheet: Sheet) -> None:
    values, k = shape.rows(), shape.k
    sheet.title = f"Arrays, {shape.name}, k={k:,}, same start, {_ITERATIONS} iterations"
    start: dict[str, Any] = {"init": values[:k], "tol": 0, "n_init": 1, "max_iter": _ITERATIONS}
    models = {
        OURS: KMeansConstrained(k, *within_tenth(len(values), k), **start),
        SKLEARN: KMeans(k, **start),
    }
    works: list[Callable[[], Any]] = [partial(model.fit, values) for model in models.values()]
    works.append(partial(_faiss, values.astype(np.float32, copy=False), k))
    *fits, (faiss_seconds, (cost, labels)) = side_by_side(works, shape.repeats)
    for who, (seconds, model) in zip(models, fits, strict=True):
        sheet.run(who, seconds, model.inertia_, np.bincount(model.labels_))
    sheet.run("faiss, no bounds, float32", faiss_seconds, cost, np.bincount(labels))
    note_early_stops(sheet, _ITERATIONS, models)
