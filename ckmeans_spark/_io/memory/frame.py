"""The memory engine's `Frame`, which looks at stored batches and cleans them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import pyarrow as pa

from ..profile import Profiled, profile_batch, summed
from ..table import Cleaning
from .batches import StoredBatches
from .spool import streamed

if TYPE_CHECKING:
    from .rows import MemoryRows

_FOLDER_TYPES = {
    "string": pa.string(),
    "int": pa.int32(),
    "long": pa.int64(),
    "double": pa.float64(),
    "date": pa.date32(),
}


@dataclass(frozen=True)
class MemoryFrame(StoredBatches):
    """A `Frame` of batches in this process."""

    def head(self, count: int) -> pa.Table:
        found: list[pa.RecordBatch] = []
        for batch in self.batches():
            found.append(batch)
            if sum(map(len, found)) >= count:
                break
        return pa.Table.from_batches(found, self.schema).slice(0, count)

    def last_row(self) -> dict[str, Any] | None:
        return self.row(self.rows - 1).to_pylist()[0] if self.pieces else None

    def without_last(self) -> "MemoryFrame":
        *others, last = self.pieces
        shorter = [replace(last, rows=last.rows - 1)] if last.rows > 1 else []
        return replace(self, pieces=others + shorter)

    def profile(self, marks: Mapping[str, str]) -> Profiled:
        return summed(streamed(partial(profile_batch, marks=marks), self.batches()), marks)

    def with_folder_columns(self, types: Mapping[str, str]) -> "MemoryFrame":
        schema = self.schema
        for key, kind in types.items():
            schema = schema.append(pa.field(unquote(key), _FOLDER_TYPES[kind]))
        return replace(self, schema=schema, folder_keys={unquote(key): key for key in types})

    def cleaned(self, cleaning: Cleaning) -> "MemoryRows":
        from .rows import MemoryRows  # It needs the solver, which a bad file should not wait for.

        return MemoryRows.of(self, cleaning)
