import contextlib
import os
import sys
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parents[1]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
os.environ["PYSPARK_PYTHON"] = sys.executable
# Every process that a test starts finds the compiled kernels here, even from a zip or a wheel.
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / "build" / f"numba-{version('numba')}"))


def pytest_addoption(parser):
    parser.addoption(
        "--shift-seeds",
        type=int,
        default=0,
        metavar="N",
        help="Add N to the seed of every fit, to find tests that pass by the luck of a search.",
    )


@pytest.fixture(autouse=True)
def shifted_seeds(request, monkeypatch):
    shift = request.config.getoption("--shift-seeds", 0)
    if shift:
        from ckmeans_spark._settings.options import Options

        given = Options.of

        def shifted(*arguments, **keywords):
            options = given(*arguments, **keywords)
            return replace(options, seed=(options.seed + shift) % 2**63)

        monkeypatch.setattr(Options, "of", shifted)


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    builder = (
        SparkSession.builder.master("local[2]")
        .config("spark.driver.memory", "2g")
        # Short jobs never repay the optimizing compiler, which would take one of the cores.
        .config("spark.driver.extraJavaOptions", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")
        .config("spark.python.sql.dataFrameDebugging.enabled", "false")
        .config("spark.sql.execution.arrow.pyspark.enabled", "true")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.sql.shuffle.partitions", "3")
        .config("spark.sql.warehouse.dir", str(tmp_path_factory.mktemp("warehouse")))
    )
    # Spark's Python workers import the tests' helpers from the folder that the JVM starts in.
    with contextlib.chdir(ROOT):
        session = builder.getOrCreate()
    session.sparkContext.setLogLevel("ERROR")
    yield session
    session.stop()
