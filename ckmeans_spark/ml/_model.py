"""The fitted models."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from pyspark import ml
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame

from .._backends.spark.labels import merged_column
from .._backends.spark.table import SparkTable, roles_of
from .._clustering.predict import labels_alone, needs_all_rows, predict
from .._clustering.result import TableLabels
from .._core.errors import InputError
from .._core.grouping import of_group
from .._core.rows import Rows
from .._core.types import Floats
from .._metrics.checks import check_same_width, checked_centers
from .._metrics.custom import CustomMetric
from .._model.centers import PricedCenters
from .._model.file_format import load_model, save_model
from .._model.merging import MergeRule
from .._model.model import Model
from .._paths.part_folder import PartFolder
from .._settings.catalog import LABELING_SETTINGS, LISTING_SETTINGS, ROW_COLUMNS, SETTINGS
from .._settings.options import Options
from ._params import FuzzyParams, KMeansParams, StageParams, absent_columns, add_setters
from ._storage import StageReader, StageWriter, class_of
from ._summary import ConstrainedFuzzyCMeansSummary, ConstrainedKMeansSummary
from ._typed import FuzzyModelSetters, KMeansModelSetters


class ClusterModel(ml.Model, StageParams, MLReadable[Any], MLWritable):
    """The base of the fitted stages. It holds the one `Model`, whose settings are its Params."""

    _summary_type: ClassVar[type[ConstrainedKMeansSummary]]

    def __init__(self) -> None:
        super().__init__()
        self._model = Model({}, [PricedCenters(np.empty((0, 0)), np.empty(0))])
        self._summary: ConstrainedKMeansSummary | None = None

    def _hold(self, model: Model) -> None:
        self._model = model
        self._assign_params({name: model.settings.get(name) for name in self._defaults})

    def _as_model(self) -> Model:
        return replace(self._model, settings=self._given())

    def clusterCenters(self) -> list[Floats]:
        """Return the centers.

        Returns
        -------
        list of arrays of shape (numFeatures,)
            They are in the features' own units, and are unit vectors for the cosine. With
            `groupCol`, those of one group follow those of another; see `clusterGroups`.
        """
        return list(self._model.centers)

    @property
    def clusterGroups(self) -> list[str | None] | None:
        """The group of each of the `clusterCenters`, as text, or None if there are no groups."""
        return self._model.cluster_groups

    @property
    def clusterNames(self) -> list[Any] | None:
        """The seed label of each cluster that has one, or None if there were no seeds."""
        return self._model.names and list(self._model.names)

    @property
    def numFeatures(self) -> int:
        """The number of features in a row."""
        return self._model.width

    @property
    def hasSummary(self) -> bool:
        """Whether there is a `summary`. A loaded or merged model has none."""
        return self._summary is not None

    @property
    def summary(self) -> ConstrainedKMeansSummary:
        """The record of the fit. It raises `RuntimeError` unless `hasSummary` is true."""
        if self._summary is None:
            raise RuntimeError("A loaded model has no training summary. Check hasSummary first.")
        return self._summary

    def predict(self, value: Any, group: Any = None) -> int:
        """Return the cluster whose center is nearest to one vector, whatever the bounds.

        Parameters
        ----------
        value : Vector, or sequence of numFeatures numbers
        group : optional
            The vector's group, for a model that was fitted with `groupCol`.

        Returns
        -------
        int
            The cluster, or -1 past the outlier distance or the radius.
        """
        model = self._as_model()
        alone = replace(model, settings={**model.settings, "assignMode": "nearest"})
        options = alone.options(without={*ROW_COLUMNS, *LISTING_SETTINGS} - {"groupCol"})
        values = value.toArray() if hasattr(value, "toArray") else value
        row = np.array(values, np.float64, ndmin=2)
        check_same_width(model.width, row.shape[1])
        vector = Rows.of(checked_centers(row, model.width, options.metric, "Vector"))
        labeling = of_group(model.by_group, group).alone(options, priced=False)
        return int(model.merged_labels(labeling.labels(vector))[0])

    def _transform(self, dataset: DataFrame) -> DataFrame:
        model, cluster = self._as_model(), self.getPredictionCol()
        with self._checking(dataset):
            options = model.options(without=absent_columns(model.settings, dataset))
            table = SparkTable.of(dataset, roles_of(options), model.groups)
            reader, together = options.reader(model.names), needs_all_rows(model, options)
            if together or reader.linked:
                table = table.repeatable(reader, options.value("stagingDir"))
            if together:
                labels, fingerprint = self._labels_within_bounds(table, model, options)
            else:
                labels, fingerprint = labels_alone(model, options), None
                if not dataset.isStreaming and any(rule.check_rows for rule in options.constraints):
                    predict(table, model, options)  # It names a row at fault, as a lazy job cannot.
            frame = table.labeled(labels, cluster, None, self._value("membershipCol"), fingerprint)
        if model.merges is None:
            return frame
        return frame.withColumn(cluster, merged_column(model.merges, cluster))

    def _labels_within_bounds(
        self, table: SparkTable, model: Model, options: Options
    ) -> tuple[TableLabels, tuple[int, int | None] | None]:
        """Return the fit's own labels if these are its rows, and otherwise assign the rows anew.

        Also return the rows' fingerprint, as far as an action needs it to check them.
        """
        summary, fingerprint = self._summary, None
        if summary is not None and table.has_rows_of(summary._table):
            fingerprint = summary._fingerprint
        elif summary is not None or (table.may_change and not table.has_unchanged_files):
            fingerprint = table.fingerprint(options.reader(model.names))
        if summary is not None and (own := summary._labels_for(fingerprint, options)):
            return own, fingerprint
        result = predict(table, model, options)
        if result is None:  # There are no rows.
            return labels_alone(model, options), fingerprint or (0, None)
        return result.labels, fingerprint or (int(result.sizes.sum()) + result.outliers, None)

    def write(self) -> StageWriter:
        """Return a writer of the model folder, which the array estimators can load too."""
        return StageWriter(self._save)

    def _save(self, folder: PartFolder) -> None:
        save_model(folder, self._as_model(), self.uid, **class_of(self))

    @classmethod
    def read(cls) -> StageReader:
        """Return a reader of model folders, whether Spark or an array estimator saved them."""
        return StageReader(cls._load)

    @classmethod
    def _load(cls, folder: PartFolder) -> Self:
        model, metadata = load_model(folder, cls._graded, [cls.__name__])
        stage = cls()._resetUid(metadata["uid"])
        stage._hold(model)
        return stage

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}: uid={self.uid}, k={len(self._model.centers)}, "
            f"distanceMeasure={self.getDistanceMeasure()}, numFeatures={self.numFeatures}"
        )


class ConstrainedKMeansModel(KMeansModelSetters, ClusterModel, KMeansParams):
    """Centers and prices, fitted by `ConstrainedKMeans` or loaded from a model folder.

    `transform` adds each row's cluster in `predictionCol`. By default that is the optimal
    assignment of those rows within the bounds, and `assignMode` chooses other ways. The bounds, the
    constraints and the column names can be changed by their setters.

    Examples
    --------
    >>> from ckmeans_spark import ConstrainedKMeans
    >>> rows = [([0.0],), ([1.0],), ([2.0],), ([10.0],)]
    >>> frame = spark.createDataFrame(rows, "features array<double>")
    >>> model = ConstrainedKMeans(initialCenters=[[0], [10]], maxSize=2).fit(frame)
    >>> [row.prediction for row in model.transform(frame).collect()]
    [0, 0, 1, 1]
    """

    _summary_type = ConstrainedKMeansSummary

    @property
    def mergedInto(self) -> list[int] | None:
        """The merged cluster of each center, or None unless this model came from `merge`."""
        return self._model.merges and list(self._model.merges)

    def merge(
        self,
        k: int | None = None,
        *,
        distance: float | None = None,
        minSize: float | None = None,
        maxSize: float | None = None,
        linkage: str = "single",
    ) -> "ConstrainedKMeansModel":
        """Return a model that labels rows as this one does, and then merges the clusters.

        Parameters
        ----------
        k : int, optional
            Merge the closest centers until this many clusters are left.
        distance : float, optional
            Merge while the linkage is within this distance.
        minSize : float, optional
            Afterward, each smaller cluster joins the nearest one with room.
        maxSize : float, optional
            Make no merge past this size, in the training rows.
        linkage : {"single", "complete", "average", "ward"}, default="single"
            How the distance between two merged clusters is measured.

        Returns
        -------
        ConstrainedKMeansModel
            It has the same centers, and `mergedInto` maps each to its merged cluster.
        """
        merged = self.copy()
        merged._model = self._as_model().merged(MergeRule(k, distance, minSize, maxSize, linkage))
        merged._summary = None
        return merged

    def setDistanceMeasure(self, value: CustomMetric) -> "ConstrainedKMeansModel":
        """Give a loaded model its custom metric back, which is code and so was not saved.

        Parameters
        ----------
        value : CustomMetric
            An object of the class that the model was fitted with.

        Returns
        -------
        self
        """
        if SETTINGS["distanceMeasure"].convert(value) != self.getDistanceMeasure():
            raise InputError(
                f"The model was fitted with {self.getDistanceMeasure()}, and keeps it."
            )
        return self._set(distanceMeasure=value)


class ConstrainedFuzzyCMeansModel(FuzzyModelSetters, ClusterModel, FuzzyParams):
    """Centers and prices, fitted by `ConstrainedFuzzyCMeans` or loaded from a model folder.

    `transform` adds each row's cluster in `predictionCol`, and a vector of its memberships in
    `membershipCol`. Both follow `assignMode`, and by default meet the bounds for those rows.

    Examples
    --------
    >>> from ckmeans_spark import ConstrainedFuzzyCMeans
    >>> frame = spark.createDataFrame([([0.0],), ([10.0],)], "features array<double>")
    >>> ConstrainedFuzzyCMeans(k=2).fit(frame).transform(frame).columns
    ['features', 'prediction', 'membership']
    """

    _summary_type = ConstrainedFuzzyCMeansSummary


add_setters(ConstrainedKMeansModel, LABELING_SETTINGS)
add_setters(ConstrainedFuzzyCMeansModel, LABELING_SETTINGS)
