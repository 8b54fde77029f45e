"""Choose the engine for a job, and start it. Nothing here imports PySpark unless it is chosen."""

import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..._core.errors import InputError, SetupError
from ..._io.engine import Engine
from ..._io.folders.delta import read_snapshot
from ..._io.folders.lakes import DELTA, lake_at
from ..._io.folders.listing import list_files
from ..._io.memory.engine import MemoryEngine
from ..._paths import direct_path
from ..._paths.arrow import is_reachable
from ..._paths.base import StoragePath
from ..._paths.extensions import format_by_name, packing
from ..._paths.urls import is_local
from ..job import Job
from ..status_file import StatusFile, reporting
from .machine import machine_memory
from .pandas_blocker import keep_pandas_out

log = logging.getLogger(__name__)

# The memory that a job takes for each byte of a file, at worst, and how much packing adds to that.
_MEMORY_FOR_A_BYTE = {"csv": 6, "parquet": 12, "orc": 12, "json": 12}
_UNPACKED = 5
_COMFORTABLE_SHARE = 0.5
_TABLE_NAME = re.compile(r"(\w+|`[^`]+`)(\.(\w+|`[^`]+`))*")
# Where Hadoop and Spark are told that a path with no scheme is not on the local disk.
_CONFIGURATIONS = {
    "HADOOP_CONF_DIR": ("core-site.xml", "spark-defaults.conf"),
    "YARN_CONF_DIR": ("core-site.xml",),
    "SPARK_CONF_DIR": ("core-site.xml", "spark-defaults.conf"),
    "SPARK_HOME": ("conf/core-site.xml", "conf/spark-defaults.conf"),
}
_OTHER_DEFAULT = re.compile(r"fs\.default(FS|\.name)(</name>\s*<value>|[\s=])\s*(?!file:)\w+:")


def choose_engine(job: Job) -> tuple[str, str]:
    """Return the name of the engine, and the reason for it."""
    if job.engine == "spark":
        return "spark", "--engine says so"
    if job.engine == "memory":
        if reason := _only_spark_reaches(job, is_reachable):
            raise InputError(
                f"<<engine>> memory reaches only local files and object stores, but {reason}. "
                "Drop it."
            )
        if job.master is not None or job.remote is not None:
            flag = "--master" if job.master else "--remote"
            log.warning("%s is ignored, as the memory engine does not use Spark.", flag)
        return "memory", "--engine says so"
    if reason := _spark_is_asked_for(job):
        return "spark", reason
    if reason := _only_spark_reaches(job, _needs_no_hadoop) or _other_default_file_system(job):
        return "spark", reason
    where = "local" if all(map(is_local, _paths(job))) else "within reach"
    if job.command == "compare":
        return "memory", f"the results are {where}"
    files = _input_files(direct_path(job.input))
    if files is None and _may_be_table(job):
        return "spark", f"there is no file {job.input!r}, so it may be a catalog table"
    files = files or []
    if any(_needs_hadoop(file) for file in files):
        return "spark", "only Hadoop unpacks .snappy and .lz4 files"
    needed, at_hand = sum(_memory_for(file, job.input_format) for file in files), machine_memory()
    if needed > _COMFORTABLE_SHARE * at_hand:
        return "spark", f"the input may take {needed / 1e9:.1f} of the {at_hand / 1e9:.1f} GB here"
    return "memory", f"the input is {where} and fits in memory"


@contextmanager
def started_engine(job: Job) -> Iterator[Engine]:
    """Start the engine that suits the job, and stop it after the block."""
    name, reason = choose_engine(job)
    log.info("Engine: %s, as %s.", name, reason)
    with ExitStack() as stack:
        engine = _memory_engine(job, stack) if name == "memory" else _spark(job, stack, reason)
        with reporting(StatusFile.of(job), engine.path):
            yield engine


def _memory_engine(job: Job, stack: ExitStack) -> Engine:
    if job.owns_process and sys.modules.get("pyspark") is None:
        keep_pandas_out()
    return MemoryEngine(stack)


def _spark(job: Job, stack: ExitStack, reason: str) -> Engine:
    try:
        from .spark_session import spark_engine

        return stack.enter_context(spark_engine(job))
    except ModuleNotFoundError as error:
        package = "pyspark-client" if job.remote_url else "pyspark"
        raise SetupError(
            f"This job needs Spark, as {reason}, but Python cannot import {error.name}. Run "
            f"`pip install {package}`."
        ) from error
    except SetupError as error:
        raise SetupError(f"This job needs Spark, as {reason}. {error}") from error


def _spark_is_asked_for(job: Job) -> str | None:
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        return "the job runs under spark-submit"
    if job.master is not None:
        return "--master is given"
    if job.remote_url is not None:
        return "--remote is given" if job.remote else "SPARK_REMOTE is set"
    if job.prefers_session and _has_imported_spark():
        from .spark_session import running_session

        return None if running_session() is None else "a session is running"
    return None


def _has_imported_spark() -> bool:
    return "pyspark.sql" in sys.modules and sys.modules.get("pyspark") is not None


def _paths(job: Job) -> list[str]:
    return [path for path in (*job.read_paths, job.output, job.status_file) if path]


def _needs_no_hadoop(path: str) -> bool:
    """Schemes such as s3a and hdfs are Hadoop's own, and may depend on its configuration."""
    return is_local(path) or path.startswith(("s3://", "gs://", "gcs://"))


def _only_spark_reaches(job: Job, is_ours: Callable[[str], bool]) -> str | None:
    if job.input_format == "table" or job.output_table is not None:
        return f"the {'output' if job.output_table else 'input'} is a catalog table"
    return next((f"{path} is not a local path" for path in _paths(job) if not is_ours(path)), None)


def _input_files(source: StoragePath) -> list[StoragePath] | None:
    if lake_at(source) == DELTA:
        return read_snapshot(source, direct_path).files
    listing = list_files(source)
    return None if listing is None else listing.files


def _other_default_file_system(job: Job) -> str | None:
    if all(path.startswith("file:") or not is_local(path) for path in _paths(job)):
        return None
    for variable, names in _CONFIGURATIONS.items():
        if variable not in os.environ:
            continue
        for name in names:
            with suppress(OSError):  # Most of these files do not exist.
                text = Path(os.environ[variable], name).read_text(errors="replace")
                if _OTHER_DEFAULT.search(re.sub(r"(?m)^\s*#.*", "", text)):
                    return f"{name} in {variable} puts paths on another file system"
    if _has_imported_spark():
        from .spark_session import has_other_default_file_system

        if has_other_default_file_system():
            return "the running session puts paths on another file system"
    return None


def _may_be_table(job: Job) -> bool:
    is_name = _TABLE_NAME.fullmatch(job.input) is not None
    return is_name and job.input_format is None and format_by_name(job.input) is None


def _needs_hadoop(file: StoragePath) -> bool:
    return packing(file.name) in ("snappy", "lz4")


def _memory_for(file: StoragePath, format: str | None) -> int:
    format = format or format_by_name(file.name) or "csv"
    # A workbook or a map is read in this process by either engine, and a .npy file is mapped, so
    # their sizes do not count.
    return file.size * _MEMORY_FOR_A_BYTE.get(format, 0) * (_UNPACKED if packing(file.name) else 1)
