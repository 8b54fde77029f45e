"""The commands and the stages on a real Spark Connect server, with and without serverless rules."""

import json
import sys
import tomllib

import numpy as np
import pytest
from pyspark.errors import AnalysisException
from pyspark.ml.functions import array_to_vector
from pyspark.sql import functions as sf

import ckmeans_spark
from ckmeans_spark import ConstrainedFuzzyCMeans, ConstrainedKMeans, ConstrainedKMeansModel
from ckmeans_spark._backends.spark.repeatable import Stability, stability

from ..cluster.conftest import ROOT, free_port, run
from ..clustering.test_learning import check_learning_on
from ..commands import read_csv, write_csv
from .conftest import COMMAND, POINTS, UV, environment_with, summary

pytestmark = pytest.mark.platform

QUICK = {"k": 4, "balanced": True, "effort": "fast"}


def sizes(labeled, *keys):
    return sorted(row["count"] for row in labeled.groupBy(*keys, "prediction").count().collect())


def test_all_commands_run_from_a_client_with_no_java(server_url, tmp_path):
    requirements = ROOT / "conf" / "requirements-client.txt"
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {line for line in wanted if "pyspark" not in line} < {*requirements.read_text().split()}
    python = environment_with(tmp_path / "client", "-r", requirements)
    run([*UV, "pip", "install", "--quiet", "--python", python, "--no-deps", "-e", ROOT], tmp_path)
    assert "no attribute" in run([python, "-c", "import pyspark; pyspark.RDD"], tmp_path, status=1)

    rows = [[f"line\n{i}", *point] for i, point in enumerate(POINTS.tolist())]
    write_csv(tmp_path / "in.csv", ["note", "x", "y"], rows)
    command, bare = [python, "-m", "ckmeans_spark"], {"PATH": python.parent, "JAVA_HOME": "/none"}
    fit = ["fit", "in.csv", "-k", 4, "--balanced", "--sample-size", 100, "--max-iter", 2]
    run(
        [*command, *fit, "-o", "a", "--checkpoint-dir", "c", "--remote", server_url],
        tmp_path,
        **bare,
    )
    bare["SPARK_REMOTE"] = server_url
    run([*command, "assign", "in.csv", "--model", "a", "-o", "b"], tmp_path, **bare)
    run([*command, "choose-k", "in.csv", "--k-range", "2:3", "-o", "k"], tmp_path, **bare)
    assert "transport distance: 0" in run([*command, "compare", "a", "b"], tmp_path, **bare)
    run([*COMMAND, *fit, "-o", "here"], tmp_path)
    assert [summary(tmp_path / name)["engine"] for name in "abk"] == ["spark"] * 3
    assert list((tmp_path / "c").glob("*.parquet"))
    found = [read_csv(tmp_path / name / "assignments.csv") for name in ("a", "b", "here")]
    first, *others = ([(row["note"], row["cluster"]) for row in rows] for rows in found)
    assert others == [first, first]


@pytest.mark.tail
def test_a_server_that_is_down_is_a_quick_failure_worth_a_retry(points, tmp_path):
    job = ["fit", points, "-o", "out", "--status-file", "status.json"]
    url = f"sc://127.0.0.1:{free_port()}/;user_id=secret"
    printed = run([*COMMAND, *job, "--remote", url], tmp_path, status=1)
    assert "does not answer" in printed
    assert "secret" not in printed
    assert json.loads((tmp_path / "status.json").read_text())["retry"]


def test_the_stages(remote, points, tmp_path):
    rows = remote.read.parquet(str(points)).withColumn("features", array_to_vector(sf.array(*"xy")))
    model = ConstrainedKMeans(**QUICK, maxIter=1, sampleSize=100, maxDriverArcs=100).fit(rows)
    for _ in range(2):
        model.write().overwrite().save(str(tmp_path / "model"))
    assert sizes(ConstrainedKMeansModel.load(str(tmp_path / "model")).transform(rows)) == [150] * 4
    some = rows.where("id < 200").selectExpr("features", "id DIV 2 AS link", "id DIV 100 AS day")
    grouped = ConstrainedKMeans(maxSize=20, linkCol="link", groupCol="day", effort="fast").fit(some)
    assert sizes(grouped.summary.predictions, "day") == [20] * 10
    graded = ConstrainedFuzzyCMeans(k=2, balanced=True, maxIter=1).fit(some).transform(some)
    assert sum(row.membership[0] for row in graded.collect()) == pytest.approx(100)
    assert sizes(ConstrainedKMeans(**QUICK).fit(moving(remote)).summary.predictions) == [75] * 4


def test_executors_learn_on_slices(remote, monkeypatch):
    check_learning_on(remote, monkeypatch)


def moving(session):
    """Rows whose features differ on every action."""
    now = sf.unix_micros(sf.current_timestamp()) % 1000
    return session.range(300).select("id", sf.array(sf.sin(sf.col("id") * now)).alias("features"))


def test_only_a_plain_plan_counts_as_repeatable(remote, points):
    rows = remote.read.parquet(str(points))
    assert stability(rows.where("id > 3").select(sf.array(*"xy"))) is Stability.AS_STORED
    named_abs = remote.udf.register("abs", lambda x: x, "double")
    rows.select(sf.rand().alias("x")).createOrReplaceTempView("hidden")
    others = [
        moving(remote),
        remote.table("hidden"),
        rows.select(named_abs("x")),
        rows.groupBy("id").sum("x"),
        rows.limit(5),
        rows.select(*(sf.col("x").alias(f"x{i}") for i in range(40)), sf.rand().alias("y")),
    ]
    assert {stability(frame) for frame in others} == {Stability.UNKNOWN}


@pytest.fixture
def serverless(remote, monkeypatch):
    """The same session, refusing what a serverless one does. It has no RDDs in any case."""

    def refuse(*arguments, **keywords):
        raise AnalysisException("[NOT_SUPPORTED_WITH_SERVERLESS] This is not supported.")

    for name in ("persist", "cache", "unpersist", "checkpoint", "localCheckpoint"):
        monkeypatch.setattr(type(remote.range(1)), name, refuse)
    allowed = type(remote.conf).get

    def get(*arguments):
        """PySpark itself reads a few settings for each query, which such a session allows."""
        is_pyspark = sys._getframe(1).f_globals["__name__"].startswith("pyspark.")
        return allowed(*arguments) if is_pyspark else refuse()

    monkeypatch.setattr(type(remote.conf), "get", get)
    monkeypatch.setattr(type(remote.conf), "set", refuse)
    return remote


def test_serverless_fits_files_and_plans_that_repeat(serverless, points, tmp_path):
    rows = serverless.read.parquet(str(points))
    plain = rows.select("id", sf.array(*"xy").alias("features"))
    model = ConstrainedKMeans(**QUICK, sampleSize=100, maxIter=2).fit(plain)
    assert sizes(model.transform(plain)) == [150] * 4
    summed = rows.groupBy("id").agg(sf.array(sf.max("x"), sf.max("y")).alias("features"))
    assert sizes(model.transform(summed)) == [150] * 4
    found = ckmeans_spark.run(["fit", points, "-o", tmp_path / "out", "-k", 4, "--balanced"])
    assert (found["engine"], found["sizes"]) == ("spark", [150] * 4)


def test_serverless_pins_what_does_not_repeat_or_refuses_it(serverless, tmp_path):
    with pytest.raises(ckmeans_spark.InputError, match=r"stagingDir.*idCol"):
        ConstrainedKMeans(**QUICK).fit(moving(serverless))
    for way in ({"idCol": "id"}, {"stagingDir": str(tmp_path)}):
        model = ConstrainedKMeans(**QUICK, **way).fit(moving(serverless))
        rows = model.transform(moving(serverless)).collect()
        assert [row.id for row in rows] == list(range(300))
        assert np.bincount([row.prediction for row in rows]).tolist() == [75] * 4


@pytest.mark.tail
def test_serverless_commands_pin_a_view_by_its_ids(serverless, tmp_path):
    moving(serverless).createTempView("moving")
    job = f"fit moving -o {tmp_path}/out -k 4 --balanced --features features --effort fast"
    with pytest.raises(ckmeans_spark.InputError, match="--id-col"):
        ckmeans_spark.run(job)
    assert ckmeans_spark.run(f"{job} --id-col id")["sizes"] == [75] * 4


def test_serverless_raises_on_an_action_whose_rows_have_changed(serverless, tmp_path):
    (shift := tmp_path / "shift").write_text("0")
    shifted = sf.udf(lambda id: [id + float(shift.read_text())], "array<double>")
    rows = serverless.range(40).select(shifted("id").alias("features"))
    labeled = ConstrainedKMeans(**QUICK).fit(rows).summary.predictions
    assert sizes(labeled) == [10] * 4
    shift.write_text("7")
    with pytest.raises(Exception, match="changes from one action to the next"):
        sizes(labeled)
