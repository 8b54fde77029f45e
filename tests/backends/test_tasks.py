"""Small partitions share a task, and a bad row is still named by its true position."""

import pytest
from pyspark.sql import functions as sf

from ckmeans_spark import ConstrainedKMeans, InputError
from ckmeans_spark._backends.spark.tasks import in_few_tasks, tasks_for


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
