"""The Spark engine: files through Hadoop, and rows in DataFrames."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial, reduce
from typing import cast
from urllib.parse import unquote

import pyarrow as pa
from pyspark.errors import ParseException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf
from pyspark.sql.types import LongType, StringType, StructField, StructType

from ...._backends.spark.store import SparkStore
from ...._core.progress import report
from ...tables.dialect import HEAD_BYTES
from ...tables.engine import Finding
from ...tables.listing import Listing
from ...tables.parsing import NOT_DATA, NOTE, OPEN_QUOTE, CsvPlan
from ...tables.places import Place
from ...tables.reading import LEADING
from ...tables.table import Frame
from . import nanoseconds
from .batches import parsed_batches
from .frame import SparkFrame
from .places import HadoopPlace, real_paths
from .positions import POSITION, describe_row, file_split, position
from .session import spark_session
from .sessions import session_with
from .unpacking import readable

# What a catalog says of a name that is not in it, or never could be.
_NO_SUCH_TABLE = re.compile(
    "_NOT_FOUND|REQUIRES_SINGLE_PART_NAMESPACE|TOO_MANY_NAME_PARTS|INVALID_SCHEMA_OR_RELATION_NAME"
    "|is not a valid"
)
# Spark's defaults for the most bytes that one task reads, and for what opening a file counts as.
_TASK_BYTES, _OPENING_BYTES = 128 << 20, 4 << 20


@contextmanager
def spark_engine(master: str | None, verbose: bool) -> Iterator["SparkEngine"]:
    report("starting Spark")
    with spark_session(master, verbose) as session, ExitStack() as stack:
        yield SparkEngine(session, stack)


def has_other_default_file_system() -> bool:
    """Whether a session is running, in which a path with no scheme is not local."""
    session = SparkSession.getActiveSession()
    if session is None or "connect" in type(session).__module__:
        return False
    return not str(HadoopPlace.of(session, "/")).startswith("file:")


@dataclass(frozen=True)
class SparkEngine:
    """An `Engine` on a session. What it caches lasts as long as `stack`."""

    session: SparkSession
    stack: ExitStack
    name = "spark"

    @property
    def store(self) -> SparkStore:
        return SparkStore(self.session)

    def place(self, text: str) -> HadoopPlace:
        return HadoopPlace.of(self.session, text)

    def stored_at(self, place: Place) -> str:
        return str(place)

    def real_paths(self, paths: Iterable[str]) -> Iterator[str]:
        return real_paths(self.session, paths)

    def read_csv(
        self, files: Sequence[Place], plan: CsvPlan, may_split: bool
    ) -> tuple[Frame, dict[str, Finding]]:
        parsed = self._cached(self._parsed(readable(self.session, _own(files)), plan, may_split))
        kind = sf.substring_index(NOTE, ":", 1)
        rows = parsed.where(sf.col(NOTE).isNull() | ~kind.isin(*NOT_DATA)).drop(NOTE)
        noted = parsed.where(sf.col(NOTE).isNotNull()).groupBy(kind)
        firsts = noted.agg(sf.count("*"), sf.min(sf.struct(POSITION, NOTE))).collect()
        findings = {}
        for name, count, (place, note) in firsts:
            row = "" if name in NOT_DATA else describe_row(rows, place)
            findings[name] = Finding(count, row, note.partition(":")[2])
        if may_split and OPEN_QUOTE in findings:
            parsed.unpersist()  # Spark would take these rows for those of the files read whole.
        return SparkFrame(rows), findings

    def _parsed(self, files: list[HadoopPlace], plan: CsvPlan, may_split: bool) -> DataFrame:
        """Spark's text reader only cuts the bytes into lines, and leaves the rest to our parser."""
        session = self.session if may_split else self._reading_whole(files)
        lines = session.read.text([file.literal for file in files], lineSep=plan.line_end)
        raw = lines.select(sf.col("value").cast("binary"), *file_split(lines))
        types = ["string"] * (len(plan.schema) + 1) + ["long", "long"]
        schema = ", ".join(f"c{index} {kind}" for index, kind in enumerate(types))
        parsed = raw.mapInArrow(partial(parsed_batches, plan=plan), schema)
        *cells, file, offset, row = map(sf.col, parsed.columns)
        columns = [cell.alias(name) for cell, name in zip(cells, plan.schema.names, strict=True)]
        return parsed.select(*columns, position(file, offset, row).alias(POSITION))

    def _reading_whole(self, files: list[HadoopPlace]) -> SparkSession:
        """Return a session that splits none of these files, but still shares them among tasks."""
        total = sum(file.size + _OPENING_BYTES for file in files)
        share = min(_TASK_BYTES, total // self.session.sparkContext.defaultParallelism)
        most = max(share, *(file.size + 1 for file in files))
        limits = {"maxPartitionBytes": most, "minPartitionNum": 1}
        settings = {f"spark.sql.files.{name}": str(value) for name, value in limits.items()}
        return session_with(self.session, settings)

    def read_typed(self, listing: Listing, files: Sequence[Place], format: str) -> Frame:
        own = readable(self.session, _own(files)) if format == "json" else _own(files)
        # Spark opens a folder much faster than a list of its files, and heeds a stream's log.
        is_whole = list(map(str, own)) == list(map(str, listing.files))
        is_whole &= not any(file.name.startswith("~$") for file in listing.hidden)
        paths = [place.literal for place in (_own(listing.places) if is_whole else own)]
        # The lookup reads every subfolder, and turns off Spark's own partition columns.
        options: dict[str, str | bool] = {"recursiveFileLookup": True, "mergeSchema": True}
        if format == "json":
            options |= {"mode": "FAILFAST", "multiLine": all(map(_is_one_array, own))}

        def load(session: SparkSession) -> DataFrame:
            frame = session.read.options(**options).load(paths, format)
            place = position(*file_split(frame), sf.monotonically_increasing_id())
            return frame.withColumn(POSITION, place)

        try:
            frame = load(self.session)
        except Exception as error:
            if not nanoseconds.is_refusal(error):
                raise
            frame = load(session_with(self.session, nanoseconds.AS_INTEGERS))
            frame = nanoseconds.with_timestamps(frame, own)
        return SparkFrame(self._cached(frame) if format == "json" else frame)

    def read_catalog(self, name: str) -> tuple[Frame, list[str]] | None:
        try:
            if not self.session.catalog.tableExists(name):
                return None
        except Exception as error:
            # A path is seldom even a valid name. Any other error is the catalog's own.
            if isinstance(error, ParseException) or _NO_SUCH_TABLE.search(str(error)):
                return None
            raise
        frame = self.session.table(name)
        place = position(sf.lit(""), sf.lit(0), sf.monotonically_increasing_id())
        files = [unquote(path) for path in frame.inputFiles()]
        return SparkFrame(frame.withColumn(POSITION, place), may_vary=True), files

    def frame_of(self, rows: pa.Table, file: Place) -> Frame:
        fields = [StructField(name, StringType()) for name in rows.column_names]
        columns = [column.to_pylist() for column in rows.columns]
        frame = self.session.createDataFrame(
            list(zip(*columns, range(len(rows)), strict=True)),
            StructType([*fields, StructField(POSITION, LongType())]),
        )
        place = position(sf.lit(file.name), sf.lit(0), sf.col(POSITION))
        return SparkFrame(self._cached(frame.withColumn(POSITION, place)))

    def joined(self, frames: Sequence[Frame]) -> Frame:
        return SparkFrame(reduce(DataFrame.union, [cast(SparkFrame, f).rows for f in frames]))

    def _cached(self, frame: DataFrame) -> DataFrame:
        """Several steps read a table of text, and parsing is the slow part."""
        self.stack.callback(frame.persist().unpersist)
        return frame


def _own(places: Sequence[Place]) -> list[HadoopPlace]:
    return cast(list[HadoopPlace], list(places))


def _is_one_array(file: Place) -> bool:
    """Whether a JSON file is one array. Read as such, a file of lines would give only its first."""
    head = file.read(HEAD_BYTES, unzip=True).lstrip(LEADING)
    return head.startswith(b"[") and not re.search(rb"\][ \t\r]*\n\s*[\[{]", head)
