"""The `fit` and `assign` commands: solve, and write the output folder."""

import logging
from dataclasses import replace
from typing import Any

from .._backends.spark.store import SparkStore
from .._backends.spark.table import SparkTable
from .._clustering.fit import fit
from .._clustering.predict import predict
from .._clustering.result import FitResult
from .._core.errors import no_rows
from .._core.progress import report
from .._model.model import Model
from .._model.stored import save_model
from .._report.facts import Facts
from .._report.page import render
from .._settings.catalog import SETTINGS, defaults_of
from .assignments import write_rows
from .job import COMPARING, Job
from .opening import Opened, opened, timed
from .options import OPTIONS
from .results import clusters_csv, result_table, summary_json
from .settings import job_options

log = logging.getLogger(__name__)


def execute(job: Job) -> str:
    """Run the job, and return the text for standard output."""
    if (job.model or job.warm_start) is None:
        job_options(job, None)  # Settings that contradict each other need no Spark to be refused.
    timings: dict[str, float] = {}
    with opened(job, timings) as at_hand:
        prepared, destination = at_hand.prepared, at_hand.destination
        if prepared.reordered:  # The summary gives the features in the order of the centers.
            job = replace(job, features=prepared.names)
        with timed(timings, "solve"), at_hand.solving():
            table = at_hand.rows()
            model, result = _solve(job, at_hand, table)
        facts = _facts(job, at_hand, model, result)
        with destination.staging() as folder:
            with timed(timings, "write"):
                report("writing")
                write_rows(job, table, model, facts, prepared, folder)
                save_model(SparkStore(at_hand.session), str(folder / "model"), model)
                (folder / "clusters.csv").write(clusters_csv(facts, job.keep_formulas))
                (folder / "report.html").write(render(facts))
            (folder / "summary.json").write(summary_json(facts, _settings(job, model), timings))
        return result_table(facts, destination.folder.shown)


def _solve(job: Job, at_hand: Opened, table: SparkTable) -> tuple[Model, FitResult]:
    options, earlier = at_hand.options, at_hand.earlier
    if job.command == "fit":
        model, fitted = fit(
            table, options, earlier, inspect=True, cluster_names=at_hand.cluster_names
        )
        return replace(model, features=at_hand.prepared.names), fitted
    assert earlier is not None
    result = predict(table, earlier, options, inspect=True)
    if result is None:
        raise no_rows()
    return replace(earlier, settings=job_options(job, earlier).given), result


def _facts(job: Job, at_hand: Opened, model: Model, result: FitResult) -> Facts:
    prepared, options = at_hand.prepared, at_hand.options
    features = prepared.names
    if prepared.is_vector:
        features = [f"{features[0]}_{index}" for index in range(model.width)]
    facts = Facts(
        source=job.source_name,
        features=features,
        options=replace(options, metric=model.metric or options.metric),
        mode="bounded" if job.command == "fit" else options.assign_mode,
        rows=prepared.rows,
        result=result,
        names=model.names,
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
    left_out = ("output", "overwrite", "verbose", "master", "features_col")
    return {"command": job.command} | {
        name: value
        for name, value in (own | params).items()
        if value is not None and name not in left_out
    }
