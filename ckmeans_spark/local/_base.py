"""What the scikit-learn estimators share: reading arrays and settings, and labeling new rows."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from .._algorithms.bisecting import FLAT_K
from .._algorithms.branches import Branches
from .._algorithms.clusters import Clusters, Part
from .._algorithms.inmemory import (
    Solution,
    first_centers,
    fit_rows,
    label_rows,
    sample_of,
)
from .._algorithms.limits import check_shape
from .._algorithms.search import EFFORTS, Effort
from .._algorithms.stopping import by_variance
from .._assignment.compiled import threads
from .._assignment.objective import Objective
from .._errors import InputError, Overfull, spelled, unknown
from .._grouping import in_group, of_group
from .._metrics import Kernel, Metric
from .._metrics.squared import by_axis_names
from .._options import Options
from .._progress import printed
from .._rows import Rows
from .._settings import COLUMN_SETTINGS, SETTINGS
from .._sizes import PerCluster
from .._types import Floats, Ints, Matrix
from ._branches import Branched, through_branches
from ._columns import Columns, Table, canonical, refuse_scalars, weights_of
from ._matrix import DistanceMatrix
from ._spelling import array_name

log = logging.getLogger(__name__)

_DEFAULT_K = 8
_K_IGNORED = (
    "n_clusters=8 is the default, so it counts as unset, and the seed labels give %d clusters. "
    "Pass n_clusters=None to accept that, or size_min=[0] * 8 for eight."
)

# These arguments hold more than the setting of their name does.
_TRANSLATED = ("k", "initMode", "initialCenters", "seed")


class Clusterer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """A subclass takes settings as arguments, by their `array_name`, and defines `fit`."""

    _graded = False
    _reseeds_given = True
    # What a fit learns besides the public attributes. A model pickled by 0.1 has none of them.
    _parts: Mapping[Any, Part] = MappingProxyType({})
    _needed: Sequence[str] = ()
    _names: list[Any] | None = None
    _pins_are_seeds = False
    _metric: Metric | None = None
    _merges: Ints | None = None
    medoid_indices_: Ints | None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a model that was pickled before an argument existed that argument's default."""
        super().__setstate__(vars(type(self)()) | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.metric == "precomputed"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    @contextmanager
    def _running(self, fitted: bool = False) -> Iterator[None]:
        if fitted:
            check_is_fitted(self)
        with spelled(array_name), threads(self.n_jobs), printed(self.verbose):
            yield

    def _fit(self, X: Matrix, columns: Columns) -> tuple[Table, list[Any]]:
        self._metric, self._merges = None, None
        refuse_scalars(columns)
        options = replace(
            self._options(columns), seed=self._seed(), reseeds_given=self._reseeds_given
        )
        options.check_fit()
        values, matrix = self._values(X, reset=True), None
        if options.metric.name == "precomputed":
            matrix = _matrix(values, columns, training=True)
            values = matrix.values
        if isinstance(options.metric, Kernel):
            chosen = np.random.default_rng(options.seed).permutation(values.shape[0])
            landmarks = Table(values, {}, replace(options, metric=Metric())).rows.values
            self._metric = Kernel.of(landmarks[chosen[: options.landmarks]], options.gamma)
        if options.metric.name == "haversine":
            self._metric = by_axis_names(getattr(self, "feature_names_in_", ()))
        options = replace(options, metric=self._metric or options.metric)
        table = Table(values, columns, options)
        if table.names is not None:
            if self.n_clusters == _DEFAULT_K != len(table.names) and options.k is None:
                log.warning(_K_IGNORED, len(table.names))
            options = replace(options, k=options.k or len(table.names))
        effort = replace(EFFORTS[options.effort], starts=self._starts())
        seeds = table.seed_centers(options)
        starts = self._called_starts(values, options) if callable(self.init) else [options]
        solutions: list[Any] = []
        self.labels_, groups = np.empty(table.count, np.int32), []
        firsts = np.zeros(table.count, np.int64)
        for batch in table.batches():
            with (
                batch.naming_rows(table.count),
                in_group(batch.group, columns.get("groupCol") is not None),
            ):
                each = (
                    _fit_batch(batch.rows, own, first_centers(own, values.shape[1], seeds), effort)
                    for own in starts
                )
                firsts[batch.positions] = sum(one.clusters.k for one in solutions) if matrix else 0
                solutions.append(min(each, key=lambda one: one.clusters.cost))
            self.labels_[batch.positions] = batch.spread(solutions[-1].labels(batch.merged_into))
            groups.append(batch.group)
        clusters = Clusters.concat([solution.clusters for solution in solutions])
        self._parts = dict(zip(groups, clusters.parts, strict=True))
        self._needed = [name for name in ("loadCol", "groupCol") if columns.get(name) is not None]
        self._names, self._pins_are_seeds = table.names, table.pins_are_seeds
        self._keep(clusters, clusters.per_cluster(groups) if "groupCol" in self._needed else None)
        self.cluster_centers_ = clusters.centers.astype(values.dtype)
        if matrix is not None:
            labels = np.where(self.labels_ < 0, -1, self.labels_ + firsts)
            may_swap = not table.rows.marks and len(groups) == 1
            self.medoid_indices_ = matrix.medoids(clusters.centers, labels, may_swap)
            self.labels_[:] = np.where(labels < 0, -1, labels - firsts)
            matrix.check_reached(np.append(self.medoid_indices_, -1)[labels])
        return table, solutions

    def _called_starts(self, values: Matrix, options: Options) -> list[Options]:
        """Call `init` once for each start, as scikit-learn does. Keep those that differ."""
        k = options.sizes.cluster_count(options.k, values.shape[0], _DEFAULT_K)
        state, starts = np.random.RandomState(options.seed % 2**32), []
        for _ in range(self._starts()):
            centers = SETTINGS["initialCenters"].convert(self.init(values, k, random_state=state))
            if len(centers) != k:
                raise InputError(f"init returned {len(centers)} centers, but <<k>>={k}.")
            starts += [centers] * (centers not in starts)
        return [replace(options, k=k, initial_centers=np.array(centers)) for centers in starts]

    def _keep(self, clusters: Clusters, groups: list[Any] | None) -> None:
        self.inertia_ = clusters.cost
        self.lower_bound_ = clusters.lower_bound
        self.prices_ = clusters.prices
        self.cost_history_ = clusters.history
        self.n_iter_ = len(clusters.history) - 1
        self.converged_ = clusters.converged
        self.stop_reason_ = clusters.stop_reason.value
        self._n_features_out = clusters.k

    def predict(
        self,
        X: Matrix,
        size_min: PerCluster | str = "init",
        size_max: PerCluster | str = "init",
        *,
        sample_weight: ArrayLike | None = None,
        **columns: ArrayLike | None,
    ) -> Ints:
        """Label `X` as `assign_mode` says: by default optimally within the bounds.

        "init" keeps the estimator's own bound, None lifts it, and a value replaces it. The other
        `columns` are those of `fit`; loads and groups are needed if the fit had them.
        """
        sizes = {"minSize": size_min, "maxSize": size_max}
        return self._label(X, {"sample_weight": sample_weight, **columns}, sizes)[0]

    def score(
        self,
        X: Matrix,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        **columns: ArrayLike | None,
    ) -> float:
        """Return minus the cost of the labels that `predict` gives.

        Rows too many for the maximums are scored at their nearest centers, as in scikit-learn.
        """
        given = {"sample_weight": sample_weight, **columns}
        try:
            return -self._label(X, given, {})[1]
        except Overfull:
            return -self._label(X, given, {}, "nearest")[1]

    def transform(self, X: Matrix) -> Floats:
        """Return the distance from each row to each center, of shape (n_samples, n_clusters)."""
        with self._running(fitted=True):
            options = self._options()
            values, matrix = self._values(X, reset=False), None
            if options.metric.name == "precomputed":
                matrix = _matrix(values, {}, training=False)
            rows = Table(matrix.values if matrix else values, {}, options).rows
        parts = self._parts.values() if "groupCol" in self._needed else [self._part(None)]
        costs = Objective(options.metric).costs(
            np.vstack([p.points(options.metric) for p in parts])
        )
        distances = np.empty((len(rows), len(costs.centers)), rows.values.dtype)
        for cluster in range(len(costs.centers)):
            squared = costs.distances(rows, None, np.full(len(rows), cluster))
            distances[:, cluster] = options.metric.distance(squared)
        return matrix.with_infinities(distances) if matrix else distances

    def _label(
        self, X: Matrix, given: Columns, sizes: dict[str, Any], mode: str | None = None
    ) -> tuple[Ints, float]:
        sizes = {name: size for name, size in sizes.items() if not _is_init(size)}
        settings = {array_name(name): name for name in ("weightCol", *COLUMN_SETTINGS)}
        for name in given.keys() - settings.keys():
            raise TypeError(unknown("argument", name, settings))
        columns, cost = {settings[name]: column for name, column in given.items()}, 0.0
        with self._running(fitted=True):
            for name in ("loadCol", "groupCol"):
                if (columns.get(name) is None) == (name in self._needed):
                    raise InputError(f"Give <<{name}>> if the fit had it, and only then.")
            options = self._options(columns, sizes)
            values, matrix = self._values(X, reset=False), None
            if options.metric.name == "precomputed":
                matrix = _matrix(values, columns, training=False)
                values = matrix.values
            table = Table(values, columns, options, self._names, self._pins_are_seeds)
            mode, medoids = mode or self.assign_mode, np.empty(table.count, np.int64)
            if sizes:
                mode = (
                    "bounded"
                    if options.sizes.is_set or options.algorithm != "bisecting"
                    else "nearest"
                )
            labels = np.empty(table.count, np.int32)
            for batch in table.batches():
                part = self._part(batch.group)
                with (
                    batch.naming_rows(table.count),
                    in_group(batch.group, "groupCol" in self._needed),
                ):
                    found = _label_batch(batch.rows, options, part, mode)
                labels[batch.positions] = batch.spread(found.labels(batch.merged_into))
                cost += found.clusters.cost
                if matrix is not None:
                    own = np.append(part.centers.argmin(axis=1), -1)
                    medoids[batch.positions] = own[labels[batch.positions]]
            if matrix is not None:
                matrix.check_reached(medoids)
        return self._merged(labels), cost

    def _merged(self, labels: Ints) -> Ints:
        return (
            labels if self._merges is None else np.append(self._merges, -1).astype(np.int32)[labels]
        )

    def _part(self, group: Any) -> Part:
        if "groupCol" in self._needed:
            return of_group(self._parts, group)
        centers = np.asarray(self.cluster_centers_)
        if self._parts and np.array_equal(self._parts[None].centers.astype(centers.dtype), centers):
            centers = self._parts[
                None
            ].centers  # The user has not changed them, so keep all digits.
        own: dict[str, Any] = {"centers": np.asarray(centers, np.float64), "prices": self.prices_}
        return replace(self._parts[None], **own) if self._parts else Part(**own)

    def _options(
        self, columns: Columns | None = None, overrides: dict[str, Any] | None = None
    ) -> Options:
        own = {name: array_name(name) for name in SETTINGS if name not in _TRANSLATED}
        given = {name: getattr(self, there) for name, there in own.items() if there in vars(self)}
        if not callable(self.init):
            given["initMode" if isinstance(self.init, str) else "initialCenters"] = self.init
        present = [name for name, column in (columns or {}).items() if column is not None]
        given |= {
            name: array_name(name)
            for name in (*present, *(self._needed if columns is None else ()))
        }
        # Seed labels give k, and the default number cannot be told from a chosen one.
        if self.n_clusters is not None and not (
            "seedCol" in present and self.n_clusters == _DEFAULT_K
        ):
            given["k"] = self.n_clusters
        options = Options.of(given | (overrides or {}), self._graded)
        return replace(options, metric=self._metric or options.metric)

    def _seed(self) -> int:
        if self.random_state is np.random or isinstance(self.random_state, np.random.RandomState):
            return int(self.random_state.randint(2**31))
        if self.random_state is None or isinstance(self.random_state, np.random.Generator):
            return int(np.random.default_rng(self.random_state).integers(2**63))
        return int(SETTINGS["seed"].convert(self.random_state) % 2**63)

    def _starts(self) -> int:
        if self.n_init == "auto":
            return EFFORTS[self.effort].starts
        return int(SETTINGS["k"].check("n_init", self.n_init))

    def _values(self, X: Matrix, reset: bool) -> Matrix:
        values = validate_data(
            self,
            X,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            order="C",
            ensure_all_finite=False,
            reset=reset,
        )
        return canonical(values)


def _fit_batch(
    rows: Rows, options: Options, centers: Floats | None, effort: Effort
) -> Solution | Branched:
    def fit(some: Rows, own: Options) -> Solution:
        return fit_rows(some, own, centers, effort, by_variance, _DEFAULT_K)

    k = options.sizes.cluster_count(options.k, rows.total, _DEFAULT_K)
    if options.algorithm != "bisecting" or not FLAT_K < k <= rows.total:
        return fit(rows, options)
    check_shape(k, rows.width, options.algorithm)
    bounds, sample = options.sizes.resolve(k, rows.total), sample_of(rows, FLAT_K, options)
    return through_branches(
        rows, Branches.for_fit(sample, rows.total, bounds, options), "bounded", fit
    )


def _label_batch(rows: Rows, options: Options, part: Part, mode: str) -> Solution | Branched:
    if part.router is None or mode == "nearest":
        return label_rows(rows, options, part, mode)
    return through_branches(rows, Branches.of_model(part, rows.total, options, mode), mode)


def _matrix(values: Matrix, columns: Columns, training: bool) -> DistanceMatrix:
    return DistanceMatrix(values, weights_of(columns, values.shape[0]), training)


def _is_init(size: Any) -> bool:
    return isinstance(size, str) and size == "init"
