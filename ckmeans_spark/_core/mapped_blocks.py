"""Row blocks that a function changes as they are read."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from .blocks import DIRECT_SMALL_RESULTS, Blocks, Item, Merge, Partitioned, Result, Slices, Work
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

    def reduce(self, work: Work[Rows, Result], merge: Merge[Result], direct: int) -> Result:
        return self.source.reduce(partial(_on_changed, self.change, work), merge, direct)


@dataclass(frozen=True)
class _MappedSlices:
    source: Slices
    change: Callable[[Rows], Rows]

    def of_pass(self, groups: Sequence[Sequence[int]]) -> list[_MappedRows]:
        return [_MappedRows(rows, self.change) for rows in self.source.of_pass(groups)]


class MappedBlocks:
    """A view of the `source` with `change` applied to each block, which leaves so many `rows`."""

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

    def reduce(self, work: Work[Rows, Result], merge: Merge[Result], direct: int) -> Result:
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


def _total(blocks: Iterable[Rows]) -> int:
    return sum(block.total for block in blocks)


def _sum(totals: Sequence[int]) -> int:
    return sum(totals)


class UnitBlocks(MappedBlocks):
    """A view whose `rows` count units of load. Their `exact` number, if known, saves a pass."""

    def __init__(self, source: Blocks, unit: float, exact: int | None) -> None:
        super().__init__(source, partial(Rows.in_units, unit=unit), exact or 0, source.stored_rows)
        if exact is None:
            self.rows = self.reduce(_total, _sum, DIRECT_SMALL_RESULTS)

    def kept(self, work: object, share: float) -> None:
        """Keep nothing, as rounding to whole rows draws on more than those near a boundary."""

    @contextmanager
    def sliced(self, count: int, together: int) -> Iterator[None]:
        """Make no slices, as centers are not learned under bounds on loads."""
        yield None
