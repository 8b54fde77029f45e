"""Keep Arrow batches for several passes, and work on them with a few threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile
from typing import IO, TypeVar

import pyarrow as pa

Given = TypeVar("Given")
Made = TypeVar("Made")

# More than this goes to a temporary file, which leaves the memory to the fit.
_KEPT_IN_MEMORY = 32 << 20
_MOST_THREADS = 8  # Each holds a batch or two, and one thread feeds them all.


@dataclass(frozen=True)
class Stored:
    """A batch in a spool."""

    spool: IO[bytes]
    start: int
    size: int
    schema: pa.Schema

    def load(self) -> pa.RecordBatch:
        self.spool.seek(self.start)
        return pa.ipc.read_record_batch(pa.py_buffer(self.spool.read(self.size)), self.schema)


class Spool:
    """Storage for batches, which lasts as long as `stack`. Only one thread may use it."""

    def __init__(self, stack: ExitStack) -> None:
        self._file = stack.enter_context(SpooledTemporaryFile(_KEPT_IN_MEMORY))  # noqa: SIM115
        self._size = 0

    def store(self, batch: pa.RecordBatch) -> Stored:
        content, start = batch.serialize(), self._size
        self._file.seek(start)
        self._file.write(content)
        self._size += content.size
        return Stored(self._file, start, content.size, batch.schema)


def streamed(work: Callable[[Given], Made], items: Iterable[Given]) -> Iterator[Made]:
    """Map in order, on several threads, and take no more items than keep those busy."""
    count = min(pa.cpu_count(), _MOST_THREADS)
    with ThreadPoolExecutor(count) as pool:
        pending: deque[Future[Made]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
