"""Matrices that are mapped from the disk, and so may be larger than the memory."""

import mmap
from collections.abc import Callable, Iterable
from tempfile import TemporaryFile

import numpy as np

from .arrays import tiles
from .types import Matrix

_SMALL_BYTES = 32 << 20  # A copy of no more than this is not worth a file.


def on_disk(parts: Iterable[np.ndarray], dtype: np.dtype, width: int) -> np.ndarray:
    """Return the rows of `parts` as one matrix, mapped from a temporary file."""
    with TemporaryFile() as file:  # The mapping keeps it until the matrix is gone.
        for part in parts:
            file.write(np.ascontiguousarray(part, dtype).data)
        file.flush()
        return np.asarray(np.memmap(file, dtype, "r")).reshape(-1, width)


def converted(values: Matrix, convert: Callable[[Matrix], Matrix]) -> Matrix:
    """Return `convert(values)`, which works row by row. A large mapped matrix gives one."""
    if not _is_mapped(values) or values.nbytes <= _SMALL_BYTES:
        return convert(values)
    first = convert(values[:1])
    if np.may_share_memory(first, values):  # It makes no copy.
        return convert(values)
    parts = (convert(values[part]) for part in tiles(*values.shape))
    return on_disk(parts, first.dtype, first.shape[1])


def _is_mapped(values: object) -> bool:
    while isinstance(values, np.ndarray):
        values = values.base
    return isinstance(values, mmap.mmap)
