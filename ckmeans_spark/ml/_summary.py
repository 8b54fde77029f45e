"""The record of a fit."""

from dataclasses import dataclass
from functools import cached_property

from pyspark.sql import Column, DataFrame

from .._algorithms.blockwise import Outcome
from .._blocks.arrow import Labeler
from ._columns import named
from ._labels import distances, with_clusters


@dataclass(frozen=True)
class Labeled:
    """A DataFrame with the rule that labels it, and the solve that gave the rule if one ran."""

    frame: DataFrame
    columns: list[Column]
    labeler: Labeler
    outcome: Outcome | None = None

    def output(self, cluster: str, distance: str | None = None) -> DataFrame:
        frame = with_clusters(self.frame, self.columns, self.labeler, cluster)
        if distance is None:
            return frame
        return frame.withColumn(distance, distances(self.columns, self.labeler, cluster))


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

    def __init__(
        self, labeled: Labeled, outcome: Outcome, featuresCol: str, predictionCol: str
    ) -> None:
        self._labeled, last = labeled, outcome.run.last
        self.featuresCol, self.predictionCol = featuresCol, predictionCol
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
