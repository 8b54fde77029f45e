"""The estimator and the model as citizens of pyspark.ml."""

import datetime
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from chispa import assert_df_equality
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.clustering import KMeans, KMeansModel
from pyspark.ml.evaluation import ClusteringEvaluator
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.linalg import Vectors
from pyspark.ml.tuning import CrossValidator, ParamGridBuilder
from pyspark.sql import functions as sf

from ckmeans_spark import ConstrainedKMeans, ConstrainedKMeansModel
from ckmeans_spark._clustering import run

from ..oracles import blobs, same_partition, squared_costs
from .frames import frame_of, labels_of, sizes_of

VALUES, TRUTH = blobs([60, 30, 30])


@pytest.fixture(scope="module")
def frame(spark):
    return frame_of(spark, VALUES, vectors=True)


@pytest.fixture(scope="module")
def model(frame):
    return ConstrainedKMeans(k=3, maxSize=45).fit(frame)


@pytest.mark.parametrize(
    ("kind", "loader"), [(KMeans, KMeansModel), (ConstrainedKMeans, ConstrainedKMeansModel)]
)
def test_it_is_used_as_mllibs_kmeans_is(frame, tmp_path, kind, loader):
    stage = kind(initMode="k-means||").setK(3).setSeed(-1).setMaxIter(10).setPredictionCol("c")
    fitted = stage.fit(frame)
    summary = fitted.summary
    assert (fitted.uid, fitted.getK(), summary.k, summary.predictionCol) == (stage.uid, 3, 3, "c")
    assert sorted(summary.clusterSizes) == [30, 30, 60]
    assert summary.cluster.columns == ["c"]
    assert summary.trainingCost == pytest.approx(
        squared_costs(VALUES, fitted.clusterCenters()).min(1).sum()
    )
    output = fitted.transform(frame)
    assert output.dtypes[-1] == ("c", "int")
    assert output.first().c == fitted.predict(Vectors.dense(VALUES[0]))
    for _ in range(2):
        fitted.write().overwrite().save(str(tmp_path / "model"))
    loaded = loader.load(str(tmp_path / "model"))
    assert not loaded.hasSummary
    np.testing.assert_array_equal(loaded.clusterCenters(), fitted.clusterCenters())


@pytest.mark.parametrize("duplicates", [False, True])
@pytest.mark.slow
def test_every_row_and_column_comes_out_once_and_in_order(spark, duplicates):
    rows = [
        (f"00{i}", [float(i * (not duplicates))], {"m": i}, datetime.date(2020, 1, 1 + i), None)
        for i in range(12)
    ]
    source = spark.createDataFrame(
        rows, "`a.b` string, `f.x` array<float>, m map<string,int>, `é d` date, n int"
    )
    stage = ConstrainedKMeans(k=3, balanced=True, featuresCol="f.x", predictionCol="p.q")
    output = stage.fit(source).transform(source)
    assert output.columns == [*source.columns, "p.q"]
    assert_df_equality(output.drop(sf.col("`p.q`")), source)
    assert np.bincount([row["p.q"] for row in output.collect()]).tolist() == [4, 4, 4]


def test_the_three_assign_modes(model, frame):
    costs = squared_costs(VALUES, model.clusterCenters())
    assert max(sizes_of(model.transform(frame), 3)) == 45
    nearest = labels_of(model.transform(frame, {model.assignMode: "nearest"}))
    assert (nearest == costs.argmin(axis=1)).all()
    priced = labels_of(model.transform(frame, {model.assignMode: "priced"}))
    values = costs + model.summary.prices
    np.testing.assert_allclose(values[np.arange(120), priced], values.min(axis=1))
    assert abs(np.bincount(priced).max() - 45) <= 1


@pytest.mark.slow
def test_a_models_bounds_can_change(model, frame):
    assert sizes_of(model.copy().setMaxSize(40).transform(frame), 3) == [40] * 3


def test_an_empty_batch_gets_an_empty_column(model, frame):
    output = model.transform(frame.where("id < 0"))
    assert (output.columns[-1], output.collect()) == ("prediction", [])


@pytest.mark.slow
def test_priced_labels_a_stream_and_bounded_refuses_one(spark, model, tmp_path):
    batch = frame_of(spark, VALUES)
    batch.write.parquet(str(tmp_path / "in"))
    stream = (
        spark.readStream.schema(batch.schema)
        .option("maxFilesPerTrigger", 1)
        .parquet(str(tmp_path / "in"))
    )
    with pytest.raises(ValueError, match=r"stream.*'priced'"):
        model.transform(stream)
    priced = model.copy().setAssignMode("priced")
    writer = priced.transform(stream).writeStream.format("memory").queryName("labeled")
    writer.trigger(availableNow=True).start().awaitTermination()
    assert_df_equality(
        spark.table("labeled"), priced.transform(batch), ignore_row_order=True, ignore_nullable=True
    )


@pytest.mark.slow
def test_a_pipeline_saves_and_loads(spark, tmp_path):
    table = spark.createDataFrame(
        [(i, *map(float, row)) for i, row in enumerate(VALUES)], ["id", "x", "y"]
    )
    assembler = VectorAssembler(inputCols=["x", "y"], outputCol="features")
    Pipeline(stages=[assembler, ConstrainedKMeans(maxSize=[30, 60, 30])]).save(
        str(tmp_path / "plan")
    )
    Pipeline.load(str(tmp_path / "plan")).fit(table).save(str(tmp_path / "fitted"))
    output = PipelineModel.load(str(tmp_path / "fitted")).transform(table)
    assert same_partition(labels_of(output), TRUTH)
    assert sizes_of(output, 3) == [30, 60, 30]


@pytest.mark.slow
@pytest.mark.tail
def test_cross_validation_picks_k(spark):
    stage = ConstrainedKMeans(maxShare=0.7, effort="fast")
    grid = ParamGridBuilder().addGrid(stage.k, [np.int32(2), 3]).build()
    validator = CrossValidator(
        estimator=stage,
        estimatorParamMaps=grid,
        evaluator=ClusteringEvaluator(),
        numFolds=2,
        parallelism=2,
        seed=1,
    )
    assert validator.fit(frame_of(spark, VALUES, vectors=True)).bestModel.getK() == 3


def test_a_fit_leaves_no_cache_and_no_setting_behind(spark, frame):
    def state():
        return spark.sparkContext._jsc.getPersistentRDDs().size(), spark.sql("SET").collect()

    cached, settings = state()
    ConstrainedKMeans(k=2, balanced=True).fit(frame)
    with pytest.raises(ValueError, match="holds 2 rows"):
        ConstrainedKMeans(k=2, maxSize=1).fit(frame)
    assert state()[0] <= cached
    assert state()[1] == settings


@pytest.mark.parametrize(
    ("rows", "schema", "params", "message"),
    [
        ([], "features array<double>", {}, "no rows"),
        ([([1.0],), (None,)], "features array<double>", {}, "Row 1 .* features are null"),
        ([([1.0, None],)], "features array<double>", {}, "Row 0 .* feature 1: .* null"),
        (
            [([1.0],), ([1.0],), ([1.0, 2.0],)],
            "features array<double>",
            {},
            "Row 2 .* 2 features where 1",
        ),
        ([([],)], "features array<double>", {}, "0 features"),
        ([([1], None)], "features array<int>, w int", {"weightCol": "w"}, "weight is NaN or null"),
        ([([1.0],)], "feature array<double>", {}, "no column 'features'. Did you mean 'feature'"),
        ([("a",)], "features string", {}, "has type string"),
        ([([1.0], "a")], "features array<double>, w string", {"weightCol": "w"}, "must be numeric"),
        ([([1.0], 1)], "features array<double>, Prediction int", {}, "already has a column"),
    ],
)
def test_bad_frames_are_named(spark, rows, schema, params, message):
    with pytest.raises(ValueError, match=message):
        ConstrainedKMeans(k=1, **params).fit(spark.createDataFrame(rows, schema))


def test_a_mistyped_param_gets_the_nearest_name(spark):
    with pytest.raises(TypeError, match="Did you mean 'maxSize'"):
        ConstrainedKMeans(maxSise=3)


FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "model-format-1"


def test_a_model_of_format_1_loads(spark):
    loaded = ConstrainedKMeansModel.load(str(FORMAT_1)).setPredictionCol("prediction")
    np.testing.assert_allclose(loaded.clusterCenters(), [[0.5, 100], [10.5, 300]])
    assert (loaded.getMaxSize(), loaded._model.features) == (2, ["x", "y"])
    # Unscaled, the first row would lie nearer the second center.
    assert [loaded.predict(row) for row in ([0, 210], [11, 190])] == [0, 1]
    assert labels_of(loaded.transform(frame_of(spark, [[0, 0], [1, 0], [2, 0]]))).tolist() == [
        0,
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        ("newer", "format version 99.*Upgrade"),
        ("metadata", "damaged: its metadata"),
        ("data", "damaged: its centers"),
    ],
)
def test_a_newer_or_damaged_model_is_explained(spark, tmp_path, harm, message):
    folder = Path(shutil.copytree(FORMAT_1, tmp_path / "model"))
    (file,) = (folder / harm.replace("newer", "metadata")).glob("part-*")
    if harm == "newer":
        file.write_text(json.dumps(json.loads(file.read_text()) | {"format_version": 99}))
    else:
        file.write_bytes(file.read_bytes()[:100])
    with pytest.raises(ValueError, match=message):
        ConstrainedKMeansModel.load(str(folder))


@pytest.mark.parametrize("caps", [{}, {"sampleSize": 200, "tol": 0}])
@pytest.mark.slow
def test_an_interrupted_fit_resumes_to_the_same_result(spark, tmp_path, monkeypatch, caps):
    rows = frame_of(spark, np.random.default_rng(0).random((1500, 6)))
    start = {} if caps else {"initialCenters": np.eye(6)}
    stage = ConstrainedKMeans(k=6, balanced=True, maxIter=3, effort="fast", **caps, **start)
    whole = stage.fit(rows).summary
    stage.setCheckpointDir(tmp_path / "progress")

    def interrupt(stage, step=None, *rest):
        if step == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(run, "report", interrupt)
    with pytest.raises(KeyboardInterrupt):
        stage.fit(rows)
    steps = []
    monkeypatch.setattr(run, "report", lambda stage, step=None, *rest: steps.append(step))
    resumed = stage.fit(rows).summary
    assert steps == [2]
    assert resumed.costHistory == pytest.approx(whole.costHistory, rel=1e-12)
    assert (labels_of(resumed.predictions) == labels_of(whole.predictions)).all()
    with pytest.raises(ValueError, match="from other data"):
        stage.fit(rows.where("id > 0"))
    with pytest.raises(ValueError, match=r"from other settings \(seed\)"):
        stage.setSeed(5).fit(rows)
