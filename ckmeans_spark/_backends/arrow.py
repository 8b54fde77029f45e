"""The decoding of Arrow columns into rows, for both backends. Runs on executors."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import scipy

from .._constraints.reader import RowReader
from .._core.errors import RowError
from .._core.rows import Rows
from .._core.types import Floats, Matrix
from .._metrics.scaling import Scaled
from .._metrics.squared import Cosine

# Spark stores a vector sparsely whenever that is shorter. Up to this width, dense is faster.
_DENSE_WIDTH = 128


@dataclass(frozen=True)
class Decoder:
    """The decoder from Arrow columns to `Rows`.

    The columns are values, indices, size, any weight, and the `reader`'s constraint columns.
    Others may follow. If the rows are linked, the first column holds lists of all those, and the
    second each link's name.
    """

    reader: RowReader

    def of_width(self, width: int) -> "Decoder":
        return Decoder(replace(self.reader, width=width))

    def unlinked(self) -> "Decoder":
        return Decoder(replace(self.reader, linked=False))

    def rows(self, columns: list[pa.Array]) -> tuple[Rows, int]:
        """Return the rows, and how many features they had before the metric embedded them."""
        reader = self.reader
        if reader.linked:
            members = columns[0].flatten()
            fields = [members.field(f"c{index}") for index in range(members.type.num_fields)]
            rows, width = self.unlinked().rows(fields)
            links = np.repeat(np.arange(len(columns[0])), np.diff(to_numpy(columns[0].offsets)))
            return reader.merged(rows, links, lambda link: columns[1][link].as_py()), width
        values = self._matrix(*columns[:3])
        others = columns[3:]
        count = int(reader.weighted) + len(reader.columns)
        numbers = [_floats(column).astype(np.float64) for column in others[:count]]
        weights = numbers.pop(0) if reader.weighted else None
        return reader.rows(values, weights, numbers), values.shape[1]

    def rows_to_cache(self, columns: list[pa.Array]) -> tuple[Rows, int]:
        """Do the work of `rows`, but leave float32 values as they are if it `defers_embedding`."""
        rows, width = self.rows(columns)
        if self.defers_embedding(columns):
            rows = replace(rows, values=self._matrix(*columns[:3]))
        return rows, width

    def defers_embedding(self, columns: list[pa.Array]) -> bool:
        """Whether the metric would only multiply float32 values, and so double their size."""
        metric, kind = self.reader.metric, columns[0].type
        is_product = isinstance(metric, Cosine) or (
            isinstance(metric, Scaled) and metric.factor.ndim == 1
        )
        return is_product and getattr(kind, "value_type", None) == pa.float32()

    def _matrix(self, lists: pa.Array, indices: pa.Array, sizes: pa.Array) -> Matrix:
        if lists.null_count:
            raise RowError(
                int(to_numpy(lists.is_null()).argmax()),
                "the features are null, but every row needs them. Fill them in or drop the row.",
            )
        lengths = np.diff(to_numpy(lists.offsets))
        declared = to_numpy(sizes)
        is_sparse = declared >= 0
        widths = np.where(is_sparse, declared, lengths)
        if self.reader.columns and self.reader.width in (None, 1) and not widths.any():
            return np.zeros((len(widths), 1))  # With no features, only the rules decide.
        # Unless it is known, the width is the median, so that the odd row gets the blame.
        width = self.reader.width or int(np.sort(widths)[(len(widths) - 1) // 2])
        if not width or (widths != width).any():
            position = int((widths != width).argmax())
            raise RowError(position, ragged(int(widths[position]), width))
        data = _floats(lists.flatten())
        if not is_sparse.any():
            return data.reshape(-1, width)
        starts = np.concatenate([[0], np.cumsum(lengths)])
        features = np.arange(len(data)) - np.repeat(starts[:-1], lengths)
        features[np.repeat(is_sparse, lengths)] = to_numpy(indices.flatten())
        shape = len(widths), width
        matrix = scipy.sparse.csr_array(
            (data, features.astype(np.int32), starts.astype(np.int32)), shape
        )
        return matrix.toarray() if width <= _DENSE_WIDTH else matrix


def ragged(found: int, expected: int) -> str:
    """Describe the fault of a row with the wrong number of features."""
    if not expected:
        return "it has 0 features, but a row needs at least one. Fill them in or drop the row."
    return (
        f"it has {found} features where {expected} are expected, but all rows and centers need "
        "the same number. Pad or drop the row."
    )


def to_numpy(array: pa.Array) -> np.ndarray:
    return np.asarray(array.to_numpy(zero_copy_only=False))


def _floats(array: pa.Array) -> Floats:
    if pa.types.is_null(array.type):  # What pandas makes of a batch of nulls.
        return np.full(len(array), np.nan)
    return to_numpy(array.fill_null(np.nan) if array.null_count else array)
