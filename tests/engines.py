"""The ways to run a fit, each taking Spark's names for the settings and giving one shape of result.

`columns` maps a setting such as "loadCol" to its values, and "loadBounds:hours" to those of a
column that `loadBounds` names. The memory backend runs the same passes as Spark does, so
`by_passes` tests the distributed path in milliseconds.
"""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ckmeans_spark import ConstrainedFuzzyCMeans, ConstrainedKMeans
from ckmeans_spark._backends.memory.table import MemoryTable
from ckmeans_spark._clustering.fit import fit
from ckmeans_spark._clustering.predict import predict
from ckmeans_spark._settings.options import Options
from ckmeans_spark.local import KMeansConstrained
from ckmeans_spark.local._spelling import array_name

from .ml.frames import labels_of


def on_arrays(values, columns, **settings):
    """Fit the scikit-learn estimator."""
    named = {array_name(name): value for name, value in settings.items()}
    model = KMeansConstrained(**{"n_clusters": None, "random_state": 0} | named)
    loads = {name.partition(":")[2]: column for name, column in columns.items() if ":" in name}
    own = {array_name(name): column for name, column in columns.items() if ":" not in name}
    model.fit(values, **own, loads=loads or None)
    return SimpleNamespace(
        labels=model.labels_,
        cost=model.inertia_,
        bound=model.lower_bound_,
        centers=model.cluster_centers_,
        history=model.cost_history_,
        converged=model.converged_,
        moved=model.n_moved_,
        label=model.predict,
        model=model,
    )


def _table(values, columns):
    if "loadCol" in columns:  # `loadBounds` may name that column too.
        columns = columns | {"loadBounds:loadCol": columns["loadCol"]}
    return MemoryTable(np.asarray(values, float), {n: np.asarray(c) for n, c in columns.items()})


def labels_by(model, values, columns):
    """Label rows on the memory backend."""
    batch = _table(values, columns)
    return batch.labels(predict(batch, model, model.options()).labels)


def in_memory(values, columns, **settings):
    """Fit on the memory backend under Spark's conventions, as the command line does."""
    table = _table(values, columns)
    model, result = fit(
        table, Options.of(settings | {name: name for name in columns if ":" not in name})
    )
    labels = table.labels(result.labels)
    assert ((labels < 0).sum(), (labels >= 0).sum()) == (
        result.figures["outliers"],
        result.sizes.sum(),
    )

    return SimpleNamespace(
        labels=labels,
        cost=result.cost,
        bound=result.lower_bound,
        centers=model.centers,
        history=result.history,
        converged=result.converged,
        moved=result.figures.get("moved"),
        label=lambda rows, columns=columns: labels_by(model, rows, columns),
        model=model,
        result=result,
    )


def by_passes(values, columns, **settings):
    """Fit on the memory backend, with caps so small that the driver sees few of the rows."""
    k = settings.get("k") or len(settings["initialCenters"])
    settings = {"sampleSize": 25, "maxDriverArcs": 30 * k} | settings
    found = in_memory(values, columns, **settings)
    assert found.result.max_arcs_gathered <= settings["maxDriverArcs"]
    placed = found.labels[found.labels >= 0]
    assert np.bincount(placed, minlength=k).tolist() == found.result.sizes.tolist()
    return found


def frame_with(spark, values, columns):
    """Return a DataFrame of id, features, and each column under the name of its setting."""
    own = {name.rpartition(":")[2]: pd.Series(column) for name, column in columns.items()}
    features = np.asarray(values, float).tolist()
    table = pd.DataFrame({"id": range(len(values)), "features": features, **own})
    return spark.createDataFrame(table).coalesce(2)


def on_spark(spark, values, columns, **settings):
    """Fit a Spark stage."""
    frame, graded = (
        frame_with(spark, values, columns),
        settings.get("algorithm") in ("fuzzy", "soft"),
    )
    stage = ConstrainedFuzzyCMeans if graded else ConstrainedKMeans
    model = stage(**settings, **{name: name for name in columns if ":" not in name}).fit(frame)
    summary, labels = model.summary, labels_of(model.summary.predictions)
    assert (labels >= 0).sum() == sum(summary.clusterSizes)
    assert graded or (labels < 0).sum() == summary.numOutliers
    return SimpleNamespace(
        labels=labels,
        cost=summary.trainingCost,
        bound=summary.lowerBound,
        centers=np.array(model.clusterCenters()),
        history=summary.costHistory,
        converged=summary.converged,
        moved=None if graded else summary.numMoved,
        label=lambda rows, columns=columns: labels_of(
            model.transform(frame_with(spark, rows, columns))
        ),
        model=model,
        frame=frame,
    )


# For a fixture's `params`. tests/backends/test_same_labels.py holds "spark" to "memory".
SURFACES = ["arrays", "memory", pytest.param("spark", marks=pytest.mark.slow)]


def engine_of(request):
    """Return the way to fit that a fixture over `SURFACES` is asked for."""
    if request.param == "spark":
        return partial(on_spark, request.getfixturevalue("spark"))
    return {"arrays": on_arrays, "memory": in_memory}[request.param]
