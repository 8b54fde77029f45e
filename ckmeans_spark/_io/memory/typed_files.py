"""Read Parquet, ORC and JSON files with the types that Spark would give their columns."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..._paths import DirectPath
from ..._paths.base import StoragePath
from ..formats.json_records import read_json

log = logging.getLogger(__name__)

BATCH_ROWS = 16_384
_IN_UTC = pa.timestamp("us", "UTC")
# Spark has no unsigned numbers, and no variants of text, bytes or dates.
_SPARK_TYPES = {
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20, 0),
    pa.float16(): pa.float32(),
    pa.large_string(): pa.string(),
    pa.string_view(): pa.string(),
    pa.large_binary(): pa.binary(),
    pa.binary_view(): pa.binary(),
    pa.date64(): pa.date32(),
}


def read_typed(
    files: Sequence[DirectPath], format: str
) -> tuple[pa.Schema, Iterator[tuple[StoragePath, pa.RecordBatch]]]:
    """Return the columns of all the files together, and their batches with those columns."""
    if format == "json":
        return read_json(files)
    files = [file for file in files if file.size] or files  # Spark passes over empty files too.
    schemas = [_schema(file, format) for file in files]
    finer = _finer_than_microseconds(files, schemas, format)
    fitted = [
        pa.schema((f.name, pa.string() if f.name in finer else _spark_type(f.type)) for f in schema)
        for schema in schemas
    ]
    # The metadata of a file from Spark says which structs are vectors.
    schema = pa.unify_schemas(fitted, promote_options="permissive")
    schema = schema.with_metadata(schemas[0].metadata or {})
    return schema, (
        (file, _conformed(batch, schema)) for file in files for batch in _batches(file, format)
    )


def as_spark_reads(schema: pa.Schema) -> pa.Schema:
    return pa.schema((field.name, _spark_type(field.type)) for field in schema)


def read_as(
    file: DirectPath, schema: pa.Schema, constants: Mapping[str, Any]
) -> Iterator[pa.RecordBatch]:
    """Read a Parquet file with these columns, of which some are `constants` that it lacks."""
    for batch in _batches(file, "parquet"):
        batch = batch.drop_columns([name for name in constants if name in batch.schema.names])
        for name, value in constants.items():
            column = pa.repeat(pa.scalar(value, schema.field(name).type), len(batch))
            batch = batch.append_column(name, column)
        yield _conformed(batch, as_spark_reads(schema))


@contextmanager
def _parsing() -> Iterator[None]:
    """Arrow calls a damaged file an `OSError`. Unlike a storage fault, that has no number."""
    try:
        yield
    except OSError as error:
        if error.errno or type(error) is not OSError:
            raise
        raise ValueError(str(error)) from error


def _parquet(file: DirectPath) -> pq.ParquetFile:
    return pq.ParquetFile(file.for_arrow(), coerce_int96_timestamp_unit="us")


def _schema(file: DirectPath, format: str) -> pa.Schema:
    """Return a file's columns. Parquet's old timestamps and ORC's are instants to Spark."""
    with _parsing():
        if format == "orc":
            from pyarrow import orc

            schema = orc.ORCFile(file.for_arrow()).schema
            instants = {field.name for field in schema if pa.types.is_timestamp(field.type)}
        else:
            opened = _parquet(file)
            schema = opened.schema_arrow
            instants = {leaf.path for leaf in opened.schema if leaf.physical_type == "INT96"}
    fields = [
        field.with_type(pa.timestamp(field.type.unit, "UTC"))
        if field.name in instants and pa.types.is_timestamp(field.type)
        else field
        for field in schema
    ]
    return pa.schema(fields, schema.metadata)


def _batches(
    file: DirectPath, format: str, columns: list[str] | None = None
) -> Iterator[pa.RecordBatch]:
    with _parsing():
        if format == "parquet":
            yield from _parquet(file).iter_batches(BATCH_ROWS, columns=columns)
            return
        from pyarrow import orc

        opened = orc.ORCFile(file.for_arrow())
        for stripe in range(opened.nstripes):
            rows = pa.Table.from_batches([opened.read_stripe(stripe, columns)])
            yield from rows.to_batches(BATCH_ROWS)


def _in_nanoseconds(kind: pa.DataType) -> bool:
    return pa.types.is_timestamp(kind) and kind.unit == "ns"


def _finer_than_microseconds(
    files: Sequence[DirectPath], schemas: Sequence[pa.Schema], format: str
) -> set[str]:
    """Return the columns whose timestamps would lose digits as microseconds."""
    finer = set()
    for file, schema in zip(files, schemas, strict=True):
        names = [field.name for field in schema if _in_nanoseconds(field.type)]
        for batch in _batches(file, format, names) if names else ():
            finer |= {name for name in names if pc.max(pc.nanosecond(batch[name])).as_py()}
    for name in sorted(finer):
        log.info("Column %r is kept as text, as timestamps hold no nanoseconds.", name)
    return finer


def _spark_type(kind: pa.DataType, is_nested: bool = False) -> pa.DataType:
    if isinstance(kind, pa.BaseExtensionType):
        return _spark_type(kind.storage_type, is_nested)
    if pa.types.is_dictionary(kind):
        return _spark_type(kind.value_type, is_nested)
    if pa.types.is_duration(kind) or (is_nested and _in_nanoseconds(kind)):
        return pa.int64()
    if pa.types.is_timestamp(kind):
        return _IN_UTC if kind.tz else pa.timestamp("us")
    if pa.types.is_fixed_size_binary(kind):
        return pa.binary()
    if pa.types.is_struct(kind):
        return pa.struct(field.with_type(_spark_type(field.type, True)) for field in kind)
    if pa.types.is_map(kind):
        return pa.map_(_spark_type(kind.key_type, True), _spark_type(kind.item_type, True))
    if pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind):
        field = kind.value_field
        return pa.list_(pa.field("element", _spark_type(field.type, True), field.nullable))
    return _SPARK_TYPES.get(kind, kind)


def _conformed(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    columns = []
    for field in schema:
        present = field.name in batch.schema.names
        column = batch[field.name] if present else pa.nulls(len(batch), field.type)
        if pa.types.is_timestamp(column.type) and field.type == pa.string():
            text = pc.replace_substring(column.cast(pa.timestamp("ns")).cast(pa.string()), " ", "T")
            column = pc.binary_join_element_wise(text, "Z" if column.type.tz else "", "")
        columns.append(column.cast(field.type))
    return pa.record_batch(columns, schema=schema)
