"""Check a DataFrame's schema before any job, and select what the executors need from it."""

from collections.abc import Sequence
from typing import Any

from pyspark.errors import AnalysisException
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sf
from pyspark.sql.types import (
    ArrayType,
    BinaryType,
    DataType,
    DoubleType,
    FloatType,
    FractionalType,
    IntegralType,
    NullType,
    NumericType,
    StringType,
)

from ..._clustering.memory_limits import MAX_K
from ..._constraints.columns import (
    CLUSTER_NUMBER,
    CODE_MASK,
    NO_LABEL,
    NO_SUCH_CLUSTER,
    ConstraintColumn,
    in_label_order,
    is_listed,
    mentioned,
)
from ..._core.errors import InputError, unknown
from .abilities import spark_setting
from .fetching import first_rows
from .tasks import in_few_tasks

# The `type` of a sparse vector in `VectorUDT`.
_SPARSE_TYPE = 0
# Values that are no label (null, -1, empty text and so on) must not hide that there are too many.
_SPARE_LABELS = 5
# A row's hash keeps 28 bits, so that the sum over 2^35 rows fits a long.
_HASH_MASK = 2**28 - 1


def named(name: str) -> Column:
    """Refer to a top-level column, whatever dots or backticks its name has."""
    return sf.col("`" + name.replace("`", "``") + "`")


def matching(frame: DataFrame, name: str) -> list[str]:
    """Return the columns that Spark would take `name` for."""
    if spark_setting(frame.sparkSession, "spark.sql.caseSensitive", "false").lower() == "true":
        return [column for column in frame.columns if column == name]
    return [column for column in frame.columns if column.lower() == name.lower()]


def require_free(frame: DataFrame, name: str, cure: str) -> None:
    """Raise `InputError`, ending in `cure`, if the frame has a column `name`."""
    if matching(frame, name):
        raise InputError(f"The input already has a column {name!r}, which the output needs. {cure}")


def find_column(frame: DataFrame, name: str, setting: str) -> tuple[Column, DataType]:
    """Return the column that `setting` names, and its type, or raise `InputError`."""
    found = matching(frame, name)
    if len(found) > 1:
        raise InputError(
            f"<<{setting}>>={name!r} matches {len(found)} columns, but must name one. Rename the "
            "others."
        )
    if found:
        return named(name), frame.schema[found[0]].dataType
    if "." in name or "`" in name:  # A field of a struct, or a name that is already quoted.
        try:
            return sf.col(name), frame.select(name).schema[0].dataType
        except AnalysisException:
            pass
    raise InputError(f"{mentioned(setting)}: " + unknown("column", name, frame.columns))


def has_column(frame: DataFrame, name: str) -> bool:
    try:
        find_column(frame, name, "")
    except InputError:
        return bool(matching(frame, name))
    return True


def row_columns(frame: DataFrame, features: str, weight: str | None) -> list[Column]:
    """Return the columns that `Decoder` reads. A size of -1 marks a dense row.

    They are flat, and have no nulls for dense rows, as Spark writes the vector's own struct to
    Arrow ten times more slowly.
    """
    column, kind = find_column(frame, features, "featuresCol")
    no_indices = sf.array().cast("array<int>")
    dense = sf.lit(-1)
    if isinstance(kind, VectorUDT):
        vector = sf.unwrap_udt(column)
        size = sf.when(vector["type"] == _SPARSE_TYPE, vector["size"]).otherwise(dense)
        columns = [vector["values"], sf.coalesce(vector["indices"], no_indices), size]
    elif isinstance(kind, ArrayType) and isinstance(kind.elementType, NumericType):
        single = isinstance(kind.elementType, FloatType)
        columns = [column if single else column.cast("array<double>"), no_indices, dense]
    else:
        raise InputError(
            f"<<featuresCol>>={features!r} has type {kind.simpleString()}, but must be a vector "
            "or an array of numbers. Build one with VectorAssembler or array()."
        )
    return columns if weight is None else [*columns, number_column(frame, weight, "weightCol")]


def _set_to(setting: str, name: str) -> str:
    return mentioned(setting) if is_listed(setting) else f"<<{setting}>>={name!r}"


def number_column(frame: DataFrame, name: str, setting: str) -> Column:
    column, kind = find_column(frame, name, setting)
    if not isinstance(kind, NumericType | NullType):
        raise InputError(
            f"{_set_to(setting, name)} has type {kind.simpleString()}, but must be numeric. "
            "Cast it to double."
        )
    return column.cast("double")


def as_text(frame: DataFrame, name: str, setting: str) -> Column:
    """Return a column whose values only need to be told apart. NaN counts as null."""
    column, kind = find_column(frame, name, setting)
    if isinstance(kind, FloatType | DoubleType):
        column = sf.when(~sf.isnan(column), column + 0.0)  # Adding zero turns -0.0 into 0.0.
    if isinstance(kind, StringType):
        return column  # A cast would drop its collation.
    return (sf.hex(column) if isinstance(kind, BinaryType) else column).cast("string")


def collated_type(frame: DataFrame, name: str) -> DataType | None:
    """Return the type of a column of text in which different spellings can be equal."""
    kind = find_column(frame, name, "groupCol")[1]
    return kind if getattr(kind, "collation", "UTF8_BINARY") != "UTF8_BINARY" else None


def seed_names(frame: DataFrame, name: str) -> list[Any]:
    """Return the distinct labels in order. Null, -1 and empty text are none."""
    column, kind = find_column(frame, name, "seedCol")
    if isinstance(kind, NumericType):
        column = column.cast("long" if isinstance(kind, IntegralType) else "double")
    found = frame.select(column if isinstance(kind, NumericType) else column.cast("string"))
    labels = [row[0] for row in first_rows(found.distinct(), MAX_K + _SPARE_LABELS)]
    no_labels = (None, -1, *NO_LABEL)
    # NaN is the value that differs from itself.
    return in_label_order(sorted(n for n in labels if n not in no_labels and n == n))


def label_column(frame: DataFrame, name: str, names: Sequence[Any]) -> Column:
    """Return the position in `names` of each label in a column of seed labels, or -1."""
    column, kind = find_column(frame, name, "seedCol")
    keys = [n if isinstance(n, str) else float(n) for n in names]
    comparable = isinstance(kind, NumericType) and not isinstance(names[0], str)
    labels = column.cast("double" if comparable else "string")
    known = sf.lit(keys if comparable else list(map(str, names)))
    position = sf.call_function("array_position", known, labels)  # Spark 3 wraps only literals.
    none = column.isNull() | column.cast("string").isin(NO_LABEL)
    return sf.when(none, -1.0).when(position > 0, position - 1.0).otherwise(NO_SUCH_CLUSTER)


def cluster_column(
    frame: DataFrame, name: str, setting: str, names: Sequence[Any] | None
) -> Column:
    """Return a column of clusters as numbers. Text that is no number may be one of the `names`."""
    column, kind = find_column(frame, name, setting)
    if not isinstance(kind, StringType):
        return number_column(frame, name, setting)
    found = sf.when(column.isNull() | column.isin(NO_LABEL), -1.0)
    found = found.when(column.rlike(CLUSTER_NUMBER), column.cast("double"))
    return found.otherwise(label_column(frame, name, names) if names else NO_SUCH_CLUSTER)


def code_text(frame: DataFrame, name: str, column: ConstraintColumn) -> Column:
    """Return a column of codes as the text that `text_of` gives, with null for its blanks."""
    text = _spelled(*find_column(frame, name, column.setting.name))
    return sf.when(~text.isin(*column.blanks), text)


def _spelled(values: Column, kind: DataType) -> Column:
    if not isinstance(kind, FractionalType):
        return values.cast("string")
    is_whole = (values % 1 == 0) & (sf.abs(values) < 2.0**63)
    return sf.when(is_whole, values.cast("long").cast("string")).otherwise(values.cast("string"))


def code_column(frame: DataFrame, name: str, column: ConstraintColumn) -> Column:
    text = code_text(frame, name, column)
    return sf.when(text.isNotNull(), sf.xxhash64(text).bitwiseAND(CODE_MASK).cast("double"))


def list_column(frame: DataFrame, name: str, setting: str) -> Column:
    """Return a column of lists of ids as lists of text, or as the text that holds such a list."""
    values, kind = find_column(frame, name, setting)
    if not isinstance(kind, ArrayType):
        return _spelled(values, kind)
    return sf.transform(values, lambda id: _spelled(id, kind.elementType))


def link_column(frame: DataFrame, name: str) -> Column:
    """Return each row's link as text, or null if it has none."""
    links = as_text(frame, name, "linkCol")
    return sf.when(~links.isin(NO_LABEL), links)


def row_hash(columns: list[Column]) -> Column:
    return sf.xxhash64(*columns).bitwiseAND(_HASH_MASK)


def selected(frame: DataFrame, columns: list[Column], hashes_doubles: bool = False) -> DataFrame:
    """Return what `SparkBlocks` packs: the row columns, and then their hash.

    If it `hashes_doubles`, float32 features get the hash that they would have as doubles.
    """
    aliased = frame.select([column.alias(f"c{index}") for index, column in enumerate(columns)])
    hashed = [sf.col(name) for name in aliased.columns]
    if aliased.schema[0].dataType.simpleString().startswith("array<struct"):  # Links, in any order.
        hashed[0] = sf.aggregate(
            "c0", sf.lit(0).cast("long"), lambda so_far, row: so_far + row_hash([row])
        )
    elif hashes_doubles:
        hashed[0] = hashed[0].cast("array<double>")
    return aliased.withColumn("hash", row_hash(hashed))


def fingerprint_of(records: DataFrame) -> DataFrame:
    """Return the `rows` and `digest` of `selected` records, without leaving the JVM."""
    digest = sf.coalesce(sf.sum("hash"), sf.lit(0))
    hashes = in_few_tasks(records.select("hash"))
    return hashes.agg(sf.count("*").alias("rows"), digest.alias("digest"))


def feature_names(frame: DataFrame, name: str) -> list[str]:
    """Return the names that VectorAssembler recorded for a column's features, if any."""
    field = frame.select(find_column(frame, name, "featuresCol")[0]).schema[0]
    recorded = field.metadata.get("ml_attr", {}).get("attrs", {}).get("numeric", [])
    return [feature.get("name", "") for feature in recorded]
