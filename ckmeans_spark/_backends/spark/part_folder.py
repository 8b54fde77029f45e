"""Folders of part files on any storage that a Spark session can reach, classic or Connect."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf
from pyspark.sql.pandas.types import from_arrow_schema

from ..._paths.part_folder import rows_of, table_of
from ..._paths.urls import literal
from .fetching import first_rows

_HAS_ARROW = hasattr(DataFrame, "toArrow")  # From Spark 4 on, frames take and give Arrow tables.


@dataclass(frozen=True)
class SparkFolder:
    """A `PartFolder` whose files are read and written by Spark jobs. Its `path` is no glob."""

    session: SparkSession
    path: str

    def __str__(self) -> str:
        return self.path

    def __truediv__(self, name: str) -> "SparkFolder":
        return SparkFolder(self.session, f"{self.path}/{name}")

    def write_line(self, line: str) -> None:
        self._in_one_task([(line,)], pa.schema({"value": pa.string()})).write.text(self.path)

    def read_line(self) -> str:
        return "".join(row.value for row in self.session.read.text(literal(self.path)).collect())

    def append_rows(self, schema: pa.Schema, rows: list[tuple[Any, ...]]) -> None:
        self._in_one_task(rows, schema).write.parquet(self.path, "append")

    def read_rows(self, schema: pa.Schema) -> list[dict[str, Any]]:
        frame = self._frame(schema)
        return rows_of(frame.toArrow()) if _HAS_ARROW else [row.asDict() for row in frame.collect()]

    def read_last(self, schema: pa.Schema, column: str) -> dict[str, Any] | None:
        rows = first_rows(self._frame(schema), 1, [sf.desc_nulls_first(column)])
        return rows[0].asDict() if rows else None

    def create(self) -> None:
        # Asking whether it exists would take the JVM, and reading it would log a stack trace.
        self.session.range(0, numPartitions=1).write.parquet(self.path, "ignore")

    def _in_one_task(self, rows: list[tuple[Any, ...]], schema: pa.Schema) -> DataFrame:
        """Send rows as Arrow batches. Tuples would start Python workers, and fill memory."""
        table, kind = table_of(rows, schema), from_arrow_schema(schema)
        sent: Any = table if _HAS_ARROW else table.to_pylist()
        return self.session.createDataFrame(sent, kind).repartition(1)

    def _frame(self, schema: pa.Schema) -> DataFrame:
        return self.session.read.schema(from_arrow_schema(schema)).parquet(literal(self.path))
