"""The column that keeps a DataFrame's rows in the input's order, and lets a message name one."""

from urllib.parse import unquote

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as sf

from ..table import row_name

# A struct of the file's name and two numbers, which sorts the rows into the input's order.
POSITION = "__ckmeans_position"


def position(file: Column, offset: Column, row: Column) -> Column:
    return sf.struct(file.alias("file"), offset.cast("long").alias("offset"), row.alias("row"))


def file_split(frame: DataFrame) -> tuple[Column, Column]:
    """Return the file of each row that Spark reads from files, and the offset of its split."""
    # Spark's hidden column gives way to the files' own columns, by taking more underscores.
    hidden, taken = "_metadata", {name.lower() for name in frame.columns}
    while hidden in taken:
        hidden = f"_{hidden}"
    return sf.col(f"{hidden}.file_path"), sf.col(f"{hidden}.file_block_start")


def with_file_position(frame: DataFrame) -> DataFrame:
    """Add the `POSITION` of rows that Spark reads from files."""
    origin = position(*file_split(frame), sf.monotonically_increasing_id())
    return frame.withColumn(POSITION, origin)


def describe_row(
    frame: DataFrame, origin: Row, id_col: str | None = None, id: str | None = None
) -> str:
    """Name the row at a `POSITION`."""
    own = sf.col(POSITION)
    earlier = (own["offset"] < origin.offset) | (
        (own["offset"] == origin.offset) & (own["row"] < origin.row)
    )
    number = frame.where((own["file"] == origin.file) & earlier).count() + 1
    return row_name(number, unquote(origin.file.rpartition("/")[2]), id_col, id)
