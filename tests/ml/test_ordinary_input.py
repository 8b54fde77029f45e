"""Names, columns and folders that are ordinary to Spark's users."""

import numpy as np
import pytest
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import DataFrameReader
from pyspark.sql import functions as sf

from ckmeans_spark import ConstrainedKMeans, ConstrainedKMeansModel
from ckmeans_spark._core.errors import InputError

from ..marks import cases
from ..oracles import Lines, blobs
from .frames import frame_of, labels_of

VALUES, _ = blobs([8, 6, 6])


@pytest.mark.slow
@pytest.mark.tail
def test_folders_with_brackets(spark, tmp_path, caplog):
    frame, folder = frame_of(spark, VALUES), tmp_path / "run[1]"
    stage = ConstrainedKMeans(initialCenters=VALUES[:2], checkpointDir=folder / "{progress}")
    stage.fit(frame).save(str(folder / "model"))
    with caplog.at_level("INFO"):
        resumed = stage.fit(frame)
    assert "Resuming" in caplog.text
    loaded = ConstrainedKMeansModel.load(str(folder / "model"))
    np.testing.assert_allclose(loaded.clusterCenters(), resumed.clusterCenters())


class Weighted(Lines):
    def __init__(self, factor):
        self.factor = factor

    def cost(self, rows, centers):
        return self.factor * super().cost(rows, centers)


@pytest.mark.slow
@pytest.mark.tail
def test_a_checkpoint_belongs_to_one_custom_metric(spark, tmp_path):
    frame = frame_of(spark, VALUES)
    stage = ConstrainedKMeans(initialCenters=VALUES[:2], checkpointDir=tmp_path / "c", maxIter=1)
    costs = [stage.setDistanceMeasure(Weighted(1)).fit(frame).summary.trainingCost for _ in "ab"]
    assert costs[0] == costs[1]
    with pytest.raises(ValueError, match=r"other settings \(distanceMeasure\)"):
        stage.setDistanceMeasure(Weighted(2)).fit(frame)


@pytest.mark.slow
def test_an_outage_is_not_called_damage(spark, tmp_path, monkeypatch):
    frame = frame_of(spark, VALUES)
    stage = ConstrainedKMeans(initialCenters=VALUES[:2], maxIter=0)
    stage.fit(frame).save(str(tmp_path / "model"))

    def outage(*arguments):
        raise RuntimeError("java.net.SocketTimeoutException: Read timed out")

    monkeypatch.setattr(DataFrameReader, "parquet", outage)
    with pytest.raises(RuntimeError, match="timed out"):
        ConstrainedKMeansModel.load(str(tmp_path / "model"))
    with pytest.raises(RuntimeError, match="timed out"):
        stage.setCheckpointDir(tmp_path / "progress").fit(frame)


@pytest.mark.slow
def test_groups_and_links_follow_their_collation(spark):
    if spark.version < "4":
        pytest.skip("Collations came with Spark 4.")
    frame = frame_of(spark, VALUES).select(
        "*",
        sf.expr("collate(get(array('North', 'north', 'South', 'South'), id % 4), 'UTF8_LCASE') g"),
        sf.expr("collate(CASE id WHEN 0 THEN 'a' WHEN 17 THEN 'A' END, 'UTF8_LCASE') l"),
    )
    model = ConstrainedKMeans(k=2, maxSize=5, groupCol="g", linkCol="l", effort="fast").fit(frame)
    assert model.clusterGroups == ["North", "North", "South", "South"]
    output = model.transform(frame)
    assert output.columns == [*frame.columns, "prediction"]
    assert [row["count"] for row in output.groupBy("g", "prediction").count().collect()] == [5] * 4
    assert labels_of(output)[0] == labels_of(output)[17]
    assert model.transform(frame.where("id % 4 = 1")).count() == 5


@pytest.mark.slow
def test_the_names_of_assembled_features_say_which_is_the_latitude(spark, tmp_path):
    table = spark.createDataFrame([(-71.0, 42.0), (-71.0, 43.0)], ["lon", "lat"])
    frame = VectorAssembler(inputCols=table.columns, outputCol="features").transform(table)
    model = ConstrainedKMeans(k=1, distanceMeasure="haversine").fit(frame)
    assert (model.summary.trainingCost / 2) ** 0.5 == pytest.approx(55.6, abs=0.01)
    model.save(str(tmp_path / "model"))
    loaded = ConstrainedKMeansModel.load(str(tmp_path / "model")).setMaxRadius(20)
    assert [loaded.predict(row) for row in ([-71, 42.5], [-71, 42])] == [0, -1]


@pytest.mark.parametrize(
    "mode", cases(["nearest", "priced", "bounded"], quick=["bounded"], slow=["priced"])
)
def test_a_pin_out_of_range_names_its_row(spark, mode):
    frame = frame_of(spark, VALUES)
    stage = ConstrainedKMeans(initialCenters=VALUES[:3], pinCol="pin", maxIter=0, assignMode=mode)
    model = stage.fit(frame.withColumn("pin", sf.lit(-1)))
    with pytest.raises(InputError, match=r"^Row\(id=4.* to cluster 7, but the 3 clusters"):
        model.transform(frame.withColumn("pin", sf.when(sf.col("id") == 4, 7)))


@pytest.mark.slow
def test_text_in_the_previous_clusters_names_them(spark):
    rows = [([0.0], "Bo"), ([1.0], "Bo"), ([5.0], "Cy"), ([9.0], "Ann"), ([10.0], None)]
    frame = spark.createDataFrame(rows, "features array<double>, rep string")
    model = ConstrainedKMeans(previousCol="rep", movePenalty=1.0, effort="fast").fit(frame)
    assert model.clusterNames == ["Ann", "Bo", "Cy"]
    assert [row.prediction for row in model.transform(frame).collect()] == [1, 1, 2, 0, 0]
