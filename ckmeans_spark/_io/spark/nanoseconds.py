"""Parquet timestamps in nanoseconds, which pandas writes and Spark refuses.

Spark can read them as plain integers. They are then made timestamps again, or text where Spark's
microseconds would lose digits.
"""

import logging
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sf
from pyspark.sql.types import LongType

from ..._backends.spark.columns import named
from ..._paths.base import StoragePath

log = logging.getLogger(__name__)

AS_INTEGERS = {"spark.sql.legacy.parquet.nanosAsLong": "true"}
_TRAILER = 8  # A Parquet file ends with its footer's length in four bytes, and then "PAR1".


def is_refusal(error: Exception) -> bool:
    """Whether Spark refused a file for its timestamps in nanoseconds."""
    return "TIMESTAMP(NANOS" in str(error)


def with_timestamps(frame: DataFrame, files: Sequence[StoragePath]) -> DataFrame:
    """Restore the timestamps of a frame that was read from `files` under `AS_INTEGERS`."""
    kinds = _nanosecond_columns(frame, files)
    if not kinds:
        return frame
    finer = frame.agg(*(sf.count_if(named(name) % 1000 != 0) for name in kinds)).collect()[0]
    for (name, kind), count in zip(kinds.items(), finer, strict=True):
        if count:
            log.info("Column %r is kept as text, as timestamps hold no nanoseconds.", name)
        restore = _as_text if count else _as_timestamp
        frame = frame.withColumn(name, restore(named(name), kind.tz is not None))
    return frame


def _nanosecond_columns(
    frame: DataFrame, files: Sequence[StoragePath]
) -> dict[str, pa.TimestampType]:
    """Read footers until each integer column is known to be a timestamp or not."""
    unknown = {field.name for field in frame.schema if isinstance(field.dataType, LongType)}
    kinds = {}
    for file in files:
        if not unknown:
            break
        for field in _schema(file) if file.size else ():
            if field.name in unknown and pa.types.is_timestamp(field.type):
                kinds[field.name] = field.type
            unknown.discard(field.name)
    return kinds


def _schema(file: StoragePath) -> pa.Schema:
    length = int.from_bytes(file.read(4, start=file.size - _TRAILER), "little") + _TRAILER
    return pq.read_schema(pa.BufferReader(b"PAR1" + file.read(length, start=file.size - length)))


def _as_timestamp(nanos: Column, in_utc: bool) -> Column:
    micros = sf.call_function("div", nanos - sf.pmod(nanos, sf.lit(1000)), sf.lit(1000))
    if in_utc:
        return sf.timestamp_micros(micros)
    # A cast from a timestamp with a zone would shift it by the session's.
    return sf.expr("timestamp_ntz'1970-01-01'") + sf.expr("interval '0.000001' second") * micros


def _as_text(nanos: Column, in_utc: bool) -> Column:
    fraction = sf.pmod(nanos, sf.lit(10**9))
    seconds = _as_timestamp(nanos - fraction, in_utc=False).cast("string")
    return sf.concat(
        sf.translate(seconds, " ", "T"),
        sf.lit("."),
        sf.lpad(fraction.cast("string"), 9, "0"),
        sf.lit("Z" if in_utc else ""),
    )
