"""The nightly DAG, run by Airflow itself from an environment of its own."""

import json
import os
import shutil
import sys
import time
from pathlib import Path

import pytest

from ..cluster.conftest import JOB, ROOT, SPARK_HOME, kill, run, started
from .conftest import environment_with, summary

pytestmark = pytest.mark.platform


@pytest.fixture
def installed(points, tmp_path, request):
    """The command that runs a night, the root of the results, and the command's environment."""
    versions = getattr(request, "param", ">=3.1,<4")
    packages = f"apache-airflow-core{versions}", "apache-airflow-providers-apache-spark"
    airflow = environment_with(tmp_path / "env", *packages).with_name("airflow")
    (tmp_path / "home/dags").mkdir(parents=True)
    shutil.copy(ROOT / "jobs" / "nightly_dag.py", tmp_path / "home/dags")
    root = tmp_path / "zones"
    flags = "-k 4 --balanced --features x,y --effort fast --sample-size 40 --max-iter 4 --tol 0"
    env = {
        "AIRFLOW_HOME": tmp_path / "home",
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW_CONN_SPARK_DEFAULT": json.dumps({"conn_type": "spark", "host": "local[2]"}),
        "AIRFLOW_VAR_CKMEANS_JOB": JOB,
        "AIRFLOW_VAR_CKMEANS_INPUT": points,
        "AIRFLOW_VAR_CKMEANS_ROOT": root.as_uri(),
        "AIRFLOW_VAR_CKMEANS_FLAGS": flags,
        "AIRFLOW_VAR_CKMEANS_DRIFT": 1e-6,
        "PATH": f"{SPARK_HOME / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "PYSPARK_PYTHON": sys.executable,
        "SPARK_CONF_DIR": tmp_path,
    }
    (tmp_path / "spark-defaults.conf").write_text("spark.ui.enabled false\n")
    run([airflow, "db", "migrate"], tmp_path, **env)
    return [airflow, "dags", "test", "ckmeans_nightly"], root, env


def test_a_killed_night_resumes_and_the_next_starts_from_it(installed, tmp_path):
    night, root, env = installed

    # The first night's driver is killed once it has a checkpoint, and the retry resumes there.
    with (
        (tmp_path / "log").open("w") as log,
        started([*night, "2026-01-01"], tmp_path, log, **env) as dag,
    ):
        while not list(root.glob("2026-01-01/checkpoint/part-*.parquet"))[1:]:
            assert dag.poll() is None, Path(log.name).read_text()
            time.sleep(0.05)
        kill(next(child for child in dag.children(recursive=True) if child.name() == "java"))
        assert dag.wait() == 0, Path(log.name).read_text()
    assert "Resuming from the checkpoint" in Path(log.name).read_text()
    assert summary(root / "2026-01-01/result")["sizes"] == [150] * 4

    run([*night, "2026-01-02"], tmp_path, **env)
    second = summary(root / "2026-01-02/result")
    assert second["settings"]["warm_start"].endswith("2026-01-01/result/model")
    assert (root / "accepted").read_text().endswith("2026-01-02/result")


@pytest.mark.tail
def test_an_old_night_and_a_drifted_one_change_nothing(installed, tmp_path):
    night, root, env = installed
    for day in ("2026-01-01", "2026-01-02"):
        run([*night, day], tmp_path, **env)

    run([*night, "2026-01-01"], tmp_path, **env)  # A night that is run again changes nothing.
    assert (root / "accepted").read_text().endswith("2026-01-02/result")

    # Other bounds move the clusters, so the gate fails, and is not tried again.
    env["AIRFLOW_VAR_CKMEANS_FLAGS"] = "--min-size 300,0,0,0 --max-iter 1 --engine memory"
    printed = run([*night, "2026-01-03"], tmp_path, status=1, **env)
    assert json.loads((root / "2026-01-03/gate-status.json").read_text())["state"] == "drifted"
    assert "up_for_retry" not in printed.lower().replace("up_for_retry=", "")
    assert (root / "accepted").read_text().endswith("2026-01-02/result")


WITH_NO_DATE = """
from airflow.models.dagbag import DagBag

DagBag(include_examples=False).dags["ckmeans_nightly"].test(logical_date=None)
"""


@pytest.mark.tail
@pytest.mark.parametrize("installed", ["==3.1.*"], indirect=True)
def test_a_run_with_no_logical_date_on_the_oldest_airflow(installed, tmp_path):
    (airflow, *_), root, env = installed
    run([airflow, "dags", "reserialize"], tmp_path, **env)
    printed = run([airflow.with_name("python"), "-c", WITH_NO_DATE], tmp_path, **env)
    assert "logical_date=None" in printed
    (result,) = root.glob("????-??-??/result")
    assert summary(result)["sizes"] == [150] * 4
    assert (root / "accepted").read_text() == result.as_uri()
