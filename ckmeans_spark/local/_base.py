"""What the scikit-learn estimators share: adapting arrays and arguments to `fit` and `predict`."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from .._algorithms import with_model
from .._assignment.objective import Objective
from .._backends.memory.table import MemoryTable
from .._clustering.effort import effort_of
from .._clustering.fit import fit
from .._clustering.predict import predict
from .._clustering.result import FitResult
from .._clustering.warm_start import check_same_features, fit_options, inherited
from .._constraints.categories import SETTING as CATEGORIES
from .._constraints.columns import is_listed
from .._constraints.reader import RowReader
from .._constraints.size import PerCluster
from .._core.errors import InputError, Overfull, spelled
from .._core.progress import printed
from .._core.settings import listed
from .._core.threads import threads
from .._core.types import Floats, Ints, Matrix
from .._model.model import Model, model_in
from .._settings.catalog import (
    CONSTRAINT_COLUMNS,
    OPTIONAL_COLUMNS,
    ROW_COLUMNS,
    SETTINGS,
    overridden,
)
from .._settings.conventions import LIKE_SKLEARN
from .._settings.options import Options, listed_columns
from ._arguments import (
    ARRAY_CHECKS,
    BOUNDS,
    FROM_COLUMNS,
    arguments_of,
    canonical,
    columns_of,
    lists_among,
    pins_are_seeds,
    refuse_scalars,
    seed_of,
    settings_of,
    with_lists_apart,
)
from ._frames import column_names, column_values, named_columns, text_columns, without_columns
from ._matrix import DistanceMatrix, first_centers
from ._saving import as_plain_data, from_plain_data, load_folder, save_folder
from ._spelling import array_name

log = logging.getLogger(__name__)

Columns: TypeAlias = Mapping[str, ArrayLike | None]
_K_IGNORED = (
    "n_clusters=8 is the default, so it counts as unset, and the seed labels give %d clusters. "
    "Pass n_clusters=None to accept that, or size_min=[0] * 8 for eight."
)


class Clusterer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """The base of the array estimators, whose arguments are settings by their `array_name`.

    As in scikit-learn, the arguments can change after a fit, and `predict` then follows them.
    """

    _graded = False
    _conventions = LIKE_SKLEARN
    assign_mode: str
    medoid_indices_: Ints | None
    _model: Model
    _inherited: Mapping[str, Any]
    """The settings that came from an earlier model, for the arguments at their defaults."""

    def _fit(self, X: Matrix, given: Columns, warm_start: Any) -> tuple[MemoryTable, FitResult]:
        warm = None if warm_start is None else model_in(warm_start)
        given = self._arguments(X, given, warm)
        named = named_columns(X, given, must_exist=True)
        refuse_scalars({name: value for name, value in given.items() if name not in named})
        table, matrix = self._table(X, given, training=True)
        options = self._fit_options(table, named, warm)
        starts = self._called_starts(table.values, options) if callable(self.init) else [options]
        fits = (fit(table, start, warm) for start in starts)
        model, result = min(fits, key=lambda found: found[1].cost)
        if self.n_clusters == LIKE_SKLEARN.default_k != result.k and "seedCol" in table.columns:
            log.warning(_K_IGNORED, result.k)

        has_none = bool(column_names(X)) and set(column_names(X)) <= set(named.values())
        self._hold(replace(model, features=[] if has_none else list(table.feature_names) or None))
        self._inherited = {} if warm is None else dict(model.settings)
        self.cluster_centers_ = model.centers.astype(table.values.dtype)
        self.labels_ = table.labels(result.labels)
        self.inertia_ = result.cost
        self.lower_bound_ = result.lower_bound
        self.cost_history_ = result.history
        self.n_iter_ = len(result.history) - 1
        self.converged_ = result.converged
        self.stop_reason_ = result.stop_reason.value
        if matrix is not None:
            may_swap = not (table.columns.keys() - {"weightCol"})
            firsts = first_centers(model, table)
            self.medoid_indices_ = matrix.medoids(model.centers, self.labels_, firsts, may_swap)
        return table, result

    def _arguments(self, X: Matrix, given: Columns, model: Model | None) -> Columns:
        """Return one argument for each column. Bounds on loads may be taken over from a `model`."""
        earlier = {} if model is None else model.settings
        bounds = {own: getattr(self, array_name(own), None) or earlier.get(own) for own in BOUNDS}
        given = with_lists_apart(given, bounds, column_names(X))
        if getattr(self, "algorithm", None) != "anticluster":
            return given
        spoken_for = {value for value in given.values() if isinstance(value, str)}
        texts = [name for name in text_columns(X) if name not in spoken_for]
        if model is not None:
            texts = [name for name in texts if str(name) in earlier.get(CATEGORIES, ())]
        return given | {listed(CATEGORIES, name): name for name in texts}

    def _hold(self, model: Model) -> None:
        """Set the attributes that a loaded model has too."""
        self._model, self._inherited = model, {}
        self.cluster_centers_ = model.centers
        self.prices_ = model.prices
        self._n_features_out = len(self.prices_)

    def _fit_options(
        self, table: MemoryTable, named: Mapping[str, str], warm: Model | None
    ) -> Options:
        """Return the options of a fit. An array's column is called by its argument's name."""
        columns: dict[str, Any] = {
            name: named.get(array_name(name), array_name(name))
            for name in table.columns
            if not is_listed(name)
        }
        for name in table.seed_columns:
            columns[name] = columns["seedCol"]
        columns |= lists_among(table.columns)
        lacking, kept = [name for name in FROM_COLUMNS if name not in columns], {}
        if warm is not None:
            check_same_features(warm, table.feature_names)
            kept = inherited(warm, self._chosen() | columns, self._graded, lacking)
            if needed := {"loadCol", "groupCol"} & kept.keys() & set(lacking):
                raise InputError(f"Give <<{min(needed)}>>, as the model of <<warmStart>> had it.")
        settings = self._settings(kept) | columns | {"seed": seed_of(self.random_state)}
        if "seedCol" in columns and "k" not in self._chosen():
            settings.pop("k", None)  # The default cannot be told from a chosen 8.
        options = fit_options(settings, self._graded, self._conventions, warm, lacking)
        starts = None if self.n_init == "auto" else SETTINGS["k"].check("n_init", self.n_init)
        return replace(options, starts=starts)

    def _called_starts(self, values: Matrix, options: Options) -> list[Options]:
        """Call `init` once for each start, as scikit-learn does. Keep those that differ."""
        k = options.sizes.cluster_count(options.k, values.shape[0], LIKE_SKLEARN.default_k)
        state, starts = np.random.RandomState(options.seed % 2**32), []
        for _ in range(effort_of(options).starts):
            centers = SETTINGS["initialCenters"].convert(self.init(values, k, random_state=state))
            if len(centers) != k:
                raise InputError(f"init returned {len(centers)} centers, but <<k>>={k}.")
            if centers not in starts:
                starts.append(centers)
        return [replace(options, k=k, initial_centers=np.array(centers)) for centers in starts]

    def _chosen(self) -> dict[str, Any]:
        """Return the settings whose arguments are not at their defaults."""
        defaults, own = vars(type(self)()), self.get_params(deep=False)
        changed = {
            name: value
            for name, value in own.items()
            if not (np.isscalar(value) and value == defaults[name])
        }
        return settings_of(changed)

    def _settings(self, kept: Mapping[str, Any]) -> dict[str, Any]:
        """Return the arguments' settings, with those `kept` from a model in place of defaults."""
        return settings_of(self.get_params(deep=False)) | overridden(kept, self._chosen())

    def _as_model(self) -> Model:
        """Return the model under the arguments, the centers and the prices as they are now."""
        check_is_fitted(self)
        model, accepted = self._model, self.get_params(deep=False)
        # Columns, k and the seed are the fit's. So is all that only a Spark stage can set.
        fixed = {
            name: value
            for name, value in model.settings.items()
            if name in (*ROW_COLUMNS, "k", "seed") or array_name(name) not in accepted
        }
        settings = self._settings(self._inherited) | fixed
        if model.groups is not None:
            return replace(model, settings=settings)
        part, centers = model.parts[0], np.asarray(self.cluster_centers_)
        if not np.array_equal(part.centers.astype(centers.dtype), centers):
            part = replace(part, centers=centers.astype(np.float64))
            settings["k"] = len(centers)
        return replace(model, settings=settings, parts=[replace(part, prices=self.prices_)])

    def _table(
        self, X: Matrix, given: Columns, training: bool
    ) -> tuple[MemoryTable, DistanceMatrix | None]:
        """Check the arrays. Precomputed distances also come back as a matrix."""
        X, given = self._features_and_columns(X, given, training)
        if getattr(X, "shape", ())[1:] == (0,) and any(own is not None for own in given.values()):
            rows = max(len(X), *(np.size(own) for own in given.values() if own is not None))
            X = np.zeros((rows, 1))  # With no features, only the rules decide.
        values = canonical(validate_data(self, X, reset=training, **ARRAY_CHECKS))
        columns, matrix = columns_of(given, values.shape[0]), None
        if self.metric == "precomputed":
            matrix = DistanceMatrix(values, columns.get("weightCol"), training)
            values = matrix.values
        if training:
            pinned_by_label = pins_are_seeds(columns)
        else:
            seeds, pins = (self._model.settings.get(name) for name in ("seedCol", "pinCol"))
            pinned_by_label = seeds is not None and seeds == pins
        names = [*getattr(self, "feature_names_in_", ())]
        seed_columns = ["pinCol"] if pinned_by_label else []
        return MemoryTable(values, columns, names, seed_columns), matrix

    def _features_and_columns(
        self, X: Matrix, given: Columns, training: bool
    ) -> tuple[Matrix, Columns]:
        """Take out of a DataFrame the columns that are named, now or in the fit."""
        named, remembered = named_columns(X, given, must_exist=training), {}
        if not training and column_names(X):
            others = set(column_names(X)) - set(getattr(self, "feature_names_in_", ()))
            is_known = hasattr(self, "feature_names_in_") or self._model.features == []
            settings = self._model.settings if is_known else {}
            columns_then = {
                array_name(own): settings[own] for own in ROW_COLUMNS if own in settings
            }
            each = (columns_then | listed_columns(settings)).items()
            remembered = {argument: name for argument, name in each if name in others}
        read = {name: column for name, column in remembered.items() if given.get(name) is None}
        read.pop(array_name("seedCol"), None)  # Seed labels only start a fit.
        columns = {name: column_values(X, column) for name, column in (read | named).items()}
        return without_columns(X, {*named.values(), *remembered.values()}), {**given, **columns}

    def _label(
        self, X: Matrix, given: Columns, changes: Mapping[str, Any], memberships: bool = False
    ) -> tuple[MemoryTable, FitResult, Ints]:
        """Label rows under the estimator's settings with these `changes`."""
        with self._running():
            model = self._as_model()
            given = self._arguments(X, given, model)
            table, matrix = self._table(X, given, training=False)
            lacking = model.settings.keys() - table.columns.keys()
            if "neighborsCol" in lacking and self.assign_mode == "bounded":
                raise InputError("Give the connectivity of these rows, as the fit had one.")
            for name in sorted(CONSTRAINT_COLUMNS.keys() - OPTIONAL_COLUMNS):
                if (name in table.columns) != (name in model.settings):
                    raise InputError(f"Give <<{name}>> if the fit had it, and only then.")
            if "seedCol" in table.columns:
                raise TypeError("Seed labels only start a fit. To hold rows in place, use pin.")
            settings = {n: value for n, value in model.settings.items() if n not in FROM_COLUMNS}
            settings |= lists_among(table.columns)
            settings |= {name: array_name(name) for name in table.columns if not is_listed(name)}
            model = replace(model, settings=settings | dict(changes))
            options = model.options(conventions=self._conventions)
            if "assignMode" not in changes and changes:
                unbounded = options.algorithm == "bisecting" and not options.sizes.is_set
                options = replace(options, assign_mode="nearest" if unbounded else "bounded")
            result = predict(table, model, options, memberships=memberships)
            assert result is not None
            labels = table.labels(result.labels)
            if matrix is not None:
                medoids = model.centers.argmin(axis=1)
                matrix.check_reached(medoids, labels, first_centers(model, table))
        return table, result, model.merged_labels(labels)

    @contextmanager
    def _running(self) -> Iterator[None]:
        with spelled(array_name), threads(self.n_jobs), printed(self.verbose):
            yield

    def predict(
        self,
        X: Matrix,
        size_min: PerCluster | str = "init",
        size_max: PerCluster | str = "init",
        *,
        sample_weight: ArrayLike | None = None,
        **columns: ArrayLike | None,
    ) -> Ints:
        """Label new rows as `assign_mode` says, which by default is optimally within the bounds.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame of shape (n_samples, n_features)
        size_min, size_max : int, list of ints, None or "init", default="init"
            "init" keeps the estimator's own bound, None lifts it, and a value replaces it.
        sample_weight : array of shape (n_samples,), optional
            The weight of each row in the cost.
        **columns : arrays of shape (n_samples,)
            The constraints' arguments of `fit`, such as `load` and `quota`. Loads, groups and the
            connectivity are needed if the fit had them. Columns that the fit took from a DataFrame
            by name are taken again.

        Returns
        -------
        labels : array of shape (n_samples,)
            The cluster of each row, or -1 for an outlier.

        Raises
        ------
        InfeasibleError
            If the rows are too many for the maximums. Too few scale the minimums down.
        """
        sizes = {"minSize": size_min, "maxSize": size_max}
        changes = {n: s for n, s in sizes.items() if not (isinstance(s, str) and s == "init")}
        return self._label(X, {"sample_weight": sample_weight, **columns}, changes)[2]

    def score(
        self,
        X: Matrix,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        **columns: ArrayLike | None,
    ) -> float:
        """Return minus the cost of the labels that `predict` gives.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame of shape (n_samples, n_features)
            Rows too many for the maximums are scored at their nearest centers.
        y : ignored
        sample_weight, **columns : arrays of shape (n_samples,), optional
            As in `predict`.

        Returns
        -------
        score : float
        """
        given = {"sample_weight": sample_weight, **columns}
        try:
            return -self._label(X, given, {})[1].cost
        except Overfull:
            return -self._label(X, given, {"assignMode": "nearest"})[1].cost

    def transform(self, X: Matrix) -> Floats:
        """Return the distance from each row to each center.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame of shape (n_samples, n_features)

        Returns
        -------
        distances : array of shape (n_samples, n_clusters)
            In the metric's reported unit, such as km for "haversine", and after any scaling.
        """
        with self._running():
            model = self._as_model()
            (table, matrix), metric = self._table(X, {}, training=False), model.options().metric
            rows = table.rows(RowReader(metric))
        costs = Objective(metric).costs(np.vstack([part.points(metric) for part in model.parts]))
        distances = np.empty((len(rows), len(costs.centers)), rows.values.dtype)
        for cluster in range(len(costs.centers)):
            squared = costs.distances(rows, None, np.full(len(rows), cluster))
            distances[:, cluster] = metric.distance(squared)
        return distances if matrix is None else matrix.with_infinities(distances)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fitted model as a folder that `load`, Spark and the command line all read.

        Parameters
        ----------
        path : str or path
            A folder on this machine, which appears whole or not at all. Or a URL such as
            ``s3://bucket/model``, where a model that is not yet whole does not load.
        overwrite : bool, default=False
            Whether to replace an earlier model there. Anything else is never replaced.
        """
        with self._running():
            save_folder(self._as_model(), os.fspath(path), overwrite, n_init=self.n_init)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a model folder that `save`, a Spark model or the command line wrote, with no JVM.

        Parameters
        ----------
        path : str or path
            A folder on this machine, or the URL of one on an object store.

        Returns
        -------
        estimator
            It is ready for `predict`, `transform` and `warm_start`. The folder does not hold the
            record of the fit, such as `labels_` and `inertia_`.

        Raises
        ------
        InputError
            If the folder is damaged, holds the other kind of model, or is from a newer release.
        """
        with spelled(array_name):
            model, arguments = load_folder(os.fspath(path), cls._graded)
        estimator = cls(**arguments_of(model.settings, vars(cls())) | arguments)
        estimator._hold(model)
        estimator.n_features_in_ = model.width
        if model.features is not None and len(model.features) == model.width:
            estimator.feature_names_in_ = np.array(model.features, object)
        return estimator

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the model in its stored format, so that no private class is named."""
        state = dict(super().__getstate__())
        return state | {"_model": as_plain_data(self._model)} if "_model" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give an estimator that was pickled before an argument existed that argument's default."""
        state = vars(type(self)()) | state
        if "_model" in state:
            state["_model"] = from_plain_data(state["_model"])
        elif "cluster_centers_" in state:
            state = with_model(state)
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.metric == "precomputed"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
