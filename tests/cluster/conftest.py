"""Tests that start Spark processes of their own, all bound to 127.0.0.1."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
import pytest

from benchmarks.data import mixture
from ckmeans_spark.local import KMeansConstrained

ROOT = Path(__file__).parents[2]
SPARK_HOME = Path(pyspark.__file__).parent
PACKAGES = Path(sysconfig.get_path("purelib"))
QUIET = ["--conf", "spark.ui.enabled=false", "--conf", "spark.sql.shuffle.partitions=4"]
SUBMIT = [SPARK_HOME / "bin" / "spark-submit", *QUIET]
JOB = ROOT / "jobs" / "cluster.py"
VALUES = np.tile(mixture(20_000, 4, 10), (3, 1))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def environment(**changes):
    quick_start = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
    own = {"SPARK_HOME": str(SPARK_HOME), "JDK_JAVA_OPTIONS": quick_start}
    return os.environ | own | {k: str(v) for k, v in changes.items()}


@contextlib.contextmanager
def started(command, cwd, output=subprocess.PIPE, **env):
    """Run a process, and end it and its descendants afterward."""
    process = psutil.Popen(
        list(map(str, command)),
        cwd=cwd,
        env=environment(**env),
        text=True,
        stdout=output,
        stderr=subprocess.STDOUT,
    )
    try:
        yield process
    finally:
        kill(process)


def kill(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        for member in [process, *process.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()


def run(command, cwd, status=0, **env):
    with started(command, cwd, **env) as process:
        printed = process.communicate()[0]
    assert process.returncode == status, printed
    return printed


def python_with(folder, packages):
    """Make a Python that has only these of the installed packages."""
    venv.create(folder, symlinks=True)
    target = folder / "lib" / f"python{sys.version_info[0]}.{sys.version_info[1]}" / "site-packages"
    for package in packages:
        for source in PACKAGES.glob(f"{package}*"):
            (target / source.name).symlink_to(source)
    return folder / "bin" / "python"


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    """Parquet files of 60,000 rows, each there three times, so that some must be split."""
    folder = tmp_path_factory.mktemp("table")
    rows = pa.table({"id": np.arange(len(VALUES))} | dict(zip("abcd", VALUES.T, strict=True)))
    for part in range(4):
        pq.write_table(rows.slice(part * 15_000, 15_000), folder / f"{part}.parquet")
    return folder


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """Flags for a job on `table`, and the model that the same job gives on arrays."""
    file = tmp_path_factory.mktemp("start") / "centers.json"
    file.write_text(json.dumps(VALUES[:7].tolist()))
    flags = "--balanced --ignore id --sample-size 6000 --max-iter 2 --tol 0 --initial-centers"
    model = KMeansConstrained(7, balanced=True, init=VALUES[:7], max_iter=2, tol=0).fit(VALUES)
    return [*flags.split(), file], model
