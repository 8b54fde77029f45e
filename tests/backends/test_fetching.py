"""What the driver receives grows with neither the rows nor the partitions."""

from contextlib import contextmanager

import numpy as np
import pytest
from pyspark.sql import functions as sf

import ckmeans_spark
from ckmeans_spark import ConstrainedKMeans
from ckmeans_spark._backends.spark.fetching import first_rows, row_at
from ckmeans_spark._backends.spark.packing import PartitionStatistics, joined_statistics
from ckmeans_spark._core.errors import RowError
from ckmeans_spark._jobs import report_rows as showing


@contextmanager
def results_limited_to(spark, size):
    """Set spark.driver.maxResultSize, which the scheduler reads anew for each stage."""
    settings = spark.sparkContext._jsc.sc().conf()
    settings.set("spark.driver.maxResultSize", size)
    try:
        yield
    finally:
        settings.remove("spark.driver.maxResultSize")


def test_rows_are_chosen_before_they_reach_the_driver(spark):
    rows = spark.range(40_000, numPartitions=20).withColumn("text", sf.md5(sf.hex("id")))
    with results_limited_to(spark, "200k"):
        last = first_rows(rows, 1000, [sf.desc("id")])
        assert [row.id for row in last] == list(range(39_999, 38_999, -1))
        assert [row.id for row in first_rows(rows, 2500)] == list(range(2500))
        assert row_at(rows.where("id % 2 = 1"), 19_000).id == 38_001
        with pytest.raises(Exception, match="maxResultSize"):
            rows.orderBy(sf.desc("id")).take(1000)


def test_an_error_keeps_its_position_when_statistics_are_joined_in_steps():
    sound = PartitionStatistics(rows=10, width=2)
    faulty = PartitionStatistics(rows=5, width=2, error=RowError(3, "is bad"))
    total = joined_statistics([sound, joined_statistics([sound, faulty, faulty])])
    assert (total.rows, total.partitions, total.error.position) == (30, 4, 23)
    assert joined_statistics([sound, PartitionStatistics(rows=1, width=3)]).error.position == 10


@pytest.mark.slow
def test_a_job_on_many_partitions_writes_its_report_under_a_small_limit(
    spark, tmp_path, monkeypatch
):
    monkeypatch.setattr(showing, "_SHOWN_ROWS", 2000)
    places = spark.range(140_000, numPartitions=70).select(
        sf.md5(sf.hex("id")).alias("name"),
        (40 + sf.rand(1)).alias("lat"),
        (sf.rand(2) - 90).alias("lon"),
    )
    places.localCheckpoint().createOrReplaceTempView("many_partitions")
    job = ["fit", "many_partitions", "-o", tmp_path / "out", "-k", 4, "--balanced"]
    job += ["--distance-measure", "haversine", "--id-col", "name", "--effort", "fast"]
    job += ["--sample-size", 2000, "--max-driver-arcs", 5000, "--max-iter", 1]
    with results_limited_to(spark, "2m"):
        assert ckmeans_spark.run(job)["sizes"] == [35_000] * 4
    assert "2,000" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.tail
def test_a_bad_row_is_found_among_many_partitions(spark):
    value = sf.when(sf.col("id") == 555, np.nan).otherwise(sf.col("id"))
    rows = spark.range(700, numPartitions=70).select(sf.array(value).alias("features"))
    with pytest.raises(ckmeans_spark.InputError, match="555"):
        ConstrainedKMeans(k=2).fit(rows)
