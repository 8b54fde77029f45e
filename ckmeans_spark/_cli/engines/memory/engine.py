"""The memory engine: local files, and rows in this process."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import cast

import pyarrow as pa
import pyarrow.compute as pc

from ...._model.store import LocalStore
from ...tables.cells import CHUNK
from ...tables.engine import Finding
from ...tables.listing import Listing
from ...tables.parsing import NOT_DATA, NOTE, CsvPlan, parse
from ...tables.places import Place
from ...tables.table import Frame, row_name
from .frame import MemoryFrame, Piece
from .places import LocalPlace
from .spool import Spool
from .typed import read_typed


class MemoryEngine:
    """An `Engine` with no JVM. What it reads lasts as long as `stack`."""

    name = "memory"
    store = LocalStore()

    def __init__(self, stack: ExitStack) -> None:
        self._spool = Spool(stack)

    def place(self, text: str) -> LocalPlace:
        return LocalPlace.of(text)

    def stored_at(self, place: Place) -> str:
        return place.shown

    def real_paths(self, paths: Iterable[str]) -> Iterator[str]:
        return (str(LocalPlace.of(path).resolved()) for path in paths)

    def read_csv(
        self, files: Sequence[Place], plan: CsvPlan, may_split: bool
    ) -> tuple[Frame, dict[str, Finding]]:
        pieces: list[Piece] = []
        findings: dict[str, Finding] = {}
        for file in cast(Sequence[LocalPlace], files):
            rows = 0
            for batch in parse(file.chunks(CHUNK), plan, at_start=True):
                if batch[NOTE].null_count < len(batch):
                    _add_findings(findings, batch[NOTE], rows, file.name)
                    batch = batch.filter(pc.invert(pc.is_in(batch[NOTE], pa.array(NOT_DATA))))
                pieces += self._pieces(file, [batch.drop_columns([NOTE])])
                rows += len(batch)
        return MemoryFrame(plan.schema.remove(len(plan.columns)), pieces), findings

    def read_typed(self, listing: Listing, files: Sequence[Place], format: str) -> Frame:
        schema, batches = read_typed(cast(Sequence[LocalPlace], files), format)
        pieces = [piece for file, batch in batches for piece in self._pieces(file, [batch])]
        return MemoryFrame(schema, pieces)

    def read_catalog(self, name: str) -> None:
        return None

    def frame_of(self, rows: pa.Table, file: Place) -> Frame:
        return MemoryFrame(rows.schema, self._pieces(file, rows.to_batches()))

    def joined(self, frames: Sequence[Frame]) -> Frame:
        own = cast(Sequence[MemoryFrame], frames)
        pieces = [piece for frame in own for piece in frame.pieces]
        return MemoryFrame(own[0].schema, sorted(pieces, key=lambda piece: piece.file))

    def _pieces(self, file: Place, batches: Iterable[pa.RecordBatch]) -> list[Piece]:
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
