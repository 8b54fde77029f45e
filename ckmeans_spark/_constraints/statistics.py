"""Column statistics: what the constraints need to know of all rows, from one pass."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._core.blocks import DIRECT_RESULTS, Blocks, measure_all
from .._core.errors import InputError
from .._core.rows import LOAD, Rows
from .._core.types import Floats
from .._metrics.squared import Metric

# A larger cluster number is refused later, and must not size an array first.
_MOST_CLUSTERS = 1 << 17


@dataclass(frozen=True)
class ClusterSums:
    """The load, the weight and the weighted sum of the rows, by their cluster in a column."""

    loads: Floats
    weights: Floats
    sums: Floats

    @classmethod
    def of(cls, column: str, rows: Rows) -> "ClusterSums":
        labels = rows.columns[column]
        index = np.flatnonzero((labels >= 0) & (labels < _MOST_CLUSTERS))
        labels, copies = labels[index], rows.copies[index]
        origins = np.zeros((labels.max(initial=-1) + 1, rows.width))
        if not len(index):
            return cls(np.empty(0), np.empty(0), origins)
        loads = copies * (rows.columns[LOAD][index] if LOAD in rows.columns else 1.0)
        return cls(
            np.bincount(labels, loads).astype(np.float64),
            *rows.sums(index, labels, copies, origins),
        )

    def resized(self, k: int) -> "ClusterSums":
        def fitted(values: Floats) -> Floats:
            padding = np.zeros((k - len(values[:k]), *values.shape[1:]))
            return np.concatenate([values[:k], padding])

        return ClusterSums(fitted(self.loads), fitted(self.weights), fitted(self.sums))

    def centers(self, metric: Metric) -> Floats:
        """Return the centers of the clusters that have any weight."""
        pulled = self.weights > 0
        means = self.sums[pulled] / self.weights[pulled, None]
        return metric.center(means, means)

    def plus(self, other: "ClusterSums") -> "ClusterSums":
        k = max(len(self.loads), len(other.loads))
        one, two = self.resized(k), other.resized(k)
        return ClusterSums(one.loads + two.loads, one.weights + two.weights, one.sums + two.sums)


@dataclass(frozen=True)
class Largest:
    """The largest `value` of some column, and a `row` that has it."""

    value: float
    row: Rows

    @classmethod
    def of(cls, rows: Rows, values: np.ndarray) -> "Largest":
        position = np.array([values.argmax()])
        return cls(float(values[position[0]]), rows.take(position))

    def plus(self, other: "Largest") -> "Largest":
        return other if other.value > self.value else self


@dataclass(frozen=True)
class Several:
    """Several statistics by name, which are summed side by side."""

    each: dict[Any, Any]

    def plus(self, other: "Several") -> "Several":
        return Several({name: own.plus(other.each[name]) for name, own in self.each.items()})


def _measure_each(constraints: Sequence[Any], rows: Rows) -> Several:
    return Several({type(constraint): constraint.measure(rows) for constraint in constraints})


def column_statistics(blocks: Blocks, constraints: Sequence[Any]) -> dict[type, Any]:
    """Return what each constraint measures, by its type. If none does, there is no pass."""
    measuring = [constraint for constraint in constraints if constraint.measure is not None]
    return measure_all(blocks, partial(_measure_each, measuring)).each if measuring else {}


def _first_fault(constraints: Sequence[Any], k: int, blocks: Iterable[Rows]) -> list[InputError]:
    try:
        for block in filter(len, blocks):
            for constraint in constraints:
                constraint.check_rows(block, k)
    except InputError as error:  # Raised on an executor, it would be retried and wrapped.
        return [error]
    return []


def _any_fault(parts: Sequence[list[InputError]]) -> list[InputError]:
    return next(filter(None, parts), [])


def check_rows(blocks: Blocks, constraints: Sequence[Any], k: int) -> None:
    """Run the constraints' own checks on rows that no problem is set up for. It may take a pass."""
    checking = [constraint for constraint in constraints if constraint.check_rows is not None]
    if checking:
        errors = blocks.reduce(partial(_first_fault, checking, k), _any_fault, DIRECT_RESULTS)
        if errors:
            raise errors[0]
