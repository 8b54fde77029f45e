"""The Spark engine: rows in DataFrames, and files through Hadoop.

Spark Connect has no Hadoop at hand. There, this process lists, samples and renames the files
itself, so it must see the same storage as the server does.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial, reduce
from typing import cast
from urllib.parse import quote
from uuid import uuid4

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf
from pyspark.sql.pandas.types import from_arrow_schema
from pyspark.sql.types import LongType, StructField, StructType

from ..._backends.spark.abilities import has_jvm, persisted
from ..._backends.spark.executors import check_sees, check_shares
from ..._backends.spark.lenient import EVERY_FILE
from ..._core.errors import InputError
from ..._core.faults import is_bad_data
from ..._paths import direct_path
from ..._paths.arrow import is_reachable
from ..._paths.base import StoragePath
from ..._paths.hadoop import HadoopPath, real_paths
from ..._paths.urls import is_local, literal
from ..csv.dialect import HEAD_BYTES
from ..csv.parsing import NOT_DATA, NOTE, OPEN_QUOTE, CsvPlan
from ..engine import Finding
from ..folders.lakes import DELTA
from ..folders.listing import Listing
from ..folders.streams import STREAM_LOG
from ..formats.detection import LEADING
from ..npy import ROW, VECTORS, MatrixFile
from ..table import Frame
from . import nanoseconds
from .batches import parsed_batches
from .catalog import CatalogTable, files_of, table_exists
from .frame import SparkFrame
from .lakes import by_connector, by_delta_log
from .npy import matrix_rows
from .positions import POSITION, describe_row, file_split, position, with_file_position
from .session_copy import session_with
from .zstd import readable

# Spark's defaults for the most bytes that one task reads, and for what opening a file counts as.
_TASK_BYTES, _OPENING_BYTES = 128 << 20, 4 << 20


@dataclass(frozen=True)
class SparkEngine:
    """An `Engine` on a session. What it caches lasts as long as `stack`."""

    session: SparkSession
    stack: ExitStack
    name = "spark"

    def path(self, text: str) -> StoragePath:
        return HadoopPath.of(self.session, text) if has_jvm(self.session) else direct_path(text)

    def real_paths(self, paths: Iterable[str]) -> Iterator[str]:
        if has_jvm(self.session):
            return real_paths(self.session, paths)
        return (str(direct_path(path).resolved()) if is_reachable(path) else path for path in paths)

    def check_shared(self, folder: StoragePath) -> None:
        check_shares(self.session, str(folder), "the output's parent folder")
        if has_jvm(self.session) or not is_local(str(folder)):
            return
        probe = folder / f"ckmeans-probe-{uuid4().hex}"
        probe.write("probe")
        try:
            self.session.read.text(literal(str(probe))).first()
        except Exception as error:
            if not is_bad_data(error):
                raise
            raise InputError(
                f"The Spark Connect server does not see this machine's folder {folder.shown}, so "
                "it cannot write the rows there. Give a URL that both reach, such as s3://..."
            ) from error
        finally:
            probe.delete()

    def output_table(self, name: str, provider: str | None, overwrite: bool) -> CatalogTable:
        return CatalogTable(self.session, self.stack, name, provider, overwrite)

    def read_csv(
        self, files: Sequence[StoragePath], plan: CsvPlan, may_split: bool
    ) -> tuple[Frame, dict[str, Finding]]:
        self._check_seen(files[0])
        parsed = self._cached(self._parsed(readable(self.session, files), plan, may_split))
        kind = sf.substring_index(NOTE, ":", 1)
        rows = parsed.where(sf.col(NOTE).isNull() | ~kind.isin(*NOT_DATA)).drop(NOTE)
        noted = parsed.where(sf.col(NOTE).isNotNull()).groupBy(kind)
        firsts = noted.agg(sf.count("*"), sf.min(sf.struct(POSITION, NOTE))).collect()
        findings = {}
        for name, count, (origin, note) in firsts:
            row = "" if name in NOT_DATA else describe_row(rows, origin)
            findings[name] = Finding(count, row, note.partition(":")[2])
        if may_split and OPEN_QUOTE in findings and has_jvm(self.session):
            parsed.unpersist()  # Spark would take these rows for those of the files read whole.
        return SparkFrame(rows), findings

    def _parsed(self, files: Sequence[StoragePath], plan: CsvPlan, may_split: bool) -> DataFrame:
        """Spark's text reader only cuts the bytes into lines, and leaves the rest to our parser."""
        # On Connect, the size of a split may not be ours to set, so a file comes as one line.
        whole = not (may_split or has_jvm(self.session))
        session = self.session if may_split or whole else self._reading_whole(files)
        reader = session.read.options(**EVERY_FILE)
        lines = reader.text(_literals(files), wholetext=whole, lineSep=plan.line_end)
        raw = lines.select(sf.col("value").cast("binary"), *file_split(lines))
        types = ["string"] * (len(plan.schema) + 1) + ["long", "long"]
        schema = ", ".join(f"c{index} {kind}" for index, kind in enumerate(types))
        parsed = raw.mapInArrow(partial(parsed_batches, plan=plan, whole_files=whole), schema)
        *cells, file, offset, row = map(sf.col, parsed.columns)
        columns = [cell.alias(name) for cell, name in zip(cells, plan.schema.names, strict=True)]
        return parsed.select(*columns, position(file, offset, row).alias(POSITION))

    def _reading_whole(self, files: Sequence[StoragePath]) -> SparkSession:
        """Return a session that splits none of these files, but still shares them among tasks."""
        total = sum(file.size + _OPENING_BYTES for file in files)
        share = min(_TASK_BYTES, total // self.session.sparkContext.defaultParallelism)
        most = max(share, *(file.size + 1 for file in files))
        limits = {"maxPartitionBytes": most, "minPartitionNum": 1}
        settings = {f"spark.sql.files.{name}": str(value) for name, value in limits.items()}
        return session_with(self.session, settings)

    def read_typed(self, listing: Listing, files: Sequence[StoragePath], format: str) -> Frame:
        self._check_seen(files[0])
        own = readable(self.session, files) if format == "json" else files
        # Spark opens a folder much faster than a list of its files. But it would follow a
        # stream's log to wherever the files were first written.
        is_whole = list(map(str, own)) == list(map(str, listing.files))
        is_whole &= not any(file.name.startswith(("~$", STREAM_LOG)) for file in listing.hidden)
        paths = _literals(listing.matches if is_whole else own)
        # The lookup reads every subfolder, and turns off Spark's own partition columns.
        options: dict[str, str | bool] = {"recursiveFileLookup": True, "mergeSchema": True}
        options |= EVERY_FILE
        if format == "json":
            options |= {"mode": "FAILFAST", "multiLine": all(map(_is_one_array, own))}

        def load(session: SparkSession) -> DataFrame:
            return with_file_position(session.read.options(**options).load(paths, format))

        try:
            frame = load(self.session)
        except Exception as error:
            if not nanoseconds.is_refusal(error):
                raise
            frame = load(session_with(self.session, nanoseconds.AS_INTEGERS))
            frame = nanoseconds.with_timestamps(frame, own)
        return SparkFrame(self._cached(frame) if format == "json" else frame)

    def read_matrices(self, files: Sequence[MatrixFile]) -> Frame:
        self._check_seen(files[0].path)
        origin = position(sf.col("file"), sf.lit(0), sf.col("in_file")).alias(POSITION)
        return SparkFrame(matrix_rows(self.session, files).select(ROW, VECTORS, origin))

    def read_lake(self, path: StoragePath, kind: str) -> Frame | None:
        self._check_seen(path)
        if (frame := by_connector(self.session, path, kind)) is not None:
            return _numbered(frame)
        return SparkFrame(by_delta_log(self.session, path, self.path)) if kind == DELTA else None

    def read_catalog(self, name: str) -> tuple[Frame, list[str]] | None:
        if not table_exists(self.session, name):
            return None
        frame = self.session.table(name)
        return _numbered(frame), files_of(frame)

    def frame_of(self, rows: pa.Table, file: StoragePath) -> Frame:
        fields = from_arrow_schema(rows.schema).fields
        columns = [column.to_pylist() for column in rows.columns]
        frame = self.session.createDataFrame(
            list(zip(*columns, range(len(rows)), strict=True)),
            StructType([*fields, StructField(POSITION, LongType())]),
        )
        origin = position(sf.lit(quote(str(file))), sf.lit(0), sf.col(POSITION))
        return SparkFrame(self._cached(frame.withColumn(POSITION, origin)))

    def joined(self, frames: Sequence[Frame]) -> Frame:
        own = [cast(SparkFrame, frame).rows for frame in frames]
        return SparkFrame(reduce(lambda one, other: one.union(other), own))

    def _check_seen(self, path: StoragePath) -> None:
        check_sees(self.session, str(path), f"the input {path.shown}")

    def _cached(self, frame: DataFrame) -> DataFrame:
        """Several steps read a table of text, and parsing is the slow part."""
        if persisted(frame):
            self.stack.callback(frame.unpersist)
        return frame


def _numbered(table: DataFrame) -> SparkFrame:
    origin = position(sf.lit(""), sf.lit(0), sf.monotonically_increasing_id())
    return SparkFrame(table.withColumn(POSITION, origin), may_vary=True)


def _literals(paths: Sequence[StoragePath]) -> list[str]:
    return [literal(str(path)) for path in paths]


def _is_one_array(file: StoragePath) -> bool:
    """Whether a JSON file is one array. Read as such, a file of lines would give only its first."""
    head = file.read(HEAD_BYTES, unzip=True).lstrip(LEADING)
    return head.startswith(b"[") and not re.search(rb"\][ \t\r]*\n\s*[\[{]", head)
