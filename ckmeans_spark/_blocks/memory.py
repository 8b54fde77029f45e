"""Row blocks in the driver's own memory."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np

from .._assignment.compiled import in_parallel
from .._rows import Rows
from .protocol import Result


class MemoryBlocks:
    def __init__(self, rows: Rows, partitions: int = 1) -> None:
        edges = np.linspace(0, len(rows), partitions + 1).astype(int)
        self._parts = [rows.take(slice(*ends)) for ends in pairwise(edges)]
        self.rows, self.partitions, self.passes = rows.total, partitions, 0
        self.stored_rows, self.stored_width = len(rows), rows.stored_width

    @classmethod
    def for_threads(cls, rows: Rows) -> "MemoryBlocks":
        """Cut the rows so that threads can share them. The cuts depend on the rows alone."""
        return cls(rows, min(16, 1 + len(rows) // 20_000))

    def reduce(
        self,
        work: Callable[[Iterable[Rows]], Result | None],
        merge: Callable[[Sequence[Result]], Result],
        direct: int,
    ) -> Result:
        self.passes += 1
        results = in_parallel(lambda part: work([part]), self._parts)
        return merge([result for result in results if result is not None])
