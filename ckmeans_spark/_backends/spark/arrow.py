"""From Spark's Arrow batches to blocks of rows, and from batches to labels. Runs on executors."""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import scipy

from ..._constraints.reader import RowReader
from ..._core.errors import InputError, RowError
from ..._core.rows import Rows
from ..._core.types import Floats, Matrix
from ..._metrics.scaling import Scaled
from ..._metrics.squared import Cosine, Metric
from .records import STATISTICS_MARK
from .workers import spare_modules_from_collection

# A block has just under 8 MB. Java gives a large array whole regions of its heap, whose size is a
# power of two. A little more would waste nearly half of them, unknown to Spark's memory manager.
_BLOCK_BYTES = (1 << 23) - (1 << 17)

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


@dataclass(frozen=True)
class _EmbeddedOnLoad:
    """Rows that are pickled in the features' own units, and unpickled in the metric's space."""

    rows: Rows
    metric: Metric

    def __reduce__(self) -> tuple[Any, ...]:
        return _embedded, (self.rows, self.metric)


def _embedded(rows: Rows, metric: Metric) -> Rows:
    return replace(rows, values=metric.embed(rows.values))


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


@dataclass
class PartitionStatistics:
    """The statistics of one partition, as packing finds them, or of several `partitions` in a row.

    `stored_rows` counts identical rows that were merged as one, and `digest` sums the rows' hashes.
    The position in an `error` counts from the partition's first row.
    """

    rows: int = 0
    stored_rows: int = 0
    stored_values: int = 0
    width: int | None = None
    has_weight: bool = False
    has_weightless: bool = False
    digest: int = 0
    error: InputError | None = None
    partitions: int = 1
    value_bytes: frozenset[int | None] = frozenset()


def joined_statistics(parts: Sequence[PartitionStatistics]) -> PartitionStatistics:
    """Return the statistics of consecutive partitions, with the first error among them."""
    total = PartitionStatistics(partitions=0)
    for part in parts:
        error = part.error
        if total.width and part.width not in (None, total.width):
            error = RowError(0, ragged(part.width or 0, total.width))
        if total.error is None:
            total.error = error.after(total.rows) if isinstance(error, RowError) else error
        total.rows += part.rows
        total.stored_rows += part.stored_rows
        total.stored_values += part.stored_values
        total.width = total.width or part.width
        total.has_weight |= part.has_weight
        total.has_weightless |= part.has_weightless
        total.digest += part.digest
        total.partitions += part.partitions
        total.value_bytes |= part.value_bytes
    return total


def pack(decoder: Decoder, batches: Iterable[pa.RecordBatch]) -> Iterator[bytes]:
    """Turn one partition into pickled blocks of rows, and then its statistics.

    The last column holds a hash of each row, for the statistics to sum. A bad row is reported in
    the statistics, as an exception would be retried and reach the user in a Java stack trace.
    """
    statistics = PartitionStatistics()
    waiting: list[Rows] = []
    is_deferred = False

    def flushed(is_last: bool = False) -> bytes:
        block = Rows.concat(waiting)
        waiting.clear()
        cut = len(block) if is_last else _end_of_block(block)
        if cut < len(block):
            waiting.append(block.take(slice(cut, None)))
            block = block.take(slice(cut))
        block = block.merged()[0] if block.repetitive else block
        statistics.value_bytes |= {block.value_bytes}
        statistics.stored_rows += len(block)
        statistics.stored_values += len(block) * block.stored_width
        stored = _EmbeddedOnLoad(block, decoder.reader.metric) if is_deferred else block
        return pickle.dumps(stored, protocol=5)

    for batch in batches:
        if batch.num_rows and statistics.error is None:
            try:
                rows, statistics.width = decoder.rows_to_cache(batch.columns)
            except InputError as error:
                statistics.error = (
                    error.after(statistics.rows) if isinstance(error, RowError) else error
                )
            else:
                decoder = decoder.of_width(statistics.width)
                is_deferred = decoder.defers_embedding(batch.columns)
                statistics.has_weight |= bool(rows.masses.any())
                statistics.has_weightless |= bool(rows.weightless.any())
                waiting.append(rows)
                while sum(part.nbytes for part in waiting) > _BLOCK_BYTES:
                    yield flushed()
        statistics.rows += batch.num_rows
        statistics.digest += int(to_numpy(batch.columns[-1]).sum())
    if waiting:
        yield flushed(is_last=True)
    spare_modules_from_collection()
    yield pickle.dumps(statistics) + STATISTICS_MARK


def _end_of_block(rows: Rows) -> int:
    """Return how many of these rows fill a block, with no value parted that must be kept whole."""
    cut, values = max(1, len(rows) * _BLOCK_BYTES // rows.nbytes), rows.values_kept_whole
    if values is None or cut == len(rows) or values[cut] < 0:
        return cut
    return int((values == values[cut]).argmax()) or cut  # The rows come sorted by their values.
