"""An Airflow DAG for the nightly job: fit from the last accepted result, and gate on drift.

Copy it into the DAGs folder. It needs Airflow 3 with the Apache Spark provider, the connection
`spark_default`, and these Variables:

    ckmeans_job      the path of jobs/cluster.py
    ckmeans_input    a file, a folder or a catalog table
    ckmeans_root     a folder's URL, such as s3://bucket/territories, that Airflow and Spark reach
    ckmeans_flags    the features and the bounds, such as "-k 200 --balanced --features lat,lon"
    ckmeans_drift    the most drift from the last accepted result

Each night has a folder of its own under the root. The file `accepted` names the newest result that
passed the gate, so a night that fails or drifts changes nothing for those who read it. A night
that is no newer than that result is skipped, so clearing a run or a backfill changes nothing
either.
"""

import json
import shlex
from contextlib import suppress
from datetime import timedelta
from typing import Any

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG, ObjectStoragePath, Variable, task

try:
    from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException
except ImportError:  # Before Airflow 3.2.
    from airflow.exceptions import AirflowFailException, AirflowSkipException

# A retry resumes from the checkpoint, so it can follow soon.
RETRIES = {"retries": 2, "retry_delay": timedelta(seconds=10)}


def _accepted() -> str | None:
    with suppress(FileNotFoundError):
        return str((ObjectStoragePath(Variable.get("ckmeans_root")) / "accepted").read_text())
    return None


def _day(run: Any) -> str:
    """Return a run's date. One that was started by hand may have no logical date."""
    return f"{run.logical_date or run.run_after:%Y-%m-%d}"


def _night(day: str) -> str:
    return f"{Variable.get('ckmeans_root').rstrip('/')}/{day}"


def _skip_unless_newest(day: str) -> None:
    accepted = _accepted()
    if accepted is not None and accepted.split("/")[-2] >= day:
        raise AirflowSkipException(f"{accepted} is accepted already.")


class Command(SparkSubmitOperator):
    """Runs a command, and judges it by its status file, as cluster mode hides the exit status."""

    def arguments(self, night: str, accepted: str | None) -> list[str]:
        raise NotImplementedError

    def execute(self, context: Any) -> None:
        day = _day(context["dag_run"])
        _skip_unless_newest(day)
        night = _night(day)
        status = f"{night}/{self.task_id}-status.json"
        self.application_args = [*self.arguments(night, _accepted()), "--status-file", status]
        file = ObjectStoragePath(status)
        file.unlink(missing_ok=True)
        try:
            super().execute(context)
        finally:
            report = json.loads(file.read_text()) if file.exists() else {"retry": True}
            if report.get("state") != "done" and not report["retry"]:
                raise AirflowFailException(report["message"])  # This ends the retries.
        if report.get("state") != "done":
            raise RuntimeError(report.get("message", "The job left no status file."))


class Fit(Command):
    def arguments(self, night: str, accepted: str | None) -> list[str]:
        flags = shlex.split(Variable.get("ckmeans_flags"))
        flags += ["--overwrite", "--checkpoint-dir", f"{night}/checkpoint"]
        if accepted is not None:
            flags += ["--warm-start", f"{accepted}/model"]
        return ["fit", Variable.get("ckmeans_input"), "-o", f"{night}/result", *flags]


class DriftGate(Command):
    def arguments(self, night: str, accepted: str | None) -> list[str]:
        if accepted is None:
            raise AirflowSkipException("There is no earlier result to compare with.")
        return [
            "compare",
            accepted,
            f"{night}/result",
            "--max-drift",
            Variable.get("ckmeans_drift"),
        ]


@task(trigger_rule="none_failed")
def accept(dag_run: Any = None) -> None:
    day = _day(dag_run)
    _skip_unless_newest(day)
    file = ObjectStoragePath(Variable.get("ckmeans_root")) / "accepted"
    file.write_text(f"{_night(day)}/result")


with DAG("ckmeans_nightly", schedule="@daily", max_active_runs=1, default_args=RETRIES):
    job = "{{ var.value.ckmeans_job }}"
    fit, gate = Fit(task_id="fit", application=job), DriftGate(task_id="gate", application=job)
    fit >> gate >> accept()
