"""Add the labels of a `Labeler` to a DataFrame, as a lazy function of each row's content."""

from collections.abc import Callable, Sequence
from typing import Any
from uuid import uuid4

import pyarrow as pa
from pyspark.ml.functions import array_to_vector
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as sf
from pyspark.sql.types import ArrayType, DataType, DoubleType, IntegerType, LongType

from .columns import named
from .labeler import Labeler
from .workers import spare_modules_from_collection


def column_function(body: Callable[[list[pa.Array]], Any], kind: DataType) -> Any:
    """Wrap `body` as a scalar UDF, so that the other columns never leave the JVM."""

    def on_arrow(*columns: pa.Array) -> pa.Array:
        found = pa.array(body(list(columns)) if len(columns[0]) else [])
        spare_modules_from_collection()
        return found

    if hasattr(sf, "arrow_udf"):
        return sf.arrow_udf(on_arrow, kind)  # type: ignore[call-overload]

    import pandas as pd  # Before Spark 4.1, a vectorized UDF passes through pandas.

    def on_pandas(*columns: pd.Series) -> pd.Series:
        return on_arrow(*map(pa.array, columns)).to_pandas()

    return sf.pandas_udf(on_pandas, kind)  # type: ignore[call-overload]


def with_clusters(
    frame: DataFrame, columns: list[Column], labeler: Labeler, name: str, group: Column | None
) -> DataFrame:
    """Return the rows of `frame`, in their order, with their clusters in the column `name`.

    They are labeled in the order of `group`, if it is given, so that a batch holds few groups.
    """
    cluster = column_function(labeler.cluster, IntegerType())(*columns)
    if not labeler.splits and group is None:
        return frame.withColumn(name, cluster)
    position, entry = f"position_{uuid4().hex}", f"entry_{uuid4().hex}"
    frame = frame.withColumn(position, sf.monotonically_increasing_id())
    if group is not None:
        frame = frame.repartition(group).sortWithinPartitions(group)
    if not labeler.splits:
        return frame.withColumn(name, cluster).orderBy(position).drop(position)
    # Identical rows that go to different clusters must be counted in one place. A shuffle on
    # their content brings them together, wherever this action happens to find them.
    tagged = frame.withColumn(entry, column_function(labeler.entry, LongType())(*columns))
    rank_among_copies = sf.row_number().over(Window.partitionBy(entry).orderBy(position))
    numbered = tagged.withColumn(name, rank_among_copies)
    dealt = column_function(labeler.dealt, IntegerType())(entry, named(name))
    return numbered.orderBy(position).withColumn(name, dealt).drop(position, entry)


def with_distances(
    frame: DataFrame, columns: list[Column], labeler: Labeler, cluster: str, distance: str
) -> DataFrame:
    """Add each row's `cluster` and `distance` in one trip to Python. No row may be split."""
    pair = f"pair_{uuid4().hex}"
    both = column_function(labeler.cluster_and_distance, ArrayType(DoubleType()))(*columns)
    label, length = sf.col(pair)[0].cast("int"), sf.col(pair)[1]
    added = {cluster: label, distance: sf.when(label >= 0, length)}
    return frame.withColumn(pair, both).withColumns(added).drop(pair)


def distances(columns: list[Column], labeler: Labeler, cluster: Column) -> Column:
    """Return each row's distance to the center of its `cluster`."""
    return column_function(labeler.distance, DoubleType())(*columns, cluster)


def memberships(columns: list[Column], labeler: Labeler) -> Column:
    """Return each row's memberships, as a vector."""
    return array_to_vector(column_function(labeler.memberships, ArrayType(DoubleType()))(*columns))


def merged_column(merges: Sequence[int], cluster: str) -> Column:
    """Return the merged cluster of each label in a column. Outliers stay -1."""
    return sf.get(sf.lit([-1, *merges]), named(cluster) + 1)
