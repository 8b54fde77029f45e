"""A row's key: a 64-bit hash of its input values, which serves as its id."""

import zlib
from collections.abc import Mapping

import numpy as np

from .arrays import is_sparse, tiles
from .types import Floats, Keys, Matrix

# These take the salts that follow the features' and the weight's. Ties, and so released results,
# depend on that. Any other column takes a salt from its name.
_FIRST_COLUMNS = ("load", "pin", "previous")

# Stored results depend on these numbers and on the shifts below, so none may change.
# The multipliers of SplitMix64's finalizer.
_MIX_FACTORS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
# 2^64 over the golden ratio.
_GOLDEN = 0x9E3779B97F4A7C15
# `mix` leaves 0 as it is. This offset gives a row of zeros a key like any other.
_OFFSET = 0x2545F4914F6CDD1D


def mix(keys: Keys) -> Keys:
    """Scramble 64-bit words, so that each input bit reaches every output bit."""
    for factor in _MIX_FACTORS:
        keys = (keys ^ (keys >> np.uint64(31))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def salts(count: int) -> Keys:
    """Return the first `count` of a fixed series of odd 64-bit numbers."""
    return mix(np.arange(1, count + 1, dtype=np.uint64)) | np.uint64(1)


def _words(values: Matrix) -> Keys:
    """Return a scrambled word for each value: 0 for both zeros, and alike for float32."""
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    bits *= np.uint64(_GOLDEN)
    bits ^= bits >> np.uint64(29)
    return bits


def _column_salt(name: str, first_salts: Keys) -> np.uint64:
    if name in _FIRST_COLUMNS:
        return np.uint64(first_salts[_FIRST_COLUMNS.index(name)])
    checksum = np.array([zlib.crc32(name.encode())], np.uint64)
    return np.uint64(mix(checksum)[0]) | np.uint64(1)


def content_keys(values: Matrix, weights: Floats | None, columns: Mapping[str, np.ndarray]) -> Keys:
    """Hash each row's values, weight and columns, the same whether it is stored dense or sparse."""
    count, width = values.shape
    salt = salts(width + 1)
    if is_sparse(values):
        running = np.zeros(values.nnz + 1, np.uint64)
        np.cumsum(_words(values.data) * salt[values.indices], out=running[1:])
        keys = np.diff(running[values.indptr])
    else:
        keys = np.empty(count, np.uint64)
        for part in tiles(count, width):
            keys[part] = _words(values[part]) @ salt[:width]
    if weights is not None:
        keys += (_words(weights) - _words(np.ones(1))) * salt[width]
    return _with_columns(keys, width, columns)


def pooled_keys(count: int, width: int, columns: Mapping[str, np.ndarray]) -> Keys:
    """Hash only the columns of rows that have `width` features, as if all lay in one place."""
    return _with_columns(np.ones(count, np.uint64), width, columns)


def _with_columns(keys: Keys, width: int, columns: Mapping[str, np.ndarray]) -> Keys:
    first_salts = salts(width + 1 + len(_FIRST_COLUMNS))[width + 1 :]
    for name, column in columns.items():
        keys += _words(column) * _column_salt(name, first_salts)
    return mix(keys + np.uint64(_OFFSET))
