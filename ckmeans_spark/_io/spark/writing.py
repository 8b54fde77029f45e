"""Write every input row with its cluster from Spark, and count what was written."""

from functools import partial

from pyspark.ml.linalg import VectorUDT
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sf

from ..._backends.spark.columns import named
from ..._backends.spark.labels import merged_column
from ..._model.model import Model
from ..._paths.base import StoragePath
from ..._paths.urls import literal
from ..table import Output
from ..text.formatting import csv_header
from .batches import csv_batches
from .positions import POSITION

_JSON = {
    # Spark's own formats keep only milliseconds.
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
    # By default, JSON leaves out a null, and so loses a column that has nothing else.
    "ignoreNullFields": "false",
}
# The types that reach Arrow as they are. Spark itself turns any other into text.
_ARROW_TYPES = {
    *("string", "boolean", "byte", "short", "integer", "long", "float", "double", "decimal"),
    *("binary", "date", "timestamp", "timestamp_ntz"),
}


def with_extras(frame: DataFrame, model: Model, k: int, output: Output) -> DataFrame:
    """Add what else the model gives the labeled rows, and put memberships in their format."""
    cluster, membership = output.cluster, output.membership
    if model.merges:
        frame = frame.withColumn(f"{cluster}_merged", merged_column(model.merges, cluster))
    if model.names:
        frame = frame.withColumn(f"{cluster}_name", sf.get(sf.lit(model.names), named(cluster)))
    if membership is not None:  # Plain numbers, for readers that do not know Spark's vectors.
        frame = frame.withColumn(membership, sf.unwrap_udt(named(membership))["values"])
        if output.format == "csv":
            each = [named(membership)[j].alias(f"{membership}_{j}") for j in range(k)]
            frame = frame.select("*", *each).drop(named(membership))
    return frame


def write_rows(frame: DataFrame, output: Output, stage: StoragePath) -> dict[int | None, int]:
    """Write a frame that has `POSITION`, and return how many rows each cluster has in the files."""
    folder, session, cluster = stage / "assignments", frame.sparkSession, named(output.cluster)
    if output.format != "csv":
        options = _JSON if output.format == "json" else {}
        frame.drop(POSITION).write.options(**options).format(output.format).save(str(folder))
        return counted(written_rows(frame.select(cluster), output, stage), cluster)
    names = [name for name in frame.columns if name != POSITION]
    ordered = frame.repartition(1).sortWithinPartitions(POSITION)
    cells = [_for_arrow(frame, name).alias(f"c{index}") for index, name in enumerate(names)]
    header = csv_header(names, output.keep_formulas)
    as_lines = partial(csv_batches, header=header, keep_formulas=output.keep_formulas)
    lines = ordered.select(cells).mapInArrow(as_lines, "line string")
    lines.write.text(str(folder), compression="none", lineSep="\n")
    schema = ", ".join(f"c{index} string" for index in range(len(names)))
    written = session.read.csv(
        literal(str(folder)), schema, header=True, escape='"', multiLine=True, lineSep="\n"
    )
    counts = counted(written, sf.col(f"c{names.index(output.cluster)}").cast("int"))
    (part,) = (file for file in folder.children() if file.name.startswith("part-"))
    part.move_to(stage / "assignments.csv")
    folder.delete()
    return counts


def written_rows(frame: DataFrame, output: Output, stage: StoragePath) -> DataFrame:
    """Read the columns of `frame` back from what `write_rows` wrote, in any format but CSV."""
    reader = frame.sparkSession.read.schema(frame.schema).format(output.format)
    return reader.load(literal(str(stage / "assignments")))


def _for_arrow(frame: DataFrame, name: str) -> Column:
    column, kind = named(name), frame.schema[name].dataType
    if isinstance(kind, VectorUDT):
        return sf.unwrap_udt(column)
    if kind.typeName() in _ARROW_TYPES:
        return column
    if kind.typeName() in ("array", "map", "struct"):
        return sf.to_json(column, _JSON)
    return column.cast("string")


def counted(written: DataFrame, cluster: Column) -> dict[int | None, int]:
    return {row[0]: row[1] for row in written.groupBy(cluster.alias("c")).count().collect()}
