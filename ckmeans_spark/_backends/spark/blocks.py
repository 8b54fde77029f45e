"""Row blocks cached on Spark's executors."""

import logging
import math
import pickle
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Generic

from pyspark.sql import DataFrame

from ..._core.blocks import DIRECT_SMALL_RESULTS, Item, Result
from ..._core.progress import current_stage, report
from ..._core.rows import Rows
from ..._core.slicing import slices_of
from ..arrow import Decoder
from .abilities import described
from .executors import FOR_PASSES, check_packages, explain_missing_package
from .packing import PartitionStatistics, joined_statistics, pack
from .pickles import dealt, mapped, merged, reduced
from .tasks import tasks_for
from .transport import Cache, Transport

log = logging.getLogger(__name__)

# How many results one task merges, at each level of the tree. A tuning value.
_FAN_IN = 16


class SparkBlocks:
    """`Blocks` on Spark: rows read and checked once, and cached until the `with` block ends.

    Raises `RowError`, with the row's position in the DataFrame, for the first bad row.
    """

    in_memory = None

    def __init__(self, columns: DataFrame, decoder: Decoder) -> None:
        self.session = columns.sparkSession
        check_packages(self.session, FOR_PASSES)
        report("reading")
        self._cache = Cache(columns, partial(pack, decoder))
        try:
            with described(self.session, "reading, pass 1"):
                statistics = self._statistics()
            if statistics.error is not None:
                raise statistics.error
        except BaseException as error:
            self._cache.release()
            explain_missing_package(error, FOR_PASSES)
            raise
        self.rows, self.width = statistics.rows, statistics.width or 0
        self._values = statistics.stored_values
        self.stored_rows = statistics.stored_rows
        self.stored_width = max(1, self._values // max(1, self.stored_rows))
        sizes = statistics.value_bytes
        self.value_bytes = next(iter(sizes)) if len(sizes) == 1 else None
        self.fingerprint = self.rows, statistics.digest
        self.has_weight = statistics.has_weight
        self.has_weightless = statistics.has_weightless
        self.passes = 1
        self._packed_partitions = statistics.partitions
        self._kept: Transport | None = None
        self._cores = self._cache.cores or statistics.partitions
        self._blocks, self.partitions = self._in_tasks(self._values)

    def _statistics(self) -> PartitionStatistics:
        """Read the rows. Unless the partitions are known to be few, an executor sums them up."""
        records, partitions = self._cache.select(statistics=True), self._cache.partitions
        if partitions is None or partitions > DIRECT_SMALL_RESULTS:
            records = records.regroup(1).map(partial(merged, joined_statistics))
        return joined_statistics([pickle.loads(item) for item in records.collect()])

    def use_new_executors(self) -> None:
        """Cut later passes into more tasks, if executors have come since the last one."""
        cores = self._cache.cores or 0
        if cores > self._cores:
            self._cores = cores
            self._blocks, self.partitions = self._in_tasks(self._values)

    def _in_tasks(self, values: int) -> tuple[Transport, int]:
        """Return the blocks in as many partitions as suit this many values, and that number."""
        packed = self._packed_partitions
        wanted = tasks_for(self._cores, values, values)
        coalesced = wanted if wanted < packed else None
        return self._cache.select(False, coalesced), max(1, min(packed, wanted))

    def __enter__(self) -> "SparkBlocks":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._kept is not None:
            self._kept.release()
        self._cache.release()

    def reduce(
        self,
        work: Callable[[Iterable[Rows]], Result | None],
        merge: Callable[[Sequence[Result]], Result],
        direct: int,
    ) -> Result:
        return _Pickles[Rows](self, self._blocks, self.partitions).reduce(work, merge, direct)

    def kept(
        self, work: Callable[[Iterable[Rows]], Iterable[Item]], share: float
    ) -> "_Pickles[Item] | None":
        if not self._cache.is_held:
            return None
        if self._kept is not None:
            self._kept.release()
        blocks, partitions = self._in_tasks(int(share * self._values))
        self._kept = blocks.held(partial(mapped, work))
        return _Pickles(self, self._kept, partitions)

    @contextmanager
    def sliced(self, count: int, together: int) -> Iterator["_Slices | None"]:
        if not self._cache.is_held:
            yield None
            return
        values = self._values * together // count
        # One task a core is enough for a step, as its slices are all of one size.
        tasks = tasks_for(((self._cache.cores or self.partitions) + 1) // 2, values, values)
        spread = math.ceil(tasks / together)
        parts = self._blocks.dealt(
            partial(dealt, partial(slices_of, count), spread), count * spread
        )
        self.passes += 1
        try:
            yield _Slices(self, parts, spread, tasks)
        finally:
            parts.release()


@dataclass(frozen=True)
class _Slices:
    """The `owner`'s rows, with `spread` of the `parts` for each slice. A step takes `tasks`."""

    owner: SparkBlocks
    parts: Transport
    spread: int
    tasks: int

    def of_pass(self, groups: Sequence[Sequence[int]]) -> list["_Pickles[Rows]"]:
        self.owner.passes += 1
        steps = []
        for group in groups:
            parts = [n * self.spread + part for n in group for part in range(self.spread)]
            items = self.parts.only(parts, self.tasks)
            steps.append(_Pickles[Rows](self.owner, items, self.tasks, is_whole=False))
        return steps


@dataclass(frozen=True)
class _Pickles(Generic[Item]):
    """Pickled items on the executors. If `is_whole`, reading them is a pass of their `owner`."""

    owner: SparkBlocks
    items: Transport
    partitions: int
    is_whole: bool = True

    def reduce(
        self,
        work: Callable[[Iterable[Item]], Result | None],
        merge: Callable[[Sequence[Result]], Result],
        direct: int,
    ) -> Result:
        """Run one pass. Executors merge its results in a tree until at most `direct` are left."""
        self.owner.passes += self.is_whole
        began = time.perf_counter()
        results = self.items.map(partial(reduced, work))
        count = self.partitions
        while count > direct:
            count = math.ceil(count / _FAN_IN)
            results = results.regroup(count).map(partial(merged, merge))
        number, stage = self.owner.passes, current_stage()
        with described(self.owner.session, f"{stage}, pass {number}"):
            collected = results.collect()
        size = sum(map(len, collected))
        seconds = time.perf_counter() - began
        details = {"stage": stage, "tasks": self.partitions}
        log.debug("Pass %d took %.2f s and brought %d bytes.", number, seconds, size, extra=details)
        self.owner.use_new_executors()
        return merge([pickle.loads(item) for item in collected])
