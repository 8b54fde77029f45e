"""The rules that every row must meet, for arrays and for Spark's batches alike."""

from dataclasses import replace

import numpy as np

from .._core.arrays import is_sparse, tiles
from .._core.errors import InputError, RowError, name_of
from .._core.memmap import converted
from .._core.rows import ConstraintColumns, Rows
from .._core.types import Floats, Matrix
from .squared import Metric

# Squares of these, times a weight and summed over all rows, stay within a double.
_MAX_VALUE = 1e100
_MAX_WEIGHT = 1e50
# The most features of a row that an error quotes.
_QUOTED_FEATURES = 6


def checked_rows(
    values: Matrix,
    weights: Floats | None,
    metric: Metric,
    columns: ConstraintColumns | None = None,
) -> Rows:
    """Return the rows in the metric's working space, or raise `RowError` for the first bad one."""
    metric.check_width(values.shape[1])
    _check_finite(values)
    outside = np.flatnonzero(metric.outside(values))
    if len(outside):
        row = values[outside[:1]][:, :_QUOTED_FEATURES]
        shown = (row.toarray() if is_sparse(row) else row)[0].tolist()
        raise RowError(int(outside[0]), f"{shown} has no {metric.name} distance. {metric.domain}")
    if weights is not None:
        bad = np.flatnonzero(~((weights >= 0) & (weights <= _MAX_WEIGHT)))
        if len(bad):
            raise RowError(
                int(bad[0]),
                f"the weight is {name_of(weights[bad[0]])}, but weights must be finite and not "
                f"negative (at most {_MAX_WEIGHT:g}). Correct the weight or drop the row.",
            )
    # The key comes from the input's own bits. The last digits of an embedding vary with the CPU.
    return replace(Rows.of(values, weights, columns), values=converted(values, metric.embed))


def _check_finite(values: Matrix) -> None:
    stored = values.data[:, None] if is_sparse(values) else values
    limit = min(_MAX_VALUE, float(np.finfo(stored.dtype).max))
    for part in tiles(*stored.shape):
        if -limit <= stored[part].min() and stored[part].max() <= limit:
            continue
        row, feature = np.argwhere(~(np.abs(stored[part]) <= limit))[0]
        row += part.start
        value = stored[row, feature]
        if is_sparse(values):  # So far, `row` is a position among the stored values.
            feature = values.indices[row]
            row = np.searchsorted(values.indptr, row, "right") - 1
        raise RowError(
            int(row),
            f"the value is {name_of(value)}, but features must be finite numbers (at most "
            f"{_MAX_VALUE:g} in size). Fill in the value or drop the row.",
            int(feature),
        )


def check_same_width(of_centers: int, of_rows: int) -> None:
    if of_centers != of_rows:
        raise InputError(
            f"The centers have {of_centers} features, but the rows have {of_rows}. "
            "Give both the same features, in the same order."
        )


def checked_centers(centers: Floats, width: int, metric: Metric, kind: str = "Center") -> Floats:
    """Return given centers in the metric's working space, for rows of `width` features."""
    check_same_width(centers.shape[1], width)
    try:
        return np.asarray(checked_rows(centers, None, metric).values)
    except RowError as error:
        raise error.at(f"{kind} {error.position}") from None
