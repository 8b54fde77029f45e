"""A matrix of precomputed distances, as the engine needs it and as its medoids are reported."""

import numpy as np

from .._errors import InfeasibleError, InputError
from .._metrics.squared import dense
from .._types import Floats, Ints, Matrix

# An entry this small beside the largest is a zero that rounding has spoiled. Distances that come
# from dot products keep only half of the digits of a float32.
_ROUNDING = 1e-6


class DistanceMatrix:
    """`values` has no rounding errors where zeros belong, and `unreachable` in place of `inf`.

    That stand-in is dearer than all other entries together, so no optimum uses it unless it must.
    """

    def __init__(self, given: Matrix, weights: Floats | None, training: bool) -> None:
        values = given if isinstance(given, np.ndarray) else dense(given)
        largest = float(values.max(initial=0, where=np.isfinite(values)))
        self._weights = np.ones(len(values)) if weights is None else weights
        pulling = self._weights[self._weights > 0]
        with np.errstate(all="ignore"):  # Bad weights are refused later, with their row.
            dearer = 4 * (largest or 1.0) * pulling.sum() / pulling.min(initial=np.inf)
        self.unreachable = min(max(dearer, 4 * largest), 1e100)
        spoiled = (values < 0) & (values >= -_ROUNDING * largest)
        if training:
            _check_square(values, _ROUNDING * largest)
            np.fill_diagonal(spoiled, values.diagonal() != 0)
        self._infinite = values == np.inf
        if spoiled.any() or self._infinite.any():
            values = np.where(self._infinite, self.unreachable, values.astype(np.float64))
            values[spoiled] = 0
        self.values = values

    def check_reached(self, medoids: Ints) -> None:
        """Refuse a result in which some row cannot reach its medoid, which is -1 for an outlier."""
        rows = np.flatnonzero((medoids >= 0) & (self._weights > 0))
        for row in rows[self._infinite[rows, medoids[rows]]][:1]:
            raise InfeasibleError(
                f"Row {row} of X is at an infinite distance from every medoid that has room for "
                "it, at the best medoids found. Raise <<k>>, or loosen the bounds."
            )

    def with_infinities(self, distances: Floats) -> Floats:
        return np.where(distances >= self.unreachable, np.inf, distances)

    def medoids(self, centers: Floats, labels: Ints, may_swap: bool) -> Ints:
        """Return the row that each center is, preferring among identical rows one of its own.

        `labels` count through all the centers. Where a medoid is in another cluster only by a
        tie, and rows `may_swap`, it trades places with a row of its own, in `labels` itself.
        """
        found = centers.argmin(axis=1)
        for cluster, first in enumerate(found):
            twins = np.flatnonzero(centers[cluster] == centers[cluster, first])
            twins = twins[(self.values[:, twins] == self.values[:, [first]]).all(axis=0)]
            unused = twins[~np.isin(twins, found[:cluster])]
            own = unused[labels[unused] == cluster]
            found[cluster] = next(iter([*own, *unused, first]))
        for cluster, medoid in enumerate(found if may_swap else ()):
            if labels[medoid] not in (cluster, -1):
                self._bring_home(cluster, found, labels)
        return found

    def _bring_home(self, cluster: int, medoids: Ints, labels: Ints) -> None:
        medoid = medoids[cluster]
        other, members = labels[medoid], np.flatnonzero(labels == cluster)
        saved = self._weights[medoid] * self.values[medoid, medoids[other]]
        added = self.values[members, medoids[other]] - self.values[members, medoid]
        added = added * self._weights[members]
        if len(members) and added.min() <= saved * (1 + 1e-12):
            labels[medoid], labels[members[added.argmin()]] = cluster, other


def _check_square(values: Floats, rounding: float) -> None:
    if values.shape[0] != values.shape[1]:
        raise InputError(
            f"With <<distanceMeasure>>='precomputed', X must be square, but it has shape "
            f"{values.shape}. Give each row's distances to all the rows."
        )
    for row in np.flatnonzero(np.abs(values.diagonal()) > rounding)[:1]:
        raise InputError(
            f"With <<distanceMeasure>>='precomputed', X[{row}, {row}] is {values[row, row]:g}, but "
            "a row's distance to itself must be 0. Give distances, not similarities."
        )
