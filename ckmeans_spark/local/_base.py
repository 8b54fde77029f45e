"""What the scikit-learn estimators share: reading arrays and settings, and labeling new rows."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from types import MappingProxyType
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
from sklearn.utils.validation import check_is_fitted, validate_data

from .._algorithms.clusters import Clusters, Part
from .._algorithms.inmemory import Solution, assign_rows, first_centers, fit_rows, label_alone
from .._algorithms.search import EFFORTS
from .._algorithms.stopping import by_variance
from .._assignment.compiled import threads
from .._assignment.costs import CenterCosts
from .._bounds import PerCluster
from .._errors import InputError, spelled, unknown
from .._grouping import in_group, of_group
from .._options import Options
from .._progress import printed
from .._settings import COLUMN_SETTINGS, SETTINGS
from .._types import Floats, Ints, Matrix
from ._columns import Columns, Table
from ._spelling import array_name

# These arguments hold more than the setting of their name does.
_TRANSLATED = ("k", "initMode", "initialCenters", "seed")


class Clusterer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """A subclass takes settings as arguments, by their `array_name`, and defines `fit`."""

    _graded = False
    # A model pickled before it could have constraints lacks these.
    _parts: Mapping[Any, Part] = MappingProxyType({})
    _needed: Sequence[str] = ()
    _names: list[Any] | None = None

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

    def _fit(self, X: Matrix, columns: Columns) -> tuple[Table, list[Solution]]:
        options = replace(self._options(columns), seed=self._seed())
        options.check_fit()
        table = Table(self._values(X, reset=True), columns, options)
        centers = first_centers(options, self.n_features_in_, table.seed_centers(options))
        if table.names is not None:
            options = replace(options, k=options.k or len(table.names))
        effort = replace(EFFORTS[options.effort], starts=self._starts())
        self.labels_, solutions, groups = np.empty(table.count, np.int32), [], []
        for batch in table.batches():
            with (
                batch.naming_rows(table.count),
                in_group(batch.group, columns.get("groupCol") is not None),
            ):
                solutions.append(fit_rows(batch.rows, options, centers, effort, by_variance, 8))
            self.labels_[batch.positions] = batch.spread(solutions[-1].labels(batch.merged_into))
            groups.append(batch.group)
        clusters = Clusters.concat([solution.clusters for solution in solutions])
        self._parts = dict(zip(groups, clusters.parts, strict=True))
        self._needed = [name for name in ("loadCol", "groupCol") if columns.get(name) is not None]
        self._names = table.names
        self._keep(clusters, clusters.per_cluster(groups) if "groupCol" in self._needed else None)
        return table, solutions

    def _keep(self, clusters: Clusters, groups: list[Any] | None) -> None:
        self.cluster_centers_ = clusters.centers
        self.inertia_ = clusters.cost
        self.lower_bound_ = clusters.lower_bound
        self.prices_ = clusters.prices
        self.cost_history_ = clusters.history
        self.n_iter_ = len(clusters.history) - 1
        self.converged_ = clusters.converged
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
        """Return minus the cost of the labels that `predict` gives."""
        return -self._label(X, {"sample_weight": sample_weight, **columns}, {})[1]

    def transform(self, X: Matrix) -> Floats:
        """Return the distance from each row to each center, of shape (n_samples, n_clusters)."""
        with self._running(fitted=True):
            options = self._options()
            rows = Table(self._values(X, reset=False), {}, options).rows
        costs = CenterCosts(options.metric.embed(self.cluster_centers_))
        distances = np.empty((len(rows), len(costs.centers)), rows.values.dtype)
        for cluster in range(len(costs.centers)):
            squared = costs.distances(rows, None, np.full(len(rows), cluster))
            distances[:, cluster] = options.metric.distance(squared)
        return distances

    def _label(self, X: Matrix, given: Columns, sizes: dict[str, Any]) -> tuple[Ints, float]:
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
            table = Table(self._values(X, reset=False), columns, options, self._names)
            labels = np.empty(table.count, np.int32)
            for batch in table.batches():
                part = self._part(batch.group)
                with (
                    batch.naming_rows(table.count),
                    in_group(batch.group, "groupCol" in self._needed),
                ):
                    if self.assign_mode == "bounded" or sizes:
                        found = assign_rows(batch.rows, options, part)
                    else:
                        alone = part.alone(options, self.assign_mode == "priced")
                        found = label_alone(batch.rows, options, part, alone)
                labels[batch.positions] = batch.spread(found.labels(batch.merged_into))
                cost += found.run.last.cost
        return labels, cost

    def _part(self, group: Any) -> Part:
        if "groupCol" in self._needed:
            return of_group(self._parts, group)
        own: dict[str, Any] = {"centers": self.cluster_centers_, "prices": self.prices_}
        return replace(self._parts[None], **own) if self._parts else Part(**own)

    def _options(
        self, columns: Columns | None = None, overrides: dict[str, Any] | None = None
    ) -> Options:
        own = {name: array_name(name) for name in SETTINGS if name not in _TRANSLATED}
        given = {name: getattr(self, there) for name, there in own.items() if there in vars(self)}
        given["initMode" if isinstance(self.init, str) else "initialCenters"] = self.init
        present = [name for name, column in (columns or {}).items() if column is not None]
        given |= {
            name: array_name(name)
            for name in (*present, *(self._needed if columns is None else ()))
        }
        # Seed labels give k, and the default number cannot be told from a chosen one.
        if self.n_clusters is not None and not ("seedCol" in present and self.n_clusters == 8):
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
        if sparse.issparse(values):
            values = sparse.csr_array(values)
            if not values.has_canonical_format:
                values = values.copy()
                values.sum_duplicates()
        return values


def _is_init(size: Any) -> bool:
    return isinstance(size, str) and size == "init"
