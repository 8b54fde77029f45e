"""Hosts that die, fall silent or lag in mid-job. Each test also checks that its fault struck."""

import re
import shutil

import pytest

from ckmeans_spark._assignment.distributed.pricing import PricingPass
from ckmeans_spark._backends.spark.labeler import Labeler

from .conftest import FIT, assert_same_result

pytestmark = pytest.mark.hosts


def lost(worker):
    return rf"Lost executor \d+ on {worker}"


def has_written_rows(folder):
    """Whether some task has written its part of an output that is not complete yet."""
    return any(folder.glob(".out.ckmeans-*/assignments/_temporary/0/task_*/part-*"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_workers_killed_in_a_pass_and_in_the_write_change_nothing(bed, table, undisturbed, folder):
    in_pass, in_write = bed.hold("worker-1", PricingPass), bed.hold("worker-2", Labeler)
    job = bed.submit("fit", table, "-o", folder / "out", *FIT)
    job.until(in_pass.has_task)
    bed.kill("worker-1")
    job.until(lambda: in_write.has_task() and has_written_rows(folder))
    bed.kill("worker-2")
    printed = job.ends_with(0)
    assert re.search(lost("worker-1"), printed)
    assert re.search(lost("worker-2"), printed)
    assert_same_result(folder / "out", undisturbed)
    assert [path.name for path in folder.iterdir()] == ["out"]


@pytest.mark.tail
def test_a_write_that_fails_for_good_leaves_the_old_output(bed, table, undisturbed, folder):
    shutil.copytree(undisturbed, folder / "out")
    before, in_write = contents(folder), bed.hold("worker-3", Labeler)
    arguments = ["fit", table, "-o", folder / "out", *FIT, "--seed", 5, "--overwrite"]
    job = bed.submit(*arguments, settings={"spark.task.maxFailures": 1})
    job.until(lambda: in_write.has_task() and has_written_rows(folder))
    in_write.kill_task()  # Spark would not count the loss of a whole host as the task's failure.
    printed = job.ends_with(1)
    assert re.search(r"Lost task .*\(worker-3 executor", printed)
    assert "ckmeans-spark: error: " in printed
    assert contents(folder) == before


@pytest.mark.tail
def test_hosts_that_are_cut_off_and_come_back_change_nothing(bed, table, undisturbed, folder):
    holds = {
        "worker-1": bed.hold("worker-1", PricingPass),
        "worker-2": bed.hold("worker-2", Labeler),
    }
    unfinished = bed.hold("worker-3", Labeler)
    job = bed.submit("fit", table, "-o", folder / "out", *FIT)
    for worker, hold in holds.items():
        job.until(hold.has_task)
        bed.network.cut(worker)
        hold.release()  # Its task runs on, and can still write to the shared folder.
        job.until_printed(lost(worker))
        bed.network.mend()
        job.until_printed(rf"Registered executor .*\({bed.network.addresses[worker]}:", times=2)
    unfinished.release()
    job.ends_with(0)
    assert_same_result(folder / "out", undisturbed)


@pytest.mark.tail
def test_tasks_that_run_twice_count_once(bed, table, undisturbed, folder):
    holds = bed.hold("worker-1", PricingPass), bed.hold("worker-2", Labeler)
    eager = {"spark.speculation.quantile": 0.3, "spark.speculation.multiplier": 1.1}
    settings = {"spark.speculation": "true", "spark.locality.wait": 0} | eager
    job = bed.submit("fit", table, "-o", folder / "out", *FIT, settings=settings)
    for worker, hold in zip(("worker-1", "worker-2"), holds, strict=True):
        job.until(hold.has_task)
        task, stage = re.findall(
            rf"Starting task (\d+)\.\d in stage (\S+) .*\({worker},", job.printed
        )[-1]
        job.until_printed(rf"Starting task {task}\.1 in stage {stage} ")
        hold.release()  # The two attempts now race.
    job.ends_with(0)
    assert_same_result(folder / "out", undisturbed)


@pytest.mark.tail
def test_a_killed_driver_resumes_on_another_host(bed, table, undisturbed, folder):
    arguments = ["fit", table, "-o", folder / "out", *FIT, "--checkpoint-dir", folder / "progress"]
    bed.hold("worker-1", Labeler)  # The first run cannot finish.
    job = bed.submit(*arguments)
    job.until_printed("clustering: iteration 1")
    job.until(lambda: len(list(folder.glob("progress/part-*"))) >= 3)
    bed.kill("driver")
    assert not (folder / "out").exists()
    bed.restore()
    printed = bed.submit(*arguments).ends_with(0)
    assert re.search("Resuming from the checkpoint at iteration [1-9]", printed)
    assert_same_result(folder / "out", undisturbed)
