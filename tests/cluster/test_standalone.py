"""A standalone master and two workers, whose Python has only NumPy, SciPy and PyArrow."""

import contextlib
import json
import subprocess
import sys
import time

import numpy as np
import pyarrow.parquet as pq
import pytest

from ckmeans_spark._jobs.engines.package_zip import zip_package

from .conftest import JOB, SPARK_HOME, SUBMIT, free_port, kill, python_with, run, started

pytestmark = pytest.mark.cluster


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    home, port = tmp_path_factory.mktemp("cluster"), free_port()
    bare = python_with(home / "bare", ["numpy", "scipy", "pyarrow"])
    for package in ("ortools", "numba", "sklearn", "ckmeans_spark"):
        assert "No module named" in run([bare, "-c", f"import {package}"], home, status=1)
    url, local = f"spark://127.0.0.1:{port}", ["--host", "127.0.0.1", "--webui-port", 0]
    env = {"SPARK_DAEMON_JAVA_OPTS": "-Dspark.master.rest.enabled=false", "SPARK_LOCAL_DIRS": home}

    def daemon(name, *arguments):
        command = [SPARK_HOME / "bin" / "spark-class", f"org.apache.spark.deploy.{name}"]
        return started([*command, *local, *arguments], home, subprocess.DEVNULL, **env)

    with contextlib.ExitStack() as stack:
        stack.enter_context(daemon("master.Master", "--port", port))
        workers = [
            stack.enter_context(
                daemon("worker.Worker", "-c", 1, "-m", "1g", "-d", home / name, url)
            )
            for name in "ab"
        ]
        pythons = [
            "--conf",
            f"spark.pyspark.python={bare}",
            "--conf",
            f"spark.pyspark.driver.python={sys.executable}",
        ]
        wait = [
            "--conf",
            "spark.scheduler.minRegisteredResourcesRatio=1",
            "--conf",
            "spark.cores.max=2",
        ]
        yield (
            [*SUBMIT, "--master", url, *pythons, *wait],
            workers,
            zip_package(home / "package.zip"),
        )


def result(folder):
    rows = pq.read_table(folder / "assignments").sort_by("id")
    assert rows["id"].to_pylist() == list(range(60_000))
    summary = json.loads((folder / "summary.json").read_text())
    assert np.bincount(rows["cluster"]).tolist() == summary["sizes"]
    assert np.ptp(summary["sizes"]) == 1
    assert (rows["distance"].to_numpy() ** 2).sum() == pytest.approx(summary["cost"], rel=1e-9)
    return summary


def test_killed_executors_change_nothing(cluster, table, undisturbed, tmp_path):
    (submit, workers, package), (flags, calm) = cluster, undisturbed
    command = [*submit, "--py-files", package, JOB, "fit", table, *flags, "-o"]

    def kill_executor(worker):
        for executor in worker.children():
            kill(executor)

    printed = ""
    with started([*command, "rough"], tmp_path) as job:
        for line in job.stdout:
            printed += line
            if "clustering: iteration 0" in line:
                kill_executor(workers[0])
            elif line.endswith(" writing\n"):
                while job.poll() is None and not list(
                    tmp_path.glob(".rough.*/assignments/_temporary/0/_temporary")
                ):
                    time.sleep(0.01)
                kill_executor(workers[1])
        assert job.wait() == 0, printed
    assert printed.count("Lost executor") >= 2, printed
    rough = result(tmp_path / "rough")
    assert rough["sizes"] == np.bincount(calm.labels_).tolist()
    assert rough["cost"] == pytest.approx(calm.inertia_, rel=1e-12)


@pytest.mark.tail
def test_a_package_missing_on_executors_gets_the_cure(cluster, table, tmp_path):
    printed = run([*cluster[0], JOB, "fit", table, "-o", "out"], tmp_path, status=1)
    assert "The executors' Python cannot import ckmeans_spark" in printed
    assert not (tmp_path / "out").exists()


ON_BARE_EXECUTORS = """
import sys
from pyspark.sql import SparkSession, functions as sf
from ckmeans_spark import ConstrainedFuzzyCMeans, ConstrainedKMeans

spark = SparkSession.builder.config("spark.log.level", "ERROR").getOrCreate()
rows = spark.read.parquet(sys.argv[1]).where("id < 6000").select(
    sf.array(*"abcd").alias("features"), sf.expr("id % 7 AS load"), sf.expr("id DIV 2 AS link")
)
common = {"k": 4, "balanced": True, "maxIter": 1, "effort": "fast", "sampleSize": 500}
for stage in (
    ConstrainedKMeans(loadCol="load", linkCol="link", **common),
    ConstrainedKMeans(maxRadius=30, maxOutliers=8, **common),
    ConstrainedKMeans(distanceMeasure="manhattan", **common),
    ConstrainedFuzzyCMeans(**common),
):
    print("labeled", len(stage.fit(rows).summary.predictions.collect()))
try:
    ConstrainedKMeans(k=2, groupCol="load").fit(rows)
except RuntimeError as error:
    print("refused:", error)
"""


@pytest.mark.tail
def test_only_groups_need_more_on_the_executors(cluster, table, tmp_path):
    (tmp_path / "job.py").write_text(ON_BARE_EXECUTORS)
    printed = run([*cluster[0], "--py-files", cluster[2], "job.py", table], tmp_path)
    assert printed.count("labeled 6000") == 4, printed
    assert "refused: The executors' Python cannot import" in printed
    assert "installed with Numba" in printed
