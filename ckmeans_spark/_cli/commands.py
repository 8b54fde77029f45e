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
from .._options import Options
from .._progress import report
from .._report.facts import Facts
from .._report.page import render
from .._settings import OPTIONAL_COLUMNS, SETTINGS
from .._tables.delimited import Hints
from .._tables.features import FEATURES, ROLE_COLUMNS, Prepared, Roles, prepare
from .._tables.reading import read_table
from .._tables.table import POSITION, Table, describe_row
from ..ml import (
    _solving,
)
from ..ml._columns import require_free
from ..ml._model import ClusterModel
from ..ml._params import StageParams
from ..ml._source import Source
from .assignments import write_rows
from .destination import Destination
from .job import COMPARING, OPTIONS, Job
from .results import clusters_csv, result_table, summary_json
from .session import spark_session
from .sites import read_sites
from .stages import earlier_model, stage_for

log = logging.getLogger(__name__)


def execute(job: Job) -> str:
    """Run the job, and return the text for standard output."""
    if (job.model or job.warm_start or job.sites) is None:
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
            earlier = earlier_model(session, job)
            stage = stage_for(job, earlier)
            table = _open(session, job, stage, earlier, destination)
            if table.textual:  # Several steps read it, and parsing is the slow part.
                stack.callback(table.frame.persist().unpersist)
            prepared = prepare(table, _roles(job, stage, earlier, table))
            request = _request(session, job, stage, prepared)
        with timed("solve"):
            try:
                model, solved = _solve(job, stage, earlier, prepared, request)
            except RowError as error:
                raise prepared.explain(error) from None
        facts = _facts(job, model, prepared, solved)
        with destination.staging() as folder:
            with timed("write"):
                report("writing")
                write_rows(job, model, prepared, solved, folder)
                model.save(str(folder / "model"))
                (folder / "clusters.csv").write(clusters_csv(facts, job.keep_formulas))
                (folder / "report.html").write(render(facts))
            (folder / "summary.json").write(summary_json(facts, _settings(job, model), timings))
        return result_table(facts, destination.folder.shown)


def _open(
    session: SparkSession,
    job: Job,
    stage: StageParams,
    earlier: ClusterModel | None,
    destination: Destination,
) -> Table:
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
    if job.sites is not None:
        destination.check_apart_from([job.sites], "the sites")
    if stage._value("seedCol") or job.sites or (earlier and earlier._fitted.names):
        require_free(table.frame, f"{cluster}_name", "Choose another name with <<predictionCol>>.")
    if (membership := stage._value("membershipCol")) is not None:
        for name in table.columns:
            if re.fullmatch(rf"(?i){re.escape(membership)}(_\d+)?", name):
                require_free(table.frame, name, "Choose another name with <<membershipCol>>.")
    return table


def _roles(job: Job, stage: StageParams, earlier: ClusterModel | None, table: Table) -> Roles:
    features, columns = job.features, {name: stage._value(name) for name in ROLE_COLUMNS}
    columns = {setting: name for setting, name in columns.items() if name is not None}
    if features is None and "featuresCol" in job.params:
        features = [job.params["featuresCol"]]
    if features is None and earlier is not None:
        features = earlier._fitted.job.get("features")
    if job.command == "assign":
        columns.pop("seedCol", None)
    for setting in sorted(columns.keys() & OPTIONAL_COLUMNS if job.command == "assign" else ()):
        try:
            table.find(columns[setting], setting)
        except InputError:
            if setting in job.params:
                raise
            log.warning(
                "The input has no column %r, so the model does without it.", columns.pop(setting)
            )
    measure = stage.getDistanceMeasure()
    scaled = job.scale not in (None, "none") or bool(earlier and earlier._fitted.scaling)
    if scaled and measure != "euclidean":
        raise InputError(
            f"<<scale>> would distort the {measure} distance, and works only with the euclidean "
            "one. Drop either setting."
        )
    return Roles(
        features,
        job.ignore or (),
        columns,
        measure == "haversine",
        scaled,
        job.on_invalid == "skip",
    )


def _request(session: SparkSession, job: Job, stage: Any, prepared: Prepared) -> _solving.Request:
    """Describe the prepared rows, and give the stage what the sites say."""
    names = None
    if job.sites is not None:
        sites = read_sites(session, job.sites, prepared.names, job.params)
        Options.of(job.params | sites.params)
        stage.setParams(**sites.params)
        names = sites.names
    return _solving.Request(
        prepared.valid,
        {"featuresCol": FEATURES} | {name: ROLE_COLUMNS[name] for name in prepared.roles},
        inspect=True,
        describe=lambda row: describe_row(prepared.table.frame, row[POSITION]),
        names=names,
    )


def _solve(
    job: Job,
    stage: Any,
    earlier: ClusterModel | None,
    prepared: Prepared,
    request: _solving.Request,
) -> tuple[ClusterModel, _solving.Solved]:
    if job.command == "assign":
        source, options = stage._source(request)
        found = _solving.assign(
            request, source.pinned(), stage._fitted, options, stage.getAssignMode()
        )
        if found is None:
            raise no_rows()
        return stage, found
    scaling = None if earlier is None else earlier._fitted.scaling
    if earlier is None and job.scale not in (None, "none"):
        scaling = Source.of(prepared.valid, {"featuresCol": FEATURES}).scaling(str(job.scale))
    before = None if earlier is None else (earlier._fitted, earlier._options())
    fitted, solved = _solving.fit(request, stage, scaling, before)
    model = stage._model(replace(fitted, job={"features": prepared.names}))
    if earlier is not None and not model._value("fixedCenters"):
        model.clear(model.initialCenters)
    return model, solved


def _facts(job: Job, model: ClusterModel, prepared: Prepared, solved: _solving.Solved) -> Facts:
    assert solved.inspection is not None
    names = prepared.names
    if prepared.is_vector:
        names = [f"{names[0]}_{index}" for index in range(model.numFeatures)]
    facts = Facts(
        source=job.input.rstrip("/").rpartition("/")[2],
        features=names,
        options=model._options(set(OPTIONAL_COLUMNS) - set(prepared.roles)),
        mode="bounded" if job.command == "fit" else model.getAssignMode(),
        rows=prepared.rows,
        clusters=solved.clusters,
        inspection=solved.inspection,
        passes=solved.passes,
        max_arcs_gathered=solved.max_arcs_gathered,
        graded=solved.graded,
        groups=solved.labeled.labeler.groups,
        names=model._fitted.names,
    )
    if facts.skipped:
        log.warning("%s rows with a bad cell are kept with no cluster.", f"{facts.skipped:,}")
    return facts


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
