"""Tell the readers of files that forgive bad data, and so give other rows to other actions.

Spark parses only the columns that an action needs, and finds a fault only in those. A reader that
drops a malformed row, or the rest of a corrupt file, therefore keeps it for a fit, which reads the
features alone, and drops it for a write, which reads every column.
"""

from typing import Any

from pyspark.sql import DataFrame, SparkSession

from .abilities import spark_setting

# Each is a reader's option, and a setting of the session under spark.sql.files.
_SKIPS_FILES = ("ignoreCorruptFiles", "ignoreMissingFiles")
# With these options a reader raises where it would skip, whatever the session says.
EVERY_FILE: dict[str, Any] = dict.fromkeys(_SKIPS_FILES, False)
# Options of Databricks that set bad rows or cells aside.
_SETS_ASIDE = ("badRecordsPath", "rescuedDataColumn")
# In these formats, a bad cell does not spoil its neighbors. In JSON and XML it can.
_SEPARATE_CELLS = {"parquet", "orc", "avro", "text", "binaryFile", "csv"}


def session_skips_files(session: SparkSession) -> bool:
    """Whether every reader of the session skips the files that it cannot read."""
    values = (spark_setting(session, f"spark.sql.files.{name}", "false") for name in _SKIPS_FILES)
    return any(value.lower() == "true" for value in values)


def is_lenient(session: SparkSession, relation: Any) -> bool:
    """Whether the rows of a `HadoopFsRelation` may depend on which columns are read."""
    entries, options = relation.options().iterator(), {}
    while entries.hasNext():
        entry = entries.next()
        options[entry._1().lower()] = entry._2()

    def option(name: str, default: str = "") -> str:
        return str(options.get(name.lower(), default)).lower()

    if any(option(name) == "true" for name in _SKIPS_FILES) or any(map(option, _SETS_ASIDE)):
        return True
    mode = option("mode")
    if mode == "failfast":
        return False
    # This column is filled only if a fault is found, and users filter on it.
    usual = spark_setting(session, "spark.sql.columnNameOfCorruptRecord", "_corrupt_record")
    columns = {name.lower() for name in relation.dataSchema().fieldNames()}
    if mode == "dropmalformed" or option("columnNameOfCorruptRecord", usual) in columns:
        return True
    return relation.fileFormat().shortName() not in _SEPARATE_CELLS


def request_skips_files(frame: DataFrame) -> bool:
    """Whether a frame on Spark Connect names an option that skips files. Its plan's text cannot."""
    remote: Any = frame
    request = remote._plan.to_proto(remote.sparkSession.client).SerializeToString().lower()
    return any(name.lower().encode() in request for name in _SKIPS_FILES)
