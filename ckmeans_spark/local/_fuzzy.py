"""The scikit-learn estimator with graded memberships."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._constraints.size import PerCluster
from .._core.types import Floats, Matrix
from .._model.model import Model
from ._base import Clusterer


class FuzzyCMeansConstrained(Clusterer):
    """Fuzzy c-means whose membership sums lie between `size_min` and `size_max`.

    It minimizes ``sum(u**fuzziness * |x - center|**2)`` over memberships u that sum to 1 in each
    row. The labels are not the largest memberships, which need not meet the bounds, but the
    optimal bounded assignment to the same centers.

    Parameters
    ----------
    n_clusters : int or None, default=8
        None derives it from `init`, from a list of bounds, or from a maximum.
    size_min, size_max : int, list of ints or None, default=None
        They bound the sum of a cluster's memberships, and the count of its labels. In a list, None
        leaves that cluster free.
    balanced : bool, default=False
        Make every membership sum n / k, and let the label counts differ by at most one.
    allow_negative : bool, default=False
        Use the closed form of Höppner and Klawonn, whose memberships can leave [0, 1].
    fuzziness : float, default=2.0
        The exponent of the memberships, above 1. Bounds need 2.
    algorithm : {"fuzzy", "soft"} or None, default=None
        "soft" is soft k-means, whose memberships are ``softmax(-|x - center|**2 / temperature)``.
        None means "soft" if there is a `temperature`, and "fuzzy" otherwise.
    temperature : float or None, default=None
        The softness, in squared units of the features. None takes it from the clusters' spread.
    init : str, array of shape (n_clusters, n_features) or callable, default="k-means++"
        How the first centers are found, as in `KMeansConstrained`, whose search finds them.
    n_init : int or "auto", default=10
        The most starts of that search.
    max_iter : int, default=300
        The most center updates.
    tol : float, default=1e-8
        Stop once the centers' squared shifts sum to under `tol` times the features' variance.
    verbose : bool, default=False
        Print the progress to standard error.
    random_state : int, RandomState, Generator or None, default=None
        None draws a fresh seed, and leaves NumPy's global state alone.
    n_jobs : int or None, default=-1
        The number of threads; -1 and None use all cores. The result does not depend on it.
    min_share, max_share : float, list of floats or None, default=None
        The bounds as fractions of the rows.
    metric : {"euclidean", "cosine", "haversine", "rbf"}, default="euclidean"
        The distance, which is squared in the objective.
    effort : {"fast", "default", "thorough"}, default="default"
        The fixed amount of search for the first centers.
    sample_size : int or None, default=None
        The most rows that the search runs on. None chooses it.
    assign_mode : {"bounded", "priced", "nearest"}, default="bounded"
        How new rows get labels and memberships: within the bounds, at the fitted prices, or with
        no bounds.
    tolerance : float or None, default=None
        How far balanced sizes may lie from their mean, as a fraction.
    scale : {"none", "standard", "minmax", "whiten"}, default="none"
        Rescale the features, in the fit and in every later call.

    Attributes
    ----------
    memberships_ : array of shape (n_samples, n_clusters)
        The degree to which each row belongs to each cluster.
    membership_sums_ : array of shape (n_clusters,)
        Their sum for each cluster.
    membership_prices_ : array of shape (n_clusters,)
        Zero for a cluster whose bounds do not bind its membership sum.
    negative_mass_ : float
        The size of the sum of the negative memberships.
    objective_ : float
        The value that the memberships minimize.
    cost_history_ : list of floats
        The objective at the start, and after each center update.
    cluster_centers_ : array of shape (n_clusters, n_features)
    labels_ : array of shape (n_samples,)
        The optimal bounded assignment to the centers.
    inertia_, lower_bound_ : float
        The cost of `labels_`, and a cost that no labels within the bounds beat.
    prices_ : array of shape (n_clusters,)
        The prices of `labels_`.
    n_iter_, converged_, stop_reason_ : int, bool and str
        How the iterations ended, as in `KMeansConstrained`.

    See Also
    --------
    ckmeans_spark.ConstrainedFuzzyCMeans : The same on Spark.

    Examples
    --------
    >>> model = FuzzyCMeansConstrained(2, balanced=True).fit([[0], [1], [2], [10]])
    >>> model.memberships_.sum(axis=0).round(9).tolist()
    [2.0, 2.0]
    """

    _graded = True

    def __init__(
        self,
        n_clusters: int | None = 8,
        size_min: PerCluster = None,
        size_max: PerCluster = None,
        balanced: bool = False,
        allow_negative: bool = False,
        *,
        fuzziness: float = 2.0,
        algorithm: str | None = None,
        temperature: float | None = None,
        init: str | ArrayLike | Callable[..., ArrayLike] = "k-means++",
        n_init: int | str = 10,
        max_iter: int = 300,
        tol: float = 1e-8,
        verbose: bool = False,
        random_state: Any = None,
        n_jobs: int | None = -1,
        min_share: PerCluster = None,
        max_share: PerCluster = None,
        metric: str = "euclidean",
        effort: str = "default",
        sample_size: int | None = None,
        assign_mode: str = "bounded",
        tolerance: float | None = None,
        scale: str = "none",
    ) -> None:
        self.n_clusters = n_clusters
        self.size_min = size_min
        self.size_max = size_max
        self.balanced = balanced
        self.allow_negative = allow_negative
        self.fuzziness = fuzziness
        self.algorithm = algorithm
        self.temperature = temperature
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.min_share = min_share
        self.max_share = max_share
        self.metric = metric
        self.effort = effort
        self.sample_size = sample_size
        self.assign_mode = assign_mode
        self.tolerance = tolerance
        self.scale = scale

    def fit(
        self,
        X: Matrix,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        *,
        warm_start: Any = None,
    ) -> "FuzzyCMeansConstrained":
        """Cluster the rows of `X`.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame of shape (n_samples, n_features)
        y : ignored
        sample_weight : array of shape (n_samples,), optional
            It weighs the objective and the centers, and not the sizes.
        warm_start : a fitted model of this package, on arrays or on Spark, optional
            Continue from its centers, as `KMeansConstrained.fit` does.

        Returns
        -------
        self
        """
        with self._running():
            table, result = self._fit(X, {"sample_weight": sample_weight}, warm_start)
            self.memberships_ = table.memberships(result.labels)
        assert result.memberships is not None
        self.membership_sums_ = result.memberships.labels.sizes
        self.negative_mass_ = result.memberships.labels.negative_mass
        self.objective_ = result.memberships.cost
        return self

    def predict_memberships(self, X: Matrix, sample_weight: ArrayLike | None = None) -> Floats:
        """Return the memberships of new rows, under the bounds as `assign_mode` says.

        Parameters
        ----------
        X : array, sparse matrix or DataFrame of shape (n_samples, n_features)
        sample_weight : array of shape (n_samples,), optional

        Returns
        -------
        memberships : array of shape (n_samples, n_clusters)
            Each row sums to 1.
        """
        table, result, _ = self._label(X, {"sample_weight": sample_weight}, {}, memberships=True)
        return table.memberships(result.labels)

    def _hold(self, model: Model) -> None:
        super()._hold(model)
        prices = model.membership_prices
        self.membership_prices_ = np.zeros(len(self.prices_)) if prices is None else prices
