"""The product from outside: as a command, and under spark-submit."""

import json
import sys

import numpy as np
import pytest

from benchmarks.data import SHARED

from ..marks import tail_but
from .conftest import JOB, SUBMIT, kill, run, started

pytestmark = pytest.mark.cluster

COMMAND = [sys.executable, "-m", "ckmeans_spark"]


def summary(folder):
    assert (folder / "_SUCCESS").exists()
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.tail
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


@pytest.mark.parametrize("engine", tail_but(["spark"], ["spark", "memory"]))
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
