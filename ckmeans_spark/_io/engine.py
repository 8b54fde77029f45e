"""The protocol of an engine, which reaches files and holds the rows that are read from them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import pyarrow as pa

from .._paths.base import StoragePath
from .csv.parsing import CsvPlan
from .folders.listing import Listing
from .npy import MatrixFile
from .table import Frame, OutputTable


@dataclass(frozen=True)
class Finding:
    """The `count` of rows with one kind of note from the parser, and the first of them."""

    count: int
    row: str
    detail: str


class Engine(Protocol):
    """Where a job's rows live. It moves them, and leaves what they mean to the shared code."""

    @property
    def name(self) -> str: ...

    def path(self, text: str) -> StoragePath: ...

    def real_paths(self, paths: Iterable[str]) -> Iterator[str]:
        """Qualify `paths`, and follow their local links."""

    def read_csv(
        self, files: Sequence[StoragePath], plan: CsvPlan, may_split: bool
    ) -> tuple[Frame, dict[str, Finding]]:
        """Return the data rows of files of one shape, and the findings of each kind."""

    def read_typed(self, listing: Listing, files: Sequence[StoragePath], format: str) -> Frame:
        """Read some of a listing's files as Parquet, ORC or JSON."""

    def read_matrices(self, files: Sequence[MatrixFile]) -> Frame:
        """Return the rows of matrices of one width, in the columns `ROW` and `VECTORS`."""

    def read_lake(self, path: StoragePath, kind: str) -> Frame | None:
        """Read the current version of the Delta, Iceberg or Hudi table in a folder, if it can."""

    def output_table(self, name: str, provider: str | None, overwrite: bool) -> OutputTable:
        """Return the catalog table to write, or raise if it may not be written."""

    def check_shared(self, folder: StoragePath) -> None:
        """Raise unless what writes the rows sees the same `folder` as this process."""

    def read_catalog(self, name: str) -> tuple[Frame, list[str]] | None:
        """Return a catalog's table and the paths of its files, if there is one of that name."""

    def frame_of(self, rows: pa.Table, file: StoragePath) -> Frame:
        """Take over columns that this process has read from a file."""

    def joined(self, frames: Sequence[Frame]) -> Frame:
        """Return the rows of frames that have the same columns, in the order of their files."""
