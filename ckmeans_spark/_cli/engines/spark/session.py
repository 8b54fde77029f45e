"""Get a Spark session: spark-submit's as it is, or a local one that suits the machine."""

import logging
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pyspark
from pyspark import SparkConf, SparkContext
from pyspark.sql import SparkSession

from ...._core.errors import SetupError
from ..machine import machine_memory

log = logging.getLogger(__name__)

_GET_JAVA = (
    "Install it with `sudo apt-get install openjdk-17-jre-headless`, `sudo dnf install "
    "java-17-openjdk-headless` or `brew install openjdk@17`, or point JAVA_HOME at one."
)


@contextmanager
def spark_session(master: str | None, verbose: bool) -> Iterator[SparkSession]:
    # Py4J and PySpark log each Java error with its stack trace, beside raising it.
    for name in ("py4j", "DataFrameQueryContextLogger", "SQLQueryContextLogger"):
        logging.getLogger(name).disabled = not verbose
    running = SparkSession.getActiveSession()
    submitted = "PYSPARK_GATEWAY_PORT" in os.environ
    if master is not None and (running or submitted):
        log.warning("--master is ignored, as Spark's master is already chosen.")
    if running is not None:
        yield running
        return
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ckmeans-spark-")))
        session = _submitted(verbose) if submitted else _own(master or "local[*]", verbose, scratch)
        # PySpark answers Ctrl-C by cancelling jobs, which deadlocks inside a call to the JVM.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            yield session
        finally:
            with suppress(Exception):
                session.stop()


def _submitted(verbose: bool) -> SparkSession:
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
    if configured or verbose:
        return SparkSession.builder.getOrCreate()
    # Spark loads its default profile on first use of a logger, which must come before the change.
    with suppress(Exception):
        getattr(getattr(jvm.org.apache.spark.util, "Utils$"), "MODULE$").log()
    jvm.org.apache.logging.log4j.core.config.Configurator.setRootLevel(
        jvm.org.apache.logging.log4j.Level.ERROR
    )
    session = SparkSession.builder.getOrCreate()
    session.sparkContext.setLogLevel("ERROR")
    return session


def _own(master: str, verbose: bool, scratch: Path) -> SparkSession:
    _check_java()
    local = re.fullmatch(r"local(\[.*\])?", master) is not None
    settings = {
        "spark.app.name": "ckmeans-spark",
        "spark.ui.showConsoleProgress": "false",
        # Recording where each column was made takes several calls to the JVM for every one.
        "spark.python.sql.dataFrameDebugging.enabled": "false",
    }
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
        with ExitStack() if verbose else _stderr_to(noise):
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


def zip_package(path: Path) -> Path:
    """Write this package as a zip for Spark's `--py-files`."""
    package = Path(__file__).parents[3]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(package.rglob("*")):
            if file.suffix in (".py", ".css"):
                archive.write(file, file.relative_to(package.parent))
    return path
