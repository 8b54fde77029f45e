"""From a table's columns to the features and weights that a fit reads."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from pyspark.ml.linalg import VectorUDT
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sf
from pyspark.sql.types import ArrayType, StringType

from ..._backends.spark.columns import named, row_columns
from ..._constraints.columns import Kind
from ..._core.errors import InputError, RowError, no_rows
from ..._metrics.axes import LATITUDE, LONGITUDE
from ..._settings.catalog import CONSTRAINT_COLUMNS, ROW_COLUMNS
from .axes import in_order
from .layout import plain_name
from .profile import (
    as_number,
    choose_features,
    may_be_numeric,
    profile,
    warn_if_swamped,
    without_totals,
)
from .table import POSITION, InputTable, describe_row

log = logging.getLogger(__name__)

FEATURES = "__ckmeans_features"

# Where the cleaned copy of each setting's column goes, and the settings whose columns are numbers.
CLEANED_COLUMNS = {name: f"__ckmeans_{name.removesuffix('Col')}" for name in ROW_COLUMNS}
_NUMERIC = (
    "weightCol",
    *(n for n, column in CONSTRAINT_COLUMNS.items() if column.kind is Kind.AMOUNT),
)


@dataclass(frozen=True)
class Roles:
    """The columns as the user named them. With no `features`, they are chosen.

    `recorded` are the features of an earlier model, in the order of its centers.
    """

    features: Sequence[str] | None
    ignore: Sequence[str]
    columns: Mapping[str, str]
    haversine: bool
    scaled: bool
    skip_invalid: bool
    recorded: Sequence[str] | None = None


@dataclass(frozen=True)
class Prepared:
    """A table that is ready to fit.

    `valid` has its columns, `FEATURES` and the `roles`, and `skipped` has the other rows.
    `reordered` says that the features `names` are not in the order in which the user gave them.
    """

    table: InputTable
    names: list[str]
    is_vector: bool
    roles: list[str]
    rows: int
    valid: DataFrame
    skipped: DataFrame | None
    reordered: bool

    def explain(self, error: RowError) -> InputError:
        """Name the file's row and column for a fault that the executors found."""
        place = self.valid.select(POSITION).offset(error.position).first()
        row = "A row" if place is None else describe_row(self.table.frame, place[0])
        if self.is_vector or error.feature is None:
            return error.at(f"{row} ({', '.join(map(repr, self.names[:6]))})")
        return error.at(row, self.names)


def prepare(table: InputTable, roles: Roles) -> Prepared:
    table = without_totals(table) if table.format in ("csv", "xlsx") else table
    columns = {setting: table.find(name, setting) for setting, name in roles.columns.items()}
    ignored = {table.find(name, "ignore") for name in roles.ignore}
    given = [table.find(name, "features") for name in roles.features or ()]
    given = [name for name in dict.fromkeys(given) if name not in ignored]
    spoken_for = {*columns.values(), *ignored, *table.folder_labels}
    others = [name for name in table.columns if name not in spoken_for]
    if roles.features is None:
        if labels := sorted(table.folder_labels):
            log.info("Columns from folder names, which are not features: %s", ", ".join(labels))
        given = _evident_features(table, others, roles.haversine)
    elif not given:
        raise InputError("<<ignore>> removes every column of <<features>>. Leave at least one.")
    is_vector = len(given) == 1 and _is_vector(table, given[0])
    scalars = [] if is_vector else given
    weights = [name for setting, name in columns.items() if setting in _NUMERIC]
    for name in [*scalars, *weights]:
        if not may_be_numeric(table, name):
            kind = table.frame.schema[name].dataType.simpleString()
            raise InputError(
                f"Column {name!r} has type {kind}, but must hold numbers. A vector or array can "
                "only be the sole feature."
            )
    candidates = scalars if given else [name for name in others if may_be_numeric(table, name)]
    rows, profiles = profile(table, list(dict.fromkeys([*candidates, *weights])))
    if not rows:
        raise no_rows()
    if not given:
        given = scalars = choose_features(table, [profiles[name] for name in candidates])
    if not given:
        raise InputError(
            f"None of the columns {table.columns[:20]} is numeric, so there is nothing to cluster "
            "on. Name some with <<features>>, or check <<separator>> and <<decimal>>."
        )
    ordered = in_order(given, roles.recorded, roles.haversine)
    reordered = roles.features is not None and ordered != given
    given, scalars = ordered, [] if is_vector else ordered
    log.info("%s rows; features: %s", f"{rows:,}", ", ".join(given))
    if scalars and not (roles.scaled or roles.haversine):
        warn_if_swamped([profiles[name] for name in scalars])
    for name in [*scalars, *weights]:
        if name in table.decimals.doubts:
            raise InputError(
                f"In column {name!r}, the mark in {table.decimals.doubts[name]!r} could be a "
                "decimal or a thousands mark, and no other number settles it. Give <<decimal>> '.' "
                "or ','."
            )

    features = (
        named(given[0]) if is_vector else sf.array([as_number(table, name) for name in scalars])
    )
    frame = table.frame.withColumn(FEATURES, features)
    faulty = [name for name in [*scalars, *weights] if profiles[name].numbers < rows]
    tests = [as_number(table, name).isNotNull() for name in faulty]
    for setting, name in columns.items():
        cleaned = as_number(table, name) if setting in _NUMERIC else _as_label(table, name)
        frame = frame.withColumn(CLEANED_COLUMNS[setting], cleaned)
    if is_vector and roles.skip_invalid:
        tests.append(_is_finite(frame))
    valid, skipped = frame, None
    if tests:
        sound = reduce(Column.__and__, tests)
        if not roles.skip_invalid:
            # Neither a coordinate, a model's feature, a weight nor a load can be ignored.
            ignorable = set() if roles.haversine or roles.recorded else set(scalars) - set(weights)
            raise _bad_cell(table, faulty, sound, ignorable)
        valid, skipped = frame.where(sound), frame.where(~sound)
    return Prepared(table, given, is_vector, list(columns), rows, valid, skipped, reordered)


def _as_label(table: InputTable, name: str) -> Column:
    """An empty cell is null, and the spaces around a label do not count."""
    if not isinstance(table.frame.schema[name].dataType, StringType):
        return named(name)
    return sf.when(sf.trim(named(name)) != "", sf.trim(named(name)))


def _is_vector(table: InputTable, name: str) -> bool:
    kind = table.frame.schema[name].dataType
    return isinstance(kind, VectorUDT) or (
        isinstance(kind, ArrayType)
        and kind.elementType.typeName() in ("double", "float", "long", "integer")
    )


def _evident_features(table: InputTable, columns: list[str], haversine: bool) -> list[str]:
    """Return the features that need no look at the values: coordinates by name, or a vector."""
    if haversine:
        found = [
            [name for name in columns if plain_name(name) in spellings]
            for spellings in (LATITUDE, LONGITUDE)
        ]
        if all(len(names) == 1 for names in found):
            return [names[0] for names in found]
    vectors = [name for name in columns if _is_vector(table, name)]
    vectors = [name for name in vectors if name == "features"] or vectors
    return vectors if len(vectors) == 1 else []


def _is_finite(frame: DataFrame) -> Column:
    values = row_columns(frame, FEATURES, None)[0]
    finite = sf.forall(
        values, lambda value: sf.coalesce(sf.abs(value) < float("inf"), sf.lit(False))
    )
    return sf.coalesce(finite, sf.lit(False))


def _bad_cell(
    table: InputTable, columns: list[str], sound: Column, ignorable: set[str]
) -> InputError:
    bad = table.frame.where(~sound)
    cells = [sf.struct(named(name), as_number(table, name)) for name in columns]
    place, *found = bad.orderBy(POSITION).select(POSITION, *cells).take(1)[0]
    name, value = next(
        (name, cell[0]) for name, cell in zip(columns, found, strict=True) if cell[1] is None
    )
    shown = (
        "the cell is empty"
        if value is None or not str(value).strip()
        else f"the value is {str(value)[:60]!r}"
    )
    ignoring = " leave the column out with <<ignore>>," if name in ignorable else ""
    return InputError(
        f"{describe_row(table.frame, place)}, column {name!r}: {shown}, but it must be a finite "
        f"number (rows with a bad cell: {bad.count():,}). Correct it,{ignoring} or keep such rows "
        "unclustered with <<onInvalid>> skip."
    )
