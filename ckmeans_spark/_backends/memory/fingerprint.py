"""The fingerprint of rows in memory, equal to the one that Spark gives the same rows.

Models and checkpoints recognize their rows by it, so either backend must find the same number.
Spark's `xxhash64` hashes one value after another with XXH64, each with the hash so far as its
seed, and skips nulls. `spark.columns.selected` says which values, and in what order.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from xxhash import xxh64_intdigest

from ..._core.threads import in_parallel, runs
from ..._core.types import Floats, Ints, Keys, Matrix
from ..._jit.decorators import inlined, kernel

_SPARK_SEED = 42
# A fingerprint sums 28 bits of each row's hash, so that 2^35 rows fit a 64-bit integer.
_KEPT_BITS = np.uint64(2**28 - 1)
_ROWS_IN_TURN = 6
_DENSE = -1  # The size that marks a dense row.
_NEGATIVE_ZERO_32, _NEGATIVE_ZERO_64 = np.uint32(1 << 31), np.uint64(1 << 63)
# The five primes of XXH64.
_P1, _P2, _P3, _P4, _P5 = np.array(
    [
        0x9E3779B185EBCA87,
        0xC2B2AE3D27D4EB4F,
        0x165667B19E3779F9,
        0x85EBCA77C2B2AE63,
        0x27D4EB2F165667C5,
    ],
    np.uint64,
)


@inlined
def _rotated(word: Any, bits: int) -> Any:
    return word << np.uint64(bits) | word >> np.uint64(64 - bits)


@inlined
def _hashed(state: Any, words: Any, at: int) -> Any:
    """Return the hash of `words[at]`, of 4 or 8 bytes, with `state` as its seed."""
    word, state = np.uint64(words[at]), state + _P5 + np.uint64(words.itemsize)
    if words.itemsize == 8:
        word *= np.uint64(word != _NEGATIVE_ZERO_64)
        state = _rotated(state ^ _rotated(word * _P2, 31) * _P1, 27) * _P1 + _P4
    else:
        word *= np.uint64(word != _NEGATIVE_ZERO_32)
        state = _rotated(state ^ word * _P1, 23) * _P2 + _P3
    state = (state ^ state >> np.uint64(33)) * _P2
    state = (state ^ state >> np.uint64(29)) * _P3
    return state ^ state >> np.uint64(32)


@kernel
def _hash_runs(words: Any, starts: Ints, hashes: Keys) -> None:
    """Feed `words[starts[i]:starts[i + 1]]` to `hashes[i]`.

    Each step waits for the one before it, so a few rows take turns to keep the CPU busy.
    """
    for first in range(0, len(hashes), _ROWS_IN_TURN):
        last, longest = min(len(hashes), first + _ROWS_IN_TURN), 0
        for row in range(first, last):
            longest = max(longest, starts[row + 1] - starts[row])
        for place in range(longest):
            for row in range(first, last):
                at = starts[row] + place
                if at < starts[row + 1]:
                    hashes[row] = _hashed(hashes[row], words, at)


def _feed(hashes: Keys, values: np.ndarray, starts: Ints | None = None) -> None:
    """Feed each row its run of `values`, or else one value."""
    words = np.ascontiguousarray(values).ravel().view(f"u{values.itemsize}")
    words.flags.writeable = False  # One compiled version then serves arrays of both kinds.
    starts = np.arange(len(hashes) + 1) if starts is None else starts.astype(np.int64)
    in_parallel(
        lambda run: _hash_runs(words, starts[run.start :], hashes[run]),
        runs(len(hashes), len(words) // max(1, len(hashes))),
    )


def _feed_text(hashes: Keys, texts: Sequence[Any] | np.ndarray) -> None:
    import pandas as pd  # Only links need it.

    known = np.flatnonzero(~pd.isna(np.asarray(texts, object)))
    pairs = zip(known.tolist(), hashes[known].tolist(), strict=True)
    hashes[known] = [xxh64_intdigest(str(texts[at]).encode(), seed) for at, seed in pairs]


def _row_hashes(values: Matrix, numbers: Sequence[Floats]) -> Keys:
    rows, width = values.shape
    hashes = np.full(rows, _SPARK_SEED, np.uint64)
    if sparse.issparse(values):
        _feed(hashes, values.data.astype(np.float64), values.indptr)
        _feed(hashes, values.indices.astype(np.int32), values.indptr)
    else:
        _feed(hashes, values, np.arange(rows + 1) * width)
    _feed(hashes, np.full(rows, width if sparse.issparse(values) else _DENSE, np.int32))
    for column in numbers:
        known = ~np.isnan(column)
        _feed(hashes, column[known], np.append(0, np.cumsum(known)))
    return hashes


def fingerprint_of(
    values: Matrix, numbers: Sequence[Floats], links: tuple[Ints, list[Any]] | None
) -> tuple[int, int]:
    """Return the count of the rows, or of their `links`, and a digest that ignores their order.

    `numbers` are the weights and the constraints' columns, with NaN for null. `links` is the result
    of `coded_links`.
    """
    hashes = _row_hashes(values, numbers)
    if links is not None:
        codes, names = links
        sums = np.zeros(codes.max(initial=-1) + 1, np.uint64)
        np.add.at(sums, codes, hashes & _KEPT_BITS)
        hashes = np.full(len(sums), _SPARK_SEED, np.uint64)
        _feed(hashes, sums)
        _feed_text(hashes[: len(names)], names)
    return len(hashes), int((hashes & _KEPT_BITS).sum())
