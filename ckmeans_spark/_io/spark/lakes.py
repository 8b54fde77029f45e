"""Read a Delta, Iceberg or Hudi folder on Spark: by its connector, or else by Delta's log."""

import json
from collections.abc import Callable

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf
from pyspark.sql.types import StringType, StructField, StructType

from ..._backends.spark.columns import named
from ..._backends.spark.lenient import EVERY_FILE
from ..._core.errors import InputError, no_rows
from ..._paths.base import StoragePath
from ..._paths.urls import literal
from ..folders.delta import read_snapshot
from .frame import unescaped
from .positions import POSITION, with_file_position

_FILE = "__ckmeans_file"


def by_connector(session: SparkSession, folder: StoragePath, kind: str) -> DataFrame | None:
    """Return the table's rows, or None if the session has no provider of this kind."""
    try:
        frame = session.read.format(kind.lower()).load(str(folder))
        _ = frame.schema  # Spark Connect looks for the provider only now.
    except Exception as error:
        if "DATA_SOURCE_NOT_FOUND" not in str(error):
            raise
        return None
    return frame


def by_delta_log(
    session: SparkSession, folder: StoragePath, path_of: Callable[[str], StoragePath]
) -> DataFrame:
    """Return the rows of the files that the log lists, with their `POSITION`."""
    snapshot = read_snapshot(folder, path_of)
    if not snapshot.files:
        raise no_rows()
    schema, keys = (
        StructType.fromJson(json.loads(snapshot.spark_schema)),
        list(snapshot.partitions[0]),
    )
    stored = StructType([field for field in schema if field.name not in keys])
    paths = [literal(str(file)) for file in snapshot.files]
    frame = with_file_position(
        session.read.schema(stored).load(paths, "parquet", recursiveFileLookup=True, **EVERY_FILE)
    )
    if not keys:
        return frame
    # The log has each file's partition. The names of its folders need not.
    values = {file.name: own for file, own in zip(snapshot.files, snapshot.partitions, strict=True)}
    if any(
        values[f.name] != own for f, own in zip(snapshot.files, snapshot.partitions, strict=True)
    ):
        raise InputError(
            f"{folder.shown} has files of one name in several partitions. Give <<engine>> memory, "
            "or read it with the Delta connector."
        )
    partitions = session.createDataFrame(
        [(name, *own.values()) for name, own in values.items()],
        StructType([StructField(_FILE, StringType()), *(schema[key] for key in keys)]),
    )
    file = unescaped(sf.substring_index(sf.col(POSITION)["file"], "/", -1))
    joined = frame.withColumn(_FILE, file).join(sf.broadcast(partitions), _FILE, "left")
    return joined.select(*map(named, schema.names), POSITION)
