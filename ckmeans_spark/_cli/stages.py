"""The estimator or the model that a job asks for."""

from typing import Any

from pyspark.sql import SparkSession

from .._errors import InputError
from .._options import Options
from .._settings import CONSTRAINT_SETTINGS, GRADED_SETTINGS, SIZE_SETTINGS
from .._tables.storage import Place
from ..ml import (
    ConstrainedFuzzyCMeans,
    ConstrainedFuzzyCMeansModel,
    ConstrainedKMeans,
    ConstrainedKMeansModel,
)
from ..ml._model import ClusterModel
from ..ml._storage import StageReader
from .job import Job


def earlier_model(session: SparkSession, job: Job) -> ClusterModel | None:
    path = job.model or job.warm_start
    if path is None:
        return None
    place = Place.of(session, path)
    inside = place / "model"  # The output folder itself is an easy thing to give instead.
    reader = StageReader(ConstrainedKMeansModel, ConstrainedFuzzyCMeansModel)
    return reader.load(str(inside if inside.exists() else place))


def stage_for(job: Job, earlier: ClusterModel | None) -> Any:
    """Return the estimator or the model, with the job's Params over those of an earlier model."""
    params = {"predictionCol": "cluster", **job.params}
    if job.sites is not None:  # They join the sites, once the features are known.
        params.pop("fixedCenters", None)
    if earlier is None:
        return _estimator(params)
    if earlier._fitted.job:
        params["predictionCol"] = job.params.get("predictionCol", earlier.getPredictionCol())
    # Any size setting replaces all of the model's, so that old and new bounds never combine.
    if params.keys() & SIZE_SETTINGS:
        params = dict.fromkeys(SIZE_SETTINGS) | params
    if job.command == "assign":
        for name in params.keys() - earlier._defaults.keys():
            raise InputError(f"<<{name}>> has no meaning for this kind of model. Drop it.")
        earlier._assign_params(params)
        return earlier
    if job.sites is not None or earlier._fitted.groups is not None or "groupCol" in params:
        raise InputError(
            "<<warmStart>> continues from one model's centers, so it cannot be combined with "
            "<<sites>> or <<groupCol>>. To keep groups' rows in place, use <<previousCol>>."
        )
    if earlier._options().algorithm == "bisecting" or earlier.getDistanceMeasure() == "rbf":
        raise InputError("<<warmStart>> cannot continue a bisecting or a kernel model. Fit afresh.")
    if (seeds := earlier._value("seedCol")) and params.get(
        "pinCol", earlier._value("pinCol")
    ) == seeds:
        raise InputError(
            "<<warmStart>> cannot be combined with pins that are seed labels, which give the first "
            "centers themselves. Fit afresh; the clusters keep their names."
        )
    scale = earlier._fitted.scaling.kind if earlier._fitted.scaling else "none"
    fixed = {
        "k": earlier.getK(),
        "distanceMeasure": earlier.getDistanceMeasure(),
        "scale": scale,
        "initialCenters": None,
    }
    for name, value in (params | {"scale": job.scale or scale}).items():
        if name in fixed and value != fixed[name]:
            raise InputError(
                f"<<warmStart>> continues a model with <<{name}>>={fixed[name]}, which the job "
                "would change. Drop that setting, or fit from scratch."
            )
    kept = {
        name: earlier._value(name)
        for name in earlier._defaults
        if earlier.isSet(name) and name not in ("checkpointDir", "seedCol")
    }
    kept["algorithm"] = earlier._options().algorithm
    if params.get("algorithm", kept["algorithm"]) != kept["algorithm"]:
        kept = {name: value for name, value in kept.items() if name not in GRADED_SETTINGS}
        for name in kept.keys() & CONSTRAINT_SETTINGS:
            raise InputError(
                f"<<warmStart>> keeps the model's <<{name}>>, which only k-means takes."
            )
    return _estimator(kept | params | {"initialCenters": earlier.clusterCenters()})


def _estimator(params: dict[str, Any]) -> Any:
    given = {name: value for name, value in params.items() if value is not None}
    graded = Options.of(given).graded
    kind = ConstrainedFuzzyCMeans if graded else ConstrainedKMeans
    # What the other kind alone has is at its default here, or it would have been refused.
    return kind(**{name: value for name, value in params.items() if name in kind._defaults})
