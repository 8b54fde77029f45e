"""From Spark's Arrow batches to blocks of rows, and from batches to labels. Runs on executors."""

import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy import sparse

from .._checks import RowError, checked_rows
from .._errors import InputError
from .._marks import checked_marks, linked
from .._metrics import Metric
from .._rows import Rows
from .._types import Floats, Matrix

_BLOCK_VALUES = 1 << 20

# Spark stores a vector sparsely whenever that is shorter. Up to this width, dense is faster.
_DENSE_WIDTH = 128


@dataclass(frozen=True)
class Decoder:
    """Reads the columns values, indices, size, perhaps weight, and the `marks`; others may follow.

    If the rows are `linked`, the first column holds lists of those, and the second each link.
    """

    metric: Metric
    weighted: bool
    width: int | None = None
    placed: bool = False
    marks: tuple[str, ...] = ()
    linked: bool = False

    def of_width(self, width: int) -> "Decoder":
        return replace(self, width=width)

    def rows(self, columns: list[pa.Array]) -> tuple[Rows, int]:
        """Return the rows, and how many features they had before the metric embedded them."""
        if self.linked:
            members = columns[0].flatten()
            fields = [members.field(f"c{index}") for index in range(members.type.num_fields)]
            rows, width = replace(self, linked=False).rows(fields)
            links = np.repeat(np.arange(len(columns[0])), np.diff(to_numpy(columns[0].offsets)))
            return linked(rows, links, lambda link: columns[1][link].as_py()), width
        values = self._matrix(*columns[:3])
        numbers = [
            _floats(column).astype(np.float64)
            for column in columns[3 : 3 + self.weighted + len(self.marks)]
        ]
        weights = numbers.pop(0) if self.weighted else None
        marks = checked_marks(dict(zip(self.marks, numbers, strict=True)))
        return checked_rows(values, weights, self.metric, self.placed, marks), values.shape[1]

    def _matrix(self, lists: pa.Array, indices: pa.Array, sizes: pa.Array) -> Matrix:
        if lists.null_count:
            raise RowError(
                int(to_numpy(lists.is_null()).argmax()),
                "the features are null, but every row needs them. Fill them in or drop the row.",
            )
        lengths, declared = np.diff(to_numpy(lists.offsets)), to_numpy(sizes)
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
        features[np.repeat(is_sparse, lengths)] = to_numpy(indices.flatten())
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


def to_numpy(array: pa.Array) -> np.ndarray:
    return np.asarray(array.to_numpy(zero_copy_only=False))


def _floats(array: pa.Array) -> Floats:
    if pa.types.is_null(array.type):  # What pandas makes of a batch of nulls.
        return np.full(len(array), np.nan)
    return to_numpy(array.fill_null(np.nan) if array.null_count else array)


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
                decoder = decoder.of_width(census.width)
                census.has_weight |= bool(rows.masses.any())
                waiting.append(rows)
                if sum(len(part) * part.stored_width for part in waiting) >= _BLOCK_VALUES:
                    yield flushed()
        census.rows += batch.num_rows
        census.digest += int(to_numpy(batch.columns[-1]).sum())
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
