"""Choose the engine for a job, and start it. Nothing here imports PySpark unless it is chosen."""

import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..._core.errors import InputError, SetupError
from ..job import Job
from ..tables.engine import Engine
from ..tables.extensions import format_by_name, packing
from ..tables.listing import list_files
from ..tables.places import Place
from .machine import machine_memory
from .memory.engine import MemoryEngine
from .memory.lean import keep_pandas_out
from .memory.places import LocalPlace, is_local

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
        if reason := _only_spark_reaches(job):
            raise InputError(f"<<engine>> memory reads local files only, but {reason}. Drop it.")
        if job.master is not None:
            log.warning("--master is ignored, as the memory engine does not use Spark.")
        return "memory", "--engine says so"
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        return "spark", "the job runs under spark-submit"
    if job.master is not None:
        return "spark", "--master is given"
    if reason := _only_spark_reaches(job) or _other_default_file_system(job):
        return "spark", reason
    if job.command == "compare":
        return "memory", "the results are local"
    listing = list_files(LocalPlace.of(job.input))
    if listing is None and _may_be_table(job):
        return "spark", f"there is no file {job.input!r}, so it may be a catalog table"
    files = [] if listing is None else listing.files
    if any(_needs_hadoop(file) for file in files):
        return "spark", "only Hadoop unpacks .snappy and .lz4 files"
    needed, at_hand = sum(_memory_for(file, job.input_format) for file in files), machine_memory()
    if needed > _COMFORTABLE_SHARE * at_hand:
        return "spark", f"the input may take {needed / 1e9:.1f} of the {at_hand / 1e9:.1f} GB here"
    return "memory", "the input is local and fits in memory"


@contextmanager
def started_engine(job: Job) -> Iterator[Engine]:
    """Start the engine that suits the job, and stop it after the block."""
    name, reason = choose_engine(job)
    log.info("Engine: %s, as %s.", name, reason)
    with ExitStack() as stack:
        if name == "memory":
            if job.owns_process:
                keep_pandas_out()
            yield MemoryEngine(stack)
            return
        try:
            from .spark.engine import spark_engine

            engine = stack.enter_context(spark_engine(job.master, job.verbose))
        except ModuleNotFoundError as error:
            raise SetupError(
                f"This job needs Spark, as {reason}, but Python cannot import {error.name}. Run "
                "`pip install pyspark`."
            ) from error
        except SetupError as error:
            raise SetupError(f"This job needs Spark, as {reason}. {error}") from error
        yield engine


def _paths(job: Job) -> list[str]:
    named = job.input, job.other, job.output, job.model, job.warm_start, job.sites
    return [path for path in (*named, job.params.get("checkpointDir")) if path]


def _only_spark_reaches(job: Job) -> str | None:
    if job.input_format == "table":
        return "the input is a catalog table"
    return next((f"{path} is not a local path" for path in _paths(job) if not is_local(path)), None)


def _other_default_file_system(job: Job) -> str | None:
    if all(path.startswith("file:") for path in _paths(job)):
        return None
    for variable, names in _CONFIGURATIONS.items():
        for name in names if variable in os.environ else ():
            with suppress(OSError):  # Most of these files do not exist.
                text = Path(os.environ[variable], name).read_text(errors="replace")
                if _OTHER_DEFAULT.search(re.sub(r"(?m)^\s*#.*", "", text)):
                    return f"{name} in {variable} puts paths on another file system"
    if "pyspark.sql" in sys.modules and sys.modules.get("pyspark") is not None:
        from .spark.engine import has_other_default_file_system

        if has_other_default_file_system():
            return "the running session puts paths on another file system"
    return None


def _may_be_table(job: Job) -> bool:
    is_name = _TABLE_NAME.fullmatch(job.input) is not None
    return is_name and job.input_format is None and format_by_name(job.input) is None


def _needs_hadoop(file: Place) -> bool:
    return packing(file.name) in ("snappy", "lz4")


def _memory_for(file: Place, format: str | None) -> int:
    format = format or format_by_name(file.name) or "csv"
    # A workbook is read in this process by either engine, so its size does not count.
    return file.size * _MEMORY_FOR_A_BYTE.get(format, 0) * (_UNPACKED if packing(file.name) else 1)
