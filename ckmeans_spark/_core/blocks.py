"""Blocks: a set of rows that can be passed over, wherever it is stored."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from functools import partial, reduce
from typing import Any, Protocol, TypeVar

from .rows import Rows

Result = TypeVar("Result")
Item = TypeVar("Item")
Item_co = TypeVar("Item_co", covariant=True)
# The two halves of a pass: the work on one partition's items, and the merge of such results.
Work = Callable[[Iterable[Item]], Result | None]
Merge = Callable[[Sequence[Result]], Result]

# The most results of a pass that go straight to the driver, if each is as large as the centers,
# and if each is small. More than that are first merged where they are.
DIRECT_RESULTS = 8
DIRECT_SMALL_RESULTS = 64


class Partitioned(Protocol[Item_co]):
    """Items in partitions. A pass reads them all once."""

    @property
    def partitions(self) -> int: ...

    def reduce(self, work: Work[Item_co, Result], merge: Merge[Result], direct: int) -> Result:
        """Run `work` on each partition's items and `merge` the results that are not None.

        At most `direct` results reach the driver; more are first merged where they are.
        """


class Slices(Protocol):
    """Rows that were dealt into slices by their content. Reading one reads none of the others."""

    def of_pass(self, groups: Sequence[Sequence[int]]) -> Sequence[Partitioned[Rows]]:
        """Return the rows in each group of slices. Reading them all counts as one pass."""


class Blocks(Partitioned[Rows], Protocol):
    """Rows in partitions, each a run of blocks."""

    rows: int
    """The number of input rows."""
    stored_rows: int
    """The number of rows left once each block has merged its duplicates."""
    stored_width: int
    """The number of values stored for an average row."""
    value_bytes: int | None
    """The size of a value of dense rows, which is 4 or 8. None if any are sparse."""

    @property
    def passes(self) -> int:
        """How many times the rows, or what was `kept` of them, have been read."""

    def kept(
        self, work: Callable[[Iterable[Rows]], Iterable[Item]], share: float
    ) -> Partitioned[Item] | None:
        """Keep what `work` makes of each partition, in place of what was kept before.

        That is about this `share` of the rows. Return None where nothing can be kept.
        """

    def sliced(self, count: int, together: int) -> AbstractContextManager[Slices | None]:
        """Deal the rows into `count` slices, which will be read so many `together`.

        That takes a pass. The context gives None where nothing can be kept.
        """


class Summable(Protocol):
    """A figure of some rows, which can be joined with that of other rows."""

    def plus(self, other: Any) -> Any: ...


Measured = TypeVar("Measured", bound=Summable)


def summed(parts: Iterable[Measured]) -> Measured:
    return reduce(lambda one, other: one.plus(other), parts)


def measured(measure: Callable[[Rows], Measured], blocks: Iterable[Rows]) -> Measured | None:
    """Sum what `measure` finds in each block, or return None if there are no rows."""
    total = None
    for block in filter(len, blocks):
        part = measure(block)
        total = part if total is None else total.plus(part)
    return total


def measure_all(blocks: Blocks, measure: Callable[[Rows], Measured]) -> Measured:
    """Run a pass that sums what `measure` finds in each block."""
    return blocks.reduce(partial(measured, measure), summed, DIRECT_RESULTS)
