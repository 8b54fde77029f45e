"""The `fit` and `assign` commands: solve, and write the output folder."""

import json
import logging
from dataclasses import replace
from typing import Any

import numpy as np

from .._clustering.backend import Table
from .._clustering.fit import fit
from .._clustering.predict import predict
from .._clustering.result import FitResult
from .._core.errors import no_rows
from .._core.progress import report
from .._io.table import Output
from .._model.file_format import save_model
from .._model.model import Model
from .._paths.base import StoragePath
from .._paths.part_folder import PathFolder
from .._report.facts import Facts, FarRow
from .._report.page import render
from .._settings.catalog import SETTINGS, defaults_of
from .geography import with_neighbors
from .job import COMPARING, Job
from .opening import Opened, logged, opened, timed
from .options import FILE_FORMATS, OPTIONS
from .output_files import clusters_csv, clusters_geojson, result_table, summary_json
from .report_rows import with_shown_rows
from .settings import job_options
from .status import Outcome

log = logging.getLogger(__name__)


def execute(job: Job) -> Outcome:
    if (job.model or job.warm_start) is None:
        job_options(job, None)  # Settings that contradict each other need no engine to be refused.
    timings: dict[str, float] = {}
    with opened(job, timings) as at_hand:
        prepared, destination, engine = at_hand.prepared, at_hand.destination, at_hand.engine
        if prepared.table.shapes is not None:
            job = at_hand.job
        if prepared.reordered:  # The summary gives the features in the order of the centers.
            job = replace(job, features=prepared.names)
        with timed(timings, "solve"), at_hand.solving():
            table = at_hand.rows(at_hand.earlier.width if job.model and at_hand.earlier else None)
            options = with_neighbors(engine, job, prepared.table, table, at_hand.options)
            model, result = _solve(job, replace(at_hand, options=options), table)
        facts = _facts(job, at_hand, model, result)
        with destination.staging(at_hand.output_table) as folder:
            with timed(timings, "write"):
                report("writing")
                farthest = _write_rows(job, at_hand, table, model, result, folder)
                facts = replace(facts, id_col=job.id_col, farthest=farthest)
                facts = _with_outlines(with_shown_rows(facts, at_hand, table), folder)
                save_model(PathFolder(folder / "model"), model)
                (folder / "clusters.csv").write(clusters_csv(facts, job.keep_formulas))
                (folder / "report.html").write(render(facts))
            summary = summary_json(facts, engine.name, _settings(job, model), timings)
            (folder / "summary.json").write(summary)
        return Outcome(result_table(facts, destination.folder.shown), json.loads(summary))


def _with_outlines(facts: Facts, folder: StoragePath) -> Facts:
    """Outline the clusters of geographic rows, and write them to clusters.geojson."""
    if facts.places is None:
        return facts
    from .._report.outlines import Territories  # Other rows need not wait for Shapely.

    territories = Territories.of(facts.places)
    (folder / "clusters.geojson").write(clusters_geojson(facts, territories.on_the_globe()))
    return replace(facts, territories=territories)


def _solve(job: Job, at_hand: Opened, table: Table) -> tuple[Model, FitResult]:
    options, earlier = at_hand.options, at_hand.earlier
    if job.command == "fit":
        at_hand.check_room_for_names(table)
        names = None if at_hand.sites is None else at_hand.sites.names
        model, fitted = fit(table, options, earlier, inspect=True, cluster_names=names)
        return replace(model, features=at_hand.prepared.names), fitted
    assert earlier is not None
    result = predict(table, earlier, options, inspect=True)
    if result is None:
        raise no_rows()
    return replace(earlier, settings=job_options(job, earlier).given), result


def _write_rows(
    job: Job, at_hand: Opened, table: Table, model: Model, result: FitResult, folder: StoragePath
) -> list[FarRow]:
    """Write the rows, and raise unless the files have the sizes that were solved for."""
    prepared, options = at_hand.prepared, at_hand.options
    is_text = prepared.table.is_spreadsheet or prepared.table.shapes is not None
    format = job.output_format or ("csv" if is_text else "parquet")
    output = Output(
        format if format in FILE_FORMATS else "parquet",
        options.value("predictionCol"),
        job.distance_col,
        options.value("membershipCol"),
        job.keep_formulas,
        at_hand.output_table,
    )
    counts, farthest = prepared.clean.write(table, model, result, output, folder)
    sizes, written = np.bincount(result.numbers, result.sizes), sum(counts.values())
    found = np.array([counts.get(cluster, 0) for cluster in range(len(sizes))])
    if written != prepared.rows or (found != sizes).any():
        raise RuntimeError(
            f"The written rows ({written} of {prepared.rows}) do not have the sizes that were "
            "solved for, so nothing was kept. The input must not change while the job runs."
        )
    return farthest


def _facts(job: Job, at_hand: Opened, model: Model, result: FitResult) -> Facts:
    prepared, options = at_hand.prepared, at_hand.options
    features = prepared.names
    if prepared.is_vector:
        features = [f"{features[0]}_{index}" for index in range(model.width)]
    moves = at_hand.sites.warnings_after(result, options) if at_hand.sites else []
    facts = Facts(
        source=job.source_name,
        features=features,
        options=replace(options, metric=model.metric or options.metric),
        mode="bounded" if job.command == "fit" else options.assign_mode,
        rows=prepared.rows,
        result=result,
        names=model.names,
        warnings=[*at_hand.warnings, *logged(moves)],
    )
    if facts.skipped:
        log.warning("%s rows with a bad cell are kept with no cluster.", f"{facts.skipped:,}")
    return facts


def _settings(job: Job, model: Model) -> dict[str, Any]:
    """Return the job's options and the model's settings, as summary.json has them."""
    values = defaults_of(model.graded) | dict(model.settings)
    params = {SETTINGS[name].snake: value for name, value in values.items()}
    own = {
        option.snake: getattr(job, option.snake)
        for option in OPTIONS.values()
        if option.name not in (*COMPARING, "kRange")
    }
    # A server's URL may hold a token.
    left_out = ("output", "overwrite", "verbose", "master", "remote", "engine", "features_col")
    return {"command": job.command} | {
        name: value
        for name, value in (own | params).items()
        if value is not None and name not in left_out
    }
