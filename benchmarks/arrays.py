"""Cases on arrays, beside k-means-constrained and scikit-learn's KMeans."""

import math
from functools import partial
from typing import Any

import numpy as np
from sklearn.cluster import KMeans

from ckmeans_spark.local import KMeansConstrained

from . import data
from .sheet import OURS, Run, Sheet, side_by_side

SKLEARN = "scikit-learn, no bounds"
_ITERATIONS = 5


def within_tenth(rows: int, k: int) -> tuple[int, int]:
    return math.ceil(0.9 * rows / k), math.floor(1.1 * rows / k)


def _fits(models: dict[str, Any], values: Any, repeats: int) -> dict[str, Run]:
    fits = side_by_side([partial(model.fit, values) for model in models.values()], repeats)
    return {
        who: Run(seconds, model.inertia_, np.bincount(model.labels_))
        for who, (seconds, model) in zip(models, fits, strict=True)
    }


def same_start(sheet: Sheet) -> None:
    """Equal work: the same first centers, and the same number of exact iterations."""
    from k_means_constrained import KMeansConstrained as Peer

    rows, k = (2000 if sheet.quick else 100_000), 20
    values, bounds = data.mixture(rows, 16, k), within_tenth(rows, k)
    start: dict[str, Any] = {"init": values[:k], "tol": 0, "n_init": 1, "max_iter": _ITERATIONS}
    quick = {OURS: KMeansConstrained(k, *bounds, **start), SKLEARN: KMeans(k, **start)}
    runs = _fits(quick, values, repeats=3)
    sheet.compare(runs | _fits({"k-means-constrained": Peer(k, *bounds, **start)}, values, 1))
    sheet.method = (
        f"All three make {_ITERATIONS} iterations on {rows:,} x 16 generated rows with k={k}. "
        "k-means-constrained runs once, and the others' times are the best of three."
    )


def default_fits(sheet: Sheet) -> None:
    """Unequal work: ours begins with a search, and scikit-learn's with one start."""
    sheet.method = "Each time is the best of two."
    for name, k in (("glass", 7),) if sheet.quick else (("letter", 26), ("birch1", 100)):
        values = data.required(name)
        models = {
            SKLEARN: KMeans(k, random_state=0),
            OURS: KMeansConstrained(k, *within_tenth(len(values), k), random_state=0),
        }
        sheet.compare(_fits(models, values, repeats=2), f"{name}: ")
