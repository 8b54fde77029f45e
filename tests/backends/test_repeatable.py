"""On every action, the bounds hold or the action raises."""

import time

import numpy as np
import pytest
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.functions import array_to_vector
from pyspark.sql import Window
from pyspark.sql import functions as sf

from ckmeans_spark import ConstrainedKMeans
from ckmeans_spark._backends.spark.repeatable import Stability, stability

from ..ml.frames import sizes_of


def balanced(k=4):
    return ConstrainedKMeans(k=k, balanced=True, effort="fast")


def test_only_plans_that_are_known_to_repeat_count_as_such(spark, tmp_path):
    rows = spark.range(20).select("id", (sf.col("id") / 7).alias("x"))
    rows.write.parquet(str(tmp_path / "in"))
    files = spark.read.parquet(str(tmp_path / "in"))
    assembled = VectorAssembler(inputCols=["id", "x"], outputCol="v").transform(files)
    unknown = {
        "sum": rows.groupBy("id").agg(sf.sum("x")),
        "window": rows.select(sf.sum("x").over(Window.partitionBy("id"))),
        "clock": rows.select(sf.current_timestamp()),
        "date": rows.where(sf.current_date().isNotNull()),
        "seconds": rows.select(sf.unix_timestamp()),
        "unmarked function": rows.select(sf.udf(lambda _: time.time(), "double")("x")),
        "shuffled before assembling": rows.select(array_to_vector(sf.shuffle(sf.array("x", "id")))),
        "random": rows.select(sf.rand(0)),
        "limit": rows.limit(3),
        "sample": rows.sample(0.5),
        "shuffle": rows.repartition(3),
        "one of each": rows.dropDuplicates(["id"]),
        "subquery": rows.selectExpr("(SELECT sum(id / 7) FROM range(9))"),
        "rdd": spark.createDataFrame(rows.rdd, rows.schema),
        "cache": rows.select(sf.rand(1)).cache(),
    }
    expected = {
        Stability.FIXED: {
            "range": rows.where("id > 2").union(rows).coalesce(1),
            "unread clock": rows.withColumn("now", sf.current_timestamp()).select("x"),
            "vector": rows.select(array_to_vector(sf.array("x"))),
            "checkpoint": unknown["sum"].localCheckpoint(),
        },
        Stability.AS_STORED: {"files": files.alias("t"), "assembled": assembled},
        Stability.UNKNOWN: unknown,
    }
    found = {name: stability(frame) for each in expected.values() for name, frame in each.items()}
    unknown["cache"].unpersist()
    assert found == {name: kind for kind, each in expected.items() for name in each}


def test_a_reader_that_forgives_bad_data_is_not_known_to_repeat(spark, tmp_path):
    (tmp_path / "in").write_text("")

    def read(format, schema="x double", **options):
        return spark.read.load(str(tmp_path / "in"), format, schema, **options)

    lenient = [
        read("csv", MODE="dropMalformed"),
        read("csv", "x double, _corrupt_record string").where("_corrupt_record IS NULL"),
        read("json"),
        read("parquet", ignoreCorruptFiles=True),
        read("text", "value string").select(sf.from_json("value", "x double")),
    ]
    assert [stability(frame) for frame in lenient] == [Stability.UNKNOWN] * len(lenient)
    strict = [read("csv"), read("json", mode="FAILFAST"), read("parquet")]
    assert [stability(frame) for frame in strict] == [Stability.AS_STORED] * len(strict)
    spark.conf.set("spark.sql.files.ignoreCorruptFiles", True)
    try:
        assert stability(read("parquet")) is Stability.UNKNOWN
    finally:
        spark.conf.unset("spark.sql.files.ignoreCorruptFiles")


@pytest.mark.parametrize(
    ("format", "line"),
    [("csv", "{},{}"), pytest.param("json", '{{"x": {}, "n": {}}}', marks=pytest.mark.slow)],
)
def test_rows_that_the_reader_drops_do_not_count_toward_the_bounds(spark, tmp_path, format, line):
    cells = zip([0, 1, 2, 3, 10, 11, 12, 13], [1] * 5 + ['"bad"'] * 3, strict=True)
    (tmp_path / "in").write_text("\n".join(line.format(*pair) for pair in cells))
    rows = spark.read.load(str(tmp_path / "in"), format, "x double, n int", mode="DROPMALFORMED")
    rows = rows.withColumn("features", sf.array("x"))
    model = ConstrainedKMeans(k=2, minSize=2, effort="fast").fit(rows)
    assert sorted(model.summary.clusterSizes) == [2, 3]
    for output in (model.summary.predictions, model.transform(rows)):
        assert sorted(np.bincount([row.prediction for row in output.collect()])) == [2, 3]


@pytest.mark.slow
@pytest.mark.tail
def test_sums_of_doubles_keep_the_bounds_under_other_file_splits(spark, tmp_path):
    sales = spark.range(20_000).select(
        (sf.col("id") % 120).alias("shop"), sf.randn(1).alias("a"), sf.randn(2).alias("b")
    )
    sales.coalesce(1).write.json(str(tmp_path / "in"))
    totals = [sf.array(sf.sum("a"), sf.avg("b")).alias("features")]
    shops = spark.read.json(str(tmp_path / "in"), sales.schema).groupBy("shop").agg(*totals)
    before = sorted(shops.select("*").collect())
    model = balanced().fit(shops)
    outputs = model.summary.predictions, model.transform(shops)
    spark.conf.set("spark.sql.files.maxPartitionBytes", 100_000)
    try:
        assert sorted(shops.select("*").collect()) != before
        assert [sizes_of(output, 4) for output in outputs] == [[30] * 4] * 2
    finally:
        spark.conf.unset("spark.sql.files.maxPartitionBytes")


def test_the_clock_keeps_the_bounds_and_a_lost_block_raises(spark):
    def cached():
        return dict(spark.sparkContext._jsc.getPersistentRDDs())

    now = sf.unix_micros(sf.current_timestamp()) % 1000
    frame = spark.range(300).select(sf.array(sf.sin(sf.col("id") * now)).alias("features"))
    model = balanced().fit(frame)
    others = cached().keys()
    output = model.transform(frame)
    assert sizes_of(model.summary.predictions, 4) == sizes_of(output, 4) == [75] * 4
    for number, blocks in cached().items():
        if number not in others:
            blocks.unpersist(True)
    with pytest.raises(Exception, match=r"Checkpoint block .* not found"):
        sizes_of(output, 4)


@pytest.mark.slow
def test_an_action_raises_once_its_file_has_changed(spark, tmp_path):
    def write(values):
        (tmp_path / "in.csv").write_text("".join(f"{value:.6f}\n" for value in values))

    values = np.random.default_rng(0).random(40)
    write(values)
    frame = spark.read.csv(str(tmp_path / "in.csv"), "x double")
    frame = frame.withColumn("features", sf.array("x"))
    model = balanced().fit(frame)
    outputs = model.summary.predictions, model.setMaxSize(11).transform(frame)
    assert [row.x for row in outputs[1].select(frame.x).collect()] == pytest.approx(
        values, abs=1e-6
    )
    assert sizes_of(outputs[0], 4) == [10] * 4
    write(values / 9)
    for output in outputs:
        with pytest.raises(Exception, match="other rows than when it was assigned"):
            sizes_of(output, 4)
    assert sizes_of(model.transform(frame), 4) == [10] * 4


def test_a_qualified_name_survives_freezing(spark):
    frame = spark.range(30).select(sf.array("id").alias("features")).alias("t").limit(20)
    output = balanced().setFeaturesCol("t.features").fit(frame).transform(frame)
    assert sizes_of(output, 4) == [5] * 4
