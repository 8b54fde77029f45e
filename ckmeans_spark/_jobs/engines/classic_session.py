"""Start a classic session: spark-submit's as it is, or a local one that suits the machine."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from unittest import mock

import pyspark
from pyspark import SparkConf, SparkContext
from pyspark.sql import SparkSession

from ..._core.errors import SetupError
from .machine import machine_memory
from .package_zip import zip_package

_CATALOG = "spark.sql.catalogImplementation"
# Java's optimizing compiler spends some ten seconds of CPU on code that only starts Spark. With
# thresholds 10 to 20 times the usual ones, it takes up only the loops over rows.
_LATE_COMPILING = (
    "-XX:+IgnoreUnrecognizedVMOptions -XX:Tier4InvocationThreshold=100000 "
    "-XX:Tier4MinInvocationThreshold=12000 -XX:Tier4CompileThreshold=300000 "
    "-XX:Tier4BackEdgeThreshold=400000"
)
_GET_JAVA = (
    "Install it with `sudo apt-get install openjdk-17-jre-headless`, `sudo dnf install "
    "java-17-openjdk-headless` or `brew install openjdk@17`, or point JAVA_HOME at one."
)


@contextmanager
def started_session(master: str | None, verbose: bool, wants_hive: bool) -> Iterator[SparkSession]:
    """Start a session, and stop it after the block. Its tables last if it `wants_hive`."""
    submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    with tempfile.TemporaryDirectory(prefix="ckmeans-spark-") as scratch:
        if submitted:
            session = _submitted(verbose, wants_hive)
        else:
            session = _own(master or "local[*]", verbose, wants_hive, Path(scratch))
        if threading.current_thread() is threading.main_thread():
            # PySpark answers Ctrl-C by cancelling jobs, which deadlocks inside a call to the JVM.
            signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            yield session
        finally:
            with suppress(Exception):
                session.stop()


def _submitted(verbose: bool, wants_hive: bool) -> SparkSession:
    """Change nothing that the user set. Only Spark's default log level is lowered."""
    SparkContext._ensure_initialized()
    jvm = SparkContext._jvm
    assert jvm is not None
    configured = (
        jvm.System.getProperty("log4j.configurationFile")
        or jvm.System.getProperty("log4j2.configurationFile")
        or jvm.java.lang.ClassLoader.getSystemResource("log4j2.properties")
        or SparkConf().contains("spark.log.level")
    )
    builder = SparkSession.builder
    if wants_hive and not SparkConf().contains(_CATALOG):
        builder = builder.config(_CATALOG, "hive")
    if configured or verbose:
        return builder.getOrCreate()
    # Spark loads its default profile on first use of a logger, which must come before the change.
    with suppress(Exception):
        getattr(getattr(jvm.org.apache.spark.util, "Utils$"), "MODULE$").log()
    jvm.org.apache.logging.log4j.core.config.Configurator.setRootLevel(
        jvm.org.apache.logging.log4j.Level.ERROR
    )
    session = builder.getOrCreate()
    session.sparkContext.setLogLevel("ERROR")
    return session


def _own(master: str, verbose: bool, wants_hive: bool, scratch: Path) -> SparkSession:
    _check_java()
    local = re.fullmatch(r"local(\[.*\])?", master) is not None
    settings = {
        "spark.app.name": "ckmeans-spark",
        "spark.ui.showConsoleProgress": "false",
        # Recording where each column was made takes several calls to the JVM for every one.
        "spark.python.sql.dataFrameDebugging.enabled": "false",
    }
    if wants_hive:
        settings[_CATALOG] = "hive"
    if master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    if local:
        settings |= {
            "spark.ui.enabled": "false",
            # The other half is for this process and Spark's Python workers.
            "spark.driver.memory": f"{max(1024, machine_memory() // 2 >> 20)}m",
            "spark.sql.shuffle.partitions": str(2 * (os.cpu_count() or 1)),
        }
    builder = SparkSession.builder.master(master).config(map=dict(settings))
    noise = scratch / "spark.log"
    try:
        with ExitStack() if verbose else _stderr_to(noise), mock.patch.dict(os.environ):
            os.environ.pop("SPARK_REMOTE", None)  # A master that was given wins over it.
            if local:  # The user's own options come later, and so win.
                given = os.environ.get("SPARK_SUBMIT_OPTS", "")
                os.environ["SPARK_SUBMIT_OPTS"] = f"{_LATE_COMPILING} {given}".strip()
            session = builder.getOrCreate()
    except Exception as error:
        said = noise.read_text(errors="replace") if noise.exists() else ""
        reasons = re.findall(r"^.*(?:Exception|Error)\b.*$", f"{said}\n{error}", re.MULTILINE)
        raise SetupError(
            f"Spark did not start on master {master!r}: {(reasons or [str(error)])[0][:300]}. "
            "Check --master and Java, or run with --verbose."
        ) from error
    if not local:
        session.sparkContext.addPyFile(str(zip_package(scratch / "ckmeans_spark.zip")))
    return session


@contextmanager
def _stderr_to(path: Path) -> Iterator[None]:
    """Processes started inside the block keep writing their standard error to `path`."""
    sys.stderr.flush()
    saved = os.dup(2)
    with path.open("wb") as file:
        os.dup2(file.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)


def _check_java() -> None:
    needed = 8 if pyspark.__version__.startswith("3.") else 17
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    if java is None:
        where = f"in JAVA_HOME={home}" if home else "on the PATH"
        raise SetupError(
            f"Spark needs Java {needed} or later, but there is none {where}. {_GET_JAVA}"
        )
    said = subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr
    version = re.search(r'version "(?:1\.)?(\d+)', said)
    if version is None or int(version[1]) < needed:
        found = f"is Java {version[1]}" if version else "does not run"
        raise SetupError(f"Spark needs Java {needed} or later, but {java} {found}. {_GET_JAVA}")
