"""Cases on arrays, against scikit-learn's KMeans and k-means-constrained."""

import math
from functools import partial
from typing import Any

import numpy as np
from sklearn.cluster import KMeans

from ckmeans_spark._metrics import Haversine
from ckmeans_spark.local import KMeansConstrained

from . import data
from .sheet import Sheet, peak_gigabytes, side_by_side, timed

OURS, SKLEARN, PEER = "ckmeans-spark", "scikit-learn, no bounds", "k-means-constrained"
UNEQUAL_WORK = (
    "Both are default fits, so the seconds are not for equal work: ours begins with a search, "
    "scikit-learn with one k-means++ start, and they stop by different rules."
)


def within_tenth(rows: int, k: int) -> tuple[int, int]:
    return math.ceil(0.9 * rows / k), math.floor(1.1 * rows / k)


def _note(sheet: Sheet, who: str, seconds: float, model: Any) -> None:
    sheet.run(who, seconds, model.inertia_, np.bincount(model.labels_))


def note_early_stops(sheet: Sheet, iterations: int, models: dict[str, Any]) -> None:
    """Even with tol=0, a fit ends once nothing changes, and has then done less work."""
    for who, model in models.items():
        if model.n_iter_ < iterations:
            sheet.notes.append(f"{who}: stopped after {model.n_iter_} of {iterations} iterations.")


def same_start(k: int, equal: bool, faster: int, sheet: Sheet) -> None:
    from k_means_constrained import KMeansConstrained as Peer

    values = data.mixture(100_000, 16, k)
    low, high = (100_000 // k,) * 2 if equal else within_tenth(100_000, k)
    sizes = "equal sizes" if equal else "within 10%"
    sheet.title = f"Arrays, 100,000 x 16, k={k}, {sizes}, same start, 25 iterations"
    start: dict[str, Any] = {"init": values[:k], "tol": 0, "n_init": 1}
    models = KMeansConstrained(k, low, high, max_iter=25, **start), KMeans(k, max_iter=25, **start)
    (ours, model), (theirs, free) = side_by_side([partial(m.fit, values) for m in models], 5)
    _note(sheet, OURS, ours, model)
    _note(sheet, SKLEARN, theirs, free)
    note_early_stops(sheet, 25, {OURS: model, SKLEARN: free})
    # With max_iter=1 it solves two assignments; 25 iterations would solve 26.
    seconds, peer = timed(partial(Peer(k, low, high, max_iter=1, **start).fit, values.copy()))
    _note(sheet, f"{PEER}, 1 iteration (2 of 26 assignments)", seconds, peer)
    extrapolated = seconds * 26 / 2
    sheet.at_least(
        f"times faster than {PEER}, extrapolated from 2 of 26 assignments",
        extrapolated / ours,
        faster,
    )
    if k == 100:
        sheet.at_most("times scikit-learn's time", ours / theirs, 4)


def wide(sheet: Sheet) -> None:
    sheet.title = (
        "Arrays, 1,000,000 x 150, k=50, sizes 0.5 to 2 times n/k, same start, 20 iterations"
    )
    values = data.mixture(1_000_000, 150, 50)
    start: dict[str, Any] = {"init": values[:50], "tol": 0, "n_init": 1, "max_iter": 20}
    ours, model = timed(partial(KMeansConstrained(50, 10_000, 40_000, **start).fit, values))
    sheet.at_most("peak memory over the array's size", peak_gigabytes() * 1e9 / values.nbytes, 2.5)
    theirs, free = timed(partial(KMeans(50, **start).fit, values))
    _note(sheet, OURS, ours, model)
    _note(sheet, SKLEARN, theirs, free)
    note_early_stops(sheet, 20, {OURS: model, SKLEARN: free})
    sheet.at_most("times scikit-learn's time", ours / theirs, 3)


def places(sheet: Sheet) -> None:
    values = data.places()
    sheet.title = f"Arrays, {len(values):,} places into groups of at most 50, haversine"
    stage = KMeansConstrained(None, size_max=50, metric="haversine", random_state=0)
    ours, model = timed(partial(stage.fit, values))
    sheet.at_most("peak memory, GB", peak_gigabytes(), 4)
    sheet.at_most("relative gap to the lower bound", 1 - model.lower_bound_ / model.inertia_, 1e-9)
    theirs, free = timed(
        partial(KMeans(len(model.prices_), random_state=0).fit, Haversine().embed(values))
    )
    _note(sheet, OURS, ours, model)
    _note(sheet, SKLEARN, theirs, free)
    sheet.at_most("times scikit-learn's time", ours / theirs, 10)
    sheet.notes.append(UNEQUAL_WORK)


def public(sheet: Sheet) -> None:
    sheet.title = "Arrays, public data, within 10%, default fits"
    sheet.notes.append(UNEQUAL_WORK)
    for name, k in (("letter", 26), ("birch1", 100)):
        values = data.public(name)
        if values is None:
            sheet.notes.append(f"{name} was skipped, as it is not beside this checkout.")
            continue
        models = (
            KMeansConstrained(k, *within_tenth(len(values), k), random_state=0),
            KMeans(k, random_state=0),
        )
        for who, run in zip(
            (OURS, SKLEARN), side_by_side([partial(m.fit, values) for m in models], 2), strict=True
        ):
            _note(sheet, f"{name}, k={k}: {who}", *run)


def sparse_rows(sheet: Sheet) -> None:
    sheet.title = "Arrays, sparse 130,000 x 18,000 at 0.3%, k=25, within 10%"
    values = data.documents(130_000, 18_000, 0.003, 25)
    _note(
        sheet,
        OURS,
        *timed(
            partial(KMeansConstrained(25, *within_tenth(130_000, 25), random_state=0).fit, values)
        ),
    )
    sheet.at_most("peak memory, GB", peak_gigabytes(), 2)
    _note(sheet, SKLEARN, *timed(partial(KMeans(25, random_state=0).fit, values)))
    sheet.notes.append(UNEQUAL_WORK)
