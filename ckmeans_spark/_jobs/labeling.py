"""What the `fit` and `assign` jobs share: label the rows, and write the output folder."""

import json
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._clustering.backend import Table
from .._clustering.result import FitResult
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
from .job import Job
from .opening import Opened, logged, opened, timed
from .options import COMPARING, FILE_FORMATS, OPTIONS
from .output_files import clusters_csv, clusters_geojson, summary_json
from .report_rows import with_shown_rows

log = logging.getLogger(__name__)


class Written(NamedTuple):
    """What the job gives: its result, its output folder, and the content of summary.json."""

    facts: Facts
    folder: str
    summary: dict[str, Any]


def label_and_write(job: Job, solve: Callable[[Opened, Table], tuple[Model, FitResult]]) -> Written:
    """Run a job whose model and labels come from `solve`."""
    timings: dict[str, float] = {}
    with opened(job, timings) as at_hand:
        prepared, output, engine = at_hand.prepared, at_hand.output, at_hand.engine
        if prepared.table.shapes is not None:
            job = at_hand.job
        if prepared.reordered:  # The summary gives the features in the order of the centers.
            job = replace(job, features=prepared.names)
        with timed(timings, "solve"), at_hand.solving():
            table = at_hand.rows(at_hand.earlier.width if job.model and at_hand.earlier else None)
            options = with_neighbors(engine, job, prepared.table, table, at_hand.options)
            model, result = solve(replace(at_hand, options=options), table)
        facts = _facts(job, at_hand, model, result)
        with output.staging(at_hand.output_table) as folder:
            with timed(timings, "write"):
                report("writing")
                farthest = _write_rows(at_hand, table, model, result, folder)
                facts = replace(facts, id_col=job.id_col, farthest=farthest)
                facts = _with_outlines(with_shown_rows(facts, at_hand, table), folder)
                save_model(PathFolder(folder / "model"), model)
                (folder / "clusters.csv").write(clusters_csv(facts, job.keep_formulas))
                (folder / "report.html").write(render(facts))
            summary = summary_json(facts, engine.name, _settings(job, model), timings)
            (folder / "summary.json").write(summary)
        return Written(facts, output.path.shown, json.loads(summary))


def _with_outlines(facts: Facts, folder: StoragePath) -> Facts:
    """Outline the clusters of geographic rows, and write them to clusters.geojson."""
    if facts.places is None:
        return facts
    from .._report.outlines import Outlines  # Other rows need not wait for Shapely.

    outlines = Outlines.of(facts.places)
    (folder / "clusters.geojson").write(clusters_geojson(facts, outlines.on_the_globe()))
    return replace(facts, outlines=outlines)


def _write_rows(
    at_hand: Opened, table: Table, model: Model, result: FitResult, folder: StoragePath
) -> list[FarRow]:
    """Write the rows, and raise unless the files have the sizes that were solved for."""
    job, prepared, options = at_hand.job, at_hand.prepared, at_hand.options
    is_text = prepared.table.is_spreadsheet or prepared.table.shapes is not None
    format = job.output_format or ("csv" if is_text else "parquet")
    writing = Output(
        format=format if format in FILE_FORMATS else "parquet",
        cluster=options.value("predictionCol"),
        distance=job.distance_col,
        membership=options.value("membershipCol"),
        keep_formulas=job.keep_formulas,
        table=at_hand.output_table,
    )
    counts, farthest = prepared.clean.write(table, model, result, writing, folder)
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
    given = (item for item in [*own.items(), *params.items()] if item[1] is not None)
    return {"command": job.command} | {name: value for name, value in given if name not in left_out}
