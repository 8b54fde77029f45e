"""Deal rows into slices by their content, so that each is a fair sample. Runs on executors."""

from collections.abc import Iterable, Iterator

import numpy as np

from .rows import Rows
from .types import Ints

# Slices must not follow the driver's sample, which draws by the fit's own seed.
_SEED = 2**62
# Small blocks are joined into ones of at least this many values: 8 MB of float32.
_JOINED_VALUES = 1 << 21


def sliced(rows: Rows, count: int) -> Iterator[tuple[int, Ints, Ints]]:
    """Yield each slice that gets rows: its number, their index, and how many of their copies.

    The copies of one row are dealt in turn, from the slice that the row draws.
    """
    first = (rows.draws(_SEED) * count).astype(np.int64)
    each, spare = np.divmod(rows.copies, count)
    for number in range(count):
        copies = each + ((number - first) % count < spare)
        index = np.flatnonzero(copies)
        if len(index):
            yield number, index, copies[index]


def slices_of(count: int, blocks: Iterable[Rows]) -> Iterator[tuple[int, Rows]]:
    """Cut each block into `count` slices, and yield each part after its slice's number."""
    for block in blocks:
        for number, index, copies in sliced(block, count):
            yield number, block.take(index, copies)


def joined(blocks: Iterable[Rows]) -> Iterator[Rows]:
    """Yield the same rows in blocks that are large enough to repay the work on each."""
    waiting: list[Rows] = []
    values = 0
    for block in filter(len, blocks):
        waiting.append(block)
        values += len(block) * block.stored_width
        if values >= _JOINED_VALUES:
            yield Rows.concat(waiting)
            waiting, values = [], 0
    if waiting:
        yield Rows.concat(waiting)
