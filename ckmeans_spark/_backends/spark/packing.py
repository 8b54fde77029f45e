"""Pack a partition's Arrow batches into blocks of rows, with statistics. Runs on executors."""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from ..._core.errors import InputError, RowError
from ..._core.rows import Rows
from ..._metrics.squared import Metric
from ..arrow import Decoder, ragged, to_numpy
from .records import STATISTICS_MARK
from .workers import spare_modules_from_collection

# A block has just under 8 MB. Java gives a large array whole regions of its heap, whose size is a
# power of two. A little more would waste nearly half of them, unknown to Spark's memory manager.
_BLOCK_BYTES = (1 << 23) - (1 << 17)


@dataclass(frozen=True)
class _EmbeddedOnLoad:
    """Rows that are pickled in the features' own units, and unpickled in the metric's space."""

    rows: Rows
    metric: Metric

    def __reduce__(self) -> tuple[Any, ...]:
        return _embedded, (self.rows, self.metric)


def _embedded(rows: Rows, metric: Metric) -> Rows:
    return replace(rows, values=metric.embed(rows.values))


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
