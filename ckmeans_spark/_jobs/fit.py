"""The `fit` job: cluster a table, and write the output folder."""

from dataclasses import replace

from .._clustering.backend import Table
from .._clustering.cluster_names import names_in_columns
from .._clustering.fit import fit as fit_model
from .._clustering.result import FitResult
from .._model.model import Model
from .job import Job
from .labeling import Written, label_and_write
from .opening import Opened, column_taken
from .settings import job_options


def fit(job: Job) -> Written:
    if job.warm_start is None:
        job_options(job, None)  # Settings that contradict each other need no engine to be refused.
    return label_and_write(job, _solve)


def _solve(at_hand: Opened, table: Table) -> tuple[Model, FitResult]:
    options, prepared = at_hand.options, at_hand.prepared
    name_column = f"{options.value('predictionCol')}_name"
    is_taken = name_column.lower() in map(str.lower, prepared.table.columns)
    if is_taken and names_in_columns(table, options):
        raise column_taken(name_column, "predictionCol")
    names = None if at_hand.sites is None else at_hand.sites.names
    model, result = fit_model(table, options, at_hand.earlier, inspect=True, cluster_names=names)
    crs = at_hand.job.crs or (None if at_hand.earlier is None else at_hand.earlier.crs)
    return replace(model, features=prepared.names, crs=crs), result
