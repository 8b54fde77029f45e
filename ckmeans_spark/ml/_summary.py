"""The record of a fit."""

from functools import cached_property

from pyspark.sql import DataFrame

from ._columns import named
from ._params import StageParams
from ._solving import Solved


class ConstrainedKMeansSummary:
    """MLlib's `KMeansSummary` fields, and the evidence that the assignment is optimal.

    Attributes
    ----------
    costHistory : the cost of the first assignment of all rows, then after each center update.
    converged : whether the fit ended before `maxIter` stopped it.
    lowerBound : no assignment within the bounds costs less at these centers.
    prices : per cluster, positive if its maximum binds and negative if its minimum does.
    numPasses : how many times the executors read all rows.
    maxArcsGathered : the most candidate arcs that the driver gathered in one pass.
    """

    def __init__(self, solved: Solved, params: StageParams) -> None:
        outcome, last = solved.outcome, solved.outcome.run.last
        self._labeled, self._sizes = solved.labeled, params._options().sizes
        self.featuresCol: str = params.getFeaturesCol()
        self.predictionCol: str = params.getPredictionCol()
        self._membership: str | None = params._value("membershipCol")
        self.k = len(last.centers)
        self.clusterSizes: list[int] = last.totals.sizes.tolist()
        self.trainingCost = last.cost
        self.numIter = len(outcome.run.costs) - 1
        self.costHistory = list(outcome.run.costs)
        self.converged = outcome.run.converged
        self.lowerBound = float(last.lower_bound)
        self.prices: list[float] = last.prices.tolist()
        self.numPasses = outcome.passes
        self.maxArcsGathered = outcome.max_arcs_gathered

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
        graded = solved.outcome.graded
        assert graded is not None
        self.membershipCol = self._membership
        self.membershipSums: list[float] = graded.labels.sizes.tolist()
        self.membershipPrices: list[float] = graded.prices.tolist()
        self.negativeMass = graded.labels.negative_mass
        self.objective = graded.cost
