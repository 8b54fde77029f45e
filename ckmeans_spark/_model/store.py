"""Stores: the few operations on files that models and checkpoints need, and a local store."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq


class Store(Protocol):
    """Folders of part files, as Spark writes them. Paths are literal, and never globs."""

    def write_line(self, folder: str, line: str) -> None:
        """Make a folder that holds one line of text."""

    def read_line(self, folder: str) -> str: ...

    def append_rows(self, folder: str, schema: pa.Schema, rows: list[tuple[Any, ...]]) -> None:
        """Add a Parquet file to a folder, so that it appears whole or not at all."""

    def read_rows(self, folder: str, schema: pa.Schema) -> list[dict[str, Any]]:
        """Return the rows of all its Parquet files. A column that one lacks is null."""

    def read_last(self, folder: str, schema: pa.Schema, column: str) -> dict[str, Any] | None:
        """Return the row that is null or else greatest in `column`, if there is any row."""

    def make_folder(self, folder: str) -> None:
        """Make sure that a folder exists, and can be read as having no rows."""


class LocalStore:
    """A store on this machine's disk, with no JVM."""

    def write_line(self, folder: str, line: str) -> None:
        with _new_part(folder, "txt") as path:
            path.write_text(line + "\n", "utf-8")

    def read_line(self, folder: str) -> str:
        return "".join(part.read_text("utf-8") for part in _parts(folder))

    def append_rows(self, folder: str, schema: pa.Schema, rows: list[tuple[Any, ...]]) -> None:
        with _new_part(folder, "parquet") as path, path.open("wb") as file:
            pq.write_table(pa.table(list(map(list, zip(*rows, strict=True))), schema=schema), file)

    def read_rows(self, folder: str, schema: pa.Schema) -> list[dict[str, Any]]:
        rows = []
        for part in _parts(folder):
            content = pa.BufferReader(part.read_bytes())
            try:
                rows += pq.ParquetFile(content).read().to_pylist()
            except OSError as error:  # The bytes are in memory, so the fault lies in them.
                raise ValueError(f"{part.name} is damaged: {error}") from error
        return [{name: row.get(name) for name in schema.names} for row in rows]

    def read_last(self, folder: str, schema: pa.Schema, column: str) -> dict[str, Any] | None:
        rows = self.read_rows(folder, schema)
        return max(rows, key=lambda row: (row[column] is None, row[column] or 0), default=None)

    def make_folder(self, folder: str) -> None:
        Path(folder).mkdir(parents=True, exist_ok=True)


def _parts(folder: str) -> list[Path]:
    """List a folder's files, but for those that Spark also hides."""
    return sorted(path for path in Path(folder).iterdir() if not path.name.startswith(("_", ".")))


@contextmanager
def _new_part(folder: str, extension: str) -> Iterator[Path]:
    """Give a hidden file to write, and then let it appear under a new name."""
    name = f"part-00000-{uuid4()}.{extension}"
    hidden = Path(folder, f".{name}")
    hidden.parent.mkdir(parents=True, exist_ok=True)
    yield hidden
    hidden.rename(hidden.with_name(name))
    hidden.with_name("_SUCCESS").touch()
