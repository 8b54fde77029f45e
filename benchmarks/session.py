"""A local Spark session with cached input, and timed fits on it."""

import logging
import operator
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.ml.functions import array_to_vector
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf

from ckmeans_spark import ConstrainedKMeans
from ckmeans_spark._core.types import Floats

from . import data
from .arrays import within_tenth
from .sheet import Run, timed

# `generated` looks up a row's blob in a table of this length, and makes partitions of this size.
_MEMBERS = 4096
_ROWS_A_PARTITION = 1_000_000


def cold_session(settings: dict[str, Any] | None = None) -> SparkSession:
    warnings.filterwarnings("ignore", module="pyspark")
    os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1")
    own: dict[str, Any] = {
        "spark.driver.memory": "12g",
        "spark.ui.enabled": False,
        "spark.ui.showConsoleProgress": False,
    }
    return (
        SparkSession.builder.master("local[*]")
        .config(map=own | {"spark.log.level": "ERROR"} | (settings or {}))
        .getOrCreate()
    )


def local_session(settings: dict[str, Any] | None = None) -> SparkSession:
    """Return a session whose Python workers have started, and whose JVM is warm."""
    session = cold_session(settings)
    with cached(session, [*np.split(data.mixture(200_000, 16, 10), 2)]) as frame:
        _sizes(ConstrainedKMeans(k=5, balanced=True, sampleSize=5000).fit(frame), frame)
    return session


@contextmanager
def cached(session: SparkSession, parts: Iterable[Floats]) -> Iterator[DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        for index, part in enumerate(parts):
            lists = pa.FixedSizeListArray.from_arrays(part.ravel(), part.shape[1])
            table = pa.table({"values": lists.cast(pa.list_(pa.float64()))})
            pq.write_table(
                table, f"{folder}/{index:04}.parquet", compression="none", use_dictionary=False
            )
        frame = session.read.parquet(folder).select(array_to_vector("values").alias("features"))  # type: ignore[arg-type]
        frame.cache().count()
        yield frame
        frame.unpersist(blocking=True)


def generated(session: SparkSession, rows: int, width: int, k: int) -> DataFrame:
    """Return rows like those of `data.mixture`, computed from their numbers on every action.

    A feature's noise is the sum of the four 16-bit fields of a hash, which is nearly Gaussian.
    """
    rng = np.random.default_rng(0)
    locations = 2 * rng.standard_normal((k // 2, width))
    members = rng.choice(k // 2, size=_MEMBERS, p=rng.dirichlet(np.full(k // 2, 2.0)))
    member = sf.get(sf.lit(members.tolist()), sf.pmod(sf.xxhash64("id"), _MEMBERS).cast("int"))
    hashes = [sf.xxhash64("id", sf.lit(feature)).alias(f"h{feature}") for feature in range(width)]
    frame = session.range(rows, numPartitions=max(4, rows // _ROWS_A_PARTITION))
    frame = frame.select(member.alias("member"), *hashes)
    features = []
    for feature in range(width):
        fields = [sf.shiftright(f"h{feature}", bits).bitwiseAND(0xFFFF) for bits in (0, 16, 32, 48)]
        noise = (reduce(operator.add, fields) / 0xFFFF - 2) * 3**0.5
        features.append(sf.get(sf.lit(locations[:, feature].tolist()), "member") + noise)
    return frame.select(sf.array(features).alias("features"))


def _sizes(model: Any, frame: DataFrame) -> list[int]:
    return [count for _, count in model.transform(frame).groupBy("prediction").count().collect()]


class _Passes(logging.Handler):
    """Notes each pass's seconds and bytes, and the driver's seconds since the pass before."""

    def __init__(self) -> None:
        super().__init__()
        self.passes: list[tuple[float, int, float]] = []
        self._ended = time.perf_counter()

    def emit(self, record: logging.LogRecord) -> None:
        if str(record.msg).startswith("Pass ") and isinstance(record.args, tuple):
            _, seconds, size = map(float, record.args)  # type: ignore[arg-type]
            now = time.perf_counter()
            self.passes.append((seconds, int(size), now - self._ended - seconds))
            self._ended = now


@contextmanager
def noted_passes() -> Iterator[_Passes]:
    log, handler = logging.getLogger("ckmeans_spark"), _Passes()
    log.setLevel(logging.DEBUG)
    log.addHandler(handler)
    yield handler
    log.removeHandler(handler)


def fit_and_label(stage: Any, frame: DataFrame) -> tuple[Run, Any]:
    """Time a fit and a count of its labels. Also return the model's summary."""
    fit, model = timed(partial(stage.fit, frame))
    label, sizes = timed(partial(_sizes, model, frame))
    return Run(fit + label, model.summary.trainingCost, sizes), model.summary


def bounded(rows: int, k: int = 100, **params: Any) -> ConstrainedKMeans:
    low, high = within_tenth(rows, k)
    return ConstrainedKMeans(k=k, minSize=low, maxSize=high, **params)
