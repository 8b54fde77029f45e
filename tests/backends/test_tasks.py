"""Small partitions share a task, and a bad row is still named by its true position."""

import gc
import os

import pyarrow as pa
import pytest
from pyspark.sql import functions as sf

from ckmeans_spark import ConstrainedKMeans, InputError
from ckmeans_spark._backends.spark.table import SparkTable
from ckmeans_spark._backends.spark.tasks import in_few_tasks, tasks_for
from ckmeans_spark._constraints.reader import RowReader


@pytest.mark.parametrize(
    ("cores", "values", "tasks"),
    [(2, 1000, 4), (500, 16_000_000, 32), (500, 16_000_000_000, 1000), (2, 3_200_000_000, 95)],
)
def test_tasks_follow_the_cores_within_limits_on_their_size(cores, values, tasks):
    assert tasks_for(cores, values, values) == tasks


def test_only_a_source_of_known_size_is_read_in_fewer_tasks(spark):
    assert in_few_tasks(spark.range(0, 400, 1, 40)).rdd.getNumPartitions() == 4
    unknown = spark.sparkContext.parallelize([(n,) for n in range(400)], 40).toDF("id long")
    assert in_few_tasks(unknown).rdd.getNumPartitions() == 40


@pytest.mark.slow
def test_a_bad_row_keeps_its_position_among_cached_partitions(spark):
    value = sf.when(sf.col("id") == 123, float("nan")).otherwise(sf.col("id"))
    frame = spark.range(0, 400, 1, 20).select(sf.array(value).alias("features")).cache()
    frame.count()  # Spark joins cached partitions by their place, and not in their order.
    with pytest.raises(InputError, match="Row 123 "):
        ConstrainedKMeans(k=2, balanced=True).fit(frame)
    frame.unpersist()


def test_passes_run_in_the_workers_that_read_the_rows(spark):
    """One daemon forks the workers of each pool."""

    def daemon(batches):
        yield pa.RecordBatch.from_pydict({"daemon": [os.getppid()]})

    frame = spark.range(50, numPartitions=1).selectExpr("array(double(id)) features")
    with SparkTable.of(frame, {"featuresCol": "features"}).blocks(RowReader()) as blocks:
        of_pass, frozen = blocks.reduce(lambda _: (os.getppid(), gc.get_freeze_count()), max, 1)
    assert of_pass == frame.mapInArrow(daemon, "daemon long").first().daemon
    assert frozen > 0
