"""A matrix of precomputed distances, as the engine needs it and as its medoids are reported."""

from itertools import accumulate

import numpy as np

from .._backends.memory.columns import as_numbers, positions_by_group
from .._backends.memory.table import MemoryTable
from .._core.errors import InfeasibleError, InputError
from .._core.grouping import of_group
from .._core.types import Floats, Ints, Matrix
from .._metrics.squared import dense
from .._model.model import Model

# An entry this small beside the largest is a zero that rounding has spoiled. Distances that come
# from dot products keep only half of the digits of a float32.
_ROUNDOFF = 1e-6


class DistanceMatrix:
    """The user's matrix of distances, cleaned for the engine.

    `values` has exact zeros where those belong, and `unreachable` in place of `inf`. That is dearer
    than all other entries together, so no optimum uses it unless it must.
    """

    def __init__(self, given: Matrix, weights: np.ndarray | None, training: bool) -> None:
        values = given if isinstance(given, np.ndarray) else dense(given)
        largest = float(values.max(initial=0, where=np.isfinite(values)))
        weights = np.ones(len(values)) if weights is None else weights
        self._weights = as_numbers("weightCol", weights)
        pulling = self._weights[self._weights > 0]
        with np.errstate(all="ignore"):  # Bad weights are refused later, with their row.
            dearer = 4 * (largest or 1.0) * pulling.sum() / pulling.min(initial=np.inf)
        self.unreachable = min(max(dearer, 4 * largest), 1e100)
        spoiled = (values < 0) & (values >= -_ROUNDOFF * largest)
        if training:
            _check_square(values, _ROUNDOFF * largest)
            np.fill_diagonal(spoiled, values.diagonal() != 0)
        self._infinite = values == np.inf
        if spoiled.any() or self._infinite.any():
            values = np.where(self._infinite, self.unreachable, values.astype(np.float64))
            values[spoiled] = 0
        self.values = values

    def check_reached(self, medoids: Ints, labels: Ints, firsts: Ints) -> None:
        """Refuse labels that put a row where it cannot go. `firsts` is that of `first_centers`."""
        rows = np.flatnonzero((labels >= 0) & (self._weights > 0))
        stranded = rows[self._infinite[rows, medoids[(labels + firsts)[rows]]]]
        if len(stranded):
            raise InfeasibleError(
                f"Row {stranded[0]} of X is at an infinite distance from every medoid that has "
                "room for it, at the best medoids found. Raise <<k>>, or loosen the bounds."
            )

    def with_infinities(self, distances: Floats) -> Floats:
        return np.where(distances >= self.unreachable, np.inf, distances)

    def medoids(self, centers: Floats, labels: Ints, firsts: Ints, may_swap: bool) -> Ints:
        """Return the row that each center is, preferring among identical rows one of its own.

        Where a medoid is in another cluster only by a tie, and rows `may_swap`, it trades places
        with a row of its own cluster, in `labels` itself.
        """
        found, homes = centers.argmin(axis=1), np.where(labels < 0, -1, labels + firsts)
        for cluster, first in enumerate(found):
            twins = np.flatnonzero(centers[cluster] == centers[cluster, first])
            twins = twins[(self.values[:, twins] == self.values[:, [first]]).all(axis=0)]
            unused = twins[~np.isin(twins, found[:cluster])]
            own = unused[homes[unused] == cluster]
            found[cluster] = next(iter([*own, *unused, first]))
        for cluster, medoid in enumerate(found):
            if may_swap and labels[medoid] not in (cluster, -1):
                self._bring_home(cluster, found, labels)
        self.check_reached(found, labels, firsts)
        return found

    def _bring_home(self, cluster: int, medoids: Ints, labels: Ints) -> None:
        medoid = medoids[cluster]
        other, members = labels[medoid], np.flatnonzero(labels == cluster)
        saved = self._weights[medoid] * self.values[medoid, medoids[other]]
        added = self.values[members, medoids[other]] - self.values[members, medoid]
        added = added * self._weights[members]
        if len(members) and added.min() <= saved * (1 + 1e-12):
            labels[medoid], labels[members[added.argmin()]] = cluster, other


def _check_square(values: Floats, roundoff: float) -> None:
    if values.shape[0] != values.shape[1]:
        raise InputError(
            f"With <<distanceMeasure>>='precomputed', X must be square, but it has shape "
            f"{values.shape}. Give each row's distances to all the rows."
        )
    nonzero = np.abs(values.diagonal()) > roundoff
    if nonzero.any():
        row = nonzero.argmax()
        raise InputError(
            f"With <<distanceMeasure>>='precomputed', X[{row}, {row}] is {values[row, row]:g}, but "
            "a row's distance to itself must be 0. Give distances, not similarities."
        )


def first_centers(model: Model, table: MemoryTable) -> Ints:
    """Return the number, among all the model's centers, of the first one of each row's group."""
    firsts = np.zeros(table.values.shape[0], np.int64)
    if model.groups is not None:
        starts = accumulate((len(part.prices) for part in model.parts), initial=0)
        by_group = dict(zip(model.groups, starts, strict=False))
        for name, positions in positions_by_group(table.columns["groupCol"]).items():
            firsts[positions] = of_group(by_group, name)
    return firsts
