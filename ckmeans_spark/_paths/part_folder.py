"""Folders of part files, as Spark writes them. Models and checkpoints are stored in those."""

import io
from dataclasses import dataclass
from typing import Any, Protocol, Self
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .base import StoragePath

# On Spark each batch of rows travels inside a task, which may have at most 128 MB.
_BATCH_BYTES = 16 << 20


class PartFolder(Protocol):
    """A folder of part files, whose text is its path as messages give it.

    It asks less than a `StoragePath` does, so that Spark jobs can do the work: on Spark Connect,
    nothing else reaches the server's storage.
    """

    def __truediv__(self, name: str) -> Self: ...

    def write_line(self, line: str) -> None:
        """Make the folder, with one line of text in it."""

    def read_line(self) -> str: ...

    def append_rows(self, schema: pa.Schema, rows: list[tuple[Any, ...]]) -> None:
        """Add a Parquet file, so that it appears whole or not at all."""

    def read_rows(self, schema: pa.Schema) -> list[dict[str, Any]]:
        """Return the rows of all its Parquet files. A column that one lacks is null.

        A list of numbers may come as an array.
        """

    def read_last(self, schema: pa.Schema, column: str) -> dict[str, Any] | None:
        """Return the row that is null or else greatest in `column`, if there is any row."""

    def create(self) -> None:
        """Make sure that the folder exists, and can be read as having no rows."""


@dataclass(frozen=True)
class PathFolder:
    """A `PartFolder` whose files this process reads and writes."""

    path: StoragePath

    def __str__(self) -> str:
        return self.path.shown

    def __truediv__(self, name: str) -> "PathFolder":
        return PathFolder(self.path / name)

    def write_line(self, line: str) -> None:
        self._add_part("txt", f"{line}\n".encode())

    def read_line(self) -> str:
        return "".join(part.read().decode() for part in self._parts())

    def append_rows(self, schema: pa.Schema, rows: list[tuple[Any, ...]]) -> None:
        content = io.BytesIO()
        pq.write_table(table_of(rows, schema), content)
        self._add_part("parquet", content.getvalue())

    def read_rows(self, schema: pa.Schema) -> list[dict[str, Any]]:
        rows = []
        for part in self._parts():
            content = pa.BufferReader(part.read())
            try:
                rows += rows_of(pq.ParquetFile(content).read())
            except OSError as error:  # The bytes are in memory, so the fault lies in them.
                raise ValueError(f"{part.name} is damaged: {error}") from error
        return [{name: row.get(name) for name in schema.names} for row in rows]

    def read_last(self, schema: pa.Schema, column: str) -> dict[str, Any] | None:
        rows = self.read_rows(schema)
        last = max(rows, key=lambda row: (row[column] is None, row[column] or 0), default=None)
        return last and {
            name: cell.tolist() if isinstance(cell, np.ndarray) else cell
            for name, cell in last.items()
        }

    def create(self) -> None:
        self.path.make_folder()

    def _parts(self) -> list[StoragePath]:
        """List the files, but for those that Spark also hides."""
        if not self.path.is_folder():
            raise FileNotFoundError(f"There is no folder {self}.")
        return [file for file in self.path.children() if not file.name.startswith(("_", "."))]

    def _add_part(self, extension: str, content: bytes) -> None:
        """Write a hidden file, and then let it appear under a new name."""
        self.create()
        name = f"part-00000-{uuid4()}.{extension}"
        hidden = self.path / f".{name}"
        hidden.write(content)
        hidden.move_to(self.path / name)
        (self.path / "_SUCCESS").write(b"")


def table_of(rows: list[tuple[Any, ...]], schema: pa.Schema) -> pa.Table:
    """Return rows as a table, in batches of a bounded size. A list may be given as an array."""
    row_bytes = sum(getattr(cell, "nbytes", 8) for cell in rows[0])
    step = max(1, _BATCH_BYTES // row_bytes)
    runs = (zip(*rows[at : at + step], strict=True) for at in range(0, len(rows), step))
    return pa.concat_tables(pa.table(list(map(list, run)), schema=schema) for run in runs)


def rows_of(table: pa.Table) -> list[dict[str, Any]]:
    """Return a table's rows. Lists come as arrays, which take a quarter of the memory."""
    columns = {
        name: column.to_numpy() if pa.types.is_list(column.type) else column.to_pylist()
        for name, column in zip(table.column_names, table.columns, strict=True)
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
