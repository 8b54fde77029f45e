"""The rows of .npy files, as one matrix that is mapped from the disk and never loaded."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._core.errors import no_rows
from ..._core.memmap import on_disk
from ..._paths import LocalPath
from ..npy import VECTORS, MatrixFile, runs, working_type
from ..table import Cleaning, ColumnType, Holds
from .frame import MemoryFrame

if TYPE_CHECKING:
    from .rows import MemoryRows


@dataclass(frozen=True)
class MatrixFrame(MemoryFrame):
    """A frame whose pieces hold only the rows' numbers. Their vectors are in `matrix`."""

    matrix: np.ndarray = field(kw_only=True)

    @cached_property
    def types(self) -> dict[str, ColumnType]:
        return super().types | {VECTORS: ColumnType(Holds.VECTORS, "array")}

    def cleaned(self, cleaning: Cleaning) -> "MemoryRows":
        from .rows import MemoryRows

        matrix, sound = self.matrix, np.ones(len(self.matrix), bool)
        if cleaning.skips_vectors:
            parts = [slice(run.start, run.stop) for run in runs(*matrix.shape)]
            sound = np.concatenate([np.isfinite(matrix[part]).all(axis=1) for part in parts])
            if not sound.any():
                raise no_rows()
            if not sound.all():
                kept = (self.matrix[part][sound[part]] for part in parts)
                matrix = on_disk(kept, matrix.dtype, matrix.shape[1])
        return MemoryRows.beside(self, cleaning, sound, matrix)


def mapped(files: Sequence[MatrixFile]) -> np.ndarray:
    """Map the files as one matrix. Unless one file is that already, a temporary one is written."""
    dtype, path, storage = working_type(files), files[0].path, files[0].storage
    is_ready = len(files) == 1 and storage.dtype == dtype and not storage.is_by_column
    if is_ready and isinstance(path, LocalPath):
        return np.asarray(np.load(path.path, mmap_mode="r"))
    parts = (
        file.storage.read(file.path, run)
        for file in files
        for run in runs(file.storage.rows, storage.width)
    )
    return on_disk(parts, dtype, storage.width)
