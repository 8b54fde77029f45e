"""The rows of an input as Arrow batches in this process."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa

from ..folders.partitions import folder_value
from ..table import ColumnType, Holds, row_name
from ..text.formatting import as_text, is_spark_vector
from .spool import Stored

_VECTOR_ELEMENTS = (pa.float64(), pa.float32(), pa.int64(), pa.int32())
# Spark's names for types, by the start of Arrow's.
_SPARK_NAMES = {"bool": "boolean", "date32": "date", "list": "array", "null": "void"}


@dataclass(frozen=True)
class Piece:
    """The first `rows` rows of a stored batch, which came from `file`."""

    file: str
    stored: Stored
    rows: int


@dataclass(frozen=True)
class StoredBatches:
    """Rows in pieces. The `folder_keys` give the columns that come from their files' paths."""

    schema: pa.Schema
    pieces: Sequence[Piece]
    folder_keys: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def types(self) -> dict[str, ColumnType]:
        return {column.name: _column_type(column.type) for column in self.schema}

    @property
    def rows(self) -> int:
        return sum(piece.rows for piece in self.pieces)

    def batches(self) -> Iterator[pa.RecordBatch]:
        return map(self._loaded, self.pieces)

    def _loaded(self, piece: Piece) -> pa.RecordBatch:
        batch = piece.stored.load().slice(0, piece.rows)
        for name, key in self.folder_keys.items():
            value = pa.scalar(folder_value(piece.file, key), pa.string())
            column = pa.repeat(value, piece.rows).cast(self.schema.field(name).type)
            batch = batch.append_column(name, column)
        return batch

    def row(self, index: int) -> pa.Table:
        piece, within, _ = self._locate(index)
        return pa.Table.from_batches([self._loaded(piece).slice(within, 1)])

    def id_of(self, index: int, id_col: str | None) -> str | None:
        if id_col is None:
            return None
        return as_text(self.row(index)[id_col].chunk(0))[0].as_py()

    def name_of(self, index: int, id_col: str | None = None) -> str:
        piece, _, in_file = self._locate(index)
        file = piece.file.rpartition("/")[2]
        return row_name(in_file + 1, file, id_col, self.id_of(index, id_col))

    def _locate(self, index: int) -> tuple[Piece, int, int]:
        """Return the piece that has a row, and the row's index in it and in its file."""
        before: dict[str, int] = {}
        for piece in self.pieces:
            earlier = before.get(piece.file, 0)
            if index < piece.rows:
                return piece, index, earlier + index
            index, before[piece.file] = index - piece.rows, earlier + piece.rows
        raise IndexError(index)


def _column_type(kind: pa.DataType) -> ColumnType:
    name = str(kind).partition("[")[0].partition("<")[0]
    name = _SPARK_NAMES.get(name, name)
    if pa.types.is_string(kind):
        return ColumnType(Holds.TEXT, name)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return ColumnType(Holds.NUMBERS, name)
    if is_spark_vector(kind):
        return ColumnType(Holds.VECTORS, "vector")
    if pa.types.is_timestamp(kind) and kind.tz is None:
        return ColumnType(Holds.OTHER, "timestamp_ntz")
    is_vectors = pa.types.is_list(kind) and kind.value_type in _VECTOR_ELEMENTS
    return ColumnType(Holds.VECTORS if is_vectors else Holds.OTHER, name)
