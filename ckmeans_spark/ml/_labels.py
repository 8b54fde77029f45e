"""Add the labels of a `Labeling` to a DataFrame, as a lazy function of each row's content."""

from collections.abc import Callable
from typing import Any
from uuid import uuid4

import pyarrow as pa
from pyspark.ml.functions import array_to_vector
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as sf
from pyspark.sql.types import ArrayType, DataType, DoubleType, IntegerType, LongType

from .._blocks.arrow import Labeler
from ._columns import named


def _column_function(body: Callable[[list[pa.Array]], Any], kind: DataType) -> Any:
    """Wrap `body` as a scalar UDF, so that the other columns never leave the JVM."""

    def on_arrow(*columns: pa.Array) -> pa.Array:
        return pa.array(body(list(columns)) if len(columns[0]) else [])

    if hasattr(sf, "arrow_udf"):
        return sf.arrow_udf(on_arrow, kind)  # type: ignore[call-overload]

    import pandas as pd  # Before Spark 4.1, a vectorized UDF passes through pandas.

    def on_pandas(*columns: pd.Series) -> pd.Series:
        return on_arrow(*map(pa.array, columns)).to_pandas()

    return sf.pandas_udf(on_pandas, kind)  # type: ignore[call-overload]


def with_clusters(
    frame: DataFrame, columns: list[Column], labeler: Labeler, name: str
) -> DataFrame:
    """Return the rows of `frame`, in their order, with their clusters in the column `name`."""
    if not labeler.labeling.splits:
        return frame.withColumn(name, _column_function(labeler.cluster, IntegerType())(*columns))
    # Identical rows that go to different clusters must be counted in one place. A shuffle on
    # their content brings them together, wherever this action happens to find them.
    position, group = f"position_{uuid4().hex}", f"group_{uuid4().hex}"
    tagged = frame.withColumn(position, sf.monotonically_increasing_id()).withColumn(
        group, _column_function(labeler.group, LongType())(*columns)
    )
    numbered = tagged.withColumn(
        name, sf.row_number().over(Window.partitionBy(group).orderBy(position))
    )
    dealt = _column_function(labeler.dealt, IntegerType())(group, named(name))
    return numbered.orderBy(position).withColumn(name, dealt).drop(position, group)


def distances(columns: list[Column], labeler: Labeler, cluster: str) -> Column:
    return _column_function(labeler.distance, DoubleType())(*columns, named(cluster))


def memberships(columns: list[Column], labeler: Labeler) -> Column:
    return array_to_vector(_column_function(labeler.memberships, ArrayType(DoubleType()))(*columns))
