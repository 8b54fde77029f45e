"""How good the centers are, on public data with known results."""

from functools import partial
from typing import Any

import numpy as np

from ckmeans_spark._core.types import Floats
from ckmeans_spark.local import KMeansConstrained

from . import data
from .sheet import Sheet, three_digits, timed

# k, and the least cost known with sizes that differ by at most one. Piccialli and Sudoso proved the
# first optimal, and the next three are from Martín-Santamaría et al. (2022). The others are the
# best of earlier searches. The tests use the sets that the docs' table leaves out.
BEST_KNOWN = {
    "iris_fisher": (3, 81.2778),
    "iris_uci": (3, 81.3672),
    "ionosphere": (2, 2433.977),
    "thyroid": (3, 34413.25),
    "glass": (7, 504.6425),
    "user_knowledge": (4, 70.20935),
    "vehicle": (6, 2894321),
    "yeast": (10, 53.19729),
    "image_segmentation": (7, 2.107784e7),
    "s1": (15, 1.08875e13),
    "a3": (50, 2.90466e10),
    "letter": (26, 640832),
    "birch1": (100, 9.28778e13),
}
_SHOWN = ("glass", "vehicle", "yeast", "image_segmentation", "s1")
_SEEDS = range(3)


def _mean_fit(models: list[Any], values: Floats, known: float) -> tuple[float, float]:
    """Return the fits' mean percent above the `known` cost, and their mean seconds."""
    runs = [timed(partial(model.fit, values)) for model in models]
    cost = np.mean([fit.inertia_ for _, fit in runs])
    return float(100 * (cost / known - 1)), float(np.mean([seconds for seconds, _ in runs]))


def best_known(sheet: Sheet) -> None:
    from k_means_constrained import KMeansConstrained as Peer

    sheet.table = [["Data", "k", "Ours", "Seconds", "k-means-constrained", "Seconds"]]
    sheet.method = f"Each figure is the mean of {len(_SEEDS)} seeds."
    for name in _SHOWN[:1] if sheet.quick else _SHOWN:
        values, (k, known) = data.required(name), BEST_KNOWN[name]
        sizes = len(values) // k, -(-len(values) // k)
        row, above = [name, str(k)], []
        for estimator in (KMeansConstrained, Peer):
            models = [estimator(k, *sizes, random_state=seed) for seed in _SEEDS]
            percent, seconds = _mean_fit(models, values, known)
            row += [f"{percent:+z.2f}%", three_digits(seconds)]
            above.append(percent)
        sheet.table.append(row)
        sheet.at_most(f"{name}, our percent less the peer's", above[0] - above[1], 0)
