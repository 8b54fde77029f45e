"""Assign with constraints on arrays, and by passes over blocks in memory under small caps."""

from types import SimpleNamespace

import numpy as np

from ckmeans_spark._clustering.backend import Table
from ckmeans_spark._clustering.kmeans import Start
from ckmeans_spark._clustering.setup import Planner
from ckmeans_spark._core.memory_blocks import MemoryBlocks
from ckmeans_spark._settings.options import Options
from ckmeans_spark.local import KMeansConstrained
from ckmeans_spark.local._spelling import array_name

from ..assignment.test_distributed import labels_of


def on_arrays(values, columns, **settings):
    named = {"n_clusters": None, "random_state": 0} | {
        array_name(n): v for n, v in settings.items()
    }
    model = KMeansConstrained(**named).fit(values, **{array_name(n): c for n, c in columns.items()})
    return SimpleNamespace(
        labels=model.labels_,
        cost=model.inertia_,
        bound=model.lower_bound_,
        centers=model.cluster_centers_,
        history=model.cost_history_,
        moved=model.n_moved_,
    )


def by_passes(values, columns, **settings):
    k = settings.get("k") or len(settings["initialCenters"])
    caps = {"sampleSize": 25, "maxDriverArcs": 30 * k}
    options = Options.of(caps | settings | {name: name for name in columns})
    (batch,) = Table(np.asarray(values, float), columns, options).batches()
    rows = (
        batch.rows
        if batch.merged_into is None
        else batch.rows.take(batch.merged_into, np.ones(len(batch.merged_into), int))
    )
    blocks, centers = MemoryBlocks(rows, 3), options.initial_centers
    with batch.naming_rows(len(values)):
        engine = Blockwise(blocks, Planner(blocks, options).setup(k, centers))
        outcome = engine.fit(None if centers is None else Start(centers, given=True))
    labels, found = batch.spread(labels_of(outcome.run.last.labels, rows)), outcome.clusters
    assert outcome.max_arcs_gathered <= options.max_driver_arcs
    assert np.bincount(labels, minlength=k)[:k].tolist() == found.sizes.tolist()
    return SimpleNamespace(
        labels=np.where(labels == k, -1, labels),
        cost=found.cost,
        bound=found.lower_bound,
        centers=found.centers,
        history=found.history,
        moved=found.moved,
    )
