"""Partitions of byte strings on Spark: in an RDD where there are RDDs, else in a DataFrame.

Cached bytes are quicker to read from an RDD, but Spark Connect has none.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Protocol

import pyarrow as pa
from pyspark import StorageLevel
from pyspark.serializers import NoOpSerializer
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf

from .abilities import has_jvm, persisted, spark_setting
from .records import RECORD_SCHEMA, dealt_records, is_statistics, payloads, records

Work = Callable[[Iterable[bytes]], Iterable[bytes]]
# Like `Work`, but each string comes after the number of the part that it goes to.
Dealing = Callable[[Iterable[bytes]], Iterable[tuple[int, bytes]]]

# PySpark compresses serialized RDDs, which gains nothing on doubles and slows every pass.
_LEVEL = StorageLevel.MEMORY_AND_DISK_DESER
_SIMPLIFIED_TRACEBACK = "spark.sql.execution.pyspark.udf.simplifiedTraceback.enabled"


class Transport(Protocol):
    """Partitions of byte strings, with the operations that a pass needs."""

    def map(self, work: Work) -> "Transport": ...

    def regroup(self, partitions: int) -> "Transport":
        """Shuffle the results of `map` into fewer partitions."""

    def collect(self) -> list[bytes]:
        """Return the results of `map`, or the statistics."""

    def held(self, work: Work) -> "Transport":
        """Map the byte strings, and cache the results on the executors until `release`."""

    def dealt(self, work: Dealing, parts: int) -> "Transport":
        """Shuffle the strings that `work` makes into their parts, which last until `release`."""

    def only(self, parts: Sequence[int], partitions: int) -> "Transport":
        """Return some of the parts that were `dealt`, without reading the others."""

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

    def held(self, work: Work) -> Transport:
        return _RddTransport(self._rdd.mapPartitions(work).persist(_LEVEL))

    def dealt(self, work: Dealing, parts: int) -> Transport:
        # Spark keeps the shuffle's files, so nothing more needs caching.
        return _RddTransport(self._rdd.mapPartitions(work).partitionBy(parts, int))

    def only(self, parts: Sequence[int], partitions: int) -> Transport:
        rdd, jvm = self._rdd, self._rdd.context._jvm
        wanted = jvm.PythonUtils.toSeq(list(parts)).toSet()  # A Scala set is a test of its members.
        pruned = jvm.org.apache.spark.rdd.PartitionPruningRDD.create(rdd._jrdd.rdd(), wanted)
        pairs = type(rdd)(pruned.toJavaRDD(), rdd.ctx, rdd._jrdd_deserializer)
        return _RddTransport(pairs.coalesce(partitions).values())

    def release(self) -> None:
        self._rdd.unpersist()


class _FrameTransport:
    """A `Transport` in a DataFrame of `RECORD_SCHEMA`, for Spark Connect."""

    def __init__(self, frame: DataFrame, is_held: bool = False) -> None:
        self._frame, self._is_held = frame, is_held

    def map(self, work: Work) -> Transport:
        return _FrameTransport(self._mapped(work, in_pieces=False))

    def held(self, work: Work) -> Transport:
        frame = self._mapped(work, in_pieces=True)
        return _FrameTransport(frame, persisted(frame, _LEVEL))

    def _mapped(self, work: Work, in_pieces: bool) -> DataFrame:
        on_batches = partial(records, lambda batches: work(payloads(batches)), in_pieces)
        return self._frame.mapInArrow(on_batches, RECORD_SCHEMA)

    def regroup(self, partitions: int) -> Transport:
        keyed = self._frame.withColumn("source", sf.spark_partition_id())
        return _FrameTransport(
            keyed.repartition(partitions, "source").sortWithinPartitions("source")
        )

    def collect(self) -> list[bytes]:
        if hasattr(self._frame, "toArrow"):  # From Spark 4 on. It spares a few copies.
            return list(payloads(self._frame.toArrow().to_batches()))
        return [row.payload for row in self._frame.collect()]

    def dealt(self, work: Dealing, parts: int) -> Transport:
        on_batches = partial(dealt_records, work)
        frame = self._frame.mapInArrow(on_batches, f"{RECORD_SCHEMA}, part int")
        frame = frame.withColumn("order", sf.monotonically_increasing_id())
        # A filter skips the cached batches that hold no row of its parts, so those are sorted.
        frame = frame.repartition(parts, "part").sortWithinPartitions("part", "order")
        return _FrameTransport(frame, persisted(frame, _LEVEL))

    def only(self, parts: Sequence[int], partitions: int) -> Transport:
        return _FrameTransport(self._frame.where(sf.col("part").isin(*parts)).coalesce(partitions))

    def release(self) -> None:
        if self._is_held:
            self._frame.unpersist()


class SharingWorkers:
    """A session's SparkContext, but its RDDs run in the same Python workers as its Arrow functions.

    Spark keeps a pool of workers for each set of environment variables, and adds one variable for
    Arrow functions. A second pool would double the workers' memory, and their time to start.
    """

    def __init__(self, session: SparkSession) -> None:
        self._context = session.sparkContext
        self.environment = dict(self._context.environment)
        if spark_setting(session, _SIMPLIFIED_TRACEBACK, "true").lower() == "true":
            self.environment["SPARK_SIMPLIFIED_TRACEBACK"] = "1"

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


def _raw_bytes(frame: DataFrame) -> Any:
    """Return an RDD of the raw bytes. `DataFrame.rdd` would recode them as text on every pass."""
    from pyspark import RDD  # A client of Spark Connect may not have it.

    context: Any = SharingWorkers(frame.sparkSession)
    binary = context._jvm.org.apache.spark.sql.Encoders.BINARY()
    typed = getattr(frame.select("payload")._jdf, "as")(binary)
    return RDD(typed.javaRDD(), context, NoOpSerializer())


class Cache:
    """The byte strings that `pack` makes of some `columns`, held on the executors until `release`.

    Unless the session lets it be held, each pass packs them again.
    """

    def __init__(
        self, columns: DataFrame, pack: Callable[[Iterable[pa.RecordBatch]], Iterable[bytes]]
    ) -> None:
        self._classic = has_jvm(columns)
        packed = columns.mapInArrow(partial(records, pack, not self._classic), RECORD_SCHEMA)
        self._held: Any = _raw_bytes(packed).persist(_LEVEL) if self._classic else packed
        self.is_held = self._classic or persisted(packed, _LEVEL)
        rdd: Any = self._held
        self.partitions = rdd.getNumPartitions() if self._classic else None

    @property
    def cores(self) -> int | None:
        """The executors' cores at this moment, if the session tells."""
        return self._held.context.defaultParallelism if self._classic else None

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
        if self.is_held:
            self._held.unpersist()
