"""Partitions of byte strings on Spark: in an RDD where there are RDDs, else in a DataFrame.

A pass over cached bytes costs a third as much from an RDD, but Spark Connect has none.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

import pyarrow as pa
from pyspark import StorageLevel
from pyspark.serializers import NoOpSerializer
from pyspark.sql import DataFrame
from pyspark.sql import functions as sf

from .abilities import has_jvm, persisted
from .arrow import RECORD_SCHEMA, is_statistics, record

Work = Callable[[Iterable[bytes]], Iterable[bytes]]

# PySpark compresses serialized RDDs, which gains nothing on doubles and slows every pass.
_LEVEL = StorageLevel.MEMORY_AND_DISK_DESER


class Transport(Protocol):
    """Partitions of byte strings, with the operations that a pass needs."""

    def map(self, work: Work) -> "Transport": ...

    def regroup(self, partitions: int) -> "Transport":
        """Shuffle the byte strings into fewer partitions."""

    def collect(self) -> list[bytes]: ...

    def hold(self) -> bool:
        """Cache the byte strings on the executors. Return whether the session allows that."""

    def release(self) -> None: ...


class _RddTransport:
    """A `Transport` in an RDD, for classic Spark."""

    def __init__(self, rdd: Any) -> None:
        self._rdd = rdd

    def map(self, work: Work) -> Transport:
        return _RddTransport(self._rdd.mapPartitions(work))

    def regroup(self, partitions: int) -> Transport:
        # Keyed by the source partition, so that a recomputed one lands in the same place.
        keyed = self._rdd.mapPartitionsWithIndex(lambda key, items: ((key, i) for i in items))
        grouped = keyed.partitionBy(partitions, int)
        return _RddTransport(grouped.mapPartitions(lambda pairs: (i for _, i in sorted(pairs))))

    def collect(self) -> list[bytes]:
        return list(self._rdd.collect())

    def hold(self) -> bool:
        self._rdd.persist(_LEVEL)
        return True

    def release(self) -> None:
        self._rdd.unpersist()


class _FrameTransport:
    """A `Transport` in a DataFrame of `RECORD_SCHEMA`, for Spark Connect."""

    def __init__(self, frame: DataFrame) -> None:
        self._frame, self._is_held = frame, False

    def map(self, work: Work) -> Transport:
        def on_batches(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            payloads = (cell.as_buffer() for batch in batches for cell in batch.column("payload"))
            return map(record, work(payloads))

        return _FrameTransport(self._frame.mapInArrow(on_batches, RECORD_SCHEMA))

    def regroup(self, partitions: int) -> Transport:
        keyed = self._frame.withColumn("source", sf.spark_partition_id())
        return _FrameTransport(
            keyed.repartition(partitions, "source").sortWithinPartitions("source")
        )

    def collect(self) -> list[bytes]:
        return [row.payload for row in self._frame.collect()]

    def hold(self) -> bool:
        self._is_held = persisted(self._frame, _LEVEL)
        return self._is_held

    def release(self) -> None:
        if self._is_held:
            self._frame.unpersist()


def _payloads(records: DataFrame) -> Any:
    """Return an RDD of the raw bytes. `DataFrame.rdd` would recode them as text on every pass."""
    from pyspark import RDD  # A client of Spark Connect may not have it.

    context: Any = records.sparkSession.sparkContext
    binary = context._jvm.org.apache.spark.sql.Encoders.BINARY()
    typed = getattr(records.select("payload")._jdf, "as")(binary)
    return RDD(typed.javaRDD(), context, NoOpSerializer())


class Cache:
    """The records of `arrow.pack`, held on the executors until `release`.

    Unless the session lets it be held, each pass packs them again.
    """

    def __init__(self, records: DataFrame) -> None:
        self._classic = has_jvm(records)
        self._held: Any = _payloads(records) if self._classic else records
        self._whole = _RddTransport(self._held) if self._classic else _FrameTransport(records)
        self.is_held = self._whole.hold()
        self.cores = self._held.context.defaultParallelism if self._classic else None

    def select(self, statistics: bool, partitions: int | None = None) -> Transport:
        """Return either the statistics or the blocks, in at most `partitions` partitions."""
        held = self._held if partitions is None else self._held.coalesce(partitions)
        if self._classic:
            return _RddTransport(
                held.mapPartitions(
                    lambda items: (i for i in items if is_statistics(i) == statistics)
                )
            )
        return _FrameTransport(held.where(sf.col("is_statistics") == statistics))

    def release(self) -> None:
        self._whole.release()
