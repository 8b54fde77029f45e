"""Real platform components, each started on 127.0.0.1 and ended by its process id."""

import json
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ..cluster.conftest import SUBMIT, free_port, run, started

COMMAND = [sys.executable, "-m", "ckmeans_spark"]
UV = [sys.executable, "-m", "uv"]
POINTS = np.random.default_rng(0).normal(size=(600, 2)).round(6)


def summary(folder):
    assert (folder / "_SUCCESS").exists()
    return json.loads((folder / "summary.json").read_text())


def wait_for(port, process):
    for _ in range(1200):
        assert process.poll() is None, "The server ended."
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.1)
    raise TimeoutError(port)


def environment_with(folder, *requirements):
    """Make an environment of its own, and return its Python."""
    run([sys.executable, "-m", "venv", "--without-pip", folder], folder.parent)
    python = folder / "bin" / "python"
    run([*UV, "pip", "install", "--quiet", "--python", python, *requirements], folder.parent)
    return python


@contextmanager
def connect_server(home, python=sys.executable):
    """Run a Spark Connect server with a Hive metastore, and give its URL."""
    port = free_port()
    settings = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.sql.catalogImplementation": "hive",
        "spark.log.level": "ERROR",
    }
    command = [*SUBMIT, "--master", "local[2]"]
    command += [word for item in settings.items() for word in ("--conf", "{}={}".format(*item))]
    command += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    with started(command, home, subprocess.DEVNULL, PYSPARK_PYTHON=python) as server:
        wait_for(port, server)
        yield f"sc://127.0.0.1:{port}"


@pytest.fixture(scope="session")
def server_url(tmp_path_factory):
    with connect_server(tmp_path_factory.mktemp("server")) as url:
        yield url


@pytest.fixture
def remote(server_url, monkeypatch):
    """A session on the server, which is this process's active one."""
    from pyspark.sql import SparkSession

    monkeypatch.setenv("SPARK_CONNECT_MODE_ENABLED", "1")  # PySpark would set it for good.
    session = SparkSession.builder.remote(server_url).getOrCreate()
    yield session
    session.stop()


@pytest.fixture
def points(tmp_path):
    pq.write_table(
        pa.table({"id": range(600), "x": POINTS[:, 0], "y": POINTS[:, 1]}), tmp_path / "in.parquet"
    )
    return tmp_path / "in.parquet"
