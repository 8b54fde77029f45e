"""The commands: read the table, solve, and write the output folder."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields, replace
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as sf

from .._checks import RowError, no_rows
from .._errors import InputError
from .._progress import report
from .._report.facts import Facts
from .._report.page import render
from .._settings import SETTINGS, SIZE_SETTINGS, Options
from .._tables.delimited import Hints
from .._tables.features import FEATURES, WEIGHT, Prepared, Roles, prepare
from .._tables.reading import read_table
from .._tables.storage import Place
from .._tables.table import Table
from ..ml import ConstrainedKMeans, ConstrainedKMeansModel, _solving
from ..ml._columns import require_free
from ..ml._params import KMeansParams
from .assignments import write_assignments
from .destination import Destination
from .job import OPTIONS, Job
from .results import clusters_csv, result_table, summary_json
from .session import spark_session

log = logging.getLogger(__name__)


def execute(job: Job) -> str:
    """Run the job, and return the text for standard output."""
    Options.of(job.params)  # Settings that contradict each other need no Spark to be refused.
    timings: dict[str, float] = {}

    @contextmanager
    def timed(stage: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        timings[stage] = time.perf_counter() - began

    with ExitStack() as stack:
        with timed("start"):
            report("starting Spark")
            session = stack.enter_context(spark_session(job.master, job.verbose))
        with timed("read"):
            destination = Destination(session, job.output, job.overwrite)
            earlier = _earlier_model(session, job)
            stage = _stage(job, earlier)
            table = _open(session, job, stage, destination)
            if table.textual:  # Several steps read it, and parsing is the slow part.
                stack.callback(table.frame.persist().unpersist)
            prepared = prepare(table, _roles(job, stage, earlier, table))
        with timed("solve"):
            try:
                model, solved = _solve(job, stage, earlier, prepared)
            except RowError as error:
                raise prepared.explain(error) from None
        facts = _facts(job, model, prepared, solved)
        with destination.staging() as folder:
            with timed("write"):
                report("writing")
                _write_rows(job, model, prepared, solved, folder)
                model.save(str(folder / "model"))
                (folder / "clusters.csv").write(clusters_csv(facts, job.keep_formulas))
                (folder / "report.html").write(render(facts))
            (folder / "summary.json").write(summary_json(facts, _settings(job, model), timings))
        return result_table(facts, destination.folder.shown)


def _earlier_model(session: SparkSession, job: Job) -> ConstrainedKMeansModel | None:
    path = job.model or job.warm_start
    if path is None:
        return None
    place = Place.of(session, path)
    inside = place / "model"  # The output folder itself is an easy thing to give instead.
    return ConstrainedKMeansModel.load((inside if inside.exists() else place).shown)


def _stage(job: Job, earlier: ConstrainedKMeansModel | None) -> Any:
    """Return the estimator or the model, with the job's Params over those of an earlier model."""
    params = {"predictionCol": "cluster", **job.params}
    if earlier is None:
        return ConstrainedKMeans(**params)
    if earlier._fitted.job:
        params["predictionCol"] = job.params.get("predictionCol", earlier.getPredictionCol())
    # Any size setting replaces all of the model's, so that old and new bounds never combine.
    if params.keys() & SIZE_SETTINGS:
        params = dict.fromkeys(SIZE_SETTINGS) | params
    if job.command == "assign":
        earlier._assign_params(params)
        return earlier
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
        for name in SETTINGS
        if earlier.isSet(name) and name != "checkpointDir"
    }
    return ConstrainedKMeans(**kept | params | {"initialCenters": earlier.clusterCenters()})


def _open(session: SparkSession, job: Job, stage: KMeansParams, destination: Destination) -> Table:
    report("opening the input")
    hints = Hints(**{field.name: getattr(job, field.name) for field in fields(Hints)})
    table = read_table(session, job.input, job.input_format, hints)
    destination.check_apart_from(
        {job.input, *table.paths[:1000]} if table.format != "table" else table.paths[:1000],
        "the input",
    )
    if "checkpointDir" in job.params:
        destination.check_apart_from([job.params["checkpointDir"]], "the checkpoint")
    cluster = stage.getPredictionCol()
    require_free(table.frame, cluster, "Choose another name with <<predictionCol>>.")
    require_free(
        table.frame.withColumn(cluster, sf.lit(0)),
        job.distance_col,
        "Choose another name with <<distanceCol>>.",
    )
    return table


def _roles(
    job: Job, stage: KMeansParams, earlier: ConstrainedKMeansModel | None, table: Table
) -> Roles:
    features, weight = job.features, stage.getWeightCol()
    if features is None and "featuresCol" in job.params:
        features = [job.params["featuresCol"]]
    if features is None and earlier is not None:
        features = earlier._fitted.job.get("features")
    if job.command == "assign" and weight is not None and "weightCol" not in job.params:
        try:
            table.find(weight, "weightCol")
        except InputError:
            log.warning("The input has no column %r, so every row has weight 1.", weight)
            weight = None
    measure = stage.getDistanceMeasure()
    scaled = job.scale not in (None, "none") or bool(earlier and earlier._fitted.scaling)
    if scaled and measure != "euclidean":
        raise InputError(
            f"<<scale>> would distort the {measure} distance, and works only with the euclidean "
            "one. Drop either setting."
        )
    return Roles(
        features, job.ignore or (), weight, measure == "haversine", scaled, job.on_invalid == "skip"
    )


def _solve(
    job: Job, stage: Any, earlier: ConstrainedKMeansModel | None, prepared: Prepared
) -> tuple[ConstrainedKMeansModel, _solving.Solved]:
    source = _solving.Source.of(
        prepared.valid, FEATURES, None if prepared.weight is None else WEIGHT
    )
    if job.command == "assign":
        found = _solving.assign(
            source, stage._fitted, stage._options(), stage.getAssignMode(), inspect=True
        )
        if found is None:
            raise no_rows()
        return stage, found
    warm = None if earlier is None else earlier._fitted
    if warm and earlier and earlier._options().sizes != stage._options().sizes:
        warm = replace(warm, fingerprint=(0, 0))  # New bounds call for new centers on any data.
    scaling = None if warm is None else warm.scaling
    if warm is None and job.scale not in (None, "none"):
        scaling = source.scaling(str(job.scale))
    fitted, solved = _solving.fit(source, stage, scaling, warm, inspect=True)
    model = stage._model(replace(fitted, job={"features": prepared.names}))
    if warm is not None:
        model.clear(model.initialCenters)
    return model, solved


def _facts(
    job: Job, model: ConstrainedKMeansModel, prepared: Prepared, solved: _solving.Solved
) -> Facts:
    assert solved.inspection is not None
    names = prepared.names
    if prepared.is_vector:
        names = [f"{names[0]}_{index}" for index in range(model.numFeatures)]
    skipped = prepared.rows - int(solved.outcome.run.last.totals.sizes.sum())
    if skipped:
        log.warning("%s rows with a bad cell are kept with no cluster.", f"{skipped:,}")
    return Facts(
        source=job.input.rstrip("/").rpartition("/")[2],
        features=names,
        metric=model._options().metric,
        mode="bounded" if job.command == "fit" else model.getAssignMode(),
        rows=prepared.rows,
        skipped=skipped,
        outcome=solved.outcome,
        sample=solved.inspection.sample,
        nearest=solved.inspection.nearest,
    )


def _write_rows(
    job: Job,
    model: ConstrainedKMeansModel,
    prepared: Prepared,
    solved: _solving.Solved,
    folder: Place,
) -> None:
    cluster = model.getPredictionCol()
    frame = solved.labeled.output(cluster, job.distance_col)
    if prepared.skipped is not None:
        frame = frame.union(
            prepared.skipped.select("*", sf.lit(None).cast("int"), sf.lit(None).cast("double"))
        )
    format = job.output_format or ("csv" if prepared.table.format in ("csv", "xlsx") else "parquet")
    sizes = solved.outcome.run.last.totals.sizes
    write_assignments(frame, folder, format, job.keep_formulas, cluster, sizes, prepared.rows)


def _settings(job: Job, model: ConstrainedKMeansModel) -> dict[str, Any]:
    params = {setting.snake: model._value(name) for name, setting in SETTINGS.items()}
    own = {option.snake: getattr(job, option.snake) for option in OPTIONS.values()}
    left_out = ("output", "overwrite", "verbose", "master", "features_col")
    return {"command": job.command} | {
        name: value
        for name, value in (own | params).items()
        if value is not None and name not in left_out
    }
