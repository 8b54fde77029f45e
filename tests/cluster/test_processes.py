"""The product from outside: as a command, under spark-submit, on Connect, and once installed."""

import json
import shutil
import sys

import numpy as np
import pytest

from benchmarks.data import SHARED

from .conftest import JOB, PACKAGES, ROOT, SUBMIT, kill, python_with, run, started

pytestmark = pytest.mark.cluster

COMMAND = [sys.executable, "-m", "ckmeans_spark"]
PIP = [sys.executable, "-m", "pip"]


def summary(folder):
    assert (folder / "_SUCCESS").exists()
    return json.loads((folder / "summary.json").read_text())


def test_letter_through_spark_submit(tmp_path):
    if not (SHARED / "letter.csv").exists():
        pytest.skip("The public data sets are not beside this checkout.")
    job = ["fit", SHARED / "letter.csv", "-o", "out", "-k", 26, "--balanced", "--ignore", "class"]
    printed = run([*SUBMIT, "--master", "local[2]", JOB, *job, "--master", "nowhere"], tmp_path)
    found = summary(tmp_path / "out")
    assert sorted(set(found["sizes"])) == [769, 770]
    assert found["optimal"]
    assert found["cost"] < 1.01 * 640_832
    assert "--master is ignored" in printed
    assert " INFO " not in printed


@pytest.mark.parametrize("engine", ["spark", "memory"])
def test_a_killed_driver_resumes_to_the_same_result(engine, table, undisturbed, tmp_path):
    flags, whole = undisturbed
    job = [*COMMAND, "fit", table, *flags, "-o", "out", "--checkpoint-dir", "progress"]
    job += ["--engine", engine]
    with started(job, tmp_path) as process:
        assert any("clustering: iteration 1" in line for line in process.stdout)
        kill(process)
    assert not (tmp_path / "out").exists()
    printed = run(job, tmp_path)
    assert "Resuming from the checkpoint at iteration 1" in printed
    assert "WARN" not in printed
    resumed = summary(tmp_path / "out")
    assert resumed["sizes"] == np.bincount(whole.labels_).tolist()
    assert resumed["cost_history"] == pytest.approx(whole.cost_history_, rel=1e-12)


ON_CONNECT = """
import sys
from pyspark.ml.functions import array_to_vector
from pyspark.sql import SparkSession, functions as sf
from ckmeans_spark import ConstrainedFuzzyCMeans, ConstrainedKMeans, ConstrainedKMeansModel

builder = SparkSession.builder.remote("local[2]").config("spark.ui.enabled", "false")
spark = builder.config("spark.connect.grpc.binding.address", "127.0.0.1").getOrCreate()
assert "connect" in type(spark).__module__
rows = spark.read.parquet(sys.argv[1]).withColumn("features", array_to_vector(sf.array(*"abcd")))
stage = ConstrainedKMeans(k=7, balanced=True, maxIter=0, effort="fast", checkpointDir="progress")
model = stage.setParams(sampleSize=6000, maxDriverArcs=400).fit(rows)
for _ in range(2):
    model.write().overwrite().save("model")
for labeler in (model, ConstrainedKMeansModel.load("model").setMaxDriverArcs(None)):
    counts = labeler.transform(rows).groupBy("prediction").count().collect()
    print("sizes", sorted({count for _, count in counts}))
some = rows.where("id < 300").selectExpr("features", "id DIV 2 AS link", "id DIV 100 AS day")
grouped = ConstrainedKMeans(maxSize=20, linkCol="link", groupCol="day", effort="fast").fit(some)
counts = grouped.transform(some).groupBy("day", "prediction").count().collect()
print("largest", max(row["count"] for row in counts))
graded = ConstrainedFuzzyCMeans(k=3, balanced=True, maxIter=1).fit(some).transform(some).collect()
now = sf.unix_micros(sf.current_timestamp()) % 1000
moving = spark.range(300).select(sf.array(sf.sin(sf.col("id") * now)).alias("features"))
labeled = ConstrainedKMeans(k=4, balanced=True, effort="fast").fit(moving).transform(moving)
print("clock", [count for _, count in labeled.groupBy("prediction").count().collect()], end=" ")
print("sum", round(sum(row.membership[0] for row in graded), 6))
"""


def test_the_estimator_works_on_spark_connect(table, tmp_path):
    printed = run([sys.executable, "-c", ON_CONNECT, table], tmp_path)
    assert printed.count("sizes [8571, 8572]") == 2, printed
    assert "largest 20\nclock [75, 75, 75, 75] sum 100.0" in printed, printed


def installed(folder, package):
    """Install into a new environment. Return its Python, and the files that it got."""
    python = python_with(folder, [])
    run([*PIP, "--python", python, "install", "--no-deps", "--no-compile", package], folder)
    site = next(folder.glob("lib/*/site-packages"))
    # The dependencies are borrowed. A path file does not bring the editable install with it.
    (site / "borrowed.pth").write_text(str(PACKAGES))
    assert str(site) in run([python, "-c", "import ckmeans_spark as c; print(c.__file__)"], folder)
    assert "ckmeans-spark 0" in run([python.with_name("ckmeans-spark"), "--version"], folder)
    files = (file for file in site.glob("ckmeans_spark/**/*.*") if file.suffix != ".pyc")
    return python, {file.relative_to(site): file.read_bytes() for file in files}


def test_an_installed_copy_runs_outside_the_checkout(tmp_path):
    run(["git", "clone", "--quiet", ROOT, "source"], tmp_path)
    run([*PIP, "wheel", "--no-deps", "./source"], tmp_path)
    python, files = installed(tmp_path / "wheel", *tmp_path.glob("*-py3-none-any.whl"))
    # The two installs are the same to the byte, so what runs from one runs from the other.
    assert installed(tmp_path / "git", f"git+{ROOT.as_uri()}")[1] == files
    (tmp_path / "in.csv").write_text("x\n0\n1\n2\n10\n")
    job = ["fit", "in.csv", "-k", 2, "--balanced", "--engine", "spark", "-o"]
    env = {"PYSPARK_PYTHON": python, "NUMBA_OPT": 0}  # Unoptimized kernels compile sooner.
    run([python.with_name("ckmeans-spark"), *job, "alone"], tmp_path, **env)
    run([*SUBMIT, shutil.copy(JOB, tmp_path), *job, "submitted"], tmp_path, **env)
    assert summary(tmp_path / "alone")["cost"] == summary(tmp_path / "submitted")["cost"] == 32.5
