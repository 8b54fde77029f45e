"""The record of a fit."""

from functools import cached_property

from pyspark.sql import DataFrame

from ._columns import named
from ._params import StageParams
from ._solved import Solved


class ConstrainedKMeansSummary:
    """MLlib's `KMeansSummary` fields, and the evidence that the assignment is optimal.

    Attributes
    ----------
    costHistory : the cost of the first assignment of all rows, then after each center update.
    converged : whether the centers had settled when the fit ended.
    stopReason : why it ended; see docs/reference.md.
    lowerBound : no assignment within the bounds costs less at these centers.
    gap : how far `lowerBound` lies below the cost, as a fraction of it.
    clusterLoads : each cluster's load, if the rows have loads.
    numOutliers : the rows in cluster -1, which `clusterSizes` leaves out.
    numMoved : the rows that left their previous cluster, if that is given.
    prices : per cluster, positive if its maximum binds and negative if its minimum does.
    numPasses : how many times the executors read all rows.
    maxArcsGathered : the most candidate arcs that the driver gathered in one pass.
    """

    def __init__(self, solved: Solved, params: StageParams) -> None:
        clusters = solved.clusters
        self._labeled, self._objective = solved.labeled, params._options().objective
        self.featuresCol: str = params.getFeaturesCol()
        self.predictionCol: str = params.getPredictionCol()
        self._membership: str | None = params._value("membershipCol")
        self.k = clusters.k
        self.clusterSizes: list[int] = clusters.sizes.tolist()
        self.clusterLoads = None if clusters.loads is None else clusters.loads.tolist()
        self.numOutliers = clusters.outliers
        self.numMoved = clusters.moved
        self.trainingCost = clusters.cost
        self.numIter = len(clusters.history) - 1
        self.costHistory = list(clusters.history)
        self.converged = clusters.converged
        self.stopReason = clusters.stop_reason.value
        self.lowerBound = clusters.lower_bound
        self.gap = clusters.gap
        self.prices: list[float] = clusters.prices.tolist()
        self.numPasses = solved.passes
        self.maxArcsGathered = solved.max_arcs_gathered

    @cached_property
    def predictions(self) -> DataFrame:
        """The training rows with the labels of the fit."""
        return self._labeled.output(self.predictionCol, None, self._membership)

    @property
    def cluster(self) -> DataFrame:
        """The prediction column alone."""
        return self.predictions.select(named(self.predictionCol))


class ConstrainedFuzzyCMeansSummary(ConstrainedKMeansSummary):
    """Both kinds of size. `costHistory` follows the objective; `trainingCost` is the labels'.

    Attributes
    ----------
    membershipSums : the sum of each cluster's memberships, beside the counts in `clusterSizes`.
    membershipPrices : per cluster, zero unless a bound binds its membership sum.
    negativeMass : the size of the sum of the negative memberships.
    objective : the value that the memberships minimize.
    """

    def __init__(self, solved: Solved, params: StageParams) -> None:
        super().__init__(solved, params)
        graded = solved.graded
        assert graded is not None
        self.membershipCol = self._membership
        self.membershipSums: list[float] = graded.labels.sizes.tolist()
        self.membershipPrices: list[float] = graded.prices.tolist()
        self.negativeMass = graded.labels.negative_mass
        self.objective = graded.cost
