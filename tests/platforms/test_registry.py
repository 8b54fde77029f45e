"""Models come back from MLflow with their labels unchanged."""

import sys

import pytest

from ..cluster.conftest import run

pytestmark = pytest.mark.platform

SCRIPT = """
import sys
import mlflow, mlflow.sklearn, mlflow.spark, numpy as np, pandas as pd
from pyspark.ml import Pipeline
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import SparkSession
from ckmeans_spark import ConstrainedKMeans
from ckmeans_spark.local import KMeansConstrained

spark = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false").getOrCreate()
rows, values = spark.read.parquet(sys.argv[1]), pd.read_parquet(sys.argv[1])[["x", "y"]]
stages = [VectorAssembler(inputCols=["x", "y"], outputCol="features")]
stages.append(ConstrainedKMeans(k=4, balanced=True, scale="standard", effort="fast"))
pipeline = Pipeline(stages=stages).fit(rows)
estimator = KMeansConstrained(4, balanced=True, scale="standard", random_state=0).fit(values)
own = {"pip_requirements": ["ckmeans-spark"]}
with mlflow.start_run():
    on_spark = mlflow.spark.log_model(pipeline, "pipeline", **own).model_uri
    on_arrays = mlflow.sklearn.log_model(
        estimator, name="estimator", serialization_format="cloudpickle", **own
    ).model_uri

def labels(model):
    return [row.prediction for row in model.transform(rows).orderBy("id").collect()]

assert labels(mlflow.spark.load_model(on_spark)) == labels(pipeline)
assert (mlflow.sklearn.load_model(on_arrays).predict(values) == estimator.labels_).all()
assert (mlflow.pyfunc.load_model(on_arrays).predict(values) == estimator.labels_).all()
print("sizes", np.bincount(labels(pipeline)))
"""


def test_a_pipeline_and_an_array_estimator(points, tmp_path):
    env = {
        "MLFLOW_TRACKING_URI": (tmp_path / "runs").as_uri(),
        "MLFLOW_ALLOW_FILE_STORE": "true",
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_DFS_TMP": tmp_path / "scratch",
    }
    assert "sizes [150 150 150 150]" in run([sys.executable, "-c", SCRIPT, points], tmp_path, **env)
