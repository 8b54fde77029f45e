"""From Spark's Arrow batches to blocks of rows, and from batches to labels. Runs on executors."""

import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy import sparse

from .._assignment.labeling import Labeling
from .._checks import RowError, checked_rows
from .._errors import InputError
from .._memberships.tally import Grading
from .._metrics import Metric
from .._rows import Rows
from .._types import Floats, Ints, Matrix

_BLOCK_VALUES = 1 << 20

# Spark stores a vector sparsely whenever that is shorter. Up to this width, dense is faster.
_DENSE_WIDTH = 128


@dataclass(frozen=True)
class Decoder:
    """Reads the columns that `columns.row_columns` selects: values, indices, size and weight."""

    metric: Metric
    weighted: bool
    width: int | None = None
    placed: bool = False

    def rows(self, columns: list[pa.Array]) -> tuple[Rows, int]:
        """Return the rows, and how many features they had before the metric embedded them."""
        values = self._matrix(*columns[:3])
        weights = _floats(columns[3]).astype(np.float64) if self.weighted else None
        return checked_rows(values, weights, self.metric, self.placed), values.shape[1]

    def _matrix(self, lists: pa.Array, indices: pa.Array, sizes: pa.Array) -> Matrix:
        if lists.null_count:
            raise RowError(
                int(_numpy(lists.is_null()).argmax()),
                "the features are null, but every row needs them. Fill them in or drop the row.",
            )
        lengths, declared = np.diff(_numpy(lists.offsets)), _numpy(sizes)
        is_sparse = declared >= 0
        widths = np.where(is_sparse, declared, lengths)
        width = self.width or int(np.median(widths[: len(widths) - 1 | 1]))
        if not width or (widths != width).any():
            position = int((widths != width).argmax())
            raise RowError(position, ragged(int(widths[position]), width))
        data = _floats(lists.flatten())
        if not is_sparse.any():
            return data.reshape(-1, width)
        starts = np.concatenate([[0], np.cumsum(lengths)])
        features = np.arange(len(data)) - np.repeat(starts[:-1], lengths)
        features[np.repeat(is_sparse, lengths)] = _numpy(indices.flatten())
        shape = len(widths), width
        matrix = sparse.csr_array((data, features.astype(np.int32), starts.astype(np.int32)), shape)
        return matrix.toarray() if width <= _DENSE_WIDTH else matrix


def ragged(found: int, expected: int) -> str:
    if not expected:
        return "it has 0 features, but a row needs at least one. Fill them in or drop the row."
    return (
        f"it has {found} features where {expected} are expected, but all rows and centers need "
        "the same number. Pad or drop the row."
    )


def _numpy(array: pa.Array) -> np.ndarray:
    return np.asarray(array.to_numpy(zero_copy_only=False))


def _floats(array: pa.Array) -> Floats:
    return _numpy(array.fill_null(np.nan) if array.null_count else array)


@dataclass
class Census:
    """What packing found in one partition. `error` counts its position from there."""

    rows: int = 0
    stored_rows: int = 0
    stored_values: int = 0
    width: int | None = None
    has_weight: bool = False
    digest: int = 0
    error: InputError | None = None


def pack(decoder: Decoder, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Turn one partition into pickled blocks of rows, and then its census.

    The last column holds a hash of each row, for the census to sum. A bad row is reported in the
    census, as an exception would be retried and reach the user wrapped in a Java stack trace.
    """
    census, waiting = Census(), list[Rows]()

    def flushed() -> pa.RecordBatch:
        block = Rows.concat(waiting)
        waiting.clear()
        block = block.merged()[0] if block.repetitive else block
        census.stored_rows += len(block)
        census.stored_values += len(block) * block.stored_width
        return record(pickle.dumps(block, protocol=5))

    for batch in batches:
        if batch.num_rows and census.error is None:
            try:
                rows, census.width = decoder.rows(batch.columns)
            except InputError as error:
                census.error = error.after(census.rows) if isinstance(error, RowError) else error
            else:
                decoder = replace(decoder, width=census.width)
                census.has_weight |= bool(rows.masses.any())
                waiting.append(rows)
                if sum(len(part) * part.stored_width for part in waiting) >= _BLOCK_VALUES:
                    yield flushed()
        census.rows += batch.num_rows
        census.digest += int(_numpy(batch.columns[-1]).sum())
    if waiting:
        yield flushed()
    yield record(pickle.dumps(census) + _CENSUS_MARK)


RECORD_SCHEMA = "is_census boolean, payload binary"
_CENSUS_MARK = b"!"  # A pickle ends with a full stop, and loading ignores what follows it.


def is_census(payload: bytes) -> bool:
    return payload.endswith(_CENSUS_MARK)


def record(payload: bytes) -> pa.RecordBatch:
    offsets = pa.py_buffer(np.array([0, len(payload)], np.int32))
    column = pa.Array.from_buffers(pa.binary(), 1, [None, offsets, pa.py_buffer(payload)])
    return pa.record_batch([pa.array([is_census(payload)]), column], ["is_census", "payload"])


@dataclass(frozen=True)
class Labeler:
    """The bodies of the column functions that label a DataFrame."""

    decoder: Decoder
    labeling: Labeling
    grading: Grading | None = None

    def _rows(self, columns: list[pa.Array]) -> Rows:
        try:
            return self.decoder.rows(columns)[0]
        except RowError as error:
            raise error.at("A row to label") from None

    def cluster(self, columns: list[pa.Array]) -> Ints:
        return self.labeling.apply(self._rows(columns))[0].astype(np.int32)

    def group(self, columns: list[pa.Array]) -> Ints:
        """Return the entry of a split row, or a negative code for a settled row's cluster.

        The code also holds some bits of the row's key, to spread a large cluster in a shuffle.
        """
        rows = self._rows(columns)
        labels, entries = self.labeling.apply(rows)
        spread = (rows.keys % np.uint64(64)).astype(np.int64)
        return np.where(entries < 0, -1 - (labels * 64 + spread), entries)

    def dealt(self, columns: list[pa.Array]) -> Ints:
        """Return the cluster, given the result of `group` and the row's number in its group."""
        groups, numbers = (_numpy(column) for column in columns)
        labels, split = (-1 - groups) // 64, groups >= 0
        labels[split] = self.labeling.deal(groups[split], numbers[split] - 1)
        return labels.astype(np.int32)

    def distance(self, columns: list[pa.Array]) -> Floats:
        """Return each row's distance to the center of the cluster in the last column."""
        squared = self.labeling.costs.distances(self._rows(columns[:-1]), None, _numpy(columns[-1]))
        return self.decoder.metric.distance(squared)

    def memberships(self, columns: list[pa.Array]) -> pa.Array:
        assert self.grading is not None
        found = self.grading.memberships(self._rows(columns))
        starts = np.arange(len(found) + 1, dtype=np.int32) * found.shape[1]
        return pa.ListArray.from_arrays(starts, found.ravel())
