"""Row blocks whose rows are cut into units of load as they are read."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial

from .blocks import DIRECT_SMALL_RESULTS, Blocks, Result
from .rows import Rows


def _on_units(
    work: Callable[[Iterable[Rows]], Result | None], unit: float, blocks: Iterable[Rows]
) -> Result | None:
    return work(block.in_units(unit) for block in blocks)


def _total(blocks: Iterable[Rows]) -> int:
    return sum(block.total for block in blocks)


def _sum(totals: Sequence[int]) -> int:
    return sum(totals)


class UnitBlocks:
    """Blocks whose `rows` count units of load. Their `exact` number, if known, saves a pass."""

    def __init__(self, blocks: Blocks, unit: float, exact: int | None) -> None:
        self._blocks, self._unit = blocks, unit
        self.stored_rows, self.stored_width = blocks.stored_rows, blocks.stored_width
        self.value_bytes, self.partitions, self.passes = blocks.value_bytes, blocks.partitions, 0
        self.rows = self.reduce(_total, _sum, DIRECT_SMALL_RESULTS) if exact is None else exact

    def reduce(
        self,
        work: Callable[[Iterable[Rows]], Result | None],
        merge: Callable[[Sequence[Result]], Result],
        direct: int,
    ) -> Result:
        return self._blocks.reduce(partial(_on_units, work, self._unit), merge, direct)

    def kept(self, work: object, share: float) -> None:
        """Keep nothing, as rounding to whole rows draws on more than those near a boundary."""

    def sliced(self, count: int, together: int) -> AbstractContextManager[None]:
        """Make no slices, as centers are not learned under bounds on loads."""
        return nullcontext()
