"""The fitted model."""

from typing import Any

import numpy as np
from pyspark.ml import Model
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame

from .._algorithms.blockwise import Blockwise, tally
from .._assignment.costs import CenterCosts
from .._assignment.labeling import Labeling
from .._blocks.arrow import Decoder, Labeler
from .._blocks.spark import SparkBlocks
from .._bounds import SizeRule
from .._checks import RowError, checked_centers
from .._errors import InputError
from .._types import Floats
from ._columns import matching, repeatable, require_free, row_columns, selected
from ._params import KMeansParams, add_setters
from ._storage import StageReader, StageWriter
from ._summary import ConstrainedKMeansSummary, Labeled


class ConstrainedKMeansModel(Model, KMeansParams, MLReadable["ConstrainedKMeansModel"], MLWritable):
    """Centers and prices, fitted by `ConstrainedKMeans`. `assignMode` says how it labels rows."""

    def __init__(self) -> None:
        super().__init__()
        self._centers, self._prices = np.empty((0, 0)), np.empty(0)
        self._summary: ConstrainedKMeansSummary | None = None
        self._job: dict[str, Any] = {}  # How the command line made features from a table.

    def _restore(self, centers: Floats, prices: Floats, metadata: dict[str, Any]) -> None:
        self._centers, self._prices, self._job = centers, prices, metadata.get("job", {})

    def clusterCenters(self) -> list[Floats]:
        """Return the centers in the features' own units: unit vectors for the cosine."""
        return list(self._centers.copy())

    @property
    def numFeatures(self) -> int:
        return int(self._centers.shape[1])

    @property
    def hasSummary(self) -> bool:
        return self._summary is not None

    @property
    def summary(self) -> ConstrainedKMeansSummary:
        if self._summary is None:
            raise RuntimeError("A loaded model has no training summary. Check hasSummary first.")
        return self._summary

    def predict(self, value: Any) -> int:
        """Return the cluster whose center is nearest to one vector, whatever the bounds."""
        metric = self._options().metric
        row = np.array(value.toArray() if hasattr(value, "toArray") else value, np.float64, ndmin=2)
        centers = checked_centers(self._centers, row.shape[1], metric)
        row = checked_centers(row, self.numFeatures, metric, "Vector")
        return int(((centers - row) ** 2).sum(axis=1).argmin())

    def _transform(self, dataset: DataFrame) -> DataFrame:
        name = self.getPredictionCol()
        require_free(dataset, name, "Drop it, or set <<predictionCol>> to another name.")
        lazy = self.getAssignMode() != "bounded" or self._options().sizes == SizeRule()
        try:
            return self._label(dataset, lazy).output(name)
        except RowError as error:
            raise error.at(f"Row {error.position} of {self.getFeaturesCol()!r}") from None

    def _label(self, frame: DataFrame, lazy: bool) -> Labeled:
        """Find the rule that labels `frame`. Unless `lazy`, check its rows and total them."""
        options, mode, weight = self._options(), self.getAssignMode(), self.getWeightCol()
        if weight is not None and not matching(
            frame, weight.strip("`").partition(".")[0]
        ) + matching(frame, weight):
            weight = None  # As in MLlib, rows to label need no weights.
        columns = row_columns(frame, self.getFeaturesCol(), weight)
        decoder = Decoder(options.metric, weight is not None, self.numFeatures)
        centers, k = options.metric.embed(self._centers), len(self._centers)
        prices = self._prices if mode == "priced" else np.zeros(k)
        alone = Labeled(frame, columns, Labeler(decoder, Labeling(CenterCosts(centers), prices)))
        if lazy:
            return alone
        if frame.isStreaming:
            raise InputError(
                "<<assignMode>>='bounded' needs all rows at once, but the input is a stream. Set "
                "it to 'priced', or call transform on each batch in foreachBatch."
            )
        frame = repeatable(frame, columns)
        with SparkBlocks(selected(frame, columns), decoder) as blocks:
            if not blocks.rows:
                return alone
            if mode == "bounded":
                bounds = options.sizes.resolve(k, blocks.rows, batch=True)
                outcome = Blockwise(blocks, bounds, options).assign(centers, self._prices)
            else:
                outcome = tally(blocks, centers, prices)
        return Labeled(frame, columns, Labeler(decoder, outcome.run.last.labels), outcome)

    def write(self) -> StageWriter:
        extra = {"features": self.numFeatures, "job": self._job}
        return StageWriter(self, extra, (self._centers, self._prices))

    @classmethod
    def read(cls) -> StageReader:
        return StageReader(cls)

    def __repr__(self) -> str:
        return (
            f"ConstrainedKMeansModel: uid={self.uid}, k={len(self._centers)}, "
            f"distanceMeasure={self.getDistanceMeasure()}, numFeatures={self.numFeatures}"
        )


# What can change after a fit: how rows are found and labeled.
LABELING_SETTINGS = (
    "minSize maxSize minShare maxShare balanced assignMode weightCol sampleSize maxDriverArcs "
    "featuresCol predictionCol"
).split()
add_setters(ConstrainedKMeansModel, LABELING_SETTINGS)
