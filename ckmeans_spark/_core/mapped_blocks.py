"""Row blocks that a function changes as they are read."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from .blocks import Blocks, Item, Partitioned, Result, Slices
from .rows import Rows


def _on_changed(
    change: Callable[[Rows], Rows], work: Callable[[Iterable[Rows]], Any], blocks: Iterable[Rows]
) -> Any:
    return work(filter(len, map(change, blocks)))


@dataclass(frozen=True)
class _MappedRows:
    source: Partitioned[Rows]
    change: Callable[[Rows], Rows]

    @property
    def partitions(self) -> int:
        return self.source.partitions

    def reduce(
        self,
        work: Callable[[Iterable[Rows]], Result | None],
        merge: Callable[[Sequence[Result]], Result],
        direct: int,
    ) -> Result:
        return self.source.reduce(partial(_on_changed, self.change, work), merge, direct)


@dataclass(frozen=True)
class _MappedSlices:
    source: Slices
    change: Callable[[Rows], Rows]

    def of_pass(self, groups: Sequence[Sequence[int]]) -> list[_MappedRows]:
        return [_MappedRows(rows, self.change) for rows in self.source.of_pass(groups)]


class MappedBlocks:
    """The `source`, with `change` applied to each block, which leaves this many `rows`."""

    in_memory = None

    def __init__(
        self, source: Blocks, change: Callable[[Rows], Rows], rows: int, stored_rows: int
    ) -> None:
        self._source, self._change = source, change
        self.rows, self.stored_rows = rows, stored_rows
        self.stored_width, self.partitions = source.stored_width, source.partitions
        self.value_bytes = source.value_bytes

    @property
    def passes(self) -> int:
        return self._source.passes

    def reduce(
        self,
        work: Callable[[Iterable[Rows]], Result | None],
        merge: Callable[[Sequence[Result]], Result],
        direct: int,
    ) -> Result:
        return _MappedRows(self._source, self._change).reduce(work, merge, direct)

    def kept(
        self, work: Callable[[Iterable[Rows]], Iterable[Item]], share: float
    ) -> Partitioned[Item] | None:
        of_source = share * self.rows / self._source.rows
        return self._source.kept(partial(_on_changed, self._change, work), of_source)

    @contextmanager
    def sliced(self, count: int, together: int) -> Iterator[Slices | None]:
        with self._source.sliced(count, together) as slices:
            yield None if slices is None else _MappedSlices(slices, self._change)
