"""Cases on Spark in local mode: hard shapes, partitions and settings."""

from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from pyspark.ml.linalg import Vectors
from sklearn import cluster

from ckmeans_spark import ConstrainedKMeans
from ckmeans_spark._metrics import Haversine

from . import data
from .arrays import OURS, SKLEARN, UNEQUAL_WORK
from .session import bounded, cached, fit_and_label, local_session
from .sheet import Sheet, peak_gigabytes, timed


def hard_shapes(sheet: Sheet) -> None:
    sheet.title = "Spark, hard shapes at 2,000,000 rows, k=100, within 10%: fit plus labeling"
    session, rows, runs = local_session(), 2_000_000, {}
    for name, values in chain(
        [("the mixture", data.mixture(rows, 16, 100))], data.hard_shapes(rows, 16, 100)
    ):
        with cached(session, np.array_split(values, 4)) as frame:
            runs[name] = fit_and_label(sheet, name, bounded(rows), frame)
    plain = runs.pop("the mixture")
    for name, run in runs.items():
        sheet.at_most(f"{name}: times the mixture's time", run.total / plain.total, 3)
    sheet.at_most(
        "most arcs gathered (the automatic cap)",
        max(run.summary.maxArcsGathered for run in runs.values()),
        200_000,
    )


def places(sheet: Sheet) -> None:
    values = data.places()
    sheet.title = (
        f"Spark, {len(values):,} places into groups of at most 50, haversine: fit plus labeling"
    )
    with cached(local_session(), np.array_split(values, 2)) as frame:
        run = fit_and_label(
            sheet, OURS, ConstrainedKMeans(maxSize=50, distanceMeasure="haversine"), frame
        )
    sheet.at_most("driver's peak memory, GB", peak_gigabytes(), 4)
    sheet.at_most(
        "relative gap to the lower bound",
        1 - run.summary.lowerBound / run.summary.trainingCost,
        1e-9,
    )
    seconds, free = timed(
        partial(cluster.KMeans(run.summary.k, random_state=0).fit, Haversine().embed(values))
    )
    sheet.run(SKLEARN, seconds, free.inertia_, np.bincount(free.labels_))
    sheet.at_most("times scikit-learn's time", run.total / seconds, 10)
    sheet.notes += [UNEQUAL_WORK, "scikit-learn ran on an array in the driver, without Spark."]


def sparse_rows(sheet: Sheet) -> None:
    sheet.title = (
        "Spark, SparseVector 130,000 x 18,000 at 0.3%, k=25, within 10%: fit plus labeling"
    )
    session, matrix = local_session(), data.documents(130_000, 18_000, 0.003, 25)
    cuts = matrix.indptr[1:-1]
    rows = zip(np.split(matrix.indices, cuts), np.split(matrix.data, cuts), strict=True)
    vectors = session.sparkContext.parallelize(list(rows), 4).map(
        lambda row: (Vectors.sparse(18_000, *row),)
    )
    frame = session.createDataFrame(vectors, ["features"]).cache()
    frame.count()
    fit_and_label(sheet, OURS, bounded(130_000, 25), frame)
    sheet.at_most("driver's peak memory, GB", peak_gigabytes(), 2)


def partitions(sheet: Sheet) -> None:
    sheet.title = "Spark, 1,000,000 x 16, k=100, in 4 and in 1,000 partitions: fit plus labeling"
    runs = []
    with cached(local_session(), np.array_split(data.mixture(1_000_000, 16, 100), 4)) as frame:
        for count in (4, 1000):
            parted = frame.repartition(count).localCheckpoint()
            runs.append(fit_and_label(sheet, f"{count:,} partitions", bounded(1_000_000), parted))
    few, many = runs
    sheet.at_most("the fit alone, 1,000 partitions over 4", many.fit / few.fit, 3)
    sheet.at_most("with labeling, 1,000 partitions over 4", many.total / few.total, 3)
    sheet.notes.append(
        "Labeling keeps the input's partitions, and so takes a Python task for each."
    )


def settings(sheet: Sheet) -> None:
    sheet.title = "Spark, 2,000,000 x 16, k=100, within 10%: fit plus labeling under one setting"
    parts = np.array_split(data.mixture(2_000_000, 16, 100), 4)
    changes: list[dict[str, Any]] = [
        {},
        {"spark.python.worker.reuse": False},
        {"spark.python.unix.domain.socket.enabled": True},
        {"spark.sql.execution.arrow.maxRecordsPerBatch": 1000},
        {"spark.sql.execution.arrow.maxRecordsPerBatch": 50_000},
    ]
    for index, change in enumerate([{}, *changes]):
        who = " ".join(f"{name}={str(value).lower()}" for name, value in change.items())
        with local_session(change) as session, cached(session, parts) as frame:
            # The first run only warms the JVM, which all the sessions share.
            fit_and_label(
                sheet if index else Sheet(True), who or "defaults", bounded(2_000_000), frame
            )


def bisecting(sheet: Sheet) -> None:
    sheet.title = "Spark, 2,000,000 x 16: bisecting into 100,000 groups of 20, and the k=100 fit"
    with cached(local_session(), data.mixture_parts(2_000_000, 16, 100, 500_000)) as frame:
        plain = fit_and_label(sheet, "k=100, within 10%, with labels", bounded(2_000_000), frame)
        stage = ConstrainedKMeans(maxSize=20, algorithm="bisecting")
        run = fit_and_label(sheet, "100,000 groups, with labels", stage, frame)
    sheet.at_most("the fit, over the k=100 fit", run.fit / plain.fit, 5)
    sheet.at_most("driver's peak memory, GB", peak_gigabytes(), 2)
    sheet.notes.append("The two runs solve different problems; the k=100 fit is only a yardstick.")
