"""The cleaned features and roles of a table, as added columns of its DataFrame."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as sf
from pyspark.sql.types import ArrayType, BooleanType, DoubleType, FloatType, StringType

from ..._backends.spark.abilities import described
from ..._backends.spark.columns import named, row_columns
from ..._backends.spark.fetching import first_rows, row_at
from ..._backends.spark.labels import column_function
from ..._backends.spark.table import SparkTable
from ..._clustering.backend import Table
from ..._clustering.result import FitResult, TableLabels
from ..._constraints.columns import is_listed
from ..._core.errors import InputError
from ..._core.types import Floats
from ..._model.model import Model
from ..._paths.base import StoragePath
from ..._report.facts import FARTHEST_ROWS, FarRow
from ..._settings.options import Options
from ..table import BadRow, Cleaning, Output, ShownRows
from . import batches
from .catalog import CatalogTable
from .positions import POSITION, describe_row, with_file_position
from .writing import counted, with_extras, write_rows, written_rows

FEATURES = "__ckmeans_features"
_PARSED, _SOUND, _ID = "__ckmeans_parsed", "__ckmeans_sound", "__ckmeans_shown_id"
_CLUSTER, _DISTANCE = "__ckmeans_shown_cluster", "__ckmeans_shown_distance"
# Rows are drawn by a hash below this. So many standard deviations more are drawn than are wanted.
_DRAWS, _OVERDRAW = 2**62, 6
# These give back every id as it was written.
_EXACT_FORMATS = ("parquet", "orc")


def _copies(cleaning: Cleaning) -> dict[str, str]:
    """Return where the cleaned copy of each setting's column goes."""
    settings = [*cleaning.amounts, *cleaning.labels]
    return {
        name: f"__ckmeans_{f'listed{at}' if is_listed(name) else name.removesuffix('Col')}"
        for at, name in enumerate(settings)
    }


def _roles(cleaning: Cleaning) -> dict[str, str]:
    roles, labels = {"featuresCol": FEATURES} | _copies(cleaning), cleaning.labels
    if "pinCol" in labels and labels["pinCol"] == labels.get("seedCol"):
        roles["seedCol"] = roles["pinCol"]  # Being one column is what makes the pins labels.
    return roles


def _pinned(table: SparkTable, read: list[Column], cleaning: Cleaning) -> SparkTable:
    """Pin the columns to `read`. Ids may be meant only to name rows, so they are tried last."""
    try:
        return table.pinning(read, cleaning.staging_dir)
    except InputError:
        if cleaning.id_col is None or "idCol" in table.roles:
            raise
    with_ids = replace(table, roles={**table.roles, "idCol": cleaning.id_col})
    return replace(with_ids.pinning(read, cleaning.staging_dir), roles=table.roles)


def finite(column: Column) -> Column:
    """Return a column of numbers as doubles, with null for NaN and the infinities."""
    number = column.cast("double")
    return sf.when(sf.abs(number) < math.inf, number)


@dataclass(frozen=True)
class SparkRows:
    """`CleanRows` on Spark. `sound` and `skipped` add cleaned columns to those of `source`."""

    source: DataFrame
    cleaning: Cleaning
    sound: DataFrame
    skipped: DataFrame | None
    may_vary: bool

    @classmethod
    def of(cls, source: DataFrame, cleaning: Cleaning, may_vary: bool) -> "SparkRows":
        frame, numbers = _with_numbers(source, cleaning)
        scalars = [] if cleaning.is_vector else [numbers[name] for name in cleaning.features]
        if _are_float32(source, cleaning.features):
            scalars = [number.cast("float") for number in scalars]
        id = sf.lit(None) if cleaning.id_col is None else named(cleaning.id_col)
        features = sf.array(scalars or [sf.lit(0.0)])  # With none, only the rules decide.
        if cleaning.is_vector:
            features = _vectors(source, cleaning.features[0])
        added = {FEATURES: features, _ID: id.cast("string")}
        for setting, name in cleaning.amounts.items():
            added[_copies(cleaning)[setting]] = numbers[name]
        for setting, name in cleaning.labels.items():
            added[_copies(cleaning)[setting]] = _label(source, name, may_vary)
        frame = frame.withColumns(added)
        tests = [numbers[name].isNotNull() for name in cleaning.faulty]
        if cleaning.skips_vectors:
            tests.append(_is_finite(frame))
        if not tests:
            return cls(source, cleaning, frame.drop(_PARSED), None, may_vary)
        frame = frame.withColumn(_SOUND, reduce(operator.and_, tests)).drop(_PARSED)
        if may_vary:  # Otherwise a row could be sound in one action, and skipped in the next.
            roles = _roles(cleaning) | {"sound": _SOUND}
            read = [named(name) for name in roles.values()]
            frame = _pinned(SparkTable(frame, roles), read, cleaning).frame
        is_sound = sf.col(_SOUND)
        sound, skipped = (frame.where(test).drop(_SOUND) for test in (is_sound, ~is_sound))
        return cls(source, cleaning, sound, skipped, may_vary)

    def _describe(self, row: Row) -> str:
        return describe_row(self.source, row[POSITION], self.cleaning.id_col, row[_ID])

    def first_bad(self) -> BadRow:
        assert self.skipped is not None
        faulty = self.cleaning.faulty
        cells = [named(name).cast("string") for name in faulty]
        row = first_rows(self.skipped, 1, [POSITION], [*cells, POSITION, _ID])[0]
        found = {name: pa.array([row[at]], pa.string()) for at, name in enumerate(faulty)}
        return BadRow(self._describe(row), pa.table(found), self.skipped.count())

    def name_of(self, position: int) -> str:
        row = row_at(self.sound.select(POSITION, _ID), position)
        return "A row" if row is None else self._describe(row)

    def sample(self, fraction: float) -> Floats:
        rows = self.sound.select(FEATURES).sample(fraction=float(fraction), seed=0).collect()
        return np.array([row[0] for row in rows], np.float64)

    def find(self, test: Callable[[Floats], np.ndarray], most: int) -> tuple[int, list[str]]:
        passes = column_function(partial(batches.tested, test=test), BooleanType())
        found = self.sound.where(passes(FEATURES)).select(POSITION, _ID)
        count = found.count()
        first = first_rows(found, most, [POSITION]) if count else []
        return count, [self._describe(row) for row in first]

    def table(self, options: Options, groups: Sequence[Any] | None, width: int | None) -> Table:
        table = SparkTable.of(self.sound, _roles(self.cleaning), groups, self._describe)
        table = replace(table, hashes_doubles=_are_float32(self.source, self.cleaning.features))
        if not self.may_vary:
            return table
        return _pinned(table, table.read_columns(options.reader()), self.cleaning)

    def write(
        self, table: Table, model: Model, result: FitResult, output: Output, folder: StoragePath
    ) -> tuple[dict[int | None, int], list[FarRow]]:
        assert isinstance(table, SparkTable)
        labeled = table.labeled(result.labels, output.cluster, output.distance, output.membership)
        frame = with_extras(labeled, model, result.k, output)
        if self.skipped is not None:
            added = frame.schema.fields[len(self.skipped.columns) :]
            blanks = [sf.lit(None).cast(field.dataType) for field in added]
            frame = frame.union(self.skipped.select("*", *blanks))
        frame = frame.drop(FEATURES, _ID, *_copies(self.cleaning).values())
        if self.cleaning.omits_features:
            frame = frame.drop(*self.cleaning.features)
        with described(frame.sparkSession, "writing"):
            counts = write_rows(frame, output, folder)
        if output.table is not None:
            assert isinstance(output.table, CatalogTable)
            if counted(output.table.stage(frame.drop(POSITION)), named(output.cluster)) != counts:
                raise RuntimeError(
                    "The table's rows differ from the folder's, so neither was kept."
                )
        if self.cleaning.id_col is None:
            return counts, []
        if output.format in _EXACT_FORMATS:  # Reading three columns back spares labeling again.
            written = with_file_position(written_rows(frame.drop(POSITION), output, folder))
            labeled = written.withColumn(_ID, named(self.cleaning.id_col).cast("string"))
        return counts, _farthest(labeled, output)

    def shown(self, table: Table, labels: TableLabels, most: int) -> ShownRows:
        assert isinstance(table, SparkTable)
        copies = _copies(self.cleaning)
        roles = list(filter(ShownRows.shows, copies))
        features = sf.array() if self.cleaning.is_vector else sf.col(FEATURES)
        # Rows are drawn by their positions, so that each call gets the same ones.
        draw = sf.xxhash64(POSITION).bitwiseAND(_DRAWS - 1)
        labeled = table.labeled(labels, _CLUSTER, _DISTANCE, None)
        # Thinning them first spares the one task that picks the lowest draws.
        share = (most + _OVERDRAW * math.sqrt(most)) / table.frame.count()
        thinned = labeled.where(draw < int(min(1.0, share) * _DRAWS))
        names = [_CLUSTER, _DISTANCE, _ID, *(copies[name] for name in roles)]
        drawn = first_rows(thinned, most, [draw], [draw, features, *names])
        draws, values, clusters, distances, ids, *cells = map(list, zip(*drawn, strict=True))

        def name_of(row: int) -> str:
            return self._describe(first_rows(self.sound.where(draw == draws[row]), 1)[0])

        return ShownRows(
            np.array(values, np.float64),
            np.array(clusters),
            np.array(distances, np.float64),
            None if self.cleaning.id_col is None else ids,
            dict(zip(roles, cells, strict=True)),
            name_of,
        )


def _with_numbers(source: DataFrame, cleaning: Cleaning) -> tuple[DataFrame, dict[str, Column]]:
    """Return a frame, and the numbers of each column in it. Only text goes through Python."""
    texts = [name for name in cleaning.marks if _is_text(source, name)]
    numbers = {name: finite(named(name)) for name in cleaning.marks if name not in texts}
    if not texts:
        return source, numbers
    body = partial(batches.number_lists, marks=[cleaning.marks[name] for name in texts])
    parsed = column_function(body, ArrayType(DoubleType()))(*map(named, texts))
    # Before Spark 4.1 the lists pass through pandas, which may turn a null into NaN.
    numbers |= {name: finite(sf.col(_PARSED)[at]) for at, name in enumerate(texts)}
    return source.withColumn(_PARSED, parsed), numbers


def _vectors(frame: DataFrame, name: str) -> Column:
    if not _is_text(frame, name):
        return named(name)
    return column_function(batches.vectors, ArrayType(DoubleType()))(named(name))


def _is_text(frame: DataFrame, name: str) -> bool:
    return isinstance(frame.schema[name].dataType, StringType)


def _are_float32(frame: DataFrame, names: Sequence[str]) -> bool:
    return {type(frame.schema[name].dataType) for name in names} == {FloatType}


def _label(frame: DataFrame, name: str, is_in_catalog: bool) -> Column:
    if not _is_text(frame, name):
        return named(name)
    if is_in_catalog:  # A trip through Python would lose the column's collation.
        return sf.when(sf.trim(named(name)) != "", sf.trim(named(name)))
    return column_function(batches.labels, StringType())(named(name))


def _is_finite(frame: DataFrame) -> Column:
    values = row_columns(frame, FEATURES, None)[0]
    return sf.coalesce(sf.forall(values, lambda value: finite(value).isNotNull()), sf.lit(False))


def _farthest(labeled: DataFrame, output: Output) -> list[FarRow]:
    cluster, distance = named(output.cluster), named(output.distance)
    placed, order = labeled.where(cluster >= 0), [distance.desc(), sf.col(POSITION)]
    farthest = first_rows(placed, FARTHEST_ROWS, order, [_ID, cluster, distance])
    return [FarRow(*row) for row in farthest]
