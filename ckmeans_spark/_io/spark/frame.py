"""The rows of an input as a DataFrame."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sf
from pyspark.sql.types import ArrayType, DataType, NumericType, StringType

from ..._backends.spark.columns import named
from ..._backends.spark.fetching import first_rows
from ..folders.partitions import NULL
from ..profile import Profile, Profiled, summed
from ..table import Cleaning, ColumnType, Holds
from .batches import profiled_batches, summed_profiles
from .positions import POSITION, position
from .rows import SparkRows, finite

_VECTOR_ELEMENTS = ("double", "float", "long", "integer")


@dataclass(frozen=True)
class SparkFrame:
    """A `Frame` whose `rows` have the input's columns and then `POSITION`.

    Files are read the same way each time, but a catalog's table or view `may_vary`.
    """

    rows: DataFrame
    may_vary: bool = False

    @cached_property
    def types(self) -> dict[str, ColumnType]:
        fields = (field for field in self.rows.schema if field.name != POSITION)
        return {field.name: _column_type(field.dataType) for field in fields}

    def head(self, count: int) -> pa.Table:
        cells = [_as_number_or_text(named(name), kind) for name, kind in self.types.items()]
        found = first_rows(self.rows, count, [POSITION], cells)
        return pa.table({name: [row[at] for row in found] for at, name in enumerate(self.types)})

    def last_row(self) -> dict[str, Any] | None:
        last = first_rows(self.rows, 1, [sf.desc(POSITION)])
        return last[0].asDict() if last else None

    def without_last(self) -> "SparkFrame":
        last = self.rows.agg(sf.max(POSITION)).collect()[0][0]
        return replace(self, rows=self.rows.where(sf.col(POSITION) != position(*map(sf.lit, last))))

    def profile(self, marks: Mapping[str, str]) -> Profiled:
        texts = {name: marks[name] for name in marks if self.types[name].holds is Holds.TEXT}
        typed = [name for name in marks if name not in texts]
        rows, profiles = self._text_profiles(texts) if texts else (0, {})
        if typed or not texts:
            rows, more = self._number_profiles(typed)
            profiles |= more
        return rows, profiles

    def _text_profiles(self, marks: Mapping[str, str]) -> Profiled:
        cells = self.rows.select([named(name).alias(f"c{at}") for at, name in enumerate(marks)])
        found = cells.mapInArrow(partial(profiled_batches, marks=marks), "profiles binary")
        # One task adds them up, in the partitions' order so that the last digits repeat.
        found = found.withColumn("source", sf.spark_partition_id())
        found = found.repartition(1).sortWithinPartitions("source")
        found = found.mapInArrow(partial(summed_profiles, names=list(marks)), "profiles binary")
        return summed((pickle.loads(row[0]) for row in found.collect()), marks)

    def _number_profiles(self, names: list[str]) -> Profiled:
        """Numbers need no cleaning, so they are measured where they are."""
        measures = []
        for name in names:
            number = finite(named(name))
            counts = sf.count(named(name)), sf.count(number), sf.count_if(number % 1 == 0)
            spread = sf.min(number), sf.max(number), sf.avg(number), sf.var_pop(number)
            measures.append(sf.struct(*counts, *spread))
        rows, *found = self.rows.agg(sf.count("*"), *measures).collect()[0]
        profiles = {}
        for name, (filled, numbers, whole, *values) in zip(names, found, strict=True):
            profiles[name] = Profile(name, filled, numbers, whole, 0, 0, *(values * bool(numbers)))
        return rows, profiles

    def with_folder_columns(self, types: Mapping[str, str]) -> "SparkFrame":
        path, added = unescaped(sf.col(POSITION)["file"]), []
        for key, kind in types.items():
            text = unescaped(sf.regexp_extract(path, rf"(?is).*/\Q{key}\E=([^/]*)/", 1))
            added.append(sf.when(~text.isin("", NULL), text).cast(kind).alias(unquote(key)))
        return replace(self, rows=self.rows.select(*map(named, self.types), *added, POSITION))

    def cleaned(self, cleaning: Cleaning) -> SparkRows:
        return SparkRows.of(self.rows, cleaning, self.may_vary)


def _as_number_or_text(column: Column, kind: ColumnType) -> Column:
    if kind.holds is Holds.NUMBERS:
        return column
    return sf.hex(column) if kind.name == "binary" else column.cast("string")


def _column_type(kind: DataType) -> ColumnType:
    if isinstance(kind, VectorUDT):
        return ColumnType(Holds.VECTORS, "vector")
    holds = Holds.OTHER
    if isinstance(kind, StringType):
        holds = Holds.TEXT
    elif isinstance(kind, NumericType):
        holds = Holds.NUMBERS
    elif isinstance(kind, ArrayType) and kind.elementType.typeName() in _VECTOR_ELEMENTS:
        holds = Holds.VECTORS
    return ColumnType(holds, kind.typeName())


def unescaped(text: Column) -> Column:
    """Undo percent escapes. A plus sign and a lone percent sign stand for themselves."""
    text = sf.regexp_replace(text, "%(?![0-9A-Fa-f]{2})", "%25")
    return sf.url_decode(sf.replace(text, sf.lit("+"), sf.lit("%2B")))
