"""Rows of features with their weights, copies and content keys, dense or sparse."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from ._types import Floats, Ints, Keys, Matrix

# Values in one temporary array: 1 MB of doubles stays in a core's L2 cache.
TILE_VALUES = 1 << 17

# The marks that rows can have. One row stands for MEMBERS linked input rows, whose weighted squared
# distances to it total SCATTER, and STAYERS of which have the PREVIOUS cluster. UNITS is
# `in_units`'.
_KEYED = LOAD, PIN, PREVIOUS = "load", "pin", "previous"
MEMBERS, SCATTER, STAYERS = "members", "scatter", "stayers"
UNITS = "units"

Marks = Mapping[str, np.ndarray]


def ranks_within(groups: Ints, values: Floats | Ints) -> Ints:
    """Return the rank of each value among those of its group, from 0."""
    order = np.lexsort((values, groups))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def tiles(count: int, width: int, values: int = TILE_VALUES) -> Iterator[slice]:
    """Cut `count` rows of `width` values each into cache-sized runs."""
    step = max(16, values // max(1, width))
    return (slice(first, min(count, first + step)) for first in range(0, count, step))


def mix(keys: Keys) -> Keys:
    """Scramble 64-bit words, so that each input bit reaches every output bit."""
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        keys = (keys ^ (keys >> np.uint64(31))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def salts(count: int) -> Keys:
    """Return the first `count` of a fixed series of odd 64-bit numbers."""
    return mix(np.arange(1, count + 1, dtype=np.uint64)) | np.uint64(1)


def _words(values: Matrix) -> Keys:
    """Return a scrambled word for each value: 0 for both zeros, and alike for float32."""
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> np.uint64(29)
    return bits


def content_keys(values: Matrix, weights: Floats | None, placed: bool, marks: Marks) -> Keys:
    """Hash each row's values, weight and marks, the same whether it is stored dense or sparse.

    Rows of weight zero cost nothing anywhere, so they are interchangeable and share a key, unless
    it still matters where they are `placed`.
    """
    count, width = values.shape
    salt = salts(width + 1 + len(_KEYED))
    if sparse.issparse(values):
        running = np.zeros(values.nnz + 1, np.uint64)
        np.cumsum(_words(values.data) * salt[values.indices], out=running[1:])
        keys = np.diff(running[values.indptr])
    else:
        keys = np.empty(count, np.uint64)
        for part in tiles(count, width):
            keys[part] = _words(values[part]) @ salt[:width]
    if weights is not None:
        keys += (_words(weights) - _words(np.ones(1))) * salt[width]
        if not placed:
            keys[weights == 0] = 1
    for position, name in enumerate(_KEYED, width + 1):
        if name in marks:
            keys += _words(marks[name]) * salt[position]
    return mix(keys + np.uint64(0x2545F4914F6CDD1D))


@dataclass(frozen=True)
class Rows:
    """Row i stands for `copies[i]` identical input rows, each of weight `weights[i]`.

    Copies count toward cluster sizes; weights scale only the cost and the pull on a center.
    """

    values: Matrix
    weights: Floats | None
    copies: Ints
    keys: Keys
    marks: Marks = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        values: Matrix,
        weights: Floats | None = None,
        placed: bool = False,
        marks: Marks | None = None,
    ) -> "Rows":
        keys = content_keys(values, weights, placed, marks or {})
        return cls(values, weights, np.ones(len(keys), np.int64), keys, marks or {})

    @classmethod
    def concat(cls, parts: Sequence["Rows"]) -> "Rows":
        if len(parts) == 1:
            return parts[0]
        if any(part.is_sparse for part in parts):
            values = sparse.vstack([sparse.csr_array(part.values) for part in parts], format="csr")
        else:
            values = np.concatenate([part.values for part in parts])
        weights = [part.weights for part in parts if part.weights is not None]
        return cls(
            values,
            np.concatenate(weights) if weights else None,
            np.concatenate([part.copies for part in parts]),
            np.concatenate([part.keys for part in parts]),
            {name: np.concatenate([part.marks[name] for part in parts]) for name in parts[0].marks},
        )

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    @property
    def total(self) -> int:
        """The flow that these send: the number of input rows, unless they are `in_units`."""
        return int(self.copies.sum())

    @property
    def units(self) -> Ints:
        return self.marks[UNITS] if UNITS in self.marks else np.broadcast_to(1, len(self))

    @property
    def whole_copies(self) -> Ints:
        return self.copies // self.marks[UNITS] if UNITS in self.marks else self.copies

    def in_units(self, unit: float | None) -> "Rows":
        """Cut each row into one copy for every `unit` of its load, with its weight shared out.

        Bounds on load then count copies, and letting those part is the problem's relaxation.
        """
        if unit is None or UNITS in self.marks or LOAD not in self.marks:
            return self
        units = np.rint(self.marks[LOAD] / unit).clip(1, 2**60).astype(np.int64)
        weights = (1 if self.weights is None else self.weights) / units
        marks = {**self.marks, UNITS: units}
        return replace(self, weights=weights, copies=self.copies * units, marks=marks)

    @property
    def is_sparse(self) -> bool:
        return bool(sparse.issparse(self.values))

    @property
    def stored_width(self) -> int:
        """The number of values stored for an average row."""
        return self.values.nnz // max(1, len(self)) + 1 if self.is_sparse else self.width

    @property
    def masses(self) -> Floats:
        """Each row's pull on a center."""
        return self.copies * (1.0 if self.weights is None else self.weights)

    def values_at(self, index: Ints | slice) -> Matrix:
        if self.is_sparse or isinstance(index, slice):
            return self.values[index]
        return self.values.take(index, axis=0)  # Several times faster than fancy indexing.

    def points(self, index: Ints | slice) -> Floats:
        """Return a few rows as a dense float64 array, to serve as centers."""
        chosen = self.values_at(index)
        return np.array(chosen.toarray() if self.is_sparse else chosen, np.float64)

    def take(self, index: Ints | slice, copies: Ints | None = None) -> "Rows":
        return Rows(
            self.values_at(index),
            None if self.weights is None else self.weights[index],
            self.copies[index] if copies is None else copies,
            self.keys[index],
            {name: mark[index] for name, mark in self.marks.items()},
        )

    @property
    def repetitive(self) -> bool:
        """Whether enough rows are duplicates to repay merging them."""
        ordered = np.sort(self.keys)
        return bool((ordered[1:] == ordered[:-1]).sum() > 0.05 * len(self))

    def merged(self) -> tuple["Rows", Ints]:
        """Return the distinct rows in key order, and where each of these rows went."""
        _, first, inverse = np.unique(self.keys, return_index=True, return_inverse=True)
        return self.take(first, np.bincount(inverse, self.copies).astype(np.int64)), inverse

    def thinned(self, rate: float, draws: Floats) -> "Rows":
        """Keep a share `rate` of the copies, rounding by uniform `draws` in [0, 1)."""
        copies = np.floor(self.whole_copies * rate + draws).astype(np.int64) * self.units
        kept = np.flatnonzero(copies)
        return self.take(kept, copies[kept])

    def draws(self, seed: int) -> Floats:
        """Return a uniform number for each row that depends only on its content and `seed`."""
        return (mix(self.keys ^ mix(np.array([seed + 1], np.uint64))) >> np.uint64(11)) * 2.0**-53

    def sums(
        self, index: Ints, clusters: Ints, amounts: Ints, centers: Floats
    ) -> tuple[Floats, Floats]:
        """Total the weight, and the weighted offset from its center, that each cluster gets.

        `amounts[a]` copies of row `index[a]` join `clusters[a]`. Offsets, unlike raw sums, keep
        their precision when the data lies far from the origin. Returns shapes (k,) and (k, d).
        """
        k = len(centers)
        pull = amounts * (1.0 if self.weights is None else self.weights[index])
        totals = np.bincount(clusters, pull, k).astype(np.float64)
        if self.is_sparse:
            members = sparse.csr_array((pull, (clusters, index)), shape=(k, len(self)))
            return totals, (members @ self.values).toarray() - totals[:, None] * centers
        offsets = np.zeros_like(centers)
        for part in tiles(len(index), self.width, max(TILE_VALUES, centers.size)):
            chosen = clusters[part]
            members = sparse.csc_array(
                (pull[part], chosen, np.arange(len(chosen) + 1)), shape=(k, len(chosen))
            )
            offsets += members @ (self.values_at(index[part]) - centers.take(chosen, axis=0))
        return totals, offsets
