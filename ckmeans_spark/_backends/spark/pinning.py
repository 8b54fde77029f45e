"""Make sure that every action sees the rows that were assigned, or fails.

A plan that is not known to repeat is checkpointed. That cuts its lineage, so a lost block fails the
action where a cache would be recomputed with other values. A serverless session refuses
checkpoints. There the rows are staged in a folder, or their values are held by their ids, or else
each action checks the very rows that it has computed.

Files can still be rewritten, and tables appended to, so each action on those first checks their
fingerprint, or their `source_files`.
"""

import atexit
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any
from uuid import uuid4
from weakref import WeakSet

from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as sf

from ..._core.errors import InputError
from ..._paths.urls import literal
from .abilities import has_jvm, spark_setting
from .columns import matching, named, row_hash
from .fetching import first_rows

_CHANGED = (
    "The input holds other rows than when it was assigned, so the bounds would break. Call "
    "transform again, or write the input out first."
)
_remote_checkpoints: WeakSet[Any] = WeakSet()
_CANNOT_PIN = (
    "The input changes from one action to the next, so the bounds would break, and this session "
    "refuses the checkpoint that would pin it. Name a folder for a copy in stagingDir, or a column "
    "of unique ids in idCol, or write the input to a table first."
)
# The most rows whose values the driver holds by their ids.
_MOST_HELD = 250_000
# Rows are checked in buckets of at least about this many, so that none vanishes whole by chance.
_MOST_BUCKETS, _ROWS_A_BUCKET = 256, 1000


def pinned(
    frame: DataFrame,
    read: Sequence[Column],
    names: Collection[str],
    id: str | None,
    folder: str | None,
) -> DataFrame:
    """Return a frame whose columns to `read`, which have these `names`, do not change unnoticed."""
    try:
        return _checkpointed(frame)
    except Exception:
        if has_jvm(frame) or _allows_checkpoints(frame):
            raise
    if folder is not None:
        return _staged(frame, folder)
    return _checked(frame if id is None else _held_by_id(frame, id, names), read)


def _allows_checkpoints(frame: DataFrame) -> bool:
    try:
        _checkpointed(frame.sparkSession.range(1))
    except Exception:
        return False
    return True


def _staged(frame: DataFrame, folder: str) -> DataFrame:
    """Write the rows to a new subfolder, and read them from there in their order."""
    path = f"{folder.rstrip('/')}/{uuid4().hex}"
    numbered = frame.toDF(*(f"c{index}" for index in range(len(frame.columns))))
    numbered.withColumn("position", sf.monotonically_increasing_id()).write.parquet(path)
    staged = frame.sparkSession.read.parquet(literal(path))
    return staged.orderBy("position").drop("position").toDF(*frame.columns)


def _held_by_id(frame: DataFrame, id: str, names: Collection[str]) -> DataFrame:
    """Compute the named columns once, and from then on look them up by each row's id."""
    columns = list(dict.fromkeys(own for name in (id, *names) for own in matching(frame, name)))
    chosen = frame.select(*map(named, columns))
    rows = first_rows(chosen, _MOST_HELD + 1)
    if len(rows) > _MOST_HELD:
        raise InputError(
            f"This session refuses checkpoints, and <<idCol>> pins at most {_MOST_HELD:,} rows. "
            "Name a folder for a copy in <<stagingDir>>, or write the input to a table first."
        )
    if len({row[0] for row in rows} - {None}) < len(rows):
        raise InputError(f"<<idCol>>={id!r} has a null or a repeated id. Give each row its own.")
    held = sf.broadcast(frame.sparkSession.createDataFrame(rows, chosen.schema))
    joined = frame.drop(*map(named, columns[1:])).join(held, columns[0], "left")
    return joined.select(*map(named, frame.columns))


def _checked(frame: DataFrame, read: Sequence[Column]) -> DataFrame:
    """Return a frame that gives a row only once its bucket has proved to be as it is now."""
    hashed = row_hash(list(read))
    found = frame.groupBy(hashed % _MOST_BUCKETS).agg(sf.count("*"), sf.sum(hashed)).collect()
    total, buckets = sum(count for _, count, _ in found), _MOST_BUCKETS
    while buckets > 1 and total < buckets * _ROWS_A_BUCKET:
        buckets //= 2
    counts, digests = [0] * buckets, [0] * buckets
    for bucket, count, digest in found:
        counts[bucket % buckets] += count
        digests[bucket % buckets] += digest
    position, own, same = (f"{name}_{uuid4().hex}" for name in ("position", "hash", "same"))
    tagged = frame.withColumns({position: sf.monotonically_increasing_id(), own: hashed})
    bucket = (sf.col(own) % buckets).cast("int")
    window = Window.partitionBy(bucket)
    is_same = sf.count("*").over(window) == sf.get(_longs(counts), bucket)
    is_same &= sf.sum(own).over(window) == sf.get(_longs(digests), bucket)
    checked = tagged.withColumn(same, is_same).where(sf.assert_true(same, _CANNOT_PIN).isNull())
    try:
        is_repeated = checked.count() == total
    except Exception as error:
        if _CANNOT_PIN not in str(error):
            raise
        is_repeated = False
    if not is_repeated:
        raise InputError(re.sub("stagingDir|idCol", r"<<\g<0>>>", _CANNOT_PIN))
    return checked.orderBy(position).drop(position, own, same)


def _longs(values: list[int]) -> Column:
    return sf.array(*(sf.lit(value).cast("long") for value in values))


def _checkpointed(frame: DataFrame) -> DataFrame:
    """Compute the rows now, and keep them: in the checkpoint folder if the session has one."""
    session = frame.sparkSession
    if has_jvm(frame) and session.sparkContext.getCheckpointDir() is not None:
        return frame.checkpoint()
    master = spark_setting(session, "spark.master", "")
    if session.version.startswith("3.") or re.fullmatch(r"local(\[.*\])?", master):
        kept = frame.localCheckpoint()
    else:  # A second copy lets the rows outlive an executor.
        kept = frame.localCheckpoint(storageLevel=StorageLevel.MEMORY_AND_DISK_2)
    if not has_jvm(kept):
        _remote_checkpoints.add(kept._plan)
    return kept


@atexit.register
def _release_remote_checkpoints() -> None:
    """Release what is still kept on a Connect server, while threads can still be started.

    PySpark would do so as the interpreter ends. gRPC then waits forever for a thread of its own.
    """
    for plan in list(_remote_checkpoints):
        with suppress(AttributeError):  # These are PySpark's internals.
            plan.__del__()
            plan._relation_id = None


def failing_unless(frame: DataFrame, figures: DataFrame, unchanged: Column) -> DataFrame:
    """Return `frame`, on which an action fails unless the one row of `figures` is `unchanged`."""
    checked = figures.where(sf.assert_true(unchanged, _CHANGED).isNull())
    return frame.join(sf.broadcast(checked), how="left_semi")
