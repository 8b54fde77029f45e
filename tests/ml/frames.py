import numpy as np
import pyarrow as pa
from pyspark.ml.functions import array_to_vector

# Caps this small send even a few hundred rows through the executors' passes.
SMALL_CAPS = {"sampleSize": 40, "maxDriverArcs": 200}


def frame_of(spark, values, weights=None, partitions=None, vectors=False):
    """A DataFrame of id, features and perhaps w."""
    values = np.asarray(values, float)
    columns = {
        "id": np.arange(len(values)),
        "features": pa.array(list(values), pa.list_(pa.float64())),
    }
    if weights is not None:
        columns["w"] = np.asarray(weights, float)
    table = pa.table(columns)
    frame = spark.createDataFrame(table.to_pandas() if spark.version < "4" else table)
    if vectors:
        frame = frame.withColumn("features", array_to_vector("features"))
    return frame.coalesce(2) if partitions is None else frame.repartition(partitions)


def labels_of(frame):
    rows = sorted(frame.select("id", "prediction").collect())
    assert [row.id for row in rows] == list(range(len(rows)))
    return np.array([row.prediction for row in rows])


def sizes_of(frame, k):
    counts = dict(frame.groupBy("prediction").count().collect())
    return [counts.get(cluster, 0) for cluster in range(k)]
