"""Bring a few rows of a DataFrame to the driver, however many rows and partitions it has.

Spark's own `take(n)`, `first()` and `limit(n).collect()` let each partition send up to n rows, and
choose among them on the driver. All of those count toward `spark.driver.maxResultSize`. With an
`offset`, the skipped rows are sent too. Here the choice is made on an executor.
"""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame, Row, Window
from pyspark.sql import functions as sf

_NUMBER = "__ckmeans_row_number"
# `monotonically_increasing_id` has the partition above this many bits, and the row within them.
_ROW_BITS = 33


def first_rows(
    frame: DataFrame,
    most: int,
    order: Sequence[Column | str] = (),
    columns: Sequence[Column | str] = ("*",),
) -> list[Row]:
    """Return the `columns` of the `most` rows that come first in `order`, or else in the frame."""
    if not order:
        frame, order = _numbered(frame), [_NUMBER]
    # Spark applies a limit on the driver only if it is the plan's last step.
    chosen = frame.orderBy(*order).limit(most).coalesce(1).sortWithinPartitions(*order)
    return chosen.select(*columns).drop(_NUMBER).collect()


def row_at(frame: DataFrame, position: int) -> Row | None:
    """Return the row that has `position` rows before it in the frame, if there is one."""
    numbered = _numbered(frame)
    partition = sf.shiftright(_NUMBER, _ROW_BITS).alias("partition")
    sizes = numbered.groupBy(partition).agg(sf.count("*").alias("size"))
    ends = sizes.withColumn("end", sf.sum("size").over(Window.orderBy("partition")))
    for holder in first_rows(ends.where(sf.col("end") > position), 1, ["partition"]):
        within = position - (holder["end"] - holder["size"])
        number = (holder["partition"] << _ROW_BITS) + within
        return next(iter(first_rows(numbered.where(sf.col(_NUMBER) == number), 1, [_NUMBER])), None)
    return None


def _numbered(frame: DataFrame) -> DataFrame:
    return frame.withColumn(_NUMBER, sf.monotonically_increasing_id())
