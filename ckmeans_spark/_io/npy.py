"""NumPy's .npy files, which hold a matrix with a vector in each row. Runs on executors too."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib import format as npy

from .._core.errors import InputError, no_rows
from .._paths.base import StoragePath
from .._paths.extensions import packing

# The table's columns: each row's index through all the files, from 0, and its vector.
ROW, VECTORS = "row", "features"
_HEADER_BYTES = 1 << 16
_RUN_VALUES = 1 << 21  # The values that are read at once.


@dataclass(frozen=True)
class Storage:
    """How a file stores its matrix, whose values start at the byte `offset`."""

    rows: int
    width: int
    dtype: np.dtype
    is_by_column: bool
    offset: int

    def read(self, file: StoragePath, run: range) -> np.ndarray:
        """Return a run of the rows."""

        def values(first: int, count: int) -> np.ndarray:
            size = self.dtype.itemsize
            content = file.read(count * size, start=self.offset + first * size)
            return np.frombuffer(content, self.dtype, count)

        if self.is_by_column:
            starts = range(run.start, self.rows * self.width, self.rows)
            return np.column_stack([values(start, len(run)) for start in starts])
        return values(run.start * self.width, len(run) * self.width).reshape(-1, self.width)


@dataclass(frozen=True)
class MatrixFile:
    """One of an input's files, which follows `rows_before` rows of the others."""

    path: StoragePath
    storage: Storage
    rows_before: int


def runs(rows: int, width: int) -> Iterator[range]:
    """Cut the rows of a matrix into runs that take little memory."""
    step = max(1, _RUN_VALUES // width)
    return (range(start, min(start + step, rows)) for start in range(0, rows, step))


def working_type(files: Sequence[MatrixFile]) -> np.dtype:
    """Return float32 if that holds all the values, and otherwise float64."""
    is_narrow = all(np.can_cast(file.storage.dtype, np.float32) for file in files)
    return np.dtype(np.float32 if is_narrow else np.float64)


def matrix_files(paths: Sequence[StoragePath]) -> list[MatrixFile]:
    """Read the headers, and return the files that have rows."""
    files: list[MatrixFile] = []
    rows = 0
    for path in paths:
        storage = _storage(path)
        if not storage.rows:
            continue
        if files and storage.width != files[0].storage.width:
            raise InputError(
                f"{path.name} has {storage.width:,} columns and {files[0].path.name} has "
                f"{files[0].storage.width:,}, but all rows need the same number. Pick the files "
                "of one kind with a glob."
            )
        files.append(MatrixFile(path, storage, rows))
        rows += storage.rows
    if not files:
        raise no_rows()
    return files


def _storage(path: StoragePath) -> Storage:
    if packing(path.name):
        raise InputError(f"{path.name} is packed, so it cannot be mapped. Unpack it.")
    head = io.BytesIO(path.read(_HEADER_BYTES))
    is_first_version = npy.read_magic(head) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_by_column, dtype = read_header(head)
    if dtype.kind not in "fiub":
        raise InputError(
            f"{path.name} holds values of the type {dtype}, but must hold real numbers. Save "
            "np.stack(rows).astype('float32')."
        )
    if len(shape) != 2 or not shape[1]:
        raise InputError(
            f"{path.name} has the shape {shape}, but must be a matrix with a row for each "
            "vector. Save array.reshape(len(array), -1)."
        )
    needed = head.tell() + shape[0] * shape[1] * dtype.itemsize
    if path.size != needed:
        raise InputError(
            f"{path.name} has {path.size:,} bytes, but its matrix of the shape {shape} takes "
            f"{needed:,}. Save it again, as one array."
        )
    return Storage(shape[0], shape[1], dtype, is_by_column, head.tell())
