"""Stores: the few operations on files that models and checkpoints need, and one with no JVM."""

import io
import os
from pathlib import Path
from typing import Any, Protocol
from uuid import uuid4

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .._core.object_store import RemotePath
from .._core.paths import is_local, local_path

# On Spark each batch of rows travels inside a task, which may have at most 128 MB.
_BATCH_BYTES = 16 << 20


class Store(Protocol):
    """Folders of part files, as Spark writes them. Paths are literal, and never globs."""

    def write_line(self, folder: str, line: str) -> None:
        """Make a folder that holds one line of text."""

    def read_line(self, folder: str) -> str: ...

    def append_rows(self, folder: str, schema: pa.Schema, rows: list[tuple[Any, ...]]) -> None:
        """Add a Parquet file to a folder, so that it appears whole or not at all."""

    def read_rows(self, folder: str, schema: pa.Schema) -> list[dict[str, Any]]:
        """Return the rows of all its Parquet files. A column that one lacks is null.

        A list of numbers may come as an array.
        """

    def read_last(self, folder: str, schema: pa.Schema, column: str) -> dict[str, Any] | None:
        """Return the row that is null or else greatest in `column`, if there is any row."""

    def make_folder(self, folder: str) -> None:
        """Make sure that a folder exists, and can be read as having no rows."""


class FileStore:
    """A store on this machine's disk or on an object store, with no JVM."""

    def write_line(self, folder: str, line: str) -> None:
        _add_part(folder, "txt", f"{line}\n".encode())

    def read_line(self, folder: str) -> str:
        return "".join(part.read_bytes().decode() for part in _parts(folder))

    def append_rows(self, folder: str, schema: pa.Schema, rows: list[tuple[Any, ...]]) -> None:
        content = io.BytesIO()
        pq.write_table(table_of(rows, schema), content)
        _add_part(folder, "parquet", content.getvalue())

    def read_rows(self, folder: str, schema: pa.Schema) -> list[dict[str, Any]]:
        rows = []
        for part in _parts(folder):
            content = pa.BufferReader(part.read_bytes())
            try:
                rows += rows_of(pq.ParquetFile(content).read())
            except OSError as error:  # The bytes are in memory, so the fault lies in them.
                raise ValueError(f"{part.name} is damaged: {error}") from error
        return [{name: row.get(name) for name in schema.names} for row in rows]

    def read_last(self, folder: str, schema: pa.Schema, column: str) -> dict[str, Any] | None:
        rows = self.read_rows(folder, schema)
        last = max(rows, key=lambda row: (row[column] is None, row[column] or 0), default=None)
        return last and {
            name: cell.tolist() if isinstance(cell, np.ndarray) else cell
            for name, cell in last.items()
        }

    def make_folder(self, folder: str) -> None:
        path = path_of(folder)
        if isinstance(path, Path):
            path.mkdir(parents=True, exist_ok=True)
        else:
            path.make_folder()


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


def path_of(text: str) -> Path | RemotePath:
    """Return what a plain path, a file: URL or an object store's URL names."""
    if not is_local(text):
        return RemotePath.of(text)
    return Path(os.path.expanduser(local_path(text)))


def _parts(folder: str) -> list[Path | RemotePath]:
    """List a folder's files, but for those that Spark also hides."""
    path = path_of(folder)
    entries = sorted(path.iterdir()) if isinstance(path, Path) else list(path.listed())
    return [entry for entry in entries if not entry.name.startswith(("_", "."))]


def _add_part(folder: str, extension: str, content: bytes) -> None:
    """Write a hidden file, and then let it appear under a new name."""
    FileStore().make_folder(folder)
    path, name = path_of(folder), f"part-00000-{uuid4()}.{extension}"
    (path / f".{name}").write_bytes(content)
    if isinstance(path, Path):
        (path / f".{name}").rename(path / name)
    else:
        (path / f".{name}").move_to(path / name)
    (path / "_SUCCESS").write_bytes(b"")
