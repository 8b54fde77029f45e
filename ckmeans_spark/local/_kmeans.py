"""The scikit-learn estimator."""

from collections.abc import Sequence
from copy import copy
from typing import Any

from numpy.typing import ArrayLike

from .._algorithms.clusters import Clusters
from .._algorithms.merging import merge_centers
from .._errors import InputError
from .._metrics.custom import CustomMetric
from .._sizes import PerCluster
from .._types import Ints, Matrix
from ._base import Clusterer


class KMeansConstrained(Clusterer):
    """K-means whose clusters have between `size_min` and `size_max` rows.

    The labels are the optimal assignment to the returned centers within the bounds. The centers
    are a local optimum, as in any k-means.

    Parameters
    ----------
    n_clusters : int or None
        None takes it from `init`, a list of bounds, or the fewest clusters that a maximum allows.
    size_min, size_max : int, list of ints or None
        Rows per cluster. Entry j of a list binds cluster j.
    init : an `initMode`, or array of shape (n_clusters, n_features)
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
    tolerance, outlier_distance, max_outliers, max_radius, fixed_centers, move_penalty
    algorithm, split, gamma, landmarks
        As the Spark params of the same meaning; see docs/reference.md.

    Attributes
    ----------
    cluster_centers_ : array of shape (n_clusters, n_features)
    labels_ : array of shape (n_samples,)
        -1 for an outlier. With groups, each group numbers its own clusters from 0.
    inertia_ : float
        The cost of `labels_` at `cluster_centers_`.
    lower_bound_ : float
        No labels within the bounds cost less at these centers.
    gap_ : float
        How far that lies below the cost, as a fraction. Only loads and links leave a real gap.
    medoid_indices_ : the row that each center is, if `metric` is "precomputed"
    cluster_loads_, cluster_groups_, cluster_names_, n_moved_ : None without their column
    prices_ : array of shape (n_clusters,)
    cost_history_ : list of floats
    n_iter_ : int
    converged_ : bool
    stop_reason_ : str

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
    ) -> "KMeansConstrained":
        """Cluster `X`. The other arguments have one value for each row; see docs/constraints.md.

        Parameters
        ----------
        sample_weight : weighs the cost and the centers, not the sizes.
        load : the bounds count its sum, and not the rows.
        link : rows that share a value stay together. -1, None and NaN link nothing.
        pin, previous : the cluster that a row must be in, and was in. -1, None or NaN for none.
        seed : labels that give k, the starting centers and `cluster_names_`.
        group : each value's rows are clustered on their own.
        """
        columns = {"weightCol": sample_weight, "loadCol": load, "linkCol": link, "pinCol": pin}
        with self._running():
            self._fit(X, columns | {"seedCol": seed, "previousCol": previous, "groupCol": group})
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
        """Return a copy whose labels are merged clusters; `merged_into_` has that of each center.

        Centers merge by `linkage` down to `n_clusters`, or while they are within `distance`, but
        not past `size_max`. A cluster below `size_min` then joins the nearest one with room.
        """
        with self._running(fitted=True):
            if self._merges is not None or "groupCol" in self._needed:
                raise InputError("Only a model that is neither merged nor grouped can be merged.")
            part, metric = self._part(None), self._options().metric
            merges = merge_centers(part, metric, n_clusters, distance, size_min, size_max, linkage)
        merged = copy(self)
        merged.merged_into_ = merged._merges = merges
        merged.labels_ = merged._merged(self.labels_)
        return merged

    def _keep(self, clusters: Clusters, groups: list[Any] | None) -> None:
        super()._keep(clusters, groups)
        self.merged_into_: Ints | None = None
        self.medoid_indices_ = None
        self.gap_ = clusters.gap
        self.cluster_loads_ = clusters.loads
        self.cluster_groups_ = groups
        self.cluster_names_ = self._names
        self.n_moved_ = clusters.moved
