"""The store on any file system that a Spark session can reach, classic or Connect."""

import re
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf
from pyspark.sql.pandas.types import from_arrow_schema

from ..._model.store import rows_of, table_of
from .fetching import first_rows

_HAS_ARROW = hasattr(DataFrame, "toArrow")  # From Spark 4 on, frames take and give Arrow tables.


@dataclass(frozen=True)
class SparkStore:
    """A `Store` whose files are read and written by Spark jobs."""

    session: SparkSession

    def write_line(self, folder: str, line: str) -> None:
        self._in_one_task([(line,)], pa.schema({"value": pa.string()})).write.text(folder)

    def read_line(self, folder: str) -> str:
        return "".join(row.value for row in self.session.read.text(literal(folder)).collect())

    def append_rows(self, folder: str, schema: pa.Schema, rows: list[tuple[Any, ...]]) -> None:
        self._in_one_task(rows, schema).write.parquet(folder, "append")

    def read_rows(self, folder: str, schema: pa.Schema) -> list[dict[str, Any]]:
        frame = self._frame(folder, schema)
        return rows_of(frame.toArrow()) if _HAS_ARROW else [row.asDict() for row in frame.collect()]

    def read_last(self, folder: str, schema: pa.Schema, column: str) -> dict[str, Any] | None:
        rows = first_rows(self._frame(folder, schema), 1, [sf.desc_nulls_first(column)])
        return rows[0].asDict() if rows else None

    def make_folder(self, folder: str) -> None:
        # Asking whether it exists would take the JVM, and reading it would log a stack trace.
        self.session.range(0, numPartitions=1).write.parquet(folder, "ignore")

    def _in_one_task(self, rows: list[tuple[Any, ...]], schema: pa.Schema) -> DataFrame:
        """Send rows as Arrow batches. Tuples would start Python workers, and fill memory."""
        table, kind = table_of(rows, schema), from_arrow_schema(schema)
        sent: Any = table if _HAS_ARROW else table.to_pylist()
        return self.session.createDataFrame(sent, kind).repartition(1)

    def _frame(self, folder: str, schema: pa.Schema) -> DataFrame:
        return self.session.read.schema(from_arrow_schema(schema)).parquet(literal(folder))


def literal(path: str) -> str:
    """Escape a path for Spark's readers, which take every path for a glob."""
    return re.sub(r"([\[\]{}*?\\])", r"\\\1", path)
