"""The scikit-learn estimator with graded memberships."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._algorithms.fuzzy import grade
from .._assignment.costs import CenterCosts
from .._blocks.memory import MemoryBlocks
from .._memberships.tally import Grading
from .._sizes import PerCluster
from .._types import Floats, Matrix
from ._base import Clusterer
from ._columns import Table


class FuzzyCMeansConstrained(Clusterer):
    """Fuzzy c-means whose membership sums lie between `size_min` and `size_max`.

    It minimizes ``sum(u**fuzziness * |x - center|**2)`` over memberships u that sum to 1 in each
    row. The labels are not the largest memberships, which need not meet the bounds, but the
    optimal bounded assignment to the same centers.

    Parameters
    ----------
    n_clusters : int or None
    size_min, size_max : int, list of ints or None
        The sum of a cluster's memberships, and the count of its labels. In a list, None leaves
        that cluster free.
    balanced : bool
        Every membership sum is n / k, and the label counts differ by at most one.
    allow_negative : bool
        Use the closed form of Höppner and Klawonn, whose memberships can leave [0, 1].
    fuzziness : float
        Above 1. Bounds need 2.
    algorithm : "fuzzy", "soft" or None
        "soft" is soft k-means: memberships are ``softmax(-|x - center|**2 / temperature)``.
        None means "soft" if there is a `temperature`, and "fuzzy" otherwise.
    temperature : float or None
        In squared units of the features. None takes it from the spread of the clusters.
    init, n_init, max_iter, tol, verbose, random_state, n_jobs
    min_share, max_share, metric, effort, sample_size, assign_mode, tolerance
        As in `KMeansConstrained`, whose search finds the starting centers.

    Attributes
    ----------
    memberships_ : array of shape (n_samples, n_clusters)
    membership_sums_ : array of shape (n_clusters,)
    membership_prices_ : array of shape (n_clusters,)
        Zero for a cluster whose bounds do not bind its membership sum.
    negative_mass_ : float
        The size of the sum of the negative memberships.
    objective_ : float
    cost_history_ : list of floats
        The objective at the start, and after each center update.
    cluster_centers_, labels_, inertia_, lower_bound_, prices_, n_iter_, converged_
        As in `KMeansConstrained`; `inertia_` is the cost of the labels.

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
        init: str | ArrayLike = "k-means++",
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

    def fit(
        self, X: Matrix, y: Any = None, sample_weight: ArrayLike | None = None
    ) -> "FuzzyCMeansConstrained":
        """Cluster `X`. `sample_weight` weighs the objective and the centers, not the sizes."""
        with self._running():
            table, (solution,) = self._fit(X, {"weightCol": sample_weight})
            assert solution.graded is not None
            graded = solution.graded.labels
            self.memberships_ = graded.grading.memberships(table.rows)
        self.membership_sums_ = graded.sizes
        self.membership_prices_ = solution.graded.prices
        self.negative_mass_ = graded.negative_mass
        self.objective_ = solution.graded.cost
        self._rule = graded.grading.rule
        return self

    def predict_memberships(self, X: Matrix, sample_weight: ArrayLike | None = None) -> Floats:
        """Return the memberships of `X`, under the bounds as `assign_mode` says."""
        with self._running(fitted=True):
            options = self._options()
            rows = Table(self._values(X, reset=False), {"weightCol": sample_weight}, options).rows
            centers = self._part(None).points(options.metric)
            if self.assign_mode == "bounded":
                blocks = MemoryBlocks.for_threads(rows)
                grading = grade(blocks, rows, centers, self._rule, options).labels.grading
            else:
                priced = self.assign_mode == "priced" and np.any(self.membership_prices_)
                prices = self.membership_prices_ if priced else None
                grading = Grading(CenterCosts(centers), self._rule, prices)
            return grading.memberships(rows)
