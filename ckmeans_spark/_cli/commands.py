"""The `fit` and `assign` commands: solve, and write the output folder."""

import logging
from dataclasses import replace
from typing import Any

from pyspark.sql import SparkSession

from .._checks import RowError, no_rows
from .._options import Options
from .._progress import report
from .._report.facts import Facts
from .._report.page import render
from .._settings import OPTIONAL_COLUMNS, SETTINGS
from .._tables.features import FEATURES, ROLE_COLUMNS, Prepared
from .._tables.table import POSITION, describe_row
from ..ml import (
    _solving,
)
from ..ml._model import ClusterModel
from ..ml._solved import Solved
from ..ml._source import Source
from .assignments import write_rows
from .job import COMPARING, Job
from .opening import opened, timed
from .options import OPTIONS
from .results import clusters_csv, result_table, summary_json
from .sites import read_sites

log = logging.getLogger(__name__)


def execute(job: Job) -> str:
    """Run the job, and return the text for standard output."""
    if (job.model or job.warm_start or job.sites) is None:
        Options.of(job.params)  # Settings that contradict each other need no Spark to be refused.
    timings: dict[str, float] = {}
    with opened(job, timings) as at_hand:
        stage, prepared, destination = at_hand.stage, at_hand.prepared, at_hand.destination
        if prepared.reordered:  # The summary gives the features in the order of the centers.
            job = replace(job, features=prepared.names)
        request = _request(at_hand.session, job, stage, prepared)
        with timed(timings, "solve"):
            try:
                model, solved = _solve(job, stage, at_hand.earlier, prepared, request)
            except RowError as error:
                raise prepared.explain(error) from None
        facts = _facts(job, model, prepared, solved)
        with destination.staging() as folder:
            with timed(timings, "write"):
                report("writing")
                write_rows(job, model, prepared, solved, folder)
                model.save(str(folder / "model"))
                (folder / "clusters.csv").write(clusters_csv(facts, job.keep_formulas))
                (folder / "report.html").write(render(facts))
            (folder / "summary.json").write(summary_json(facts, _settings(job, model), timings))
        return result_table(facts, destination.folder.shown)


def _request(session: SparkSession, job: Job, stage: Any, prepared: Prepared) -> _solving.Request:
    """Describe the prepared rows, and give the stage what the sites say."""
    names = None
    if job.sites is not None:
        sites = read_sites(session, job.sites, prepared.names, job.params, job.encoding)
        Options.of(job.params | sites.params)
        stage.setParams(**sites.params)
        names = sites.names
    roles = {"featuresCol": FEATURES} | {name: ROLE_COLUMNS[name] for name in prepared.roles}
    if "pinCol" in roles and stage._value("pinCol") == stage._value("seedCol"):
        roles["seedCol"] = roles["pinCol"]  # Being one column is what makes the pins labels.
    return _solving.Request(
        prepared.valid,
        roles,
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
) -> tuple[ClusterModel, Solved]:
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


def _facts(job: Job, model: ClusterModel, prepared: Prepared, solved: Solved) -> Facts:
    assert solved.inspection is not None
    names = prepared.names
    if prepared.is_vector:
        names = [f"{names[0]}_{index}" for index in range(model.numFeatures)]
    facts = Facts(
        source=job.source_name,
        features=names,
        options=model._options(set(OPTIONAL_COLUMNS) - set(prepared.roles)),
        mode="bounded" if job.command == "fit" else model.getAssignMode(),
        rows=prepared.rows,
        clusters=solved.clusters,
        inspection=solved.inspection,
        passes=solved.passes,
        max_arcs_gathered=solved.max_arcs_gathered,
        graded=solved.graded,
        groups=solved.groups,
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
        if option.name not in (*COMPARING, "kRange")
    }
    left_out = ("output", "overwrite", "verbose", "master", "features_col")
    return {"command": job.command} | {
        name: value
        for name, value in (own | params).items()
        if value is not None and name not in left_out
    }
