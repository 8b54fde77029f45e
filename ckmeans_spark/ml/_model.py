"""The fitted models."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pyspark.ml import Model
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sf

from .._algorithms.clusters import Part
from .._algorithms.merging import merge_centers
from .._checks import RowError, check_same_width, checked_centers
from .._errors import InputError
from .._grouping import of_group
from .._metrics.custom import CustomMetric
from .._options import Options
from .._rows import Rows
from .._settings import LABELING_SETTINGS, OPTIONAL_COLUMNS, SETTINGS
from .._types import Floats
from ._columns import fingerprint, has_column, named, require_free
from ._params import FuzzyParams, KMeansParams, StageParams, add_setters
from ._solving import Request, assign
from ._source import Labeled, Source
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
        self._fitted = Fitted([Part(np.empty((0, 0)), np.empty(0))], (0, 0))
        self._summary: ConstrainedKMeansSummary | None = None

    def _options(self, without: Collection[str] = ()) -> Options:
        return scaled(super()._options(without), self._fitted.scaling)

    def clusterCenters(self) -> list[Floats]:
        """Return the centers in the features' own units: unit vectors for the cosine.

        With `groupCol`, those of one group follow those of another; see `clusterGroups`.
        """
        return list(self._fitted.centers)

    @property
    def clusterGroups(self) -> list[str | None] | None:
        """The group of each of the `clusterCenters`, as text, if there are groups."""
        fitted = self._fitted
        return fitted.groups and [
            name for name, part in fitted.by_group.items() for _ in part.prices
        ]

    @property
    def clusterNames(self) -> list[Any] | None:
        """The seed label of each cluster that has one, if there were seeds."""
        return self._fitted.names and list(self._fitted.names)

    @property
    def numFeatures(self) -> int:
        return self._fitted.width

    @property
    def hasSummary(self) -> bool:
        return self._summary is not None

    @property
    def summary(self) -> ConstrainedKMeansSummary:
        if self._summary is None:
            raise RuntimeError("A loaded model has no training summary. Check hasSummary first.")
        return self._summary

    def predict(self, value: Any, group: Any = None) -> int:
        """Return the cluster of that `group` whose center is nearest to one vector.

        It ignores the bounds, but is -1 past the outlier distance or the radius.
        """
        options = self._options()
        row: Floats = np.array(
            value.toArray() if hasattr(value, "toArray") else value, np.float64, ndmin=2
        )
        name = str(group).lower() if isinstance(group, bool) else str(group)  # As Spark casts it.
        part = of_group(self._fitted.by_group, None if group is None else name)
        check_same_width(self.numFeatures, row.shape[1])
        row = checked_centers(row, self.numFeatures, options.metric, "Vector")
        labeling = part.alone(options, priced=False)
        costs = labeling.costs.plain(
            Rows.of(row), np.zeros(len(labeling.prices), int), np.arange(len(labeling.prices))
        )
        cluster = int((costs + labeling.prices).argmin())
        if cluster == len(part.centers):
            return -1
        return self._fitted.merges[cluster] if self._fitted.merges else cluster

    def _transform(self, dataset: DataFrame) -> DataFrame:
        with checked_input(self, dataset):
            labeled = self._label(Request.of(dataset, self))
            cluster = self.getPredictionCol()
            frame = labeled.output(cluster, None, self._value("membershipCol"))
            return (
                frame.withColumn(cluster, self._merged(cluster)) if self._fitted.merges else frame
            )

    def _merged(self, cluster: str) -> Column:
        return sf.get(sf.lit([-1, *(self._fitted.merges or [])]), named(cluster) + 1)

    def _source(self, request: Request) -> tuple[Source, Options]:
        """Read the rows to label. As MLlib does for weights, do without optional columns."""
        roles = {
            setting: name
            for setting, name in request.roles.items()
            if name is not None
            and (setting not in OPTIONAL_COLUMNS or has_column(request.frame, name))
        }
        if ("groupCol" in roles) != (self._fitted.groups is not None):
            raise InputError(
                "<<groupCol>> must be set for a model that was fitted on groups, and only for such "
                "a model. It can change only to another column of the same groups."
            )
        source = Source.of(request.frame, roles, self._fitted.names, self._fitted.groups)
        return source, self._options(set(OPTIONAL_COLUMNS) - roles.keys())

    def _label(self, request: Request) -> Labeled:
        (source, options), mode, fitted = self._source(request), self.getAssignMode(), self._fitted
        given = options.constraints
        bounded = (
            options.sizes.is_set or given.max_outliers is not None or given.max_radius is not None
        )
        bounded |= fitted.parts[0].router is not None
        if mode == "bounded" and bounded:
            source = source.pinned()
            digest = fingerprint(*source.records())
            if (known := self._training_labels(digest, options)) is not None:
                return replace(known, source=source)
            if (solved := assign(request, source, fitted, options, mode)) is not None:
                return solved.guarded(digest).labeled
            return replace(self._alone(source, options, mode), fingerprint=digest)
        if source.link is not None:
            source = source.pinned()
        if given.pin and not source.frame.isStreaming:
            assign(request, source, fitted, options, mode)  # It names a row whose pin is wrong.
        return self._alone(source, options, mode)

    def _alone(self, source: Source, options: Options, mode: str) -> Labeled:
        fitted = self._fitted
        if (router := fitted.parts[0].router) is not None and mode == "priced":
            routing = source.labeled(options, self.numFeatures, [router.top.alone(options, True)])
            leaves = [part.alone(options, True) for part in fitted.parts[0].leaves()]
            names: list[str | None] = [str(branch) for branch in range(len(leaves))]
            labeled = source.labeled(options, self.numFeatures, leaves, names)
            return replace(labeled, routing=(routing.labeler, router.firsts))
        alone = [part.alone(options, mode == "priced") for part in fitted.parts]
        grading = fitted.grading(options.metric, mode == "priced")
        return source.labeled(options, self.numFeatures, alone, fitted.groups, grading)

    def _training_labels(self, digest: tuple[int, int], options: Options) -> Labeled | None:
        """Return the fit's own labels if these are its rows under its bounds."""
        if self._summary is None or self._summary._objective != options.objective:
            return None
        return self._summary._labeled if digest == self._fitted.fingerprint else None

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

    @property
    def mergedInto(self) -> list[int] | None:
        """The merged cluster of each center, if this model came from `merge`."""
        return self._fitted.merges and list(self._fitted.merges)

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

        Centers merge by `linkage` down to `k`, or while they are within `distance`, but not past
        `maxSize`. A cluster below `minSize` then joins the nearest one with room.
        """
        if self._fitted.merges is not None or self._fitted.groups is not None:
            raise InputError("Only a model that is neither merged nor grouped can be merged.")
        part, metric, merged = self._fitted.parts[0], self._options().metric, self.copy()
        merges = merge_centers(part, metric, k, distance, minSize, maxSize, linkage)
        merged._fitted, merged._summary = replace(self._fitted, merges=merges.tolist()), None
        return merged

    def setDistanceMeasure(self, value: CustomMetric) -> "ConstrainedKMeansModel":
        """Give a loaded model its custom metric back, which is code and so was not saved."""
        if SETTINGS["distanceMeasure"].convert(value) != self.getDistanceMeasure():
            raise InputError(
                f"The model was fitted with {self.getDistanceMeasure()}, and keeps it."
            )
        return self._set(distanceMeasure=value)


class ConstrainedFuzzyCMeansModel(ClusterModel, FuzzyParams):
    """A model fitted by `ConstrainedFuzzyCMeans`. It adds a vector of memberships to each label."""

    _summary_type = ConstrainedFuzzyCMeansSummary


add_setters(ConstrainedKMeansModel, LABELING_SETTINGS)
add_setters(ConstrainedFuzzyCMeansModel, LABELING_SETTINGS)
