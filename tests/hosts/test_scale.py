"""More executors, more partitions and more rows."""

import re
import shutil

import numpy as np
import pytest

import ckmeans_spark
from ckmeans_spark._assignment.distributed.pricing import PricingPass
from ckmeans_spark._backends.arrow import Decoder

from .bed import WORKERS
from .conftest import (
    FEATURES,
    FIT,
    ROWS,
    assert_same_result,
    customers,
    labeled,
    summary,
    write_files,
)

pytestmark = [pytest.mark.hosts, pytest.mark.tail]


def test_passes_use_the_executors_that_come(bed, folder):
    rows = 400_000  # With no executor yet, Spark cuts their files into two partitions.
    arguments = ["fit", write_files(customers(rows), folder / "in", files=2), *FIT]
    ckmeans_spark.run([*arguments, "-o", folder / "expected", "--engine", "memory"])
    settings = {
        "spark.dynamicAllocation.enabled": "true",
        "spark.dynamicAllocation.shuffleTracking.enabled": "true",
        "spark.dynamicAllocation.initialExecutors": 0,
        "spark.dynamicAllocation.executorIdleTimeout": "1h",
        "spark.scheduler.minRegisteredResourcesRatio": 0,
        "spark.executor.cores": 1,
    }
    steps = [[bed.hold(worker, kind) for worker in WORKERS] for kind in (Decoder, PricingPass)]
    job = bed.submit(*arguments, "-o", folder / "out", settings=settings)
    for holds in steps:  # Reading, and then a pass, must be under way on all three at once.
        job.until(lambda holds=holds: all(hold.has_task() for hold in holds))
        for hold in holds:
            hold.release()
    printed = job.ends_with(0)
    before_reading = printed.partition(" reading\n")[0]
    assert "Registered executor" not in printed.partition(" starting Spark\n")[0]
    assert before_reading.count("Registered executor") < len(WORKERS)
    assert_same_result(folder / "out", folder / "expected", rows)


def test_two_thousand_partitions(bed, undisturbed, folder):
    source = write_files(customers(ROWS), folder / "in", files=2000)
    # This only keeps Spark from joining small files. Its limits on results stay as they are.
    settings = {"spark.sql.files.minPartitionNum": 2000}
    job = bed.submit("fit", source, "-o", folder / "out", *FIT, "--id-col", "id", settings=settings)
    assert "(2000/2000)" in job.ends_with(0, patience=3600)
    assert_same_result(folder / "out", undisturbed)


def bytes_of_passes(job):
    """Return the bytes on the driver's link during each pass that gathered arcs."""
    ends = [at for at, line in enumerate(job.lines) if re.search(r" Pass \d+ took ", line)]
    return [
        job.link_bytes[end] - job.link_bytes[last]
        for last, end, following in zip(ends, ends[1:], [*ends[2:], None], strict=False)
        if any(" Gathered " in line for line in job.lines[end:following])
    ]


def test_the_bytes_of_a_pass_do_not_grow_with_the_rows(bed, folder):
    flags = [*FEATURES, "-k", 20, "--balanced", "--effort", "fast", "--max-iter", 1, "--verbose"]
    flags += ["--sample-size", 20_000, "--max-driver-arcs", 20_000]
    largest = []
    for rows in (1_000_000, 10_000_000):
        source = write_files(customers(rows), folder / "in", files=rows // 100_000)
        job = bed.submit("fit", source, "-o", folder / "out", *flags)
        job.ends_with(0)
        assert np.ptp(np.bincount(labeled(folder / "out", rows)["cluster"])) == 0
        assert summary(folder / "out")["optimal"]
        largest.append(max(bytes_of_passes(job)))
        print(f"{rows:,} rows: {bytes_of_passes(job)} bytes a pass, {job.link_bytes[-1]:,} in all")
        shutil.rmtree(source)
        shutil.rmtree(folder / "out")
        bed.restore()
    assert largest[1] <= 1.5 * largest[0]


def test_the_benchmark_for_real_clusters(bed, folder):
    options = ["--rows", 40_000, "-k", 10, "--sample-size", 4000, "--partitions", 20]
    printed = bed.submit(folder, *options, script="benchmarks/cluster.py").ends_with(0)
    assert re.search(r"(?m)^ +2 sampling +20 ", printed)
    assert "every size is within 3,600 to 4,400" in printed
    assert "MLlib, no bounds: fit" in printed
    assert not list(folder.iterdir())
