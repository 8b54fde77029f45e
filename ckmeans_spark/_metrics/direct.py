"""Measures whose cost is not a squared distance in any space, and is worked out directly."""

import numpy as np
import scipy

from .._core.arrays import is_sparse, pairwise
from .._core.errors import InputError
from .._core.types import Floats, Ints, Mask, Matrix
from .squared import Metric, dense

# Sparse rows of up to this many features are made dense. Wider ones could exhaust the memory.
_DENSE_WIDTH = 128

# Up to this many rows, all are tried as a cluster's medoid, which is quadratic. Past it, a spread
# of about 200 rows chooses the 100 that are tried. All three are tuning values.
_EXACT_MEDOID = 1000
_MEDOID_PROBES = 200
_MEDOID_CANDIDATES = 100

# A sum over d features is off by at most (d + _EXTRA_TERMS) * _TERM_ERROR of its terms' size.
_EXTRA_TERMS = 8
_TERM_ERROR = 2.0**-50

# The least value that a divergence takes the logarithm of, or divides by.
_LEAST_VALUE = 1e-100
# A mean is taken from offsets, so one under this share of the last center has lost its digits.
_LEAST_MEAN_SHARE = 1e-15


class Direct(Metric):
    """The base of the measures whose cost is not a squared distance.

    A subclass gives `lower_bounds` and `paired`, and `fitted` unless the best center is the mean.
    """

    is_squared = False

    def embed(self, values: Matrix) -> Matrix:
        if is_sparse(values) and values.shape[1] > _DENSE_WIDTH:
            raise InputError(
                f"The {self.name} distance needs dense rows, but these are sparse with "
                f"{values.shape[1]:,} features. Convert them yourself, or use the cosine."
            )
        return dense(values)

    def lower_bounds(self, values: Floats, centers: Floats) -> Floats:
        """Return a lower bound, close to it, on the cost of each row at each center."""
        raise NotImplementedError

    def paired(self, values: Floats, index: Ints, centers: Floats, clusters: Ints) -> Floats:
        """Return the cost of `values[index[a]]` at `centers[clusters[a]]`, alike in any batch."""
        raise NotImplementedError

    def distance(self, costs: Floats) -> Floats:
        return costs

    def cost(self, distance: float) -> float:
        return distance


class Manhattan(Direct):
    """The sum of absolute differences, with medians as centers."""

    name = "manhattan"
    has_means = False
    meaning = "the sum of Manhattan distances to the centers"

    def lower_bounds(self, values: Floats, centers: Floats) -> Floats:
        return np.asarray(pairwise(values, centers, "cityblock") * _less_roundoff(values))

    def paired(self, values: Floats, index: Ints, centers: Floats, clusters: Ints) -> Floats:
        return np.asarray(np.abs(values[index] - centers[clusters]).sum(axis=1))

    def fitted(self, values: Floats, weights: Floats, previous: Floats) -> Floats:
        """Return each feature's weighted median: the middle, where a range of values are."""
        order = np.argsort(values, axis=0)
        running = np.cumsum(weights[order], axis=0)
        features = np.arange(values.shape[1])
        half = running[-1] / 2
        ends = (running >= half).argmax(axis=0), (running > half).argmax(axis=0)
        return np.asarray(sum(values[order[end, features], features] for end in ends) / 2)


def _less_roundoff(values: Floats) -> float:
    """Return the factor that takes a sum over these rows' features below its rounding error."""
    return 1 - (values.shape[1] + _EXTRA_TERMS) * _TERM_ERROR


class _Bregman(Direct):
    """A Bregman divergence, whose best centers are means.

    The cost is own(x) + x . slope(c) + level(c), summed over the features.
    """

    # The size of the terms that `paired` rounds besides these, per unit of x and per feature.
    _hidden_slope = 0.0
    _hidden_level = 0.0

    def _own(self, values: Floats) -> Floats:
        raise NotImplementedError

    def _tangent(self, centers: Floats) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def lower_bounds(self, values: Floats, centers: Floats) -> Floats:
        own = self._own(values)
        slopes, levels = self._tangent(centers)
        slack = 1 - _less_roundoff(values)
        low_slopes = slopes - slack * (np.abs(slopes) + self._hidden_slope)
        low_levels = levels - slack * (np.abs(levels) + self._hidden_level)
        found = values @ low_slopes.T
        found += (own - slack * np.abs(own)).sum(axis=1, keepdims=True)
        return np.asarray(found + low_levels.sum(axis=1))


class KullbackLeibler(_Bregman):
    """The generalized divergence, x log(x / c) - x + c. For rows that sum to 1, it is the usual."""

    name = "kl"
    meaning = "the sum of Kullback-Leibler divergences from the centers"
    domain = "Every feature must be 0 or more. Shift the data, or use another distance."
    # A center's zero would make every row that has that feature infinitely dear.
    _least = _LEAST_VALUE
    _hidden_slope = 3.0

    def outside(self, values: Matrix) -> Mask:
        return np.asarray((self.embed(values) < 0).any(axis=1))

    def _own(self, values: Floats) -> Floats:
        return np.asarray(scipy.special.xlogy(values, values) - values)

    def _tangent(self, centers: Floats) -> tuple[Floats, Floats]:
        return -np.log(np.maximum(centers, self._least)), centers

    def paired(self, values: Floats, index: Ints, centers: Floats, clusters: Ints) -> Floats:
        rows, own = values[index], centers[clusters]
        terms = scipy.special.xlogy(rows, rows / np.maximum(own, self._least)) - rows + own
        return np.asarray(terms.clip(0).sum(axis=1))

    def center(self, means: Floats, previous: Floats) -> Floats:
        return means.clip(0)  # A mean of zeros can come out just below zero.


class ItakuraSaito(_Bregman):
    """The divergence x / c - log(x / c) - 1, which compares spectra whatever their scale."""

    name = "itakura-saito"
    meaning = "the sum of Itakura-Saito divergences from the centers"
    domain = (
        "Every feature must be above 0 (at least 1e-100). Add a floor, or use another distance."
    )
    _hidden_level = 3.0

    def outside(self, values: Matrix) -> Mask:
        return np.asarray((self.embed(values) < _LEAST_VALUE).any(axis=1))

    def _own(self, values: Floats) -> Floats:
        return -np.log(values)

    def _tangent(self, centers: Floats) -> tuple[Floats, Floats]:
        return 1 / centers, np.log(centers) - 1

    def paired(self, values: Floats, index: Ints, centers: Floats, clusters: Ints) -> Floats:
        ratios = values[index] / centers[clusters]
        return np.asarray((ratios - 1 - np.log(ratios)).clip(0).sum(axis=1))

    def center(self, means: Floats, previous: Floats) -> Floats:
        return np.maximum(means, _LEAST_MEAN_SHARE * previous)


class Medoids(Direct):
    """Euclidean distance, not squared, to centers that are rows."""

    name = "medoids"
    has_means = False
    has_row_centers = True
    meaning = "the sum of distances to the medoids"

    def lower_bounds(self, values: Floats, centers: Floats) -> Floats:
        return np.asarray(pairwise(values, centers) * _less_roundoff(values))

    def paired(self, values: Floats, index: Ints, centers: Floats, clusters: Ints) -> Floats:
        return np.asarray(np.linalg.norm(values[index] - centers[clusters], axis=1))

    def fitted(self, values: Floats, weights: Floats, previous: Floats) -> Floats:
        """Try every row, or in a large cluster those that serve a spread of its rows best."""
        candidates = values
        if len(values) > _EXACT_MEDOID:
            some = slice(None, None, len(values) // _MEDOID_PROBES)
            estimates = weights[some] @ self.lower_bounds(values[some], values)
            candidates = values[np.argsort(estimates, kind="stable")[:_MEDOID_CANDIDATES]]
        candidates = np.vstack([previous, candidates])
        return np.asarray(candidates[(weights @ self.lower_bounds(values, candidates)).argmin()])


class Precomputed(Medoids):
    """Medoids under the user's own distances.

    A row holds its distances to the training rows. A center is one of those, found by its 0.
    """

    name = "precomputed"
    domain = "Distances must be 0 or more. Correct the matrix."

    def outside(self, values: Matrix) -> Mask:
        return np.asarray((self.embed(values) < 0).any(axis=1))

    def lower_bounds(self, values: Floats, centers: Floats) -> Floats:
        return values[:, centers.argmin(axis=1)]

    def paired(self, values: Floats, index: Ints, centers: Floats, clusters: Ints) -> Floats:
        used, position = np.unique(clusters, return_inverse=True)
        return values[index, centers[used].argmin(axis=1)[position]]
