"""The `assign` job: label a table with an earlier model, and write the output folder."""

from dataclasses import replace

from .._clustering.backend import Table
from .._clustering.predict import predict
from .._clustering.result import FitResult
from .._core.errors import no_rows
from .._model.model import Model
from .job import Job
from .labeling import Written, label_and_write
from .opening import Opened
from .settings import job_options


def assign(job: Job) -> Written:
    return label_and_write(job, _solve)


def _solve(at_hand: Opened, table: Table) -> tuple[Model, FitResult]:
    earlier = at_hand.earlier
    assert earlier is not None
    result = predict(table, earlier, at_hand.options, inspect=True)
    if result is None:
        raise no_rows()
    return replace(earlier, settings=job_options(at_hand.job, earlier).given), result
