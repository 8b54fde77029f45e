"""Read .npy files on Spark: each task reads some runs of rows by their offsets in the files."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from ..._core.errors import InputError
from ..._paths import direct_path
from ..._paths.arrow import is_reachable
from ..npy import ROW, VECTORS, MatrixFile, Storage, runs, working_type

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_RUNS_A_TASK = 16  # That is up to 128 MB of float32, as much as Spark's own readers take.


class _Run(NamedTuple):
    """Some `rows` of the file at `path`, which follows `rows_before` rows of other files."""

    path: str
    storage: Storage
    rows_before: int
    rows: range


def matrix_rows(session: "SparkSession", files: Sequence[MatrixFile]) -> "DataFrame":
    """Return the columns `ROW` and `VECTORS`, and each row's `file` and its index `in_file`."""
    if not is_reachable(str(files[0].path)):
        raise InputError(
            f"{files[0].path.shown} is on a file system that only Hadoop reaches, but Python "
            "reads .npy files. Copy them to a shared disk or an object store."
        )
    parts = [
        _Run(str(file.path), file.storage, file.rows_before, rows)
        for file in files
        for rows in runs(file.storage.rows, file.storage.width)
    ]
    dtype = working_type(files)
    element = "float" if dtype == np.float32 else "double"
    schema = f"{ROW} long, {VECTORS} array<{element}>, file string, in_file long"
    numbers = session.range(0, len(parts), 1, -(-len(parts) // _RUNS_A_TASK))
    return numbers.mapInArrow(partial(_read, parts=parts, dtype=dtype), schema)


def _read(
    batches: Iterable[pa.RecordBatch], parts: Sequence[_Run], dtype: np.dtype
) -> Iterator[pa.RecordBatch]:
    for number in (number for batch in batches for number in batch.column(0).to_pylist()):
        path, storage, rows_before, rows = parts[number]
        values = np.ascontiguousarray(storage.read(direct_path(path), rows), dtype).ravel()
        starts = np.arange(0, len(values) + 1, storage.width, dtype=np.int32)
        in_file = np.arange(rows.start, rows.stop, dtype=np.int64)
        vectors = pa.ListArray.from_arrays(starts, values)
        columns = [rows_before + in_file, vectors, pa.repeat(path, len(rows)), in_file]
        yield pa.record_batch(columns, [ROW, VECTORS, "file", "in_file"])
