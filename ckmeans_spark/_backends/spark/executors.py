"""Checks that a cluster's executors have the packages and the folders that a job will need.

A check runs one task for each core, which reaches every executor that is idle. Only classic Spark
on a cluster is checked: a local session has one disk, and Spark Connect has no RDDs.
"""

import os
import re
import socket
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from uuid import uuid4

from pyspark.sql import SparkSession

from ..._core.errors import InputError, SetupError
from ..._paths.hadoop import HadoopPath
from ..._paths.urls import is_local, local_path
from .abilities import described, has_jvm
from .transport import SharingWorkers


class Needs(NamedTuple):
    """The `modules` that executors must import for some work, and a `sentence` that says so."""

    modules: Sequence[str]
    sentence: str


FOR_PASSES = Needs(
    ("numpy.random", "scipy.sparse", "pyarrow.lib", "ckmeans_spark"),
    "They need NumPy, SciPy, PyArrow and ckmeans_spark, and before Spark 4.1 pandas.",
)
FOR_WHOLE_FITS = Needs(
    ("ckmeans_spark._clustering.groups",),
    "With groupCol, or bisecting into many clusters, they fit whole groups, so they need the "
    "package installed with Numba and its other dependencies, as the driver has it.",
)


def is_cluster(session: SparkSession) -> bool:
    """Whether this is classic Spark with executors in processes of their own."""
    if not has_jvm(session):
        return False
    return not re.fullmatch(r"local(\[.*\])?", str(session.sparkContext.master))


def check_packages(session: SparkSession, needs: Needs) -> None:
    """Raise `SetupError` if an executor's Python lacks one of the modules."""
    if not is_cluster(session):
        return
    modules = list(needs.modules)
    if tuple(map(int, session.version.split(".")[:2])) < (4, 1):
        modules.append("pandas")

    def first_missing() -> str | None:
        try:
            for module in modules:
                __import__(module)
        except ModuleNotFoundError as error:
            return str(error.name).partition(".")[0]
        return None

    if found := _complaints(session, first_missing):
        host, module = found[0]
        raise _missing_package(f"{module} (on {host})", needs)


def explain_missing_package(error: BaseException, needs: Needs) -> None:
    """Raise `SetupError` if the `error` of a Spark job says that the executors lack a module."""
    if missing := re.search(r"No module named '(\w+)", str(error)):
        raise _missing_package(missing[1], needs) from error


def _missing_package(name: str, needs: Needs) -> SetupError:
    return SetupError(
        f"The executors' Python cannot import {name}. {needs.sentence} Point PYSPARK_PYTHON at "
        "a Python that has them. The package alone can be shipped with --py-files (`make zip` "
        "builds the file; see docs/deployment.md)."
    )


def check_sees(session: SparkSession, url: str, what: str) -> None:
    """Raise `InputError` if an executor lacks this local file. The message calls it `what`."""
    if not (is_cluster(session) and is_local(url)):
        return
    path = local_path(url)

    def missing_file() -> str | None:
        return None if os.path.exists(path) else path

    if found := _complaints(session, missing_file):
        raise InputError(
            f"The executor on {found[0][0]} does not see {what}, which is on the driver's own "
            "disk. Give a URL that all hosts reach, such as hdfs://... or s3a://..., or a folder "
            "that is mounted at the same path on all of them."
        )


def check_shares(session: SparkSession, folder: str, what: str) -> None:
    """Raise `InputError` unless the executors see the files that the driver puts in a folder.

    Each host may have a folder of that name, so they are asked for a new file. A folder that does
    not exist yet is judged by the nearest one above it that does, so that none is left behind.
    """
    if not is_cluster(session):
        return
    path = nearest = HadoopPath.of(session, folder)
    if not is_local(str(path)):
        return
    while not nearest.is_folder() and nearest.parent is not None:
        nearest = nearest.parent
    probe = nearest / f".ckmeans-probe-{uuid4().hex}"
    probe.write("")
    try:
        check_sees(session, str(probe), f"{what} {path.shown}")
    finally:
        probe.delete()


def _complaints(session: SparkSession, ask: Callable[[], str | None]) -> list[tuple[str, str]]:
    """Call `ask` on the executors, and return each host whose answer is not None, with that answer.

    `ask` must be a local function that uses nothing of this package. It is then sent whole, so it
    also runs where the package is missing.
    """

    def answer(_: Any) -> list[tuple[str, str]]:
        complaint = ask()
        return [] if complaint is None else [(socket.gethostname(), complaint)]

    context = session.sparkContext
    tasks: Any = context.parallelize([], context.defaultParallelism)
    tasks.ctx = SharingWorkers(session)
    with described(session, "checking the executors"):
        return sorted(tasks.mapPartitions(answer).collect())
