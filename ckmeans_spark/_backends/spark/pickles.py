"""Run a function of objects on a partition of their pickles. Runs on executors."""

import pickle
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from .workers import spare_modules_from_collection


def mapped(
    work: Callable[[Iterable[Any]], Iterable[Any]], items: Iterable[bytes]
) -> Iterator[bytes]:
    return (pickle.dumps(result, protocol=5) for result in work(map(pickle.loads, items)))


def dealt(
    work: Callable[[Iterable[Any]], Iterable[tuple[int, Any]]], spread: int, items: Iterable[bytes]
) -> Iterator[tuple[int, bytes]]:
    """Yield each numbered result of `work`, for one of the `spread` parts that its number has."""
    for number, result in work(map(pickle.loads, items)):
        payload = pickle.dumps(result, protocol=5)
        yield number * spread + zlib.crc32(payload) % spread, payload


def reduced(work: Callable[[Iterable[Any]], Any], items: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the one result of `work`, unless that is None."""
    result = work(map(pickle.loads, items))
    spare_modules_from_collection()
    if result is not None:
        yield pickle.dumps(result, protocol=5)


def merged(merge: Callable[[Sequence[Any]], Any], items: Iterable[bytes]) -> Iterator[bytes]:
    """Merge earlier results, if this partition got any."""
    return reduced(lambda results: merge(parts) if (parts := list(results)) else None, items)
