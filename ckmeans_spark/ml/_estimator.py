"""The estimators."""

from typing import Any, ClassVar, Self, TypeVar

from pyspark.ml import Estimator
from pyspark.ml.util import MLReadable, MLWritable
from pyspark.sql import DataFrame

from .._backends.spark.table import SparkTable, roles_of
from .._clustering.fit import fit
from .._clustering.warm_start import fit_options
from .._constraints.size import whole_sizes
from .._core.errors import check_names
from .._model.file_format import (
    load_metadata,
    load_model,
    save_metadata,
    save_model,
    stage_metadata,
    stored_settings,
)
from .._model.model import Model, model_in
from .._paths.part_folder import PartFolder
from .._settings.catalog import SETTINGS
from .._settings.conventions import LIKE_MLLIB
from ._model import ClusterModel, ConstrainedFuzzyCMeansModel, ConstrainedKMeansModel
from ._params import (
    FuzzyParams,
    KMeansParams,
    StageParams,
    absent_columns,
    add_setters,
    add_signature,
)
from ._storage import StageReader, StageWriter, class_of
from ._typed import FuzzySetters, KMeansSetters

Fitted = TypeVar("Fitted", bound=ClusterModel)
_INITIAL_MODEL = "initial_model"


class ClusterEstimator(Estimator[Fitted], StageParams, MLReadable[Any], MLWritable):
    """The base of the estimators. It turns the Params and a DataFrame into the one `fit`."""

    _model_type: ClassVar[Any]

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self._warm: Model | None = None
        self._set_params(params)

    def _set_params(self, params: dict[str, Any]) -> Self:
        check_names("Param", params, self._defaults)
        self._assign_params(params)
        whole_sizes(self._given())
        return self

    def setInitialModel(self, model: Any) -> Self:
        """Continue from an earlier model, so that the clusters keep their numbers.

        The fit starts from that model's centers and prices, and keeps its scaling. Any Param that
        this estimator does not set is the model's.

        Parameters
        ----------
        model : a fitted model of this package, on Spark or on arrays, or None
            None clears it.

        Returns
        -------
        self
        """
        self._warm = None if model is None else model_in(model)
        return self

    def _fit(self, dataset: DataFrame) -> Fitted:
        warm = self._warm
        lacking = [] if warm is None else absent_columns(warm.settings, dataset)
        options = fit_options(self._given(), self._graded, LIKE_MLLIB, warm, lacking)
        stage: Fitted = self._copyValues(self._model_type()._resetUid(self.uid))
        stage._assign_params({n: v for n, v in options.given.items() if n in stage._defaults})
        with stage._checking(dataset):
            table = SparkTable.of(dataset, roles_of(options))
            table = table.repeatable(options.reader(), options.value("stagingDir"))
            model, result = fit(table, options, warm)
        stage._hold(model)
        stage._summary = stage._summary_type(table, options, result)
        return stage

    def write(self) -> StageWriter:
        """Return a writer that saves the Params, and any initial model."""
        return StageWriter(self._save)

    def _save(self, folder: PartFolder) -> None:
        metadata = stage_metadata(type(self).__name__, self.uid, self._given(), self._graded)
        if self._warm is not None:
            metadata |= {"format_version": max(3, metadata["format_version"]), _INITIAL_MODEL: True}
        save_metadata(folder, metadata | class_of(self))
        if self._warm is not None:
            save_model(folder / _INITIAL_MODEL, self._warm)

    @classmethod
    def read(cls) -> StageReader:
        """Return a reader of saved estimators of this class."""
        return StageReader(cls._load)

    @classmethod
    def _load(cls, folder: PartFolder) -> Self:
        metadata = load_metadata(folder, [cls.__name__])
        stage = cls()._resetUid(metadata["uid"])
        stage._assign_params(stored_settings(metadata))
        if metadata.get(_INITIAL_MODEL):
            stage._warm = load_model(folder / _INITIAL_MODEL)[0]
        return stage


class ConstrainedKMeans(KMeansSetters, ClusterEstimator[ConstrainedKMeansModel], KMeansParams):
    """K-means whose clusters have guaranteed sizes, as a Spark ML estimator.

    `fit` takes a DataFrame with a column of vectors or arrays, and returns a
    `ConstrainedKMeansModel`. Its labels are the optimal assignment to the fitted centers within the
    bounds. The centers are a local optimum, as in any k-means. Each argument is a Param, with a
    getter and a setter such as `getMaxSize` and `setMaxSize`.

    Parameters
    ----------
    {parameters}

    Raises
    ------
    InputError
        If a setting or a row breaks a rule. The message gives the way out.
    InfeasibleError
        From `fit`, if no assignment meets the bounds.

    See Also
    --------
    ckmeans_spark.local.KMeansConstrained : The same on arrays, with no JVM.

    Examples
    --------
    >>> rows = [([0.0],), ([1.0],), ([2.0],), ([10.0],)]
    >>> frame = spark.createDataFrame(rows, "features array<double>")
    >>> ConstrainedKMeans(k=2, maxSize=2).fit(frame).summary.clusterSizes
    [2, 2]
    """

    _model_type = ConstrainedKMeansModel


class ConstrainedFuzzyCMeans(
    FuzzySetters, ClusterEstimator[ConstrainedFuzzyCMeansModel], FuzzyParams
):
    """Fuzzy c-means, or soft k-means, within size bounds, as a Spark ML estimator.

    `fit` returns a `ConstrainedFuzzyCMeansModel`. The bounds hold twice: for the sum of each
    cluster's memberships, and for the count of its labels.

    Parameters
    ----------
    {parameters}

    See Also
    --------
    ckmeans_spark.local.FuzzyCMeansConstrained : The same on arrays, with no JVM.

    Examples
    --------
    >>> rows = [([0.0],), ([1.0],), ([2.0],), ([10.0],)]
    >>> frame = spark.createDataFrame(rows, "features array<double>")
    >>> summary = ConstrainedFuzzyCMeans(k=2, balanced=True).fit(frame).summary
    >>> [round(total, 6) for total in summary.membershipSums]
    [2.0, 2.0]
    """

    _model_type = ConstrainedFuzzyCMeansModel


for _kind in (ConstrainedKMeans, ConstrainedFuzzyCMeans):
    add_setters(_kind, SETTINGS)
    add_signature(_kind)
