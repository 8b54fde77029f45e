"""What only the driver has is refused before the fit, with the cure."""

import shutil

import pytest

from ..conftest import ROOT
from ..marks import tail_but
from .bed import ON_WORKERS, PYTHON, WORKERS
from .conftest import FEATURES, FIT

pytestmark = pytest.mark.hosts


def refusal(job, status):
    """Return the error of a job that must end before it has read the rows for a fit."""
    printed = job.ends_with(status)
    assert " sampling\n" not in printed
    assert "Traceback" not in printed
    return printed.partition("ckmeans-spark: error: ")[2].partition("\n")[0]


def test_the_hosts_share_one_folder_and_have_no_way_out(bed):
    for name, host in bed.hosts.items():
        assert host.run("touch", f"/tmp/{name}", f"/home/user/{name}", bed.shared / name)[0] == 0
    for name, host in bed.hosts.items():
        for other in bed.hosts:
            seen = [f"/tmp/{other}", f"/home/user/{other}", bed.shared / other]
            is_seen = [host.run("test", "-e", path)[0] == 0 for path in seen]
            assert is_seen == [other == name, other == name, True]
        assert host.run("test", "-e", ROOT / "pyproject.toml")[0] == 1
        assert [route.split()[0] for route in host.run("ip", "route")[1].splitlines()] == [
            "10.77.0.0/24"
        ]
    for worker in WORKERS:
        for package in ("ckmeans_spark", "numba", "ortools", "pandas", "sklearn"):
            assert "No module named" in bed.hosts[worker].run(PYTHON, "-c", f"import {package}")[1]


@pytest.mark.parametrize("role", tail_but(["output"], ["input", "output", "checkpoint"]))
def test_a_folder_on_the_drivers_own_disk(role, bed, table, folder):
    paths = {"input": table, "output": folder / "out", "checkpoint": folder / "progress"}
    paths[role] = "/home/user/own"  # Every host has a /home/user.
    home = bed.hosts["driver"].file("home/user")
    if role == "input":
        shutil.copytree(table, home / "own")
    before = sorted(home.iterdir())
    folders = ["-o", paths["output"], "--checkpoint-dir", paths["checkpoint"]]
    error = refusal(bed.submit("fit", paths["input"], *folders, *FIT), status=2)
    assert f"does not see the {role}" in error
    assert "/home/user" in error
    assert "Give a URL that all hosts reach" in error
    assert (sorted(home.iterdir()), list(folder.iterdir())) == (before, [])


@pytest.mark.tail
def test_a_package_that_one_worker_lacks(bed, table, folder):
    bed.start_worker("worker-2", [name for name in ON_WORKERS if name != "scipy"])
    try:
        bed.restore()
        error = refusal(bed.submit("fit", table, "-o", folder / "out", *FIT), status=1)
    finally:
        bed.kill("worker-2")
    assert "cannot import scipy (on worker-2)" in error
    assert "Point PYSPARK_PYTHON" in error


@pytest.mark.tail
def test_a_job_without_py_files(bed, table, folder):
    home = bed.hosts["driver"].file("home/user")
    shutil.unpack_archive(home / "dist/ckmeans_spark.zip", home / "jobs")  # The driver finds it.
    job = bed.submit("fit", table, "-o", folder / "out", *FIT, ships_package=False)
    error = refusal(job, status=1)
    assert "cannot import ckmeans_spark" in error
    assert "shipped with --py-files" in error


@pytest.mark.tail
def test_bisecting_into_many_clusters_needs_the_solver_on_the_workers(bed, table, folder):
    flags = [*FEATURES, "-k", 600, "--balanced", "--algorithm", "bisecting"]
    error = refusal(bed.submit("fit", table, "-o", folder / "out", *flags), status=1)
    assert "installed with Numba" in error
