"""The executors' path against HiGHS and the reference costs."""

import numpy as np
import pytest
from pyspark.ml.linalg import Vectors
from pyspark.sql import functions as sf
from scipy import sparse

from benchmarks.data import mixture
from ckmeans_spark import ConstrainedKMeans
from ckmeans_spark._backends.spark.table import SparkTable
from ckmeans_spark._constraints.reader import RowReader
from ckmeans_spark.local import KMeansConstrained

from ..marks import cases, tail_but
from ..ml.frames import SMALL_CAPS, frame_of, labels_of, sizes_of
from ..oracles import REFERENCE_COSTS, Instance, random_instance


@pytest.mark.parametrize("seed", cases(range(6), quick=[0], slow=[1]))
def test_cost_is_the_lp_optimum_with_small_caps(spark, seed):
    case = random_instance(seed + 100, 600)
    frame = frame_of(spark, case.values, case.weights, partitions=2, vectors=seed % 2)
    model = ConstrainedKMeans(
        minSize=case.lower,
        maxSize=case.upper,
        initialCenters=case.centers,
        weightCol=None if case.weights is None else "w",
        maxIter=1,
        **SMALL_CAPS,
    ).fit(frame)
    summary, case.centers = model.summary, np.array(model.clusterCenters())
    case.check(labels_of(summary.predictions), summary.trainingCost)
    assert summary.maxArcsGathered <= SMALL_CAPS["maxDriverArcs"]
    assert summary.lowerBound == pytest.approx(summary.trainingCost, rel=1e-8)
    assert summary.costHistory == sorted(summary.costHistory, reverse=True)


@pytest.mark.slow
def test_a_default_fit_and_new_rows_are_exact_with_small_caps(spark):
    values, size = mixture(1200, 3, 6), np.full(4, 150)
    model = ConstrainedKMeans(k=4, balanced=True, maxIter=2, **SMALL_CAPS).fit(
        frame_of(spark, values[:600])
    )
    centers = np.array(model.clusterCenters())
    assert model.summary.numPasses > 4
    for rows in (values[:600], values[600:]):
        labels = labels_of(model.transform(frame_of(spark, rows)))
        Instance(rows, None, centers, size, size).check(
            labels, ((rows - centers[labels]) ** 2).sum()
        )


@pytest.mark.parametrize(("n", "d", "k", "lower", "upper", "first", "last"), REFERENCE_COSTS)
@pytest.mark.slow
@pytest.mark.tail
def test_reference_costs(spark, n, d, k, lower, upper, first, last):
    values = mixture(n, d, k)
    stage = ConstrainedKMeans(minSize=lower, maxSize=upper, initialCenters=values[:k], tol=0)
    frame = frame_of(spark, values)
    summary = stage.setMaxIter(25).fit(frame).summary
    assert (summary.costHistory[0], summary.trainingCost) == pytest.approx((first, last), abs=1e-4)
    summary = stage.setParams(maxIter=0, sampleSize=n // 10).fit(frame).summary
    assert summary.trainingCost == pytest.approx(first, abs=1e-4)
    assert 0 < summary.maxArcsGathered <= n * k / 20


def test_results_are_merged_on_the_executors(spark):
    source = SparkTable.of(
        frame_of(spark, np.arange(90.0)[:, None], partitions=4), {"featuresCol": "features"}
    )
    merges = []

    def merge(parts):
        merges.append(len(parts))  # Only the driver's own call is seen here.
        return sum(parts)

    with source.blocks(RowReader()) as blocks:
        totals = [blocks.reduce(lambda rows: sum(map(len, rows)), merge, most) for most in (4, 1)]
    assert (totals, merges) == ([90, 90], [4, 1])


@pytest.mark.slow
@pytest.mark.tail
def test_cost_does_not_depend_on_the_partitioning(spark):
    values = np.random.default_rng(0).integers(0, 4, (3000, 5)).astype(float)  # Full of ties.
    stage = ConstrainedKMeans(initialCenters=values[:4], balanced=True, maxIter=1, sampleSize=400)
    expected = KMeansConstrained(4, balanced=True, init=values[:4], max_iter=1).fit(values).inertia_
    for partitions in (1, 23):
        summary = stage.fit(frame_of(spark, values, partitions=partitions)).summary
        assert summary.trainingCost == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("distinct", tail_but([5], [5, 400]))
@pytest.mark.slow
def test_bounds_hold_on_every_action_whatever_the_row_order(spark, distinct):
    values = np.resize(mixture(distinct, 2, 4), (400, 2))
    frame = frame_of(spark, values)
    model = ConstrainedKMeans(k=4, balanced=True, effort="fast").fit(frame)
    # A Python function hides the changing order from the optimizer, so nothing gets pinned.
    draw = sf.udf(lambda _: np.random.default_rng().random(), "double")
    unsteady = [
        frame.orderBy(sf.rand()),
        frame.repartition(2).sortWithinPartitions(draw("id")),
        frame.repartition(9, sf.col("id") % 2),
    ]
    for source in unsteady:
        output = model.transform(source)
        assert sizes_of(output, 4) == np.bincount(labels_of(output)).tolist() == [100] * 4


@pytest.mark.slow
@pytest.mark.tail
def test_bounds_hold_when_the_features_themselves_are_random(spark):
    draw = sf.udf(lambda: np.random.default_rng().random(), "double").asNondeterministic()
    frame = spark.range(300, numPartitions=2).withColumn("features", sf.array(draw()))
    model = ConstrainedKMeans(k=3, balanced=True, effort="fast").fit(frame)
    for output in (model.summary.predictions, model.transform(frame)):
        assert sizes_of(output, 3) == sizes_of(output, 3) == [100] * 3


@pytest.mark.slow
def test_a_table_that_changed_since_the_fit_is_assigned_afresh(spark):
    frame_of(spark, mixture(60, 2, 4)).write.saveAsTable("growing")
    table = spark.table("growing")
    model = ConstrainedKMeans(k=2, balanced=True, effort="fast").fit(table)
    frame_of(spark, mixture(40, 2, 4, seed=1) + 50).write.insertInto("growing")
    assert sizes_of(model.transform(spark.table("growing")), 2) == [50, 50]


@pytest.mark.parametrize("width", tail_but([50_000], [30, 50_000]))
@pytest.mark.slow
def test_sparse_and_dense_vectors_mix(spark, width):
    matrix = sparse.random(200, width, 5 / width, "csr", random_state=np.random.default_rng(0))
    vectors = [Vectors.sparse(width, row.indices, row.data) for row in matrix]
    vectors[7] = Vectors.dense(vectors[7].toArray())
    frame = spark.createDataFrame(list(enumerate(vectors)), ["id", "features"])
    centers = matrix[:3].toarray()
    stage = ConstrainedKMeans(initialCenters=centers, balanced=True, maxIter=1, sampleSize=100)
    summary = stage.fit(frame).summary
    local = KMeansConstrained(3, balanced=True, init=centers, max_iter=1).fit(matrix)
    assert summary.trainingCost == pytest.approx(local.inertia_, rel=1e-9)
    assert (labels_of(summary.predictions) == local.labels_).all()
