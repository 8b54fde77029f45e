"""The fitted models."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pyspark.ml import Model
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame

from .._assignment.costs import CenterCosts
from .._assignment.labeling import Labeling
from .._checks import RowError, checked_centers
from .._settings import LABELING_SETTINGS, Options
from .._types import Floats
from ._columns import fingerprint, has_column, require_free, row_columns
from ._params import FuzzyParams, KMeansParams, StageParams, add_setters
from ._solving import Labeled, Source, assign
from ._state import Fitted, scaled
from ._storage import StageReader, StageWriter
from ._summary import ConstrainedFuzzyCMeansSummary, ConstrainedKMeansSummary


@contextmanager
def checked_input(stage: StageParams, frame: DataFrame) -> Iterator[None]:
    """Refuse a clashing column first, and name any bad row that the block finds."""
    for name in ("predictionCol", "membershipCol"):
        if (column := stage._value(name)) is not None:
            require_free(frame, column, f"Drop it, or set <<{name}>> to another name.")
    try:
        yield
    except RowError as error:
        raise error.at(f"Row {error.position} of column {stage.getFeaturesCol()!r}") from None


class ClusterModel(Model, StageParams, MLReadable[Any], MLWritable):
    _summary_type: ClassVar[type[ConstrainedKMeansSummary]]

    def __init__(self) -> None:
        super().__init__()
        self._fitted = Fitted(np.empty((0, 0)), np.empty(0), (0, 0))
        self._summary: ConstrainedKMeansSummary | None = None

    def _options(self) -> Options:
        return scaled(super()._options(), self._fitted.scaling)

    def clusterCenters(self) -> list[Floats]:
        """Return the centers in the features' own units: unit vectors for the cosine."""
        return list(self._fitted.centers.copy())

    @property
    def numFeatures(self) -> int:
        return int(self._fitted.centers.shape[1])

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
        row: Floats = np.array(
            value.toArray() if hasattr(value, "toArray") else value, np.float64, ndmin=2
        )
        centers = checked_centers(self._fitted.centers, row.shape[1], metric)
        row = checked_centers(row, self.numFeatures, metric, "Vector")
        return int(((centers - row) ** 2).sum(axis=1).argmin())

    def _transform(self, dataset: DataFrame) -> DataFrame:
        with checked_input(self, dataset):
            return self._label(dataset).output(
                self.getPredictionCol(), None, self._value("membershipCol")
            )

    def _label(self, frame: DataFrame) -> Labeled:
        options, mode, fitted = self._options(), self.getAssignMode(), self._fitted
        features, weight = self.getFeaturesCol(), self.getWeightCol()
        if weight is not None and not has_column(frame, weight):
            weight = None  # As in MLlib, rows to label need no weights.
        if mode == "bounded" and options.sizes.is_set:
            source = Source.of(frame, features, weight)
            known = self._training_labels(source, options)
            if known is not None:
                return replace(known, frame=source.frame, columns=source.columns)
            solved = assign(source, fitted, options, mode)
            if solved is not None:
                return solved.labeled
        source = Source(frame, row_columns(frame, features, weight), weight is not None)
        costs = CenterCosts(options.metric.embed(fitted.centers))
        alone = Labeling(costs, fitted.prices * (mode == "priced"))
        grading = fitted.grading(options.metric, mode == "priced")
        return source.labeled(options, self.numFeatures, alone, grading)

    def _training_labels(self, source: Source, options: Options) -> Labeled | None:
        """Return the fit's own labels if these are its rows under its bounds."""
        if self._summary is None or self._summary._sizes != options.sizes:
            return None
        trained = self._summary._labeled
        same_query = trained.frame.sparkSession is source.frame.sparkSession and (
            trained.frame is source.frame or trained.frame.sameSemantics(source.frame)
        )
        # The same query can read a table that has changed since.
        if same_query and fingerprint(source.frame, source.columns) == self._fitted.fingerprint:
            return trained
        return None

    def write(self) -> StageWriter:
        return StageWriter(self, self._fitted)

    @classmethod
    def read(cls) -> StageReader:
        return StageReader(cls)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}: uid={self.uid}, k={len(self._fitted.centers)}, "
            f"distanceMeasure={self.getDistanceMeasure()}, numFeatures={self.numFeatures}"
        )


class ConstrainedKMeansModel(ClusterModel, KMeansParams):
    """Centers and prices, fitted by `ConstrainedKMeans`. `assignMode` says how it labels rows."""

    _summary_type = ConstrainedKMeansSummary


class ConstrainedFuzzyCMeansModel(ClusterModel, FuzzyParams):
    """A model fitted by `ConstrainedFuzzyCMeans`. It adds a vector of memberships to each label."""

    _summary_type = ConstrainedFuzzyCMeansSummary


add_setters(ConstrainedKMeansModel, LABELING_SETTINGS)
add_setters(ConstrainedFuzzyCMeansModel, LABELING_SETTINGS)
