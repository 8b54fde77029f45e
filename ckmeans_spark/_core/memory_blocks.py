"""Blocks in this process's own memory."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Generic

import numpy as np

from .arrays import tiles
from .blocks import Item, Merge, Result, Work
from .rows import Rows
from .slicing import sliced
from .threads import in_parallel
from .types import Ints

# Threads share the rows in runs of about this many, which repays handing one out.
_ROWS_A_PARTITION = 20_000
_MOST_PARTITIONS = 16
# A slice is copied out of the rows this many values at a time.
_GATHERED_VALUES = 1 << 21


class MemoryBlocks:
    """Blocks that are cut from one set of rows, `in_memory`.

    `width` is their number of features before any metric embedded them.
    Unless `partitions` is given, the cuts depend on the rows alone and not on the number of
    threads, so sums over them do not either.
    """

    def __init__(
        self,
        rows: Rows,
        partitions: int | None = None,
        width: int | None = None,
        fingerprint: Callable[[], tuple[int, int]] = lambda: (0, 0),
    ) -> None:
        self._fingerprint = fingerprint
        self.in_memory: Rows = rows
        self.rows, self.width, self.passes = rows.total, width or rows.width, 0
        self.stored_rows, self.stored_width = len(rows), rows.stored_width
        self.value_bytes = rows.value_bytes
        self.partitions = partitions or min(_MOST_PARTITIONS, 1 + len(rows) // _ROWS_A_PARTITION)

    @property
    def has_weight(self) -> bool:
        return bool(self.in_memory.masses.any())

    @cached_property
    def has_weightless(self) -> bool:
        weights = self.in_memory.weights
        return weights is not None and not weights.all()

    @cached_property
    def fingerprint(self) -> tuple[int, int]:
        """That of the table which these rows are. A part of a table has none."""
        return self._fingerprint()

    @cached_property
    def _parts(self) -> list[Rows]:
        if (values := self.in_memory.values_kept_whole) is not None:
            parts = np.where(values < 0, np.arange(len(values)), values) % self.partitions
            return [self.in_memory.take(np.flatnonzero(parts == p)) for p in range(self.partitions)]
        edges = np.linspace(0, self.stored_rows, self.partitions + 1).astype(int)
        return [self.in_memory.take(slice(*ends)) for ends in pairwise(edges)]

    def reduce(self, work: Work[Rows, Result], merge: Merge[Result], direct: int) -> Result:
        return _Held(self, [[part] for part in self._parts]).reduce(work, merge, direct)

    def kept(self, work: Callable[[Iterable[Rows]], Iterable[Item]], share: float) -> "_Held[Item]":
        return _Held(self, in_parallel(lambda part: list(work([part])), self._parts))

    def sliced(self, count: int, together: int) -> AbstractContextManager["_Slices"]:
        self.passes += 1
        dealt = {number: (index, copies) for number, index, copies in sliced(self.in_memory, count)}
        return nullcontext(_Slices(self, dealt))


@dataclass(frozen=True)
class _Slices:
    """Slices of rows in memory. `dealt` has the index and the copies of each, by its number."""

    owner: MemoryBlocks
    dealt: Mapping[int, tuple[Ints, Ints]]

    def of_pass(self, groups: Sequence[Sequence[int]]) -> list["_Slices"]:
        self.owner.passes += 1
        return [
            _Slices(self.owner, {n: self.dealt[n] for n in group if n in self.dealt})
            for group in groups
        ]

    @property
    def partitions(self) -> int:
        return len(self.dealt)

    def reduce(self, work: Work[Rows, Result], merge: Merge[Result], direct: int) -> Result:
        rows = self.owner.in_memory

        def on_slice(dealt: tuple[Ints, Ints]) -> Result | None:
            index, copies = dealt
            parts = tiles(len(index), rows.stored_width, _GATHERED_VALUES)
            return work(rows.take(index[part], copies[part]) for part in parts)

        results = in_parallel(on_slice, list(self.dealt.values()))
        return merge([result for result in results if result is not None])


@dataclass(frozen=True)
class _Held(Generic[Item]):
    """Partitions in memory. A pass over them counts as one of their `owner`."""

    owner: MemoryBlocks
    parts: list[list[Item]]

    @property
    def partitions(self) -> int:
        return len(self.parts)

    def reduce(self, work: Work[Item, Result], merge: Merge[Result], direct: int) -> Result:
        self.owner.passes += 1
        return merge([result for result in in_parallel(work, self.parts) if result is not None])
