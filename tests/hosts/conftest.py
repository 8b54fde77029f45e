"""Fixtures and checks for jobs on the test bed."""

import json
import shutil
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ckmeans_spark
from benchmarks.data import mixture

from .bed import Bed
from .network import why_not_here

ROWS, K = 30_000, 7
FEATURES = ["--features", "a,b,c,d"]
# The driver may hold only a small part of the rows and of their arcs, so the fit runs by passes.
CAPS = ["--sample-size", 3000, "--max-driver-arcs", 6000]
FIT = [*FEATURES, *CAPS, "-k", K, "--balanced", "--effort", "fast", "--max-iter", 3, "--tol", 0]


@pytest.fixture(scope="session")
def jars():
    return []


@pytest.fixture(scope="session")
def cluster(tmp_path_factory, jars):
    if reason := why_not_here():
        pytest.skip(reason)
    with closing(Bed(tmp_path_factory.mktemp("bed"), jars)) as bed:
        yield bed


@pytest.fixture
def bed(cluster):
    """The cluster, whole and idle, whatever the last test did to it."""
    cluster.restore()
    return cluster


@pytest.fixture
def folder(cluster, tmp_path):
    """An empty folder on the shared storage."""
    path = cluster.shared / tmp_path.name
    path.mkdir()
    yield path
    shutil.rmtree(path, ignore_errors=True)


def customers(rows, seed=0):
    """Return rows with an id, four features, a load and a category."""
    rng = np.random.default_rng(seed)
    columns = dict(zip("abcd", mixture(rows, 4, 10, seed).T, strict=True))
    columns |= {"load": rng.integers(1, 10, rows), "kind": rng.integers(3, size=rows)}
    return pa.table({"id": np.arange(rows)} | columns)


def write_files(rows, folder, files):
    folder.mkdir()
    for part, index in enumerate(np.array_split(np.arange(len(rows)), files)):
        pq.write_table(rows.slice(index[0], len(index)), folder / f"{part:04}.parquet")
    return folder


@pytest.fixture(scope="session")
def table(cluster):
    return write_files(customers(ROWS), cluster.shared / "customers", files=6)


@pytest.fixture(scope="session")
def undisturbed(cluster, table):
    """The output folder of `FIT` on `table`, from the memory engine."""
    output = cluster.shared / "undisturbed"
    ckmeans_spark.run(["fit", table, "-o", output, *FIT, "--engine", "memory"])
    return output


def summary(output):
    assert (output / "_SUCCESS").exists()
    return json.loads((output / "summary.json").read_text())


def labeled(output, rows=ROWS):
    """Return an output's rows in order, having checked that it has each once, as it says."""
    found = pq.read_table(output / "assignments")
    found = found.set_column(0, "id", found["id"].cast(pa.int64())).sort_by("id")  # CSV has text.
    assert np.array_equal(found["id"], np.arange(rows))
    assert np.bincount(found["cluster"]).tolist() == summary(output)["sizes"]
    return found


def assert_same_result(output, expected, rows=ROWS):
    found = labeled(output, rows)
    assert np.ptp(np.bincount(found["cluster"])) <= 1
    assert found["cluster"].equals(labeled(expected, rows)["cluster"])
    assert summary(output)["cost"] == pytest.approx(summary(expected)["cost"], rel=1e-9)
