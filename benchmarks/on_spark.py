"""Cases on Spark in local mode, against MLlib's KMeans in the same session."""

from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from pyspark.ml.clustering import KMeans
from pyspark.ml.linalg import Vectors
from sklearn import cluster

from ckmeans_spark import ConstrainedKMeans
from ckmeans_spark._metrics import Haversine
from ckmeans_spark.local import KMeansConstrained

from . import data
from .arrays import OURS, SKLEARN, UNEQUAL_WORK, within_tenth
from .session import Run, bounded, cached, fit_and_label, local_session
from .sheet import Sheet, peak_gigabytes, timed


def _traffic(sheet: Sheet, who: str, run: Run) -> None:
    seconds, size, driver = run.passes[-1]
    sheet.notes.append(
        f"{who}: {run.summary.numPasses} passes for {run.summary.numIter + 1} exact assignments, "
        f"at most {run.summary.maxArcsGathered:,} arcs gathered. The last pass took {seconds:.1f} "
        f"s and brought {size / 1e6:.1f} MB, after {driver:.2f} s on the driver."
    )


def against_mllib(sheet: Sheet) -> None:
    rows = 200_000 if sheet.quick else 2_000_000
    sheet.title = f"Spark, {rows:,} x 16, k=100, within 10%: default fit plus labeling every row"
    values = data.mixture(rows, 16, 100)
    with cached(local_session(), np.array_split(values, 4)) as frame:
        ours = fit_and_label(sheet, OURS, bounded(rows), frame)
        theirs = [
            fit_and_label(
                sheet, f"MLlib, no bounds, solver={solver}", KMeans(k=100, solver=solver), frame
            )
            for solver in ("row", "block")
        ]
    start = cluster.kmeans_plusplus(values[:100_000], 100, random_state=0)[0]
    plain = KMeansConstrained(100, *within_tenth(rows, 100), init=start, max_iter=20, tol=0)
    seconds, _ = timed(partial(plain.fit, values))
    sheet.run(
        "20 exact iterations from k-means++, on arrays",
        seconds,
        plain.inertia_,
        np.bincount(plain.labels_),
    )
    sheet.at_most("fit alone over MLlib's default fit", ours.fit / theirs[0].fit, 1)
    sheet.at_most("times MLlib's faster solver", ours.total / min(run.total for run in theirs), 0.5)
    sheet.at_most(
        "cost over that of the 20 iterations", ours.summary.trainingCost / plain.inertia_, 1
    )
    sheet.notes.append(
        "Both are default fits in a warm session, and MLlib has no native BLAS. They do not do "
        "equal work: ours searches on a sample and then makes a few passes, while MLlib runs up "
        "to 20 iterations on all rows."
    )
    sheet.notes.append("The run on arrays is there for its cost; its seconds are not Spark's.")


def scale(sheet: Sheet) -> None:
    sheet.title = "Spark, from 2,000,000 to 20,000,000 x 16, k=100, within 10%: fit plus labeling"
    session, runs = local_session(), []
    for rows in (2_000_000, 20_000_000):
        with cached(session, data.mixture_parts(rows, 16, 100, 500_000)) as frame:
            runs.append(fit_and_label(sheet, f"{rows:,} rows", bounded(rows), frame))
        _traffic(sheet, f"{rows:,} rows", runs[-1])
    small, large = runs
    sheet.at_most("times the smaller one's time", large.total / small.total, 11)
    sheet.at_most("extra passes", large.summary.numPasses - small.summary.numPasses, 2)
    sheet.at_most("driver's peak memory, GB", peak_gigabytes(), 2)
    sheet.at_most("% of the n x k arcs gathered", large.summary.maxArcsGathered / 2e7, 0.1)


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
    sheet.title = (
        "Spark, 1,000,000 x 16, k=100, within 10%: one assignment in 4 and in 1,000 tasks a pass"
    )
    values, sizes = data.mixture(1_000_000, 16, 100), []
    start = KMeansConstrained(100, *within_tenth(50_000, 100), effort="fast", random_state=0).fit(
        values[:50_000]
    )
    stage = bounded(len(values), initialCenters=start.cluster_centers_, maxIter=0)
    # Claiming 500 cores stops the partitions from being coalesced.
    session = local_session(
        {"spark.default.parallelism": 500, "spark.sql.files.minPartitionNum": 2}
    )
    with cached(session, np.array_split(values, 4)) as frame:
        for count in (4, 1000):
            run = fit_and_label(sheet, f"{count:,} partitions", stage, frame.repartition(count))
            _traffic(sheet, f"{count:,} partitions", run)
            sizes.append(max(size for _, size, _ in run.passes))
    sheet.at_most("most bytes to the driver in a pass, 1,000 over 4", sizes[1] / sizes[0], 1.5)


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
