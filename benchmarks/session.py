"""A local Spark session with cached input, and timed fits on it."""

import logging
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.ml.functions import array_to_vector
from pyspark.sql import DataFrame, SparkSession

from ckmeans_spark import ConstrainedKMeans
from ckmeans_spark._core.types import Floats

from . import data
from .arrays import within_tenth
from .sheet import Sheet, timed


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


def _sizes(model: Any, frame: DataFrame) -> list[int]:
    return [count for _, count in model.transform(frame).groupBy("prediction").count().collect()]


class _Passes(logging.Handler):
    """Notes each pass's seconds and bytes, and the driver's seconds since the pass before."""

    def __init__(self) -> None:
        super().__init__()
        self.passes: list[tuple[float, int, float]] = []
        self.by_iteration: list[int] = []
        self._ended = time.perf_counter()

    def emit(self, record: logging.LogRecord) -> None:
        if str(record.msg).startswith("clustering"):
            self.by_iteration.append(len(self.passes))
        if str(record.msg).startswith("Pass ") and isinstance(record.args, tuple):
            _, seconds, size = map(float, record.args)  # type: ignore[arg-type]
            now = time.perf_counter()
            self.passes.append((seconds, int(size), now - self._ended - seconds))
            self._ended = now


@dataclass(frozen=True)
class Run:
    fit: float
    total: float
    summary: Any
    passes: list[tuple[float, int, float]]
    passes_by_iteration: list[int]


def fit_and_label(sheet: Sheet, who: str, stage: Any, frame: DataFrame) -> Run:
    log, handler = logging.getLogger("ckmeans_spark"), _Passes()
    log.setLevel(logging.DEBUG)
    log.addHandler(handler)
    fit, model = timed(partial(stage.fit, frame))
    log.removeHandler(handler)
    label, sizes = timed(partial(_sizes, model, frame))
    sheet.run(who, fit + label, model.summary.trainingCost, sizes)
    return Run(fit, fit + label, model.summary, handler.passes, handler.by_iteration)


def bounded(rows: int, k: int = 100, **params: Any) -> ConstrainedKMeans:
    low, high = within_tenth(rows, k)
    return ConstrainedKMeans(k=k, minSize=low, maxSize=high, **params)
