"""What the scikit-learn estimators share: reading arrays and settings, and labeling new rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils.sparsefuncs import mean_variance_axis
from sklearn.utils.validation import check_is_fitted, validate_data

from .._algorithms.inmemory import merged
from .._algorithms.kmeans import Plan, Start
from .._algorithms.limits import check_shape
from .._algorithms.lloyd import Run
from .._algorithms.search import EFFORTS
from .._assignment.compiled import threads
from .._assignment.costs import CenterCosts
from .._assignment.labeling import Labeling
from .._assignment.local import LocalAssigner, Placement
from .._assignment.result import Assignment
from .._bounds import Bounds, PerCluster
from .._checks import RowError, checked_centers, checked_rows, no_weight
from .._errors import InputError, spelled
from .._progress import printed
from .._rows import Rows
from .._settings import SETTINGS, Options
from .._types import Floats, Ints, Matrix
from ._spelling import array_name

# These arguments hold more than the setting of their name does.
_TRANSLATED = ("k", "initMode", "initialCenters", "seed")


class Clusterer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """A subclass takes settings as arguments, by their `array_name`, and defines `fit`."""

    _graded = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @contextmanager
    def _running(self, fitted: bool = False) -> Iterator[None]:
        if fitted:
            check_is_fitted(self)
        with spelled(array_name), threads(self.n_jobs), printed(self.verbose):
            yield

    def _plan(self, rows: Rows, options: Options) -> tuple[Bounds, Plan]:
        if not rows.masses.any():
            raise no_weight()
        k = options.sizes.cluster_count(options.k, rows.total, default=8)
        check_shape(k, rows.width)
        bounds, start = options.sizes.resolve(k, rows.total), None
        if options.initial_centers is not None:
            centers = checked_centers(options.initial_centers, self.n_features_in_, options.metric)
            start = Start(centers, given=True)
        limit = options.tol * _variance(rows) if options.tol else 0.0
        effort = replace(EFFORTS[options.effort], starts=self._starts())
        options = replace(options, seed=self._seed())
        return bounds, Plan(options, effort, lambda shifts: shifts.sum() < limit, start)

    def _keep(
        self,
        last: Assignment[Placement],
        prices: Floats,
        run: Run[Any],
        options: Options,
        merged_into: Ints | None,
    ) -> None:
        self.cluster_centers_ = options.metric.restore(last.centers)
        self.labels_ = last.labels.per_copy(merged_into)
        self.inertia_ = last.cost
        self.lower_bound_ = last.lower_bound
        self.prices_ = prices
        self.cost_history_ = run.costs
        self.n_iter_ = len(run.costs) - 1
        self.converged_ = run.converged
        self._n_features_out = len(prices)

    def predict(
        self,
        X: Matrix,
        size_min: PerCluster | str = "init",
        size_max: PerCluster | str = "init",
        *,
        sample_weight: ArrayLike | None = None,
    ) -> Ints:
        """Label `X` as `assign_mode` says: by default optimally within the bounds.

        "init" keeps the estimator's own bound, None lifts it, and a value replaces it.
        """
        return self._label(X, sample_weight, {"minSize": size_min, "maxSize": size_max})[0]

    def score(self, X: Matrix, y: Any = None, sample_weight: ArrayLike | None = None) -> float:
        """Return minus the cost of the labels that `predict` gives."""
        return -self._label(X, sample_weight, {})[1]

    def transform(self, X: Matrix) -> Floats:
        """Return the distance from each row to each center, of shape (n_samples, n_clusters)."""
        with self._running(fitted=True):
            options = self._options()
            rows = self._rows(X, None, options, reset=False)
        costs = CenterCosts(options.metric.embed(self.cluster_centers_))
        distances = np.empty((len(rows), len(costs.centers)), rows.values.dtype)
        for cluster in range(len(costs.centers)):
            squared = costs.distances(rows, None, np.full(len(rows), cluster))
            distances[:, cluster] = options.metric.distance(squared)
        return distances

    def _label(
        self, X: Matrix, weights: ArrayLike | None, sizes: dict[str, Any]
    ) -> tuple[Ints, float]:
        sizes = {name: size for name, size in sizes.items() if not _is_init(size)}
        with self._running(fitted=True):
            options = self._options(sizes)
            rows, merged_into = merged(self._rows(X, weights, options, reset=False))
            centers, k = options.metric.embed(self.cluster_centers_), len(self.prices_)
            if self.assign_mode == "priced" and not sizes:
                costs = CenterCosts(centers)
                labels, _ = Labeling(costs, self.prices_).apply(rows)
                cost = float(costs.plain(rows, None, labels) @ rows.copies)
                return labels[slice(None) if merged_into is None else merged_into].astype(
                    np.int32
                ), cost
            bounds = Bounds.free(k, rows.total)
            if self.assign_mode == "bounded" or sizes:
                bounds = options.sizes.resolve(k, rows.total, batch=True)
            found = LocalAssigner(rows, bounds, self.prices_).assign(centers)
        return found.labels.per_copy(merged_into), found.cost

    def _options(self, overrides: dict[str, Any] | None = None) -> Options:
        own = {name: array_name(name) for name in SETTINGS if name not in _TRANSLATED}
        given = {name: getattr(self, there) for name, there in own.items() if there in vars(self)}
        given["initMode" if isinstance(self.init, str) else "initialCenters"] = self.init
        if self.n_clusters is not None:
            given["k"] = self.n_clusters
        return Options.of(given | (overrides or {}), self._graded)

    def _seed(self) -> int:
        if isinstance(self.random_state, np.random.RandomState):
            return int(self.random_state.randint(2**31))
        if self.random_state is None or isinstance(self.random_state, np.random.Generator):
            return int(np.random.default_rng(self.random_state).integers(2**63))
        return int(SETTINGS["seed"].convert(self.random_state) % 2**63)

    def _starts(self) -> int:
        if self.n_init == "auto":
            return EFFORTS[self.effort].starts
        return int(SETTINGS["k"].check("n_init", self.n_init))

    def _rows(self, X: Matrix, weights: ArrayLike | None, options: Options, reset: bool) -> Rows:
        values = validate_data(
            self,
            X,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            order="C",
            ensure_all_finite=False,
            reset=reset,
        )
        if sparse.issparse(values):
            values = sparse.csr_array(values)
            if not values.has_canonical_format:
                values = values.copy()
                values.sum_duplicates()
        try:
            return checked_rows(
                values, _weights(weights, values.shape[0]), options.metric, options.graded
            )
        except RowError as error:
            raise error.at(f"Row {error.position} of X") from None


def _is_init(size: Any) -> bool:
    return isinstance(size, str) and size == "init"


def _weights(given: ArrayLike | None, rows: int) -> Floats | None:
    if given is None:
        return None
    weights = np.asarray(given, np.float64)
    if weights.shape not in ((), (rows,)):
        raise InputError(
            f"sample_weight has shape {weights.shape}, but X has {rows} rows. Give one weight a "
            "row."
        )
    return np.full(rows, weights)


def _variance(rows: Rows) -> float:
    """Return the mean variance of the features, from at most a few thousand rows."""
    some = rows.take(slice(None, None, len(rows) // 4096 + 1))
    if some.is_sparse:
        return float(mean_variance_axis(some.values.astype(np.float64), axis=0)[1].mean())
    # One far row would otherwise end the fit at once, so the farthest hundredth is left out.
    distances = ((some.values - np.median(some.values, axis=0)) ** 2).sum(axis=1)
    near = distances <= np.quantile(distances, 0.99, method="lower")
    return float(some.values[near].var(axis=0, dtype=np.float64).mean())
