"""The record of a fit on Spark."""

from functools import cached_property
from typing import Any

from pyspark.sql import DataFrame

from .._backends.spark.columns import named
from .._backends.spark.table import SparkTable
from .._clustering.result import FitResult, TableLabels, plain_figure
from .._settings.catalog import FIGURES
from .._settings.options import Options


class ConstrainedKMeansSummary:
    """MLlib's `KMeansSummary` fields, and the evidence that the assignment is optimal.

    Attributes
    ----------
    k : int
        The number of clusters, of all groups together.
    featuresCol, predictionCol : str
        The columns that the fit read, and that `predictions` adds.
    clusterSizes : list of int
        The rows in each cluster.
    trainingCost : float
        The cost of the labels at the centers.
    lowerBound : float
        No assignment within the bounds costs less at these centers.
    gap : float
        How far `lowerBound` lies below the cost, as a fraction of it.
    prices : list of float
        For each cluster: positive if its maximum binds, and negative if its minimum does.
    numIter : int
        The number of center updates on all rows.
    costHistory : list of float
        The cost of the first assignment of all rows, and then that after each update.
    converged : bool
        Whether the centers had settled when the fit ended.
    stopReason : str
        "unchanged", "tol" or "small_gain" if they had. Otherwise "max_iter", "cost_rose" or
        "rounding_failed".
    numOutliers : int
        The rows in cluster -1, which `clusterSizes` leaves out.
    clusterLoads : list of float or None
        The load of each cluster, if the rows have loads.
    numMoved : int or None
        The rows that left their previous cluster, if that is given.
    loadSums, quotaCounts : dict of lists, or None
        Each cluster's sum of each column of `loadBounds`, and its rows of each value of `quotaCol`.
    meanValues : dict of lists, or None
        Each cluster's mean of each column of `meanBounds`.
    bridges : list of pairs of ids, or None
        The pairs that `bridges` added to the neighbors.
    profile : dict, or None
        For anticlustering, the "means" and "spreads" of each feature in each cluster, and the
        "random_means" and "random_spreads" of a random split. Any "categories" follow the features.
    numPasses : int
        How many times the executors read all rows.
    maxArcsGathered : int
        The most candidate arcs that the driver gathered in one pass.
    """

    clusterLoads: list[float] | None
    numMoved: int | None
    loadSums: dict[str, list[float]] | None
    quotaCounts: dict[str, list[int]] | None
    meanValues: dict[str, list[float | None]] | None
    bridges: list[list[str]] | None
    profile: dict[str, list[Any]] | None

    def __init__(self, table: SparkTable, options: Options, result: FitResult) -> None:
        self._table, self._options = table, options
        self._labels, self._fingerprint = result.labels, result.fingerprint
        self.featuresCol: str = options.value("featuresCol")
        self.predictionCol: str = options.value("predictionCol")
        self.k: int = result.k
        self.clusterSizes: list[int] = result.sizes.tolist()
        self.trainingCost: float = result.cost
        self.lowerBound: float = result.lower_bound
        self.gap: float = result.gap
        self.prices: list[float] = result.prices.tolist()
        self.numIter: int = len(result.history) - 1
        self.costHistory: list[float] = list(result.history)
        self.converged: bool = result.converged
        self.stopReason: str = result.stop_reason.value
        self.numOutliers: int = result.outliers
        self.numPasses: int = result.passes
        self.maxArcsGathered: int = result.max_arcs_gathered
        for figure in FIGURES:
            setattr(self, figure.on_spark, plain_figure(result.figures.get(figure.key)))

    @cached_property
    def predictions(self) -> DataFrame:
        """The training rows with the labels of the fit."""
        membership = self._options.value("membershipCol")
        return self._table.labeled(
            self._labels, self.predictionCol, None, membership, self._fingerprint
        )

    @property
    def cluster(self) -> DataFrame:
        """The prediction column alone."""
        return self.predictions.select(named(self.predictionCol))

    def _labels_for(
        self, fingerprint: tuple[int, int] | None, options: Options
    ) -> TableLabels | None:
        """Return the fit's own labels, if these are its rows under its bounds."""
        same = fingerprint == self._fingerprint and options.objective == self._options.objective
        return self._labels if same else None


class ConstrainedFuzzyCMeansSummary(ConstrainedKMeansSummary):
    """The fields of `ConstrainedKMeansSummary`, and those of the memberships.

    `costHistory` follows the objective, whereas `trainingCost` is the cost of the labels.

    Attributes
    ----------
    membershipCol : str
        The column of memberships in `predictions`.
    membershipSums : list of float
        The sum of each cluster's memberships, beside the counts in `clusterSizes`.
    membershipPrices : list of float
        For each cluster: zero unless a bound binds its membership sum.
    negativeMass : float
        The size of the sum of the negative memberships.
    objective : float
        The value that the memberships minimize.
    """

    def __init__(self, table: SparkTable, options: Options, result: FitResult) -> None:
        super().__init__(table, options, result)
        memberships = result.memberships
        assert memberships is not None
        self.membershipCol: str = options.value("membershipCol")
        self.membershipSums: list[float] = memberships.labels.sizes.tolist()
        self.membershipPrices: list[float] = memberships.prices.tolist()
        self.negativeMass: float = memberships.labels.negative_mass
        self.objective: float = memberships.cost
