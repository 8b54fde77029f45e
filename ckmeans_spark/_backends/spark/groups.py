"""Gather each group's rows on one executor, and work on them there."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import cloudpickle
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sf
from pyspark.sql.types import DataType

from ..._clustering.backend import GroupSize
from ..._core.errors import InputError, RowError
from ..._core.grouping import group_text
from ..._core.memory_blocks import MemoryBlocks
from ..._core.rows import Rows
from ..._core.threads import threads
from ..arrow import Decoder, to_numpy
from .executors import FOR_WHOLE_FITS, explain_missing_package
from .records import RECORD_SCHEMA, record

# Packs small groups into tasks of about this many rows, but leaves work for several cores.
_ROWS_A_TASK, _LEAST_TASKS = 50_000, 8


def map_groups(
    records: DataFrame,
    decoder: Decoder,
    work: Callable[[Any, MemoryBlocks], Any],
    groups: Sequence[GroupSize],
) -> dict[Any, Any]:
    """Run `work` on the rows of each value in the last column of `records`."""
    group, rows = sf.col(records.columns[-1]), sum(size.rows for size in groups)
    tasks = min(len(groups), max(_LEAST_TASKS, rows // _ROWS_A_TASK))
    gathered = records.repartition(tasks, group).sortWithinPartitions(group)
    try:
        results = gathered.mapInArrow(partial(_solve, decoder, work), RECORD_SCHEMA).collect()
    except Exception as error:
        explain_missing_package(error, FOR_WHOLE_FITS)
        raise
    return dict(pickle.loads(result.payload) for result in results)


def _solve(
    decoder: Decoder, work: Callable[[Any, MemoryBlocks], Any], batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Yield a record for each group: its name and its result, or else its error.

    An error is returned, as raising it would be retried and reach the user in a Java stack trace.
    """
    with threads(1):
        for name, parts in _runs(batches):
            try:
                found = work(name, _decoded(decoder, parts))
            except InputError as error:
                found = error
            # A custom metric may be a class of the user's own script.
            yield record(cloudpickle.dumps((name, found)))
            if isinstance(found, InputError):
                return


def _decoded(decoder: Decoder, parts: list[pa.RecordBatch]) -> MemoryBlocks:
    blocks = []
    try:
        for part in parts:
            block, width = decoder.rows(part.columns)
            decoder = decoder.of_width(width)
            blocks.append(block)
    except RowError as error:
        raise error.at("A row") from None
    return MemoryBlocks(Rows.concat(blocks), width=width)


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[Any, list[pa.RecordBatch]]]:
    """Gather the consecutive rows that share their last column."""
    current, parts = None, list[pa.RecordBatch]()
    for batch in batches:
        names = batch.columns[-1]
        codes = to_numpy(names.dictionary_encode("encode").indices)
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        for start, length in zip(starts, np.diff(starts, append=len(names)), strict=True):
            name = names[start].as_py()
            if parts and name != current:
                yield current, parts
                parts = []
            current = name
            parts.append(batch.slice(start, length))
    if parts:
        yield current, parts


def with_one_spelling(
    frame: DataFrame, group: Column, kind: DataType, known: Sequence[Any] | None, name: str
) -> DataFrame:
    """Add a column `name` with one spelling for each group: a model's `known` one, or the least.

    Under a collation, "North" and "north" can be one group to Spark, but they are two to Python.
    """
    plain, key = sf.collate(group, "UTF8_BINARY"), f"{name}_key"
    if known is None:
        spellings = frame.select(plain.alias("spelling"))
    else:
        rows = [(group_text(spelling),) for spelling in known]
        spellings = frame.sparkSession.createDataFrame(rows, "spelling string")
    alike = spellings.groupBy(sf.col("spelling").cast(kind).alias(key))
    chosen = sf.broadcast(alike.agg(sf.min("spelling").alias(name)))
    joined = frame.join(chosen, group == sf.col(key), "left").drop(key)
    return joined.withColumn(name, sf.coalesce(name, plain))
