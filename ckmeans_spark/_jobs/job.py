"""A job: one run of a command, with all that it was told."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._settings.catalog import CONSTRAINT_SETTINGS, SETTINGS, SIZE_SETTINGS

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """One run of a command. `params` holds the Params that were given.

    The other fields are the `OPTIONS`, but for the last three: whether there was a job file,
    whether the process does nothing but this job, and whether a running session is to take it.
    """

    command: str
    params: dict[str, Any]
    input: str
    other: str | None
    output: str
    model: str | None
    features: list[str] | None
    ignore: list[str] | None
    id_col: str | None
    warm_start: str | None
    sites: str | None
    neighbors: str | None
    bridges: str | None
    on_invalid: str
    input_format: str | None
    crs: str | None
    encoding: str | None
    separator: str | None
    quote: str | None
    decimal: str | None
    header: bool | None
    skip_rows: int | None
    multi_line: bool | None
    sheet: str | None
    output_format: str | None
    output_table: str | None
    status_file: str | None
    distance_col: str
    keep_formulas: bool
    overwrite: bool
    k_range: tuple[int, int]
    max_drift: float | None
    method: str
    engine: str
    master: str | None
    remote: str | None
    verbose: bool
    is_from_file: bool = False
    owns_process: bool = False
    prefers_session: bool = False

    @property
    def remote_url(self) -> str | None:
        """The Spark Connect server, unless `master` is given."""
        return self.remote or (None if self.master else os.environ.get("SPARK_REMOTE") or None)

    @property
    def side_tables(self) -> dict[str, str]:
        """The tables that the job reads beside its input, by their options."""
        named = {"sites": self.sites, "neighbors": self.neighbors, "bridges": self.bridges}
        return {option: name for option, name in named.items() if name is not None}

    @property
    def read_paths(self) -> list[str]:
        """The files, folders and tables that the job reads."""
        named = self.input, self.other, self.model, self.warm_start, *self.side_tables.values()
        return [path for path in (*named, self.params.get("checkpointDir")) if path]

    @property
    def source_name(self) -> str:
        return self.input.replace(os.sep, "/").rstrip("/").rpartition("/")[2]


def log_replaced(before: Mapping[str, Any], after: Mapping[str, Any], source: str) -> None:
    """Warn of each bound or constraint of `source` that a job's own settings have replaced."""
    for name in (*SIZE_SETTINGS, *CONSTRAINT_SETTINGS):
        if name != "idCol" and before.get(name) and before[name] != after.get(name):
            log.warning(
                "The setting %s=%.200r of %s does not apply, as this job's flags replace it.",
                SETTINGS[name].flag.lstrip("-"),
                before[name],
                source,
            )
