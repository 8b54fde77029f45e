"""The record of a fit."""

from functools import cached_property

from pyspark.sql import DataFrame

from ._columns import named
from ._params import KMeansParams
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

    def __init__(self, solved: Solved, params: KMeansParams) -> None:
        outcome, last = solved.outcome, solved.outcome.run.last
        self._labeled, self._sizes = solved.labeled, params._options().sizes
        self.featuresCol: str = params.getFeaturesCol()
        self.predictionCol: str = params.getPredictionCol()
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
        return self._labeled.output(self.predictionCol)

    @property
    def cluster(self) -> DataFrame:
        """The prediction column alone."""
        return self.predictions.select(named(self.predictionCol))
