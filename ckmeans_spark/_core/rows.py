"""Rows of features with their weights, copies and content keys, dense or sparse."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from .arrays import TILE_VALUES, is_sparse, tiles
from .keys import content_keys, mix
from .types import Floats, Ints, Keys, Mask, Matrix

# The constraint column that the bounds count in place of rows, and the units that it is cut into.
LOAD, UNITS = "load", "units"
# The column of the values whose rows stay apart. Blocks and samples hold all of a value or none.
# If there are several such columns, the name of each starts with this, and the driver holds all.
APART = "apart"
# The column with the number of input rows that a link stands for.
MEMBERS = "members"
# Under some rules, a link keeps the points of its rows, and how far they lie from it at most.
POINTS, SPREAD = "points", "spread"
ConstraintColumns = Mapping[str, np.ndarray]

# The most units of one row, which keeps their count within int64.
_MAX_UNITS = 2**60
# Merging identical rows pays once this share of them are duplicates. A tuning value.
_DUPLICATES_TO_MERGE = 0.05


@dataclass(frozen=True)
class Rows:
    """A set of n rows, as the engine sees them.

    Row i has the features `values[i]`, dense or CSR, and stands for `copies[i]` identical input
    rows, each of weight `weights[i]`. Copies count toward cluster sizes; weights scale only the
    cost and the pull on a center. `keys` are hashes of the rows' content, and `columns` are the
    constraint columns by name. `values` has shape (n, d), and all other arrays (n,).
    """

    values: Matrix
    weights: Floats | None
    copies: Ints
    keys: Keys
    columns: ConstraintColumns = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        values: Matrix,
        weights: Floats | None = None,
        columns: ConstraintColumns | None = None,
    ) -> "Rows":
        keys = content_keys(values, weights, columns or {})
        return cls(values, weights, np.ones(len(keys), np.int64), keys, columns or {})

    @classmethod
    def concat(cls, parts: Sequence["Rows"]) -> "Rows":
        if len(parts) == 1:
            return parts[0]
        if any(part.is_sparse for part in parts):
            values = scipy.sparse.vstack(
                [scipy.sparse.csr_array(part.values) for part in parts], format="csr"
            )
        else:
            values = np.concatenate([part.values for part in parts])
        weights = [part.weights for part in parts if part.weights is not None]
        return cls(
            values,
            np.concatenate(weights) if weights else None,
            np.concatenate([part.copies for part in parts]),
            np.concatenate([part.keys for part in parts]),
            {
                name: np.concatenate([part.columns[name] for part in parts])
                for name in parts[0].columns
            },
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
        """How many copies make one whole row, which is 1 unless these are `in_units`."""
        return self.columns[UNITS] if UNITS in self.columns else np.broadcast_to(1, len(self))

    def units_at(self, index: Ints | slice) -> Ints | int:
        return self.columns[UNITS][index] if UNITS in self.columns else 1

    @property
    def whole_copies(self) -> Ints:
        """How many input rows each row stands for."""
        return self.copies // self.columns[UNITS] if UNITS in self.columns else self.copies

    def in_units(self, unit: float | None) -> "Rows":
        """Cut each row into one copy for every `unit` of its load, with its weight shared out.

        Bounds on load then count copies, and letting those part is the problem's relaxation.
        """
        if unit is None or UNITS in self.columns or LOAD not in self.columns:
            return self
        units = np.rint(self.columns[LOAD] / unit).clip(1, _MAX_UNITS).astype(np.int64)
        weights = (1 if self.weights is None else self.weights) / units
        columns = {**self.columns, UNITS: units}
        return replace(self, weights=weights, copies=self.copies * units, columns=columns)

    def whole(self) -> "Rows":
        """Undo `in_units`."""
        if UNITS not in self.columns or self.weights is None:
            return self
        columns = {name: own for name, own in self.columns.items() if name != UNITS}
        weights = self.weights * self.units
        return replace(self, weights=weights, copies=self.whole_copies, columns=columns)

    @property
    def is_sparse(self) -> bool:
        return is_sparse(self.values)

    @property
    def stored_width(self) -> int:
        """The number of values stored for an average row."""
        return self.values.nnz // max(1, len(self)) + 1 if self.is_sparse else self.width

    @property
    def value_bytes(self) -> int | None:
        """The size of one value, or None if the rows are sparse."""
        return None if self.is_sparse else int(self.values.itemsize)

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take."""
        values = self.values
        arrays = [values.data, values.indices, values.indptr] if self.is_sparse else [values]
        arrays += [self.weights, self.copies, self.keys, *self.columns.values()]
        return sum(array.nbytes for array in arrays if array is not None)

    @property
    def masses(self) -> Floats:
        """Each row's pull on a center."""
        return self.copies * (1.0 if self.weights is None else self.weights)

    @property
    def weightless(self) -> Mask:
        """Flag the rows of weight 0."""
        return np.zeros(len(self), bool) if self.weights is None else self.weights == 0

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
            {name: column[index] for name, column in self.columns.items()},
        )

    def one_by_one(self) -> "Rows":
        """Return a row for each copy."""
        return self.take(
            np.repeat(np.arange(len(self)), self.copies), np.ones(self.total, np.int64)
        )

    @property
    def values_kept_whole(self) -> Ints | None:
        """Each row's code in the column `APART`, or -1. None for links, which have several."""
        values = self.columns.get(APART)
        return None if values is None or values.dtype == object else values

    @property
    def repetitive(self) -> bool:
        """Whether enough rows are duplicates to repay merging them."""
        ordered = np.sort(self.keys)
        return bool((ordered[1:] == ordered[:-1]).sum() > _DUPLICATES_TO_MERGE * len(self))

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
        salt = mix(np.array([seed + 1], np.uint64))
        keys, values = self.keys, self.values_kept_whole
        if values is not None:
            keys = np.where(values < 0, keys, mix(values.astype(np.uint64)))
        top_53_bits = mix(keys ^ salt) >> np.uint64(11)
        return top_53_bits * 2.0**-53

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
            members = scipy.sparse.csr_array((pull, (clusters, index)), shape=(k, len(self)))
            return totals, (members @ self.values).toarray() - totals[:, None] * centers
        offsets = np.zeros_like(centers)
        for part in tiles(len(index), self.width, max(TILE_VALUES, centers.size)):
            chosen = clusters[part]
            members = scipy.sparse.csc_array(
                (pull[part], chosen, np.arange(len(chosen) + 1)), shape=(k, len(chosen))
            )
            offsets += members @ (self.values_at(index[part]) - centers.take(chosen, axis=0))
        return totals, offsets


def linked_points(rows: Rows, links: Ints) -> tuple[Ints, Floats]:
    """Return the `POINTS` of some links in one matrix, after the place in `links` of each."""
    each = rows.columns[POINTS][links]
    owners = np.repeat(np.arange(len(each)), [len(points) for points in each])
    return owners, np.vstack([np.empty((0, rows.width)), *each])
