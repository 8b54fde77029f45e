"""The current version of a Delta table, from its log, for an engine with no connector of its own.

`deltalake` reads the log. The engine then reads the Parquet files that it lists, as they are. So a
table is refused if it has a feature that changes what those files mean.
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from ..._core.errors import InputError, SetupError, gist
from ..._paths.arrow import s3_endpoint
from ..._paths.base import StoragePath

# The reader features under which a listed file still holds just its rows, by their columns' names.
_PLAIN_FEATURES = {"timestampNtz", "v2Checkpoint", "vacuumProtocolCheck", "columnMapping"}
_MAPPING = "delta.columnMapping.mode"


@dataclass(frozen=True)
class Snapshot:
    """One version of a table: its `files`, with the values of the `partitions` of each.

    `schema` has all its columns, and `spark_schema` is the same as Spark's JSON.
    """

    files: list[StoragePath]
    partitions: list[dict[str, Any]]
    schema: pa.Schema
    spark_schema: str


def read_snapshot(folder: StoragePath, path_of: Callable[[str], StoragePath]) -> Snapshot:
    try:
        from deltalake import DeltaTable
        from deltalake.exceptions import DeltaError
    except ImportError:
        raise SetupError(
            f"{folder.shown} is a table in the Delta format, and reading its log takes the package "
            "deltalake. Run `pip install 'ckmeans-spark[delta]'`."
        ) from None
    try:
        with _location(folder) as (location, options):
            table = DeltaTable(location, storage_options=options)
            _check_features(table, folder)
            actions = pa.table(table.get_add_actions(flatten=True))
    except DeltaError as error:  # Faults of the storage are of another type.
        raise InputError(
            f"{folder.shown} is a table in the Delta format, but its log cannot be read: "
            f"{gist(error)} Give its name in a catalog, under Spark with the Delta connector."
        ) from error
    keys = table.metadata().partition_columns
    rows = sorted(actions.to_pylist(), key=lambda action: action["path"])
    paths = (unquote(row["path"]) for row in rows)
    return Snapshot(
        [path_of(path) if ":/" in path else folder / path for path in paths],
        [{key: row[f"partition.{key}"] for key in keys} for row in rows],
        pa.schema(table.schema().to_arrow()),
        table.schema().to_json(),
    )


@contextmanager
def _location(folder: StoragePath) -> Iterator[tuple[str, dict[str, str] | None]]:
    """Give the path at which `deltalake` finds a table's log, and its options for that storage.

    It decodes a name such as a%25b, however that is escaped, so it gets a copy of such a log.
    """
    if unquote(real := folder.resolved().shown) == real:
        yield real, _storage_options(folder)
        return
    with tempfile.TemporaryDirectory() as scratch:
        _copy(folder / "_delta_log", Path(scratch, "_delta_log"))
        yield scratch, None


def _copy(source: StoragePath, target: Path) -> None:
    if not source.is_folder():
        target.write_bytes(source.read())
        return
    target.mkdir()
    for child in source.children():
        _copy(child, target / child.name)


def _storage_options(folder: StoragePath) -> dict[str, str] | None:
    """Have `deltalake` use the S3 server that we do. It refuses plain HTTP unless told."""
    endpoint = s3_endpoint()
    if endpoint is None or not folder.shown.startswith("s3"):
        return None
    return {"AWS_ENDPOINT_URL": endpoint, "allow_http": str(endpoint.startswith("http:")).lower()}


def _check_features(table: Any, folder: StoragePath) -> None:
    features = set(table.protocol().reader_features or ()) - _PLAIN_FEATURES
    if table.metadata().configuration.get(_MAPPING, "none") != "none":
        features.add("columnMapping")
    if features:
        raise InputError(
            f"{folder.shown} is a table in the Delta format with the features "
            f"{', '.join(sorted(features))}, so its files alone would give wrong rows. Read it "
            "under Spark with the Delta connector, or export it to Parquet."
        )
