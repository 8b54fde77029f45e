"""The estimator."""

from inspect import Parameter, Signature
from typing import Any

from pyspark.ml import Estimator
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame

from .._algorithms.blockwise import Blockwise
from .._algorithms.limits import check_shape
from .._blocks.arrow import Decoder, Labeler
from .._blocks.spark import SparkBlocks
from .._checks import RowError, checked_centers, no_rows, no_weight
from .._errors import InputError, unknown
from .._settings import SETTINGS
from ._columns import repeatable, require_free, row_columns, selected
from ._model import ConstrainedKMeansModel
from ._params import KMeansParams, add_setters
from ._storage import StageReader, StageWriter
from ._summary import ConstrainedKMeansSummary, Labeled


class ConstrainedKMeans(
    Estimator[ConstrainedKMeansModel], KMeansParams, MLReadable["ConstrainedKMeans"], MLWritable
):
    """K-means whose clusters have guaranteed sizes.

    The labels are the optimal assignment to the fitted centers within the bounds. Each Param is
    a keyword argument; `explainParams` and docs/reference.md describe them.
    """

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self.setParams(**params)

    def setParams(self, **params: Any) -> "ConstrainedKMeans":
        """Set Params by name. None clears one."""
        for name in params.keys() - SETTINGS.keys():
            raise TypeError(unknown("Param", name, SETTINGS))
        self._assign_params(params)
        return self

    def _fit(self, dataset: DataFrame) -> ConstrainedKMeansModel:
        cure = "Drop it, or set <<predictionCol>> to another name."
        require_free(dataset, self.getPredictionCol(), cure)
        try:
            return self._train(dataset)
        except RowError as error:
            raise error.at(f"Row {error.position} of {self.getFeaturesCol()!r}") from None

    def _train(self, frame: DataFrame) -> ConstrainedKMeansModel:
        options, weight = self._options(), self.getWeightCol()
        columns = row_columns(frame, self.getFeaturesCol(), weight)
        if frame.isStreaming:
            raise InputError(
                "A fit needs all rows at once, but the input is a stream. Fit on a table."
            )
        check_shape(options.k or 1, 1)
        frame = repeatable(frame, columns)
        with SparkBlocks(
            selected(frame, columns), Decoder(options.metric, weight is not None)
        ) as blocks:
            if not blocks.rows:
                raise no_rows()
            if not blocks.has_weight:
                raise no_weight()
            k = options.sizes.cluster_count(options.k, blocks.rows, SETTINGS["k"].default)
            check_shape(k, blocks.width)
            bounds, centers = options.sizes.resolve(k, blocks.rows), options.initial_centers
            if centers is not None:
                centers = checked_centers(centers, blocks.width, options.metric)
            outcome = Blockwise(blocks, bounds, options).fit(centers)

        last = outcome.run.last
        model = self._copyValues(ConstrainedKMeansModel()._resetUid(self.uid))._set(k=k)
        model._restore(options.metric.restore(last.centers), last.prices, {})
        labeler = Labeler(Decoder(options.metric, weight is not None, blocks.width), last.labels)
        model._summary = ConstrainedKMeansSummary(
            Labeled(frame, columns, labeler, outcome),
            outcome,
            self.getFeaturesCol(),
            self.getPredictionCol(),
        )
        return model

    def write(self) -> StageWriter:
        return StageWriter(self, {})

    @classmethod
    def read(cls) -> StageReader:
        return StageReader(cls)


add_setters(ConstrainedKMeans, SETTINGS)
ConstrainedKMeans.__signature__ = Signature(  # type: ignore[attr-defined]
    [Parameter(name, Parameter.KEYWORD_ONLY, default=s.default) for name, s in SETTINGS.items()]
)
