"""What a command on a table does first: start an engine, check the output, and read the input."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, replace

from .._clustering.backend import Table
from .._constraints.outliers import Outliers
from .._core.errors import InputError, RowError
from .._core.progress import report
from .._core.threads import threads
from .._io.csv.sniffing import Hints
from .._io.engine import Engine
from .._io.features.preparation import Prepared, Roles, prepare
from .._io.formats.reading import read_table
from .._io.table import InputTable, OutputTable
from .._model.model import Model
from .._paths.arrow import is_reachable
from .._settings.catalog import OPTIONAL_COLUMNS
from .._settings.options import Options
from .categories import with_categories
from .engines.choice import started_engine
from .geography import with_map_defaults
from .job import Job
from .output_folder import OutputFolder
from .settings import earlier_model, job_options
from .sites import Sites, read_sites

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Opened:
    """A job that is ready to solve."""

    job: Job
    """The job, with what its input and its sites have added to it."""
    engine: Engine
    output: OutputFolder
    earlier: Model | None
    options: Options
    prepared: Prepared
    sites: Sites | None
    warnings: list[str]
    """What the report should repeat from the log."""
    output_table: OutputTable | None

    def rows(self, width: int | None = None) -> Table:
        """Return the prepared rows for a fit, or for a model of this `width` to label."""
        groups = None if self.earlier is None else self.earlier.groups
        return self.prepared.clean.table(self.options, groups, width)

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
            engine = stack.enter_context(started_engine(job))
        if engine.name == "spark" and job.remote_url is not None:
            job = replace(job, params=job.params | _folders_for_server(engine, job))
        with timed(timings, "read"):
            output = OutputFolder(engine, job.output, job.overwrite)
            catalog = None
            if job.output_table is not None:
                catalog = engine.output_table(job.output_table, job.output_format, job.overwrite)
            earlier = earlier_model(engine, job)
            options = job_options(job, earlier)
            table = _open(engine, job, output, options, earlier)
            if table.shapes is not None:
                job = with_map_defaults(job, table, earlier)
                options = job_options(job, earlier)
            if options.is_alike and job.command == "fit":
                job = with_categories(job, table, options)
                options = job_options(job, earlier)
            if catalog is not None:
                _check_output_table(catalog, job, table, engine, output)
            if job.command != "choose-k":
                _check_new_columns(table, job, options, earlier)
            prepared = prepare(table, _roles(job, options, earlier, table))
            job, sites = _with_centers(engine, job, prepared)
            if earlier is not None and job.command == "assign":
                absent = set(OPTIONAL_COLUMNS) - {*prepared.roles, "seedCol"}
                options = replace(earlier, settings=options.given).options(without=absent)
            else:
                options = job_options(job, earlier)
            warnings = _warnings(prepared, options, sites)
        yield Opened(job, engine, output, earlier, options, prepared, sites, warnings, catalog)


def _folders_for_server(engine: Engine, job: Job) -> dict[str, str]:
    """Spell out the folders that a Connect server uses, as it has a working folder of its own."""
    names = job.params.keys() & {"checkpointDir", "stagingDir"}
    return {name: str(engine.path(job.params[name])) for name in names}


def _warnings(prepared: Prepared, options: Options, sites: Sites | None) -> list[str]:
    far_rows = None if options.constraint(Outliers) else prepared.wrong_geocodes()
    return logged([*(sites.warnings if sites else ()), *filter(None, [far_rows])])


def logged(warnings: list[str]) -> list[str]:
    """Log some warnings, and return them for the report."""
    for warning in warnings:
        log.warning("%s", warning)
    return warnings


def _with_centers(engine: Engine, job: Job, prepared: Prepared) -> tuple[Job, Sites | None]:
    """Return the job with first centers that follow the features, and its sites if any."""
    if job.sites is not None:
        sites = read_sites(engine, job.sites, prepared.names, job.params, job.encoding)
        return replace(job, params=job.params | sites.params), sites
    if prepared.reordered and job.params.get("initialCenters") is not None:
        # They follow the features as given. With no model, only two are ever reordered.
        swapped = [center[::-1] for center in job.params["initialCenters"]]
        return replace(job, params=job.params | {"initialCenters": swapped}), None
    return job, None


def _needed(job: Job, options: Options, earlier: Model | None) -> list[str]:
    """Return the features, if they are known already and the job needs no shapes beside them."""
    if options.value("contiguous") or options.value("territories"):
        return []
    named = [job.params["featuresCol"]] if "featuresCol" in job.params else None
    return job.features or named or (earlier and earlier.features) or []


def _open(
    engine: Engine, job: Job, output: OutputFolder, options: Options, earlier: Model | None
) -> InputTable:
    report("opening the input")
    flags = [field.name for field in fields(Hints) if hasattr(job, field.name)]
    model_crs = None if earlier is None else earlier.crs
    hints = Hints(**{name: getattr(job, name) for name in flags}, model_crs=model_crs)
    table = read_table(engine, job.input, job.input_format, hints, _needed(job, options, earlier))
    output.check_apart_from(table.paths, "the input")
    if "checkpointDir" in job.params:
        output.check_apart_from([job.params["checkpointDir"]], "the checkpoint")
    for option, name in job.side_tables.items():
        output.check_apart_from([name], f"the {option}")
    return table


def _check_output_table(
    catalog: OutputTable, job: Job, table: InputTable, engine: Engine, output: OutputFolder
) -> None:
    beside = list(job.side_tables.values())
    names = [job.input, *beside] if table.format == "table" else beside
    files = [str(engine.path(name)) for name in beside if is_reachable(name)]
    catalog.check_apart_from(names, [*table.paths, *files])
    output.check_apart_from(catalog.folders(), "the output table's folder")


def _check_new_columns(
    table: InputTable, job: Job, options: Options, earlier: Model | None
) -> None:
    cluster, taken = options.value("predictionCol"), {name.lower() for name in table.columns}

    def claim(name: str, setting: str) -> None:
        if name.lower() in taken:
            raise column_taken(name, setting)
        taken.add(name.lower())

    if earlier and earlier.merges:
        claim(f"{cluster}_merged", "predictionCol")
    claim(cluster, "predictionCol")
    claim(job.distance_col, "distanceCol")
    if options.value("seedCol") or job.sites or (earlier and earlier.names):
        claim(f"{cluster}_name", "predictionCol")
    if (membership := options.value("membershipCol")) is not None:
        for name in table.columns:
            if re.fullmatch(rf"(?i){re.escape(membership)}(_\d+)?", name):
                claim(name, "membershipCol")


def column_taken(name: str, setting: str) -> InputError:
    return InputError(
        f"The input already has a column {name!r}, which the output needs. Choose another name "
        f"with <<{setting}>>."
    )


def _roles(job: Job, options: Options, earlier: Model | None, table: InputTable) -> Roles:
    features, columns = job.features, options.row_columns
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
        job.id_col,
        # A job file or a model that names no features relies on the choice that it was made with.
        keeps_ids=job.id_col is None and (job.is_from_file or earlier is not None),
        staging_dir=options.value("stagingDir"),
    )
