"""Write every input row with its cluster, and check what was written."""

import re

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sf
from pyspark.sql.types import AtomicType, StringType, UserDefinedType

from .._backends.spark.columns import named
from .._backends.spark.labels import merged_column
from .._backends.spark.table import SparkTable
from .._core.types import Ints
from .._model.model import Model
from .._report.facts import Facts
from .job import Job
from .tables.features import CLEANED_COLUMNS, FEATURES, Prepared
from .tables.numbers import PATTERNS, is_number
from .tables.storage import Place
from .tables.table import POSITION

# A spreadsheet runs a cell that starts like this, unless it is a number. Signs with nothing to
# work on, such as the dash that stands for "none", are no formula.
_FORMULA = r"^(?=\s*[-=+@]|[\t\r])[-=+@\s]*+[^-=+@\s]"
# Spark's own formats for CSV and JSON keep only milliseconds.
_TIMESTAMPS = {
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
}
# By default, JSON leaves out a null, and so loses a column that has nothing else.
_JSON = _TIMESTAMPS | {"ignoreNullFields": "false"}


def inert(text: str) -> str:
    """Return text that a spreadsheet shows and does not run."""
    return "'" + text if re.match(_FORMULA, text) and not is_number(text) else text


def _csv_column(frame: DataFrame, name: str, keep_formulas: bool) -> Column:
    column, kind = named(name), frame.schema[name].dataType
    if isinstance(kind, UserDefinedType) or kind.typeName() in ("void", "binary"):
        column = sf.hex(column) if kind.typeName() == "binary" else column.cast("string")
    elif not isinstance(kind, AtomicType):
        column = sf.to_json(column, _JSON)
    elif isinstance(kind, StringType) and not keep_formulas:
        runs = column.rlike(_FORMULA) & ~column.rlike(PATTERNS["."]) & ~column.rlike(PATTERNS[","])
        column = sf.when(runs, sf.concat(sf.lit("'"), column)).otherwise(column)
    return column.alias(name if keep_formulas else inert(name))


def write_rows(
    job: Job, table: SparkTable, model: Model, facts: Facts, prepared: Prepared, folder: Place
) -> None:
    """Write every input row with its cluster, its distance, and what else the model gives it."""
    found, names = facts.result, model.names
    cluster, membership = facts.options.value("predictionCol"), facts.options.value("membershipCol")
    frame = table.labeled(found.labels, cluster, job.distance_col, membership)
    format = job.output_format or ("csv" if prepared.table.format in ("csv", "xlsx") else "parquet")
    if model.merges:
        frame = frame.withColumn(f"{cluster}_merged", merged_column(model.merges, cluster))
    if names:
        frame = frame.withColumn(f"{cluster}_name", sf.get(sf.lit(names), named(cluster)))
    if membership is not None:  # Plain numbers, for readers that do not know Spark's vectors.
        frame = frame.withColumn(membership, sf.unwrap_udt(named(membership))["values"])
        if format == "csv":
            each = [named(membership)[j].alias(f"{membership}_{j}") for j in range(found.k)]
            frame = frame.select("*", *each).drop(named(membership))
    if prepared.skipped is not None:
        added = frame.schema.fields[len(prepared.skipped.columns) :]
        blanks = [sf.lit(None).cast(field.dataType) for field in added]
        frame = frame.union(prepared.skipped.select("*", *blanks))
    sizes = np.bincount(found.numbers, found.sizes).astype(np.int64)
    _write(frame, folder, format, job.keep_formulas, cluster, sizes, prepared.rows)


def _write(
    frame: DataFrame,
    stage: Place,
    format: str,
    keep_formulas: bool,
    cluster: str,
    sizes: Ints,
    rows: int,
) -> None:
    """Write `frame`. Raise unless the files hold `rows` rows, in clusters of these `sizes`."""
    frame, folder = frame.drop(FEATURES, *CLEANED_COLUMNS.values()), stage / "assignments"
    session = frame.sparkSession
    if format != "csv":
        options = _JSON if format == "json" else {}
        frame.drop(POSITION).write.options(**options).format(format).save(str(folder))
        written = (
            session.read.schema(frame.select(named(cluster)).schema)
            .format(format)
            .load(folder.literal)
        )
        _verify(written.select(named(cluster)), sizes, rows)
        return
    names = [name for name in frame.columns if name != POSITION]
    ordered = frame.repartition(1).sortWithinPartitions(POSITION)
    cells = ordered.select([_csv_column(frame, name, keep_formulas) for name in names])
    cells.write.options(**_TIMESTAMPS).csv(
        str(folder),
        header=True,
        escape='"',
        emptyValue="",
        compression="none",
        ignoreLeadingWhiteSpace=False,
        ignoreTrailingWhiteSpace=False,
    )
    schema = ", ".join(f"c{index} string" for index in range(len(names)))
    written = session.read.csv(
        folder.literal, schema, header=True, escape='"', multiLine=True, lineSep="\n"
    )
    _verify(written.select(sf.col(f"c{names.index(cluster)}").cast("int")), sizes, rows)
    (part,) = (file for file in folder.children() if file.name.startswith("part-"))
    part.move_to(stage / "assignments.csv")
    folder.delete()


def _verify(clusters: DataFrame, sizes: Ints, rows: int) -> None:
    counts = {
        row[0]: row[1] for row in clusters.toDF("cluster").groupBy("cluster").count().collect()
    }
    found = np.array([counts.get(cluster, 0) for cluster in range(len(sizes))])
    if sum(counts.values()) != rows or (found != sizes).any():
        raise RuntimeError(
            f"The written rows ({sum(counts.values())} of {rows}) do not have the sizes that were "
            "solved for, so nothing was kept. The input must not change while the job runs."
        )
