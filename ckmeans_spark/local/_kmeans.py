"""The scikit-learn estimator."""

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

from .._algorithms.kmeans import Plan, Problem, Start, fit_kmeans
from .._algorithms.limits import Caps, check_shape
from .._algorithms.search import EFFORTS
from .._assignment.compiled import threads
from .._assignment.costs import CenterCosts
from .._assignment.labeling import Labeling
from .._assignment.local import LocalAssigner
from .._bounds import Bounds, PerCluster
from .._checks import RowError, checked_centers, checked_rows, no_weight
from .._errors import InputError, spelled
from .._progress import printed
from .._rows import Rows
from .._settings import SETTINGS, SIZE_SETTINGS, Options
from .._types import Floats, Ints, Matrix
from ._spelling import array_name

_PASSED_ON = [
    *SIZE_SETTINGS,
    "distanceMeasure",
    "effort",
    "maxIter",
    "tol",
    "sampleSize",
    "assignMode",
]


class KMeansConstrained(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator
):
    """K-means whose clusters have between `size_min` and `size_max` rows.

    The labels are the optimal assignment to the returned centers within the bounds. The centers
    are a local optimum, as in any k-means.

    Parameters
    ----------
    n_clusters : int or None
        None takes it from `init`, a list of bounds, or the fewest clusters that a maximum allows.
    size_min, size_max : int, list of ints or None
        Rows per cluster. Entry j of a list binds cluster j.
    init : "k-means++", "random" or array of shape (n_clusters, n_features)
        An array is iterated on as it is, with no search for better centers.
    n_init : int or "auto"
        The most starts, which run on a sample. `effort` caps them on large problems.
    max_iter : int
        The most center updates in one run; 0 only assigns.
    tol : float
        Stop once the centers' squared shifts sum to under `tol` times the features' variance.
    verbose : bool
        Print the progress to standard error.
    random_state : int, RandomState or None
        None draws a fresh seed. NumPy's global state is never used.
    copy_x : bool
        Kept for compatibility: `X` is never written to.
    n_jobs : int or None
        Threads; -1 and None use all cores. The result does not depend on it.
    min_share, max_share, balanced, metric, effort, sample_size, assign_mode
        As the Spark params of the same meaning; see docs/reference.md.

    Attributes
    ----------
    cluster_centers_ : array of shape (n_clusters, n_features)
    labels_ : array of shape (n_samples,)
    inertia_ : float
        The cost of `labels_` at `cluster_centers_`.
    lower_bound_ : float
        No labels within the bounds cost less at these centers.
    prices_ : array of shape (n_clusters,)
    cost_history_ : list of floats
    n_iter_ : int
    converged_ : bool

    Examples
    --------
    >>> rows = [[0], [1], [2], [10]]
    >>> KMeansConstrained(2, size_max=2, init=[[0], [10]]).fit_predict(rows).tolist()
    [0, 0, 1, 1]
    """

    def __init__(
        self,
        n_clusters: int | None = 8,
        size_min: PerCluster = None,
        size_max: PerCluster = None,
        init: str | ArrayLike = "k-means++",
        n_init: int | str = 10,
        max_iter: int = 300,
        tol: float = 1e-4,
        verbose: bool = False,
        random_state: Any = None,
        copy_x: bool = True,
        n_jobs: int | None = -1,
        *,
        min_share: PerCluster = None,
        max_share: PerCluster = None,
        balanced: bool = False,
        metric: str = "euclidean",
        effort: str = "default",
        sample_size: int | None = None,
        assign_mode: str = "bounded",
    ) -> None:
        self.n_clusters = n_clusters
        self.size_min = size_min
        self.size_max = size_max
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.random_state = random_state
        self.copy_x = copy_x
        self.n_jobs = n_jobs
        self.min_share = min_share
        self.max_share = max_share
        self.balanced = balanced
        self.metric = metric
        self.effort = effort
        self.sample_size = sample_size
        self.assign_mode = assign_mode

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(
        self, X: Matrix, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> "KMeansConstrained":
        """Cluster `X`. `sample_weight` weighs the cost and the centers, not the sizes."""
        with spelled(array_name), threads(self.n_jobs), printed(self.verbose):
            options = replace(self._options(), seed=self._seed())
            effort = replace(EFFORTS[options.effort], starts=self._starts())
            rows, merged_into = _merged(self._rows(X, sample_weight, options, reset=True))
            total, centers = rows.total, options.initial_centers
            if not rows.masses.any():
                raise no_weight()
            k = options.sizes.cluster_count(options.k, total, default=8)
            check_shape(k, rows.width)
            bounds = options.sizes.resolve(k, total)
            sample, size = (
                rows,
                Caps.of(options, k, total, len(rows), rows.stored_width).sample_size,
            )
            if centers is not None:
                centers = checked_centers(centers, self.n_features_in_, options.metric)
            elif len(rows) > size:
                chosen = np.random.default_rng([options.seed, 1]).choice(total, size, replace=False)
                owners = np.searchsorted(np.cumsum(rows.copies), np.sort(chosen), "right")
                sample = rows.take(*np.unique(owners, return_counts=True))
            limit = options.tol * _variance(rows) if options.tol else 0.0
            assigners: list[LocalAssigner] = []

            def assigner(prices: Floats | None) -> LocalAssigner:
                assigners.append(LocalAssigner(rows, bounds, prices))
                return assigners[0]

            problem = Problem(total, bounds, sample, assigner)
            start = None if centers is None else Start(centers, given=True)
            run = fit_kmeans(
                problem, Plan(options, effort, lambda shifts: shifts.sum() < limit, start)
            )
            self.prices_ = assigners[0].assign(run.last.centers, tidy=True).prices
        self.cluster_centers_ = options.metric.restore(run.last.centers)
        self.labels_ = run.last.labels.per_copy(merged_into)
        self.inertia_ = run.last.cost
        self.lower_bound_ = run.last.lower_bound
        self.cost_history_ = run.costs
        self.n_iter_ = len(run.costs) - 1
        self.converged_ = run.converged
        self._n_features_out = k
        return self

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
        check_is_fitted(self)
        with spelled(array_name):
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
        check_is_fitted(self)
        sizes = {name: size for name, size in sizes.items() if not _is_init(size)}
        with spelled(array_name), threads(self.n_jobs):
            options = self._options(sizes)
            rows, merged_into = _merged(self._rows(X, weights, options, reset=False))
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
        given = {name: getattr(self, array_name(name)) for name in _PASSED_ON}
        given["initMode" if isinstance(self.init, str) else "initialCenters"] = self.init
        if self.n_clusters is not None:
            given["k"] = self.n_clusters
        return Options.of(given | (overrides or {}))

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
            return checked_rows(values, _weights(weights, values.shape[0]), options.metric)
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


def _merged(rows: Rows) -> tuple[Rows, Ints | None]:
    """Merge duplicates, which then move in bulk. Also return where each row went."""
    if not rows.repetitive:
        return rows, None
    merged, into = rows.merged()
    # Keys change with the data's units. The input's own order does not, so neither do the seeds.
    order = np.argsort(np.unique(into, return_index=True)[1])
    return merged.take(order), np.argsort(order)[into]


def _variance(rows: Rows) -> float:
    """Return the mean variance of the features, from at most a few thousand rows."""
    some = rows.take(slice(None, None, len(rows) // 4096 + 1))
    if some.is_sparse:
        return float(mean_variance_axis(some.values.astype(np.float64), axis=0)[1].mean())
    # One far row would otherwise end the fit at once, so the farthest hundredth is left out.
    distances = ((some.values - np.median(some.values, axis=0)) ** 2).sum(axis=1)
    near = distances <= np.quantile(distances, 0.99, method="lower")
    return float(some.values[near].var(axis=0, dtype=np.float64).mean())
