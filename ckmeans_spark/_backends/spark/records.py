"""Byte strings as the rows of a DataFrame, and back. Runs on executors.

Spark sends rows to Python 10,000 at a time, and takes fresh memory for each such batch if it is
large. That makes a pass over whole blocks nearly three times slower than one over small pieces. So
a string that is to be cached in a DataFrame is cut into pieces, whose order the cache keeps.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

RECORD_SCHEMA = "is_statistics boolean, is_last boolean, payload binary"
# Ends the pickle of a partition's statistics. Loading ignores what follows a pickle's full stop.
STATISTICS_MARK = b"!"
# A batch of 10,000 such pieces has just under 8 MB, as a block has.
_PIECE_BYTES = 800


def is_statistics(payload: bytes) -> bool:
    return payload.endswith(STATISTICS_MARK)


def record(payload: bytes, in_pieces: bool = False) -> pa.RecordBatch:
    """Wrap bytes as one row in `RECORD_SCHEMA`, or a row for each piece, without copying them.

    Statistics stay whole, as the driver may collect them row by row.
    """
    step = _PIECE_BYTES if in_pieces and not is_statistics(payload) else len(payload)
    offsets = np.append(np.arange(0, len(payload), step), len(payload)).astype(np.int32)
    count = len(offsets) - 1
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(payload)]
    columns = {
        "is_statistics": np.full(count, is_statistics(payload)),
        "is_last": np.arange(count) == count - 1,
        "payload": pa.Array.from_buffers(pa.binary(), count, buffers),
    }
    return pa.RecordBatch.from_pydict(columns)


def records(
    work: Callable[[Any], Iterable[bytes]], in_pieces: bool, items: Iterable[Any]
) -> Iterator[pa.RecordBatch]:
    """Yield a `record` of each string that `work` makes of the items."""
    return (record(payload, in_pieces) for payload in work(items))


def dealt_records(
    work: Callable[[Iterable[bytes]], Iterable[tuple[int, bytes]]],
    batches: Iterable[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """Yield the pieces of the strings that `work` makes, with a last column for their part."""
    for part, payload in work(payloads(batches)):
        pieces = record(payload, in_pieces=True)
        parts = pa.array(np.full(len(pieces), part, np.int32))
        yield pa.RecordBatch.from_arrays([*pieces.columns, parts], [*pieces.schema.names, "part"])


def payloads(batches: Iterable[pa.RecordBatch]) -> Iterator[bytes]:
    """Yield the strings in batches of records, with their pieces joined."""
    waiting: list[pa.Buffer] = []
    for batch in filter(len, batches):
        column = batch.column("payload")
        _, offset_buffer, data = column.buffers()
        offset_type = np.int64 if pa.types.is_large_binary(column.type) else np.int32
        offsets = np.frombuffer(offset_buffer, offset_type, column.offset + len(column) + 1)
        offsets, start = offsets[column.offset :], offsets[column.offset]
        is_last = batch.column("is_last").to_numpy(zero_copy_only=False)
        for end in offsets[1:][is_last]:
            yield b"".join([*waiting, data[start:end]])
            waiting, start = [], end
        waiting.append(data[start : offsets[-1]])
