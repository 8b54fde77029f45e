"""Rescaled features, as a metric: centers then stay in the original units everywhere else."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from .._core.arrays import is_sparse
from .._core.blocks import Blocks, measure_all
from .._core.errors import InputError
from .._core.rows import Rows
from .._core.types import Floats, Matrix
from .squared import Metric

# Whitening takes a dense square matrix from every task: 32 MB at this width.
_MAX_WHITENED = 2000
# An axis of the correlations with less variance than this is rounding, and is not stretched.
_LEAST_VARIANCE = 1e-10
# The last digits of a factor depend on the partitioning, and would change how ties fall. So only
# this many bits are kept.
_FACTOR_BITS = 40


@dataclass(frozen=True, eq=False)
class Scaled(Metric):
    """Euclidean distance after `x * factor`, or after `(x - shift) @ factor` for a matrix.

    Distances ignore a shift, so dividing by a spread needs none and keeps sparse rows sparse.
    """

    kind: str
    shift: Floats
    factor: Floats

    def check_width(self, width: int) -> None:
        if width != len(self.shift):
            raise InputError(
                f"The scaling was fitted on {len(self.shift)} features, but the rows have {width}. "
                "Give the same features, in the same order."
            )

    def embed(self, values: Matrix) -> Matrix:
        if self.factor.ndim == 2:
            offsets = (values.toarray() if is_sparse(values) else values) - self.shift
            # Unlike BLAS, einsum gives a row the same bits in any batch.
            return np.einsum("ij,jk->ik", offsets, self.factor)
        if is_sparse(values):
            data = values.data * self.factor[values.indices]
            return scipy.sparse.csr_array((data, values.indices, values.indptr), shape=values.shape)
        return values * self.factor

    def restore(self, centers: Floats) -> Floats:
        if self.factor.ndim == 2:
            return np.asarray(np.linalg.solve(self.factor.T, centers.T).T + self.shift)
        return centers / self.factor

    def to_json(self) -> dict[str, Any]:
        return {"kind": self.kind, "shift": self.shift.tolist(), "factor": self.factor.tolist()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Scaled":
        return cls(
            stored["kind"], np.array(stored["shift"], float), np.array(stored["factor"], float)
        )


@dataclass(frozen=True)
class _Moments:
    """The count, mean, scatter and range of each feature over some rows.

    `scatter` sums squared deviations, or their outer products where it is a matrix.
    """

    count: int
    mean: Floats
    scatter: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, rows: Rows, full: bool) -> "_Moments":
        values, copies = rows.values.astype(np.float64), rows.copies.astype(np.float64)
        mean = copies @ values / rows.total
        if rows.is_sparse and not full:
            scatter = (copies @ values.power(2) - rows.total * mean**2).clip(0)
            low, high = (extreme(axis=0).toarray().ravel() for extreme in (values.min, values.max))
            return cls(rows.total, mean, scatter, low, high)
        values = rows.points(slice(None))
        offsets = values - mean
        scatter = (offsets.T * copies) @ offsets if full else copies @ offsets**2
        return cls(rows.total, mean, scatter, values.min(axis=0), values.max(axis=0))

    def plus(self, other: "_Moments") -> "_Moments":
        count = self.count + other.count
        step = other.mean - self.mean
        between = np.outer(step, step) if self.scatter.ndim == 2 else step**2
        return _Moments(
            count,
            self.mean + step * (other.count / count),
            self.scatter + other.scatter + between * (self.count * other.count / count),
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
        )


def fit_scaling(blocks: Blocks, width: int, kind: str) -> Scaled:
    """Measure the features in one pass. A constant one keeps its units, and so adds nothing."""
    if kind == "whiten" and width > _MAX_WHITENED:
        raise InputError(
            f"Whitening {width:,} features takes a dense square matrix; the limit is "
            f"{_MAX_WHITENED:,}. Use the standard scaling instead."
        )
    moments = measure_all(blocks, partial(_Moments.of, full=kind == "whiten"))
    covariance = moments.scatter / moments.count
    spread = moments.high - moments.low
    varies = spread > 0
    if kind != "minmax":
        spread = np.sqrt(np.diag(covariance) if kind == "whiten" else covariance)
    factor = 1 / np.where(varies & (spread > 0), spread, 1)
    if kind == "whiten":
        standardizing = np.where(varies, factor, 0)
        variances, axes = np.linalg.eigh(covariance * np.outer(standardizing, standardizing))
        stretch = 1 / np.sqrt(np.where(variances > _LEAST_VARIANCE, variances, 1))
        factor = factor[:, None] * ((axes * stretch) @ axes.T)
    mantissas, exponents = np.frexp(factor)
    rounded = np.ldexp(np.round(mantissas * 2**_FACTOR_BITS), exponents - _FACTOR_BITS)
    return Scaled(kind, moments.mean, rounded)
