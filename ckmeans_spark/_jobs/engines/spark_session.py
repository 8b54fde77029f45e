"""Get the session for a job: the running one, one on Spark Connect, or a new classic one."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

import pyspark
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from ..._backends.spark.abilities import has_jvm, is_refusal
from ..._backends.spark.executors import FOR_PASSES, check_packages
from ..._core.errors import SetupError, gist
from ..._core.progress import report
from ..._io.spark.engine import SparkEngine
from ..._paths.hadoop import HadoopPath
from ..job import Job
from .package_zip import zip_package

log = logging.getLogger(__name__)

# Py4J and PySpark log each Java error with its stack trace, beside raising it.
_NOISY = ("py4j", "DataFrameQueryContextLogger", "SQLQueryContextLogger")
# How often the first request to a server is tried. PySpark would go on for ten minutes.
_FIRST_RETRIES = 5


@contextmanager
def spark_engine(job: Job) -> Iterator[SparkEngine]:
    report("starting Spark")
    with spark_session(job) as session, ExitStack() as stack:
        check_packages(session, FOR_PASSES)  # Some formats are parsed in Python.
        yield SparkEngine(session, stack)


def has_other_default_file_system() -> bool:
    """Whether a session is running, in which a path with no scheme is not local."""
    session = running_session()
    if session is None or not has_jvm(session):
        return False
    return not str(HadoopPath.of(session, "/")).startswith("file:")


def running_session() -> SparkSession | None:
    """Return this thread's session, or else the process's."""
    try:
        return SparkSession.active()
    except PySparkException:
        return None


@contextmanager
def spark_session(job: Job) -> Iterator[SparkSession]:
    """Give the job's session. Only one that was started here is stopped after the block."""
    loggers = {logger: logger.disabled for logger in map(logging.getLogger, _NOISY)}
    try:
        for logger in loggers:
            logger.disabled = not job.verbose
        with _session_for(job) as session:
            yield session
    finally:
        for logger, was_disabled in loggers.items():
            logger.disabled = was_disabled


def _session_for(job: Job) -> AbstractContextManager[SparkSession]:
    running, submitted = running_session(), "PYSPARK_GATEWAY_PORT" in os.environ
    if job.master is not None and (running or submitted):
        log.warning("--master is ignored, as Spark's master is already chosen.")
    if running is not None:
        if job.remote is not None:
            log.warning("--remote is ignored, as a session is already running.")
        return nullcontext(running)
    if job.remote_url is not None:
        return _connected(job.remote_url)
    if not hasattr(pyspark, "SparkContext"):
        raise SetupError("Only pyspark-client is installed, so give --remote or SPARK_REMOTE.")
    from .classic_session import started_session

    return started_session(job.master, job.verbose, _wants_hive(job))


def _wants_hive(job: Job) -> bool:
    """Whether tables must outlast the session. Hive makes a metastore where it finds none."""
    folders = filter(None, map(os.environ.get, ("SPARK_CONF_DIR", "HADOOP_CONF_DIR")))
    signs = [Path("metastore_db"), *(Path(folder, "hive-site.xml") for folder in folders)]
    return job.output_table is not None or any(sign.exists() for sign in signs)


@contextmanager
def _connected(url: str) -> Iterator[SparkSession]:
    session = SparkSession.builder.remote(url).getOrCreate()
    try:
        _check_answers(session, url)
        with tempfile.TemporaryDirectory(prefix="ckmeans-spark-") as scratch:
            try:
                session.addArtifacts(
                    str(zip_package(Path(scratch, "ckmeans_spark.zip"))), pyfile=True
                )
            except Exception as error:  # The server's Python may have the package all the same.
                if not is_refusal(error):
                    raise
        yield session
    finally:
        with suppress(Exception):
            session.stop()


def _check_answers(session: SparkSession, url: str) -> None:
    from pyspark.sql.connect.client.retries import DefaultPolicy

    client = session.client
    patient = client.get_retry_policies()
    client.set_retry_policies([DefaultPolicy(max_retries=_FIRST_RETRIES, max_backoff=2000)])
    try:
        log.info("Connected to Spark %s.", session.version)
    except Exception as error:
        server = url.partition(";")[0]  # The rest may hold a token.
        raise ConnectionError(
            f"Spark Connect does not answer at {server}: {gist(error)}"
        ) from error
    client.set_retry_policies(patient)
