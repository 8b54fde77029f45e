"""Blocks: a set of rows that can be passed over, wherever it is stored."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any, Protocol, TypeVar

from .rows import Rows

Result = TypeVar("Result")

# The most results of a pass that go straight to the driver, if each is as large as the centers,
# and if each is small. More than that are first merged where they are.
DIRECT_RESULTS = 8
DIRECT_SMALL_RESULTS = 64


class Blocks(Protocol):
    """Rows in partitions, each a run of blocks. A pass reads them all once."""

    rows: int
    """The number of input rows."""
    stored_rows: int
    """The number of rows left once each block has merged its duplicates."""
    stored_width: int
    """The number of values stored for an average row."""
    partitions: int
    passes: int
    """How many times the rows have been read."""

    def reduce(
        self,
        work: Callable[[Iterable[Rows]], Result | None],
        merge: Callable[[Sequence[Result]], Result],
        direct: int,
    ) -> Result:
        """Run `work` on each partition's blocks and `merge` the results that are not None.

        At most `direct` results reach the driver; more are first merged where they are.
        """


class Summable(Protocol):
    """A figure of some rows, which can be joined with that of other rows."""

    def plus(self, other: Any) -> Any: ...


Measured = TypeVar("Measured", bound=Summable)


def summed(parts: Sequence[Measured]) -> Measured:
    return reduce(lambda one, other: one.plus(other), parts)


def _measured(measure: Callable[[Rows], Measured], blocks: Iterable[Rows]) -> Measured | None:
    total = None
    for block in filter(len, blocks):
        part = measure(block)
        total = part if total is None else total.plus(part)
    return total


def measure_all(blocks: Blocks, measure: Callable[[Rows], Measured]) -> Measured:
    """Run a pass that sums what `measure` finds in each block."""
    return blocks.reduce(partial(_measured, measure), summed, DIRECT_RESULTS)
