"""The scikit-learn estimator."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._constraints.size import PerCluster
from .._core.errors import InputError
from .._core.types import Floats, Ints, Matrix
from .._metrics.custom import CustomMetric
from .._model.merging import MergeRule
from .._model.model import Model
from .._settings.catalog import FIGURES
from ._arguments import with_constraint_arguments
from ._base import Clusterer


class KMeansConstrained(Clusterer):
    """K-means whose clusters have between `size_min` and `size_max` rows.

    The labels are the optimal assignment to the returned centers within the bounds. The centers
    are a local optimum, as in any k-means. It is a scikit-learn estimator, and needs no JVM.

    Parameters
    ----------
    n_clusters : int or None, default=8
        None derives it: from `init`, from a list of bounds, or as the fewest clusters that a
        maximum or a radius allows.
    size_min, size_max : number, list of numbers or None, default=None
        The fewest and the most rows in a cluster, or the least and the greatest load. Entry j of a
        list binds cluster j, and None there leaves it free.
    init : str, array of shape (n_clusters, n_features) or callable, default="k-means++"
        How the search seeds its starts: "k-means++", "random", "random-partition",
        "furthest-first", "perturbed-mean" or "merged". An array is iterated on as it is, with no
        search. So is each result of ``init(X, n_clusters, random_state=...)``.
    n_init : int or "auto", default=10
        The most starts, which run on a sample. "auto" takes the number from `effort`. Large and
        very small problems get fewer.
    max_iter : int, default=300
        The most center updates in one run. With 0, the rows are only assigned.
    tol : float, default=1e-4
        Stop once the centers' squared shifts sum to under `tol` times the features' variance.
    verbose : bool, default=False
        Print the progress to standard error.
    random_state : int, RandomState, Generator or None, default=None
        None draws a fresh seed, and leaves NumPy's global state alone.
    copy_x : bool, default=True
        It is accepted for compatibility. `X` is never written to.
    n_jobs : int or None, default=-1
        The number of threads; -1 and None use all cores. The result does not depend on it.
    min_share, max_share : float, list of floats or None, default=None
        The bounds as fractions of the rows.
    balanced : bool, default=False
        Make the sizes differ by at most one, or lie within `tolerance` of their mean.
    metric : str or CustomMetric, default="euclidean"
        "euclidean", "cosine", "haversine", "manhattan", "kl", "itakura-saito", "medoids", "rbf",
        or "precomputed" for a square matrix of distances.
    effort : {"fast", "default", "thorough"}, default="default"
        The fixed amount of search for better centers.
    sample_size : int or None, default=None
        The most rows that the search runs on. None chooses it.
    assign_mode : {"bounded", "priced", "nearest"}, default="bounded"
        How `predict` labels rows: all together within the bounds, each alone by its cost plus the
        fitted prices, or each at its nearest center.
    tolerance : float or None, default=None
        How far balanced sizes may lie from their mean, as a fraction. For loads, None is 0.05.
    outlier_distance : float or None, default=None
        Cluster -1 takes any row, as if it lay at this distance.
    max_outliers : int or None, default=None
        The most rows in cluster -1. Alone, it trims that many rows at no cost.
    max_radius : float or None, default=None
        No row joins a center farther away than this.
    fixed_centers : list of ints or None, default=None
        The numbers of the centers in `init` that never move.
    move_penalty : float or None, default=None
        The cost of leaving the `previous` cluster, in squared distance.
    algorithm : {"kmeans", "bisecting", "anticluster"}, default="kmeans"
        Bisecting reaches a very large k. "anticluster" makes the clusters as alike as it can, and
        takes a DataFrame's columns of text as categories. Neither proves its result optimal.
    split : {"worst", "all"}, default="worst"
        Which clusters bisecting splits in each round.
    gamma : float or None, default=None
        The "rbf" kernel is exp(-gamma times squared distance). None chooses it.
    landmarks : int, default=200
        The number of rows from which the "rbf" kernel is approximated.
    scale : {"none", "standard", "minmax", "whiten"}, default="none"
        Rescale the features, in the fit and in every later call. Centers keep the original units,
        and costs and distances are in the scaled ones.
    load_bounds : dict or None, default=None
        Bounds on the sums of further columns, by their names in `loads`. One number is a tolerance
        around the mean, and a pair is a minimum and a maximum, either of which may be None or a
        list with an entry for each cluster.
    quotas : dict or None, default=None
        A minimum and a maximum for each cluster on these values of `quota`. The others are free.
        With several columns, a value is named as in "sex=F".
    contiguous : bool, default=False
        Make every cluster one connected piece: by `connectivity`, or else by Delaunay neighbors.
    mean_bounds : dict or None, default=None
        Bounds on each cluster's mean of further columns, given as those of `load_bounds` are. The
        values may be negative.
    bridges : "auto" or None, default=None
        Add to `connectivity` the shortest pair that joins each island to other rows.
    territories : bool, default=False
        Make every cluster one compact region, however uneven the loads. Unless `sample_weight` is
        given, each row weighs as much as its `load`.

    Attributes
    ----------
    cluster_centers_ : array of shape (n_clusters, n_features)
        With groups, those of one group follow those of another.
    labels_ : array of shape (n_samples,)
        -1 for an outlier. With groups, each group numbers its own clusters from 0.
    inertia_ : float
        The cost of `labels_` at `cluster_centers_`.
    lower_bound_ : float
        No labels within the bounds cost less at these centers.
    gap_ : float
        How far that lies below the cost, as a fraction. It is real only for the NP-hard rules.
    prices_ : array of shape (n_clusters,)
        Positive if a cluster's maximum binds, and negative if its minimum does.
    n_iter_ : int
        The number of center updates on all rows.
    cost_history_ : list of floats
        The cost of the first assignment of all rows, and then that after each update.
    converged_ : bool
        Whether the centers had settled when the fit ended.
    stop_reason_ : str
        "unchanged", "tol" or "small_gain" if they had. Otherwise "max_iter", "cost_rose" or
        "rounding_failed".
    cluster_loads_ : array of shape (n_clusters,) or None
        The load of each cluster, if the rows have loads.
    cluster_groups_, cluster_names_ : list or None
        The group of each center, and the seed label of each cluster, if those were given.
    load_sums_, quota_counts_ : dict of arrays of shape (n_clusters,), or None
        Each cluster's sum of each of the `loads`, and its rows of each value of `quota`.
    mean_values_ : dict of arrays of shape (n_clusters,), or None
        Each cluster's mean of each column of `mean_bounds`.
    bridges_ : array of shape (n_bridges, 2) or None
        The pairs of rows that `bridges` added, as text.
    profile_ : dict of arrays, or None
        For "anticluster", the "means" and "spreads" of each feature in each cluster, and the
        "random_means" and "random_spreads" of a random split. Any "categories" follow the features.
    n_moved_ : int or None
        The rows that left their `previous` cluster, if that was given.
    medoid_indices_ : array of shape (n_clusters,) or None
        The row that each center is, if `metric` is "precomputed".
    merged_into_ : array of shape (n_clusters,) or None
        The merged cluster of each center, if this estimator came from `merge`.
    n_features_in_, feature_names_in_ : int, and array of str
        As everywhere in scikit-learn.

    See Also
    --------
    ckmeans_spark.ConstrainedKMeans : The same on Spark.

    Examples
    --------
    >>> rows = [[0], [1], [2], [10]]
    >>> KMeansConstrained(2, size_max=2, init=[[0], [10]]).fit_predict(rows).tolist()
    [0, 0, 1, 1]
    """

    cluster_loads_: Floats | None
    n_moved_: int | None
    load_sums_: dict[str, Floats] | None
    quota_counts_: dict[str, Ints] | None
    mean_values_: dict[str, Floats] | None
    bridges_: np.ndarray | None
    profile_: dict[str, np.ndarray] | None

    @with_constraint_arguments
    def __init__(
        self,
        n_clusters: int | None = 8,
        size_min: PerCluster = None,
        size_max: PerCluster = None,
        init: str | ArrayLike | Callable[..., ArrayLike] = "k-means++",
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
        metric: str | CustomMetric = "euclidean",
        effort: str = "default",
        sample_size: int | None = None,
        assign_mode: str = "bounded",
        tolerance: float | None = None,
        outlier_distance: float | None = None,
        max_outliers: int | None = None,
        max_radius: float | None = None,
        fixed_centers: Sequence[int] | None = None,
        move_penalty: float | None = None,
        algorithm: str = "kmeans",
        split: str = "worst",
        gamma: float | None = None,
        landmarks: int = 200,
        scale: str = "none",
        load_bounds: Mapping[str, float | Sequence[PerCluster]] | None = None,
        quotas: Mapping[Any, Sequence[int | None]] | None = None,
        contiguous: bool = False,
        mean_bounds: Mapping[str, float | Sequence[PerCluster]] | None = None,
        bridges: str | None = None,
        territories: bool = False,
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
        self.tolerance = tolerance
        self.outlier_distance = outlier_distance
        self.max_outliers = max_outliers
        self.max_radius = max_radius
        self.fixed_centers = fixed_centers
        self.move_penalty = move_penalty
        self.algorithm = algorithm
        self.split = split
        self.gamma = gamma
        self.landmarks = landmarks
        self.scale = scale
        self.load_bounds = load_bounds
        self.quotas = quotas
        self.contiguous = contiguous
        self.mean_bounds = mean_bounds
        self.bridges = bridges
        self.territories = territories

    def fit(
        self,
        X: Matrix,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        *,
        load: ArrayLike | None = None,
        link: ArrayLike | None = None,
        pin: ArrayLike | None = None,
        seed: ArrayLike | None = None,
        previous: ArrayLike | None = None,
        group: ArrayLike | None = None,
        seed_labels: ArrayLike | None = None,
        warm_start: Any = None,
        loads: Any = None,
        quota: Any = None,
        apart: Any = None,
        connectivity: Any = None,
        **columns: ArrayLike | None,
    ) -> "KMeansConstrained":
        """Cluster the rows of `X`.

        If `X` is a pandas or Polars DataFrame, any array below may be the name of one of its
        columns. That column is then not a feature.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame of shape (n_samples, n_features)
        y : ignored
        sample_weight : array of shape (n_samples,), optional
            It weighs the cost and the centers, and not the sizes.
        load : array of shape (n_samples,), optional
            The bounds count its sum in place of the rows, and each row stays whole.
        link : array of shape (n_samples,), optional
            Rows that share a value stay together. -1, None and NaN link nothing.
        pin, previous : arrays of shape (n_samples,), optional
            The cluster that a row must be in, and the one that it was in. -1, None or NaN is none.
        seed, seed_labels : array of shape (n_samples,), optional
            Two names for the labels that give k, the first centers and `cluster_names_`.
        group : array of shape (n_samples,), optional
            The rows of each value are clustered on their own.
        warm_start : a fitted model of this package, on arrays or on Spark, optional
            Continue from its centers and prices, so that the clusters keep their numbers. Its
            scaling stays, and its settings apply wherever an argument here is at its default.
        loads : dict of arrays of shape (n_samples,), optional
            The values for each name in `load_bounds` and `mean_bounds`. A DataFrame's own columns
            need not be given.
        quota : array of shape (n_samples,), optional
            The rows of each value are spread evenly, or as `quotas` says. None and NaN are free.
            Several columns are a dict of arrays, or a list of a DataFrame's names.
        apart : array of shape (n_samples,), optional
            Rows that share a value go to different clusters. -1, None and NaN are free. Several
            columns are given as for `quota`.
        connectivity : sparse matrix of shape (n_samples, n_samples), optional
            An entry that is not 0 makes two rows neighbors. Every cluster is then one piece.
        **columns : arrays of shape (n_samples,)
            The columns of any further constraint, by its name.

        Returns
        -------
        self

        Raises
        ------
        InputError
            If an argument or a row breaks a rule. The message gives the way out.
        InfeasibleError
            If no assignment meets the bounds.
        """
        if seed is not None and seed_labels is not None:
            raise InputError("seed and seed_labels are two names for one argument. Give one.")
        columns |= {"sample_weight": sample_weight, "load": load, "link": link, "pin": pin}
        columns |= {"seed": seed if seed_labels is None else seed_labels}
        columns |= {"loads": loads, "quota": quota, "apart": apart, "connectivity": connectivity}
        with self._running():
            _, result = self._fit(X, columns | {"previous": previous, "group": group}, warm_start)
        self.gap_ = result.gap
        for figure in FIGURES:
            setattr(self, figure.on_arrays, result.figures.get(figure.key))
        return self

    def merge(
        self,
        n_clusters: int | None = None,
        *,
        distance: float | None = None,
        size_min: float | None = None,
        size_max: float | None = None,
        linkage: str = "single",
    ) -> "KMeansConstrained":
        """Return a copy that labels rows as this one does, and then merges the clusters.

        Parameters
        ----------
        n_clusters : int, optional
            Merge the closest centers until this many clusters are left.
        distance : float, optional
            Merge while the linkage is within this distance.
        size_min : float, optional
            Afterward, each smaller cluster joins the nearest one with room.
        size_max : float, optional
            Make no merge past this size, in the training rows.
        linkage : {"single", "complete", "average", "ward"}, default="single"
            How the distance between two merged clusters is measured.

        Returns
        -------
        KMeansConstrained
            It has the same centers, and `merged_into_` maps each to its merged cluster.
        """
        rule = MergeRule(n_clusters, distance, size_min, size_max, linkage)
        with self._running():
            model = self._as_model().merged(rule)
        merged = copy(self)
        merged._model = replace(self._model, merges=model.merges)
        merged.merged_into_ = np.array(model.merges)
        if hasattr(self, "labels_"):
            merged.labels_ = model.merged_labels(self.labels_)
        return merged

    def _hold(self, model: Model) -> None:
        super()._hold(model)
        self.cluster_groups_ = model.cluster_groups
        self.cluster_names_ = model.names
        self.merged_into_ = None if model.merges is None else np.array(model.merges)
        self.medoid_indices_ = None
        if self.metric == "precomputed":
            self.medoid_indices_ = model.centers.argmin(axis=1)
