"""The commands give on the cluster what they give in local mode."""

import numpy as np
import pyarrow.csv
import pytest

import ckmeans_spark

from .bed import WORKERS
from .conftest import (
    CAPS,
    FIT,
    ROWS,
    K,
    assert_same_result,
    customers,
    labeled,
    summary,
    write_files,
)

pytestmark = [pytest.mark.hosts, pytest.mark.tail]


@pytest.fixture
def on_both(bed, spark, folder):
    """Runs a command on the cluster and in local mode, and returns the two output folders."""

    def run(*arguments):
        job = bed.submit(*arguments, "-o", folder / "cluster")
        ckmeans_spark.run([*arguments, "-o", folder / "local", "--engine", "spark"])
        printed = job.ends_with(0)
        assert all(f"({worker}," in printed for worker in WORKERS)
        assert summary(folder / "cluster")["max_arcs_gathered"] <= CAPS[-1]
        return folder / "cluster", folder / "local"

    return run


def test_a_fit_whose_identical_rows_are_split(on_both, folder):
    rows = customers(ROWS)
    rows = rows.take(np.arange(ROWS) % (ROWS // 5)).set_column(0, "id", rows["id"])
    # The partitions may change which copies the sample has, and which copy goes where.
    centers = np.column_stack([rows[name][:K] for name in "abcd"]).tolist()
    source = write_files(rows, folder / "in", files=6)
    outputs = on_both("fit", source, *FIT, "--initial-centers", str(centers))
    found, local = (np.sort(np.reshape(labeled(own)["cluster"], (5, -1)), 0) for own in outputs)
    assert np.array_equal(found, local)
    assert np.ptp(found, axis=0).any()
    assert np.ptp(np.bincount(found.ravel())) <= 1


def test_assigning_rows_from_csv(on_both, undisturbed, folder):
    pyarrow.csv.write_csv(customers(ROWS, seed=1), folder / "new.csv")
    model = ["--model", undisturbed, "--assign-mode", "bounded", *CAPS]
    assert_same_result(*on_both("assign", folder / "new.csv", *model, "--output-format", "parquet"))


def test_a_warm_start(on_both, undisturbed, folder):
    grown = write_files(customers(ROWS + 1000), folder / "in", files=6)
    found, local = on_both("fit", grown, "--warm-start", undisturbed / "model")
    assert_same_result(found, local, ROWS + 1000)


def test_a_load_and_a_quota(on_both, table):
    found, local = on_both("fit", table, *FIT, "--load-col", "load", "--quota-col", "kind")
    rows = labeled(found)
    clusters = rows["cluster"].to_numpy()
    loads = np.bincount(clusters, rows["load"], K)
    assert np.abs(loads / loads.mean() - 1).max() <= 0.05  # The default tolerance for loads.
    for kind in range(3):
        assert np.ptp(np.bincount(clusters[rows["kind"].to_numpy() == kind], minlength=K)) <= 1
    assert summary(found)["cost"] == pytest.approx(summary(local)["cost"], rel=1e-3)
