"""Row blocks that a function changes as they are read."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from .blocks import Blocks, Item, Partitioned, Result
from .rows import Rows


def _on_changed(
    change: Callable[[Rows], Rows], work: Callable[[Iterable[Rows]], Any], blocks: Iterable[Rows]
) -> Any:
    return work(filter(len, map(change, blocks)))


class MappedBlocks:
    """The `source`, with `change` applied to each block, which leaves this many `rows`."""

    in_memory = None

    def __init__(
        self, source: Blocks, change: Callable[[Rows], Rows], rows: int, stored_rows: int
    ) -> None:
        self._source, self._change = source, change
        self.rows, self.stored_rows = rows, stored_rows
        self.stored_width, self.partitions = source.stored_width, source.partitions

    @property
    def passes(self) -> int:
        return self._source.passes

    def reduce(
        self,
        work: Callable[[Iterable[Rows]], Result | None],
        merge: Callable[[Sequence[Result]], Result],
        direct: int,
    ) -> Result:
        return self._source.reduce(partial(_on_changed, self._change, work), merge, direct)

    def kept(
        self, work: Callable[[Iterable[Rows]], Iterable[Item]], share: float
    ) -> Partitioned[Item] | None:
        of_source = share * self.rows / self._source.rows
        return self._source.kept(partial(_on_changed, self._change, work), of_source)
