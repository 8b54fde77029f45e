"""The estimator."""

from inspect import Parameter, Signature
from typing import Any

from pyspark.ml import Estimator
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame

from .._errors import unknown
from .._settings import SETTINGS
from ._model import ConstrainedKMeansModel, checked_input
from ._params import KMeansParams, add_setters
from ._solving import Source, fit
from ._state import Fitted
from ._storage import StageReader, StageWriter
from ._summary import ConstrainedKMeansSummary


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
        with checked_input(self, dataset):
            fitted, solved = fit(
                Source.of(dataset, self.getFeaturesCol(), self.getWeightCol()), self
            )
        model = self._model(fitted)
        model._summary = ConstrainedKMeansSummary(solved, self)
        return model

    def _model(self, fitted: Fitted) -> ConstrainedKMeansModel:
        model = ConstrainedKMeansModel()._resetUid(self.uid)
        model._fitted = fitted
        return self._copyValues(model)._set(k=len(fitted.centers))

    def write(self) -> StageWriter:
        return StageWriter(self)

    @classmethod
    def read(cls) -> StageReader:
        return StageReader(cls)


add_setters(ConstrainedKMeans, SETTINGS)
ConstrainedKMeans.__signature__ = Signature(  # type: ignore[attr-defined]
    [Parameter(name, Parameter.KEYWORD_ONLY, default=s.default) for name, s in SETTINGS.items()]
)
