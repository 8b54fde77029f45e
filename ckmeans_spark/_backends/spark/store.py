"""The store on any file system that a Spark session can reach, classic or Connect."""

import re
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf
from pyspark.sql.pandas.types import from_arrow_schema

from .fetching import first_rows


@dataclass(frozen=True)
class SparkStore:
    """A `Store` whose files are read and written by Spark jobs."""

    session: SparkSession

    def write_line(self, folder: str, line: str) -> None:
        self.session.createDataFrame([(line,)], "value string").repartition(1).write.text(folder)

    def read_line(self, folder: str) -> str:
        return "".join(row.value for row in self.session.read.text(literal(folder)).collect())

    def append_rows(self, folder: str, schema: pa.Schema, rows: list[tuple[Any, ...]]) -> None:
        frame = self.session.createDataFrame(rows, from_arrow_schema(schema))
        frame.repartition(1).write.parquet(folder, "append")

    def read_rows(self, folder: str, schema: pa.Schema) -> list[dict[str, Any]]:
        return [row.asDict() for row in self._frame(folder, schema).collect()]

    def read_last(self, folder: str, schema: pa.Schema, column: str) -> dict[str, Any] | None:
        rows = first_rows(self._frame(folder, schema), 1, [sf.desc_nulls_first(column)])
        return rows[0].asDict() if rows else None

    def make_folder(self, folder: str) -> None:
        # Asking whether it exists would take the JVM, and reading it would log a stack trace.
        self.session.range(0, numPartitions=1).write.parquet(folder, "ignore")

    def _frame(self, folder: str, schema: pa.Schema) -> DataFrame:
        return self.session.read.schema(from_arrow_schema(schema)).parquet(literal(folder))


def literal(path: str) -> str:
    """Escape a path for Spark's readers, which take every path for a glob."""
    return re.sub(r"([\[\]{}*?\\])", r"\\\1", path)
