"""What a scheduler or a notebook sees: the function, the status file, and the job's script."""

import json
import logging
import runpy
import sys
from pathlib import Path

import pytest

import ckmeans_spark
from ckmeans_spark._cli.main import main
from ckmeans_spark._jobs import fit as fit_job

from ..commands import only_on

JOB = Path(__file__).parents[2] / "jobs" / "cluster.py"


@pytest.fixture
def fit(tmp_path):
    (tmp_path / "in.csv").write_text("x\n0\n1\n2\n10\n")
    return ["fit", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out"), "-k", "2"]


def test_the_function_returns_the_summary_and_raises(fit, tmp_path, capsys):
    memory = ["--engine", "memory"]
    found = ckmeans_spark.run([*fit, "--max-size", 2, *memory])
    assert found == json.loads((tmp_path / "out" / "summary.json").read_text())
    assert capsys.readouterr() == ("", "")
    with pytest.raises(ckmeans_spark.InputError, match="--overwrite"):
        ckmeans_spark.run([*fit, *memory])
    with pytest.raises(ckmeans_spark.InfeasibleError):
        ckmeans_spark.run([*fit, "--overwrite", "--max-size", 1, *memory])
    ckmeans_spark.run([*fit[:2], "-o", tmp_path / "free", *memory])
    with pytest.raises(ckmeans_spark.DriftError):
        ckmeans_spark.run(f"compare {tmp_path}/out {tmp_path}/free --max-drift 0 --engine memory")
    assert ckmeans_spark.run("fit --help") == {}


@only_on("spark")
def test_the_function_leaves_the_callers_session_as_it_was(spark, engine_name, fit):
    context, tracker = spark.sparkContext, spark.sparkContext.statusTracker()

    def state():
        noisy = logging.getLogger("py4j").disabled
        return spark.sql("set").collect(), context.getLocalProperty("spark.job.description"), noisy

    def cached():
        return set(context._jsc.getPersistentRDDs())

    context.setJobGroup("ours", "the caller's")
    before, cached_before = state(), cached()
    found = ckmeans_spark.run([*fit, "--balanced", "--multi-line"])
    assert (found["engine"], found["cost"]) == ("spark", 32.5)
    assert state() == before
    assert cached() <= cached_before  # The JVM frees what earlier tests cached whenever it likes.
    store = context._jsc.sc().statusStore()
    labels = {store.job(job).description().get() for job in tracker.getJobIdsForGroup("ours")}
    context._jsc.clearJobGroup()
    assert {"ckmeans-spark: reading, pass 1", "ckmeans-spark: sampling, pass 2"} < labels


@only_on("spark")
def test_plain_paths_may_lie_on_another_file_system(spark, engine_name, fit, tmp_path):
    """Under this default, /data/x is Hadoop's and not the local disk's."""
    settings = {
        "fs.viewfs.mounttable.rack.link./data": tmp_path.as_uri(),
        "fs.defaultFS": "viewfs://rack/",
    }
    ckmeans_spark.run([*fit, "--balanced", "--engine", "memory"])
    for name, value in settings.items():
        spark.conf.set(name, value)
    try:
        model = (tmp_path / "out").as_uri()
        ckmeans_spark.run(["assign", "/data/in.csv", "--model", model, "-o", "/data/again"])
        assert ckmeans_spark.run(["compare", model, "/data/again"])["transport"] == 0
    finally:
        for name in settings:
            spark.conf.unset(name)
    assert (tmp_path / "again" / "_SUCCESS").exists()


def test_the_status_file_says_whether_a_retry_can_help(fit, tmp_path, monkeypatch):
    file = tmp_path / "status.json"

    def outcome(*flags):
        status = main([*fit, "--engine", "memory", "--overwrite", f"--status-file={file}", *flags])
        report = json.loads(file.read_text())
        assert report["status"] == status
        return report["state"], report["retry"], report["message"]

    def lost(*arguments, **keywords):
        assert json.loads(file.read_text())["retry"]  # This is what a kill would leave.
        raise ConnectionError("An executor was lost.")

    assert outcome() == ("done", False, "")
    assert outcome("--max-sise", "1")[:2] == ("bad_input", False)
    state, retry, message = outcome("--max-size", "1")
    assert (state, retry, "--max-size" in message) == ("infeasible", False, True)
    monkeypatch.setattr(fit_job, "fit_model", lost)
    assert outcome()[:2] == ("failed", True)


@pytest.mark.parametrize("mistake", [[], ["--max-sise", "1"]])
def test_the_status_file_replaces_no_input_and_stays_out_of_the_output(fit, tmp_path, mistake):
    for path in ("in.csv", "out/status.json"):
        assert (
            main([*fit, "--engine", "memory", "--status-file", str(tmp_path / path), *mistake]) == 2
        )
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]
    assert (tmp_path / "in.csv").read_text() == "x\n0\n1\n2\n10\n"


def test_the_last_runs_status_does_not_outlive_an_early_end(fit, tmp_path, monkeypatch):
    file, config = tmp_path / "status.json", tmp_path / "job.toml"
    config.write_text(f"status-file = '{file}'\nengine = 'memory'\noverwrite = true")
    job = [*fit, "--config", str(config)]

    def state():
        return json.loads(file.read_text())["state"]

    def terminated(*arguments):
        assert state() == "running"  # This is what a kill would leave.
        raise SystemExit(143)

    assert (main([*job, "--max-iter", "x"]), state()) == (2, "bad_input")
    assert (main(job), state()) == (0, "done")
    assert (ckmeans_spark.run([*job, "--help"]), state()) == ({}, "done")
    monkeypatch.setattr("ckmeans_spark._jobs.engines.choice.choose_engine", terminated)
    with pytest.raises(SystemExit, match="143"):
        ckmeans_spark.run(job)
    assert state() == "failed"


@only_on("spark")
def test_no_row_is_lost_if_other_rows_are_bad_in_each_action(spark, engine_name, tmp_path):
    bad = "pmod(id + unix_micros(current_timestamp()) div 1000, 10) = 0"
    spark.sql(f"SELECT id, if({bad}, null, sin(id)) x FROM range(60)").createTempView("flicker")
    flags = "-k 2 --balanced --features x --on-invalid skip --effort fast"
    ckmeans_spark.run(f"fit flicker -o {tmp_path}/out {flags}")
    rows = spark.read.parquet(f"{tmp_path}/out/assignments").collect()
    assert sorted(row.id for row in rows) == list(range(60))
    assert all((row.x is None) == (row.cluster is None) for row in rows)


def test_the_script_exits_only_on_failure(fit, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *arguments: None)
    monkeypatch.setattr(sys, "argv", [str(JOB), *fit, "--engine", "memory"])
    monkeypatch.setattr("ckmeans_spark._jobs.engines.choice.keep_pandas_out", lambda: None)
    runpy.run_path(str(JOB), run_name="__main__")
    with pytest.raises(SystemExit, match="2"):
        runpy.run_path(str(JOB), run_name="__main__")
