"""What every command on a table does first: start Spark, check the output, and read the input."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as sf

from .._errors import InputError
from .._metrics.scaling import Scaled
from .._progress import report
from .._settings import OPTIONAL_COLUMNS
from .._tables.features import ROLE_COLUMNS, Prepared, Roles, prepare
from .._tables.reading import read_table
from .._tables.sniffing import Hints
from .._tables.table import Table
from ..ml._columns import require_free
from ..ml._model import ClusterModel
from ..ml._params import StageParams
from .destination import Destination
from .job import Job
from .session import spark_session
from .stages import earlier_model, stage_for

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Opened:
    session: SparkSession
    destination: Destination
    earlier: ClusterModel | None
    stage: Any
    prepared: Prepared


@contextmanager
def timed(timings: dict[str, float], stage: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    timings[stage] = time.perf_counter() - began


@contextmanager
def opened(job: Job, timings: dict[str, float]) -> Iterator[Opened]:
    with ExitStack() as stack:
        with timed(timings, "start"):
            report("starting Spark")
            session = stack.enter_context(spark_session(job.master, job.verbose))
        with timed(timings, "read"):
            destination = Destination(session, job.output, job.overwrite)
            earlier = earlier_model(session, job)
            stage = stage_for(job, earlier)
            table = _open(session, job, destination)
            if job.command != "choose-k":
                _check_new_columns(table, job, stage, earlier)
            if table.textual:  # Several steps read it, and parsing is the slow part.
                stack.callback(table.frame.persist().unpersist)
            prepared = prepare(table, _roles(job, stage, earlier, table))
            if prepared.reordered and job.params.get("initialCenters") is not None:
                # They follow the features as given. With no model, only two are ever reordered.
                stage.setParams(initialCenters=[row[::-1] for row in job.params["initialCenters"]])
        yield Opened(session, destination, earlier, stage, prepared)


def _open(session: SparkSession, job: Job, destination: Destination) -> Table:
    report("opening the input")
    flags = [field.name for field in fields(Hints) if hasattr(job, field.name)]
    hints = Hints(**{name: getattr(job, name) for name in flags})
    table = read_table(session, job.input, job.input_format, hints)
    destination.check_apart_from(table.paths, "the input")
    if "checkpointDir" in job.params:
        destination.check_apart_from([job.params["checkpointDir"]], "the checkpoint")
    if job.sites is not None:
        destination.check_apart_from([job.sites], "the sites")
    return table


def _check_new_columns(
    table: Table, job: Job, stage: StageParams, earlier: ClusterModel | None
) -> None:
    cluster = stage.getPredictionCol()
    if earlier and earlier._fitted.merges:
        require_free(
            table.frame, f"{cluster}_merged", "Choose another name with <<predictionCol>>."
        )
    require_free(table.frame, cluster, "Choose another name with <<predictionCol>>.")
    require_free(
        table.frame.withColumn(cluster, sf.lit(0)),
        job.distance_col,
        "Choose another name with <<distanceCol>>.",
    )
    if stage._value("seedCol") or job.sites or (earlier and earlier._fitted.names):
        require_free(table.frame, f"{cluster}_name", "Choose another name with <<predictionCol>>.")
    if (membership := stage._value("membershipCol")) is not None:
        for name in table.columns:
            if re.fullmatch(rf"(?i){re.escape(membership)}(_\d+)?", name):
                require_free(table.frame, name, "Choose another name with <<membershipCol>>.")


def _roles(job: Job, stage: StageParams, earlier: ClusterModel | None, table: Table) -> Roles:
    features, columns = job.features, {name: stage._value(name) for name in ROLE_COLUMNS}
    columns = {setting: name for setting, name in columns.items() if name is not None}
    if features is None and "featuresCol" in job.params:
        features = [job.params["featuresCol"]]
    recorded = None if earlier is None else earlier._fitted.job.get("features")
    features = recorded if features is None else features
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
    scaled = job.scale not in (None, "none") or bool(
        earlier and isinstance(earlier._fitted.scaling, Scaled)
    )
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
        recorded,
    )
