"""The memory engine: files that need no JVM, and rows in this process."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import NoReturn, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.errors import InputError
from ..._paths import DirectPath, direct_path
from ..._paths.base import StoragePath
from ..csv.cells import CHUNK
from ..csv.parsing import NOT_DATA, NOTE, CsvPlan, parse
from ..engine import Finding
from ..folders.delta import read_snapshot
from ..folders.lakes import DELTA
from ..folders.listing import Listing
from ..npy import ROW, MatrixFile
from ..table import Frame, row_name
from .batches import Piece
from .frame import MemoryFrame
from .npy import MatrixFrame, mapped
from .spool import Spool
from .typed_files import BATCH_ROWS, as_spark_reads, read_as, read_typed


class MemoryEngine:
    """An `Engine` with no JVM. What it reads lasts as long as `stack`."""

    name = "memory"

    def __init__(self, stack: ExitStack) -> None:
        self._spool = Spool(stack)

    def path(self, text: str) -> DirectPath:
        return direct_path(text)

    def real_paths(self, paths: Iterable[str]) -> Iterator[str]:
        return (str(direct_path(path).resolved()) for path in paths)

    def read_csv(
        self, files: Sequence[StoragePath], plan: CsvPlan, may_split: bool
    ) -> tuple[Frame, dict[str, Finding]]:
        pieces: list[Piece] = []
        findings: dict[str, Finding] = {}
        for file in cast(Sequence[DirectPath], files):
            rows = 0
            for batch in parse(file.chunks(CHUNK), plan, at_start=True):
                if batch[NOTE].null_count < len(batch):
                    _add_findings(findings, batch[NOTE], rows, file.name)
                    batch = batch.filter(pc.invert(pc.is_in(batch[NOTE], pa.array(NOT_DATA))))
                pieces += self._pieces(file, [batch.drop_columns([NOTE])])
                rows += len(batch)
        return MemoryFrame(plan.schema.remove(len(plan.columns)), pieces), findings

    def read_typed(self, listing: Listing, files: Sequence[StoragePath], format: str) -> Frame:
        schema, batches = read_typed(cast(Sequence[DirectPath], files), format)
        pieces = [piece for file, batch in batches for piece in self._pieces(file, [batch])]
        return MemoryFrame(schema, pieces)

    def read_matrices(self, files: Sequence[MatrixFile]) -> Frame:
        pieces = []
        for file in files:
            numbers = file.rows_before + np.arange(file.storage.rows, dtype=np.int64)
            pieces += self._pieces(file.path, pa.table({ROW: numbers}).to_batches(BATCH_ROWS))
        return MatrixFrame(pa.schema([(ROW, pa.int64())]), pieces, matrix=mapped(files))

    def read_lake(self, path: StoragePath, kind: str) -> Frame | None:
        if kind != DELTA:
            return None
        snapshot = read_snapshot(path, self.path)
        pieces = []
        for file, values in zip(snapshot.files, snapshot.partitions, strict=True):
            batches = read_as(cast(DirectPath, file), snapshot.schema, values)
            pieces += self._pieces(file, batches)
        return MemoryFrame(as_spark_reads(snapshot.schema), pieces)

    def output_table(self, name: str, provider: str | None, overwrite: bool) -> NoReturn:
        raise InputError("<<outputTable>> needs Spark's catalog. Drop <<engine>> memory.")

    def check_shared(self, folder: StoragePath) -> None:
        pass

    def read_catalog(self, name: str) -> None:
        return None

    def frame_of(self, rows: pa.Table, file: StoragePath) -> Frame:
        return MemoryFrame(rows.schema, self._pieces(file, rows.to_batches()))

    def joined(self, frames: Sequence[Frame]) -> Frame:
        own = cast(Sequence[MemoryFrame], frames)
        pieces = [piece for frame in own for piece in frame.pieces]
        return MemoryFrame(own[0].schema, sorted(pieces, key=lambda piece: piece.file))

    def _pieces(self, file: StoragePath, batches: Iterable[pa.RecordBatch]) -> list[Piece]:
        filled = (batch for batch in batches if len(batch))
        return [Piece(str(file), self._spool.store(batch), len(batch)) for batch in filled]


def _add_findings(findings: dict[str, Finding], notes: pa.Array, rows: int, file: str) -> None:
    """Count the notes of a batch that follows `rows` data rows of its file."""
    for note in notes.to_pylist():
        rows += note not in NOT_DATA
        if note is not None:
            kind, _, detail = note.partition(":")
            first = findings.get(kind) or Finding(0, row_name(rows, file), detail)
            findings[kind] = Finding(first.count + 1, first.row, first.detail)
