"""The estimators."""

from inspect import Parameter, Signature
from typing import Any, ClassVar, Self, TypeVar

from pyspark.ml import Estimator
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame

from .._errors import unknown
from .._metrics.squared import by_axis_names
from .._options import whole_sizes
from .._settings import SETTINGS
from ._columns import feature_names
from ._model import ClusterModel, ConstrainedFuzzyCMeansModel, ConstrainedKMeansModel, checked_input
from ._params import FuzzyParams, KMeansParams, StageParams, add_setters
from ._solving import Request, fit
from ._state import Fitted
from ._storage import StageReader, StageWriter

Fit = TypeVar("Fit", bound=ClusterModel)


class ClusterEstimator(Estimator[Fit], StageParams, MLReadable[Any], MLWritable):
    _model_type: ClassVar[Any]

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self.setParams(**params)

    def setParams(self, **params: Any) -> Self:
        """Set Params by name. None clears one."""
        for name in params.keys() - self._defaults.keys():
            raise TypeError(unknown("Param", name, self._defaults))
        self._assign_params(params)
        whole_sizes({name: self._value(name) for name in self._defaults})
        return self

    def _fit(self, dataset: DataFrame) -> Fit:
        with checked_input(self, dataset):
            metric = None
            if self.getDistanceMeasure() == "haversine":
                metric = by_axis_names(feature_names(dataset, self.getFeaturesCol()))
            fitted, solved = fit(Request.of(dataset, self), self, metric)
        model = self._model(fitted)
        model._summary = model._summary_type(solved, self)
        return model

    def _model(self, fitted: Fitted) -> Fit:
        model: Fit = self._model_type()._resetUid(self.uid)
        model._fitted = fitted
        self._copyValues(model)
        return model if fitted.groups is not None else model._set(k=len(fitted.centers))

    def write(self) -> StageWriter:
        return StageWriter(self)

    @classmethod
    def read(cls) -> StageReader:
        return StageReader(cls)


class ConstrainedKMeans(ClusterEstimator[ConstrainedKMeansModel], KMeansParams):
    """K-means whose clusters have guaranteed sizes.

    The labels are the optimal assignment to the fitted centers within the bounds. Each Param is
    a keyword argument; `explainParams` and docs/reference.md describe them.
    """

    _model_type = ConstrainedKMeansModel


class ConstrainedFuzzyCMeans(ClusterEstimator[ConstrainedFuzzyCMeansModel], FuzzyParams):
    """Fuzzy c-means, or soft k-means, whose membership sums and label counts meet the bounds.

    Each Param is a keyword argument; `explainParams` and docs/fuzzy.md describe them.
    """

    _model_type = ConstrainedFuzzyCMeansModel


for _kind in (ConstrainedKMeans, ConstrainedFuzzyCMeans):
    add_setters(_kind, SETTINGS)
    _kind.__signature__ = Signature(  # type: ignore[union-attr]
        [Parameter(n, Parameter.KEYWORD_ONLY, default=v) for n, v in _kind._defaults.items()]
    )
