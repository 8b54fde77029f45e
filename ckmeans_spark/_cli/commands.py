"""The commands: read the table, solve, and write the output folder."""

import logging
import re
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
from .._settings import GRADED_SETTINGS, SETTINGS, SIZE_SETTINGS, Options
from .._tables.delimited import Hints
from .._tables.features import FEATURES, WEIGHT, Prepared, Roles, prepare
from .._tables.reading import read_table
from .._tables.storage import Place
from .._tables.table import Table
from ..ml import (
    ConstrainedFuzzyCMeans,
    ConstrainedFuzzyCMeansModel,
    ConstrainedKMeans,
    ConstrainedKMeansModel,
    _solving,
)
from ..ml._columns import named, require_free
from ..ml._model import ClusterModel
from ..ml._params import StageParams
from ..ml._storage import StageReader
from .assignments import write_assignments
from .destination import Destination
from .job import COMPARING, OPTIONS, Job
from .results import clusters_csv, result_table, summary_json
from .session import spark_session

log = logging.getLogger(__name__)


def execute(job: Job) -> str:
    """Run the job, and return the text for standard output."""
    if job.model is None and job.warm_start is None:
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


def _earlier_model(session: SparkSession, job: Job) -> ClusterModel | None:
    path = job.model or job.warm_start
    if path is None:
        return None
    place = Place.of(session, path)
    inside = place / "model"  # The output folder itself is an easy thing to give instead.
    reader = StageReader(ConstrainedKMeansModel, ConstrainedFuzzyCMeansModel)
    return reader.load((inside if inside.exists() else place).shown)


def _stage(job: Job, earlier: ClusterModel | None) -> Any:
    """Return the estimator or the model, with the job's Params over those of an earlier model."""
    params = {"predictionCol": "cluster", **job.params}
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
        if earlier.isSet(name) and name != "checkpointDir"
    }
    kept["algorithm"] = earlier._options().algorithm
    if params.get("algorithm", kept["algorithm"]) != kept["algorithm"]:
        kept = {name: value for name, value in kept.items() if name not in GRADED_SETTINGS}
    return _estimator(kept | params | {"initialCenters": earlier.clusterCenters()})


def _estimator(params: dict[str, Any]) -> Any:
    graded = Options.of({name: v for name, v in params.items() if v is not None}).graded
    kind = ConstrainedFuzzyCMeans if graded else ConstrainedKMeans
    # What the other kind alone has is at its default here, or it would have been refused.
    return kind(**{name: value for name, value in params.items() if name in kind._defaults})


def _open(session: SparkSession, job: Job, stage: StageParams, destination: Destination) -> Table:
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
    if (membership := stage._value("membershipCol")) is not None:
        for name in table.columns:
            if re.fullmatch(rf"(?i){re.escape(membership)}(_\d+)?", name):
                require_free(table.frame, name, "Choose another name with <<membershipCol>>.")
    return table


def _roles(job: Job, stage: StageParams, earlier: ClusterModel | None, table: Table) -> Roles:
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
    job: Job, stage: Any, earlier: ClusterModel | None, prepared: Prepared
) -> tuple[ClusterModel, _solving.Solved]:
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
    scaling = None if warm is None else warm.scaling
    if warm is None and job.scale not in (None, "none"):
        scaling = source.scaling(str(job.scale))
    before = None if earlier is None else (earlier._fitted, earlier._options())
    fitted, solved = _solving.fit(source, stage, scaling, before, inspect=True)
    model = stage._model(replace(fitted, job={"features": prepared.names}))
    if warm is not None:
        model.clear(model.initialCenters)
    return model, solved


def _facts(job: Job, model: ClusterModel, prepared: Prepared, solved: _solving.Solved) -> Facts:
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
    model: ClusterModel,
    prepared: Prepared,
    solved: _solving.Solved,
    folder: Place,
) -> None:
    cluster = model.getPredictionCol()
    membership, sizes = model._value("membershipCol"), solved.outcome.run.last.totals.sizes
    frame = solved.labeled.output(cluster, job.distance_col, membership)
    format = job.output_format or ("csv" if prepared.table.format in ("csv", "xlsx") else "parquet")
    if membership is not None:  # Plain numbers, for readers that do not know Spark's vectors.
        frame = frame.withColumn(membership, sf.unwrap_udt(named(membership))["values"])
        if format == "csv":
            each = [named(membership)[j].alias(f"{membership}_{j}") for j in range(len(sizes))]
            frame = frame.select("*", *each).drop(named(membership))
    if prepared.skipped is not None:
        added = frame.schema.fields[len(prepared.skipped.columns) :]
        blanks = [sf.lit(None).cast(field.dataType) for field in added]
        frame = frame.union(prepared.skipped.select("*", *blanks))
    write_assignments(frame, folder, format, job.keep_formulas, cluster, sizes, prepared.rows)


def _settings(job: Job, model: ClusterModel) -> dict[str, Any]:
    params = {setting.snake: model._value(name) for name, setting in SETTINGS.items()}
    own = {
        option.snake: getattr(job, option.snake)
        for option in OPTIONS.values()
        if option.name not in COMPARING
    }
    left_out = ("output", "overwrite", "verbose", "master", "features_col")
    return {"command": job.command} | {
        name: value
        for name, value in (own | params).items()
        if value is not None and name not in left_out
    }
