"""What every command on a table does first: start Spark, check the output, and read the input."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, replace

from pyspark.sql import SparkSession
from pyspark.sql import functions as sf

from .._backends.spark.columns import require_free
from .._backends.spark.table import SparkTable
from .._core.errors import InputError, RowError
from .._core.progress import report
from .._core.threads import threads
from .._model.model import Model
from .._settings.catalog import OPTIONAL_COLUMNS, ROW_COLUMNS
from .._settings.options import Options
from .destination import Destination
from .job import Job
from .session import spark_session
from .settings import earlier_model, job_options
from .sites import read_sites
from .tables.features import CLEANED_COLUMNS, FEATURES, Prepared, Roles, prepare
from .tables.reading import read_table
from .tables.sniffing import Hints
from .tables.table import POSITION, InputTable, describe_row

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Opened:
    """A job that is ready to solve. `cluster_names` are those of its sites, if they have any."""

    session: SparkSession
    destination: Destination
    earlier: Model | None
    options: Options
    prepared: Prepared
    cluster_names: list[str] | None

    def rows(self) -> SparkTable:
        """Return the prepared rows as a table for a fit."""
        prepared, options = self.prepared, self.options
        roles = {"featuresCol": FEATURES} | {name: CLEANED_COLUMNS[name] for name in prepared.roles}
        if "pinCol" in roles and options.value("pinCol") == options.value("seedCol"):
            roles["seedCol"] = roles["pinCol"]  # Being one column is what makes the pins labels.
        table = SparkTable.of(
            prepared.valid,
            roles,
            None if self.earlier is None else self.earlier.groups,
            lambda row: describe_row(prepared.table.frame, row[POSITION]),
        )
        # Files are read the same way each time, and what is written gets counted. A view may not be.
        return table.steady(options.reader()) if prepared.table.format == "table" else table

    @contextmanager
    def solving(self) -> Iterator[None]:
        """Give a fit its threads, and name the file's row and column for a bad row."""
        try:
            with threads():
                yield
        except RowError as error:
            raise self.prepared.explain(error) from None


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
            options = job_options(job, earlier)
            table = _open(session, job, destination)
            if job.command != "choose-k":
                _check_new_columns(table, job, options, earlier)
            if table.textual:  # Several steps read it, and parsing is the slow part.
                stack.callback(table.frame.persist().unpersist)
            prepared = prepare(table, _roles(job, options, earlier, table))
            job, names = _with_centers(session, job, prepared)
            if earlier is not None and job.command == "assign":
                absent = set(OPTIONAL_COLUMNS) - {*prepared.roles, "seedCol"}
                options = replace(earlier, settings=options.given).options(without=absent)
            else:
                options = job_options(job, earlier)
        yield Opened(session, destination, earlier, options, prepared, names)


def _with_centers(
    session: SparkSession, job: Job, prepared: Prepared
) -> tuple[Job, list[str] | None]:
    """Return the job with first centers that follow the features, and any names of its sites."""
    if job.sites is not None:
        sites = read_sites(session, job.sites, prepared.names, job.params, job.encoding)
        return replace(job, params=job.params | sites.params), sites.names
    if prepared.reordered and job.params.get("initialCenters") is not None:
        # They follow the features as given. With no model, only two are ever reordered.
        swapped = [center[::-1] for center in job.params["initialCenters"]]
        return replace(job, params=job.params | {"initialCenters": swapped}), None
    return job, None


def _open(session: SparkSession, job: Job, destination: Destination) -> InputTable:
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
    table: InputTable, job: Job, options: Options, earlier: Model | None
) -> None:
    cluster = options.value("predictionCol")
    if earlier and earlier.merges:
        require_free(
            table.frame, f"{cluster}_merged", "Choose another name with <<predictionCol>>."
        )
    require_free(table.frame, cluster, "Choose another name with <<predictionCol>>.")
    require_free(
        table.frame.withColumn(cluster, sf.lit(0)),
        job.distance_col,
        "Choose another name with <<distanceCol>>.",
    )
    if options.value("seedCol") or job.sites or (earlier and earlier.names):
        require_free(table.frame, f"{cluster}_name", "Choose another name with <<predictionCol>>.")
    if (membership := options.value("membershipCol")) is not None:
        for name in table.columns:
            if re.fullmatch(rf"(?i){re.escape(membership)}(_\d+)?", name):
                require_free(table.frame, name, "Choose another name with <<membershipCol>>.")


def _roles(job: Job, options: Options, earlier: Model | None, table: InputTable) -> Roles:
    features, columns = job.features, {name: options.value(name) for name in ROW_COLUMNS}
    columns = {setting: name for setting, name in columns.items() if name is not None}
    if features is None and "featuresCol" in job.params:
        features = [job.params["featuresCol"]]
    recorded = None if earlier is None else earlier.features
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
    return Roles(
        features,
        job.ignore or (),
        columns,
        options.metric.name == "haversine",
        options.scale != "none",
        job.on_invalid == "skip",
        recorded,
    )
