"""Turn a column of arrays, or of Spark's vectors, into a matrix."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._backends.arrow import Decoder
from ..._constraints.reader import RowReader
from ..._core.types import Matrix
from ..text.formatting import is_spark_vector

_DENSE = -1  # The size that marks a dense row.


def _values(column: pa.Array) -> pa.Array:
    return pc.struct_field(column, "values") if is_spark_vector(column.type) else column


def are_finite(column: pa.Array) -> np.ndarray:
    """Return whether each vector exists and has only finite values."""
    lists = _values(column)
    sound = lists.is_valid().to_numpy(zero_copy_only=False)
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    bad = ~np.isfinite(lists.flatten().to_numpy(zero_copy_only=False))
    sound[np.repeat(np.arange(len(lists)), lengths)[bad]] = False
    return sound


def matrix_of(column: pa.Array, width: int | None) -> Matrix:
    """Decode the vectors as the Spark backend does, or raise `RowError`."""
    lists = _values(column)
    indices, sizes = pa.nulls(len(column), pa.list_(pa.int32())), np.full(len(column), _DENSE)
    if is_spark_vector(column.type):
        indices = pc.struct_field(column, "indices")
        sizes = pc.struct_field(column, "size").fill_null(_DENSE).to_numpy()
    elif lists.type.value_type != pa.float32():
        lists = lists.cast(pa.list_(pa.float64()), safe=False)
    return Decoder(RowReader(width=width)).rows([lists, indices, pa.array(sizes)])[0].values
