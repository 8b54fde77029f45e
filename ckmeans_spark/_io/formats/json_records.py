"""Read JSON records with the columns and types that Spark infers.

Arrow's own reader takes no array of records, refuses a column that mixes numbers and text, and
turns text that looks like a date into a timestamp.
"""

import json
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import islice
from typing import Any, TypeVar

import pyarrow as pa

from ..._paths.base import StoragePath

Key = TypeVar("Key")

_BATCH_ROWS = 16_384
_SPACE = re.compile(r"\s*")
_LARGE = pa.decimal128(38, 0)  # For whole numbers beyond 64 bits.
_NUMBERS = [pa.int64(), _LARGE, pa.float64()]  # A column takes the last of these that it has.
_LARGEST_LONG, _LARGEST_DECIMAL = 2**63 - 1, 10**38 - 1


def read_json(
    files: Sequence[StoragePath],
) -> tuple[pa.Schema, Iterator[tuple[StoragePath, pa.RecordBatch]]]:
    """Return the columns of all the files, in order of their names, and the batches."""
    return typed_batches({file: list(_records(file)) for file in files})


def typed_batches(
    records: dict[Key, list[dict[str, Any]]],
) -> tuple[pa.Schema, Iterator[tuple[Key, pa.RecordBatch]]]:
    """Return the columns of the records of some files, and their batches. It empties `records`."""
    kind = _type_of([record for own in records.values() for record in own] or [{}])
    schema = pa.schema(list(kind) if pa.types.is_struct(kind) else [])

    def batches() -> Iterator[tuple[Key, pa.RecordBatch]]:
        for file in list(records):
            rows = (_as_type(record, kind) for record in records.pop(file))
            while batch := list(islice(rows, _BATCH_ROWS)):
                yield file, pa.RecordBatch.from_pylist(batch, schema)

    return schema, batches()


def _records(file: StoragePath) -> Iterator[dict[str, Any]]:
    content = file.read(unzip=True)
    text, decoder, at = content.decode(json.detect_encoding(content)), json.JSONDecoder(), 0
    while (at := _after_space(text, at)) < len(text):
        value, at = decoder.raw_decode(text, at)
        for record in value if isinstance(value, list) else [value]:
            if not isinstance(record, dict):
                raise ValueError(f"{json.dumps(record)[:40]} is not a record with named fields.")
            yield record


def _after_space(text: str, at: int) -> int:
    found = _SPACE.match(text, at)
    return found.end() if found else at


def _type_of(values: list[Any]) -> pa.DataType:
    """Return the narrowest type for all these values. Text holds anything."""
    values = [value for value in values if value is not None]
    classes = set(map(type, values))
    if classes == {dict}:
        names = sorted({name for value in values for name in value})
        fields = [(name, _type_of([value.get(name) for value in values])) for name in names]
        return pa.struct(fields) if fields else pa.string()
    if classes == {list}:
        return pa.list_(pa.field("element", _type_of([item for v in values for item in v])))
    if classes == {bool}:
        return pa.bool_()
    if classes == {int}:
        largest = max(map(abs, values))
        return _NUMBERS[(largest > _LARGEST_LONG) + (largest > _LARGEST_DECIMAL)]
    return pa.float64() if classes and classes <= {int, float} else pa.string()


def _as_type(value: Any, kind: pa.DataType) -> Any:
    if value is None or isinstance(value, str):
        return value
    if pa.types.is_struct(kind):
        return {field.name: _as_type(value.get(field.name), field.type) for field in kind}
    if pa.types.is_list(kind):
        return [_as_type(item, kind.value_type) for item in value]
    if pa.types.is_string(kind):
        return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    if pa.types.is_decimal(kind):
        return Decimal(value)
    return float(value) if pa.types.is_floating(kind) else value
