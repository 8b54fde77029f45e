"""The threads of one fit, and how work is shared among them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from threading import Lock
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  Kernels call SciPy's BLAS, which must be loaded to be limited.
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Work is counted in rough steps on one value. A run needs the first amount to repay a thread, and
# work is halved for threads at most three times. Past that, it is cut only to keep each run to
# about the second amount.
_MIN_RUN_WORK = 1 << 18
_MAX_HALVINGS = 3
_MAX_RUN_WORK = 1 << 26

_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


class _SerialBlas:
    """A context that holds BLAS to one thread, as each of our threads has its own tile.

    The limit is process-wide and fits may overlap, so only the last to leave restores it.
    """

    def __init__(self) -> None:
        self._lock = Lock()
        self._users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _libraries().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_serial_blas = _SerialBlas()


@contextmanager
def threads(count: int | None = None) -> Iterator[None]:
    """Let `in_parallel` use `count` threads. None is all cores, -2 all but one, and so on."""
    count = count or -1
    count = max(1, cpu_count() + 1 + count) if count < 0 else count
    with _serial_blas, ThreadPoolExecutor(max(1, count - 1)) as pool:
        token = _pool.set((pool, count))
        try:
            yield
        finally:
            _pool.reset(token)


def runs(count: int, work_each: int) -> list[slice]:
    """Cut `count` items into equal runs for `in_parallel`, none too short to repay a thread.

    The cuts do not depend on the number of threads, so sums over the runs do not either.
    """
    work = count * work_each
    halvings = max(0, (work // _MIN_RUN_WORK).bit_length() - 1)
    pieces = max(2 ** min(halvings, _MAX_HALVINGS), work // _MAX_RUN_WORK)
    return [slice(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]


def in_parallel(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return `work` of each item, in order. Calls nested inside `work` run serially."""
    pool, count = _pool.get() or (None, 1)
    if pool is None or min(count, len(items)) < 2:
        return [work(item) for item in items]
    results: dict[int, Result] = {}
    waiting = list(enumerate(items))[::-1]

    def drain() -> None:
        while True:
            try:
                position, item = waiting.pop()
            except IndexError:
                return
            results[position] = work(item)

    helpers = [pool.submit(drain) for _ in range(min(count, len(items)) - 1)]
    token = _pool.set(None)
    try:
        drain()
    finally:
        waiting.clear()
        _pool.reset(token)
    for helper in helpers:
        helper.result()
    return [results[position] for position in range(len(items))]
