"""The options of a job that are no settings of its fit, and the flags of both."""

import re
from typing import Any

from .._core.errors import InputError
from .._core.settings import Setting
from .._core.values import boolean, nonnegative, one_of, text, whole
from .._settings.catalog import SETTINGS


def _names(name: str, value: Any) -> list[str]:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list) or not all(isinstance(n, str) and n.strip() for n in names):
        raise InputError(f"<<{name}>>={value!r} is not valid: give column names, split by commas.")
    return names


def _separator(name: str, value: Any) -> str:
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(value), value)
    if not isinstance(mark, str) or len(mark) != 1:
        raise InputError(f"<<{name}>>={value!r} is not valid: give one character, or 'tab'.")
    return mark


def _range(name: str, value: Any) -> tuple[int, int]:
    ends = re.fullmatch(r"(\d+)\s*(?::|-|\.\.)\s*(\d+)", str(value).strip())
    if ends is None or not 1 <= int(ends[1]) <= int(ends[2]):
        raise InputError(
            f"<<{name}>>={value!r} is not valid: give the least and the greatest k, as 2:30."
        )
    return int(ends[1]), int(ends[2])


FILE_FORMATS = ("csv", "parquet", "orc", "json")

# `Job` has a field for each.
OPTIONS = {
    option.name: option
    for option in (
        Setting(
            "input",
            None,
            text("a file, folder or table"),
            "INPUT",
            "File, folder, glob or catalog table.",
        ),
        Setting("other", None, text("a folder"), "DIR2", "The second result (compare only)."),
        Setting("output", None, text("a folder"), "DIR", "Folder for the results."),
        Setting(
            "model",
            None,
            text("a folder"),
            "DIR",
            "The model/ folder of an earlier fit (assign only).",
        ),
        Setting(
            "features",
            None,
            _names,
            "A,B",
            "Columns to cluster on. Default: the numeric ones, but for ids and those with another "
            "role.",
        ),
        Setting("ignore", None, _names, "A,B", "Columns that are not features (fit and choose-k)."),
        Setting(
            "idCol",
            None,
            text("a column"),
            "COLUMN",
            "Column that names the rows in messages and in the report. It is never a feature.",
        ),
        Setting(
            "warmStart",
            None,
            text("a folder"),
            "DIR",
            "Continue from an earlier model, keeping its cluster numbers (fit only).",
        ),
        Setting(
            "sites",
            None,
            text("a file"),
            "FILE",
            "Table with a row for each cluster: its first center, and perhaps name, fixed, "
            "min_size and max_size (fit only).",
        ),
        Setting(
            "neighbors",
            None,
            text("a file"),
            "EDGES",
            "Table of two id columns, with a row for each pair of neighbors. Every cluster is then "
            "one connected piece.",
        ),
        Setting(
            "bridges",
            None,
            text("a file, or auto"),
            "auto|EDGES",
            "Pairs to add to the neighbors: those in a table of two id columns, or for each island "
            "the shortest. Every cluster is then one connected piece.",
        ),
        Setting(
            "onInvalid",
            "error",
            one_of("error", "skip"),
            "NAME",
            "A bad cell is an error, or its row is kept with no cluster (skip).",
        ),
        Setting(
            "inputFormat",
            None,
            one_of(*FILE_FORMATS, "xlsx", "npy", "geojson", "geo", "table"),
            "NAME",
            "csv, xlsx (any workbook), parquet, orc, json, npy, geojson, geo (any other map file) "
            "or table. Default: detected.",
        ),
        Setting(
            "crs",
            None,
            text("a coordinate system, such as EPSG:25832"),
            "EPSG:n",
            "Coordinate system of a map that states none. Default: degrees if the coordinates "
            "can be, and else a plane.",
        ),
        Setting(
            "encoding", None, text("an encoding"), "NAME", "Encoding of a CSV. Default: detected."
        ),
        Setting(
            "separator",
            None,
            _separator,
            "CHAR",
            "Separator of a CSV, such as ';' or tab. Default: detected.",
        ),
        Setting("quote", None, _separator, "CHAR", "Quote mark of a CSV. Default: detected."),
        Setting(
            "decimal",
            None,
            one_of(".", ","),
            "CHAR",
            "Decimal mark, '.' or ','; the other then marks thousands. Default: detected.",
        ),
        Setting(
            "header",
            None,
            boolean,
            "",
            "Whether the table starts with column names. Default: detected.",
        ),
        Setting(
            "skipRows",
            None,
            whole(0),
            "N",
            "Non-blank title rows above the table. Default: detected.",
        ),
        Setting(
            "multiLine",
            None,
            boolean,
            "",
            "Whether quoted cells hold line breaks, which makes one task read each file. Default: "
            "detected.",
        ),
        Setting(
            "sheet",
            None,
            text("a sheet"),
            "NAME",
            "Sheet of a workbook, layer of a map file, or array of a JSON document. Default: the "
            "visible sheet with the most rows.",
        ),
        Setting(
            "outputFormat",
            None,
            text("a format"),
            "NAME",
            "csv, parquet, orc or json. Default: csv for CSV, workbook and map input, else "
            "parquet. "
            "With --output-table it is also the table's provider, and may be any, such as delta.",
        ),
        Setting(
            "outputTable",
            None,
            text("a table"),
            "NAME",
            "Also write the rows with their clusters to this table of Spark's catalog.",
        ),
        Setting(
            "statusFile",
            None,
            text("a file"),
            "FILE",
            "Write the exit status here as JSON, and whether a retry can help.",
        ),
        Setting(
            "distanceCol",
            "distance",
            text("a column"),
            "COLUMN",
            "Column for the distance to the center.",
        ),
        Setting(
            "keepFormulas",
            False,
            boolean,
            "",
            "Write CSV text that a spreadsheet would run as it is, with no leading apostrophe.",
        ),
        Setting(
            "overwrite", False, boolean, "", "Replace an earlier output in that folder or table."
        ),
        Setting(
            "kRange", "2:20", _range, "A:B", "The least and the greatest k to try (choose-k only)."
        ),
        Setting(
            "maxDrift",
            None,
            nonnegative,
            "X",
            "Exit with status 4 if the distance is above this (compare only).",
        ),
        Setting(
            "method",
            "transport",
            one_of("transport", "quadratic"),
            "NAME",
            "The distance that --max-drift limits: transport or quadratic (compare only).",
        ),
        Setting(
            "engine",
            "auto",
            one_of("auto", "memory", "spark"),
            "NAME",
            "Where the rows live: memory, spark, or auto, which takes memory for local files that "
            "fit.",
        ),
        Setting(
            "master",
            None,
            text("a Spark master"),
            "URL",
            "Spark master when run alone. Default: all local cores.",
        ),
        Setting(
            "remote",
            None,
            text("a Spark Connect server"),
            "URL",
            "Run on this Spark Connect server, such as sc://host:15002. Default: SPARK_REMOTE.",
        ),
        Setting("verbose", False, boolean, "", "Show Spark's own log, each pass, and tracebacks."),
    )
}
COMPARING = ("other", "maxDrift", "method")
JOB_SETTINGS = OPTIONS | SETTINGS | {"bridges": OPTIONS["bridges"]}  # Only a job reads a table.
# The flags that are not just their setting's name. Messages give the last.
_FLAGS = {"k": ["-k", "--k"], "output": ["-o", "--output"], "quotas": ["--quotas", "--quota"]}


def flags_of(setting: str) -> list[str]:
    return _FLAGS.get(setting, [JOB_SETTINGS[setting].flag])


def flag_name(setting: str) -> str:
    """Return a setting's name as a job's messages spell it."""
    return setting if setting == "k" or setting not in JOB_SETTINGS else flags_of(setting)[-1]
