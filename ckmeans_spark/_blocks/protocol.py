"""What the algorithms need from a set of rows, wherever it is stored."""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar

from .._rows import Rows

Result = TypeVar("Result")


class Blocks(Protocol):
    rows: int
    """The number of input rows."""

    stored_rows: int
    """The number of rows left once each block has merged its duplicates."""

    stored_width: int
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
