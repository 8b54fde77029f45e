"""The settings of a job: its own, over those of any earlier model that it names."""

from dataclasses import replace

from .._clustering.warm_start import fit_options
from .._core.errors import InputError
from .._io.engine import Engine
from .._model.file_format import load_model
from .._model.model import Model
from .._paths.part_folder import PathFolder
from .._settings.catalog import defaults_of, overridden
from .._settings.options import Options
from .job import Job, log_replaced

# On the command line the clusters go into this column, which reads better than Spark's default.
_CLUSTER_COLUMN = "cluster"


def earlier_model(engine: Engine, job: Job) -> Model | None:
    path = job.model or job.warm_start
    if path is None:
        return None
    folder = engine.path(path)
    inside = folder / "model"  # The output folder itself is an easy thing to give instead.
    model = load_model(PathFolder(inside if inside.exists() else folder))[0]
    log_replaced(model.settings, overridden(model.settings, job.params), "the model")
    return model


def job_options(job: Job, earlier: Model | None) -> Options:
    """Check the job's settings. With sites, they are complete only once those have been read."""
    params = dict(job.params)
    # A model that was fitted on a table's columns keeps the name that it gave its clusters.
    if earlier is None or earlier.features is None or "predictionCol" not in earlier.settings:
        params.setdefault("predictionCol", _CLUSTER_COLUMN)
    if job.command == "assign":
        assert earlier is not None
        if foreign := sorted(params.keys() - defaults_of(earlier.graded).keys()):
            raise InputError(f"<<{foreign[0]}>> has no meaning for this kind of model. Drop it.")
        return replace(earlier, settings=overridden(earlier.settings, params)).options()
    if job.sites is not None and earlier is not None:
        raise InputError("<<warmStart>> and <<sites>> both give the centers. Drop one.")
    if job.sites is not None and "initialCenters" not in params:
        params.pop("fixedCenters", None)
    return fit_options(params, warm=earlier)
