"""Columns that are kept in the names of folders, as in region=east/part-0.csv.

Spark can find these itself, but not for a list of files or a glob. It also changes their values,
such as zip=01234 to 1234.
"""

import datetime
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from urllib.parse import unquote

from pyspark.sql import Column
from pyspark.sql import functions as sf

from ..._backends.spark.columns import named
from .table import POSITION, InputTable

_NULL = "__HIVE_DEFAULT_PARTITION__"


def folder_values(base: str, files: Iterable[str]) -> dict[str, set[str]]:
    """Return each key of the folders between `base` and the `files`, with its values."""
    values: dict[str, set[str]] = {}
    spellings: dict[str, str] = {}
    for folder in dict.fromkeys(file[len(base) :].rpartition("/")[0] for file in files):
        for name in folder.split("/"):
            key, equals, value = name.partition("=")
            if key and equals:
                key = spellings.setdefault(key.lower(), key)
                values.setdefault(key, set()).add(unquote(value))
    return values


def lossless_type(values: set[str]) -> str:
    """Return the narrowest Spark type from which all `values` come back as they are written."""
    filled = values - {"", _NULL}

    def survive(rewrite: Callable[[str], str]) -> bool:
        try:
            return bool(filled) and all(rewrite(value) == value for value in filled)
        except ValueError:
            return False

    if survive(lambda value: str(int(value))):
        bits = max(int(value).bit_length() for value in filled)
        return "int" if bits < 32 else "long" if bits < 64 else "string"
    if all(re.fullmatch(r"-?\d+\.\d+", value) for value in filled) and survive(
        lambda value: repr(float(value))
    ):
        return "double"
    return "date" if survive(lambda value: str(datetime.date.fromisoformat(value))) else "string"


def with_folder_columns(
    table: InputTable, values: dict[str, set[str]], measured: set[str]
) -> InputTable:
    """Add a column for each key of `values`, unless the files have one of that name.

    Only the `measured` keys may be chosen as features without being named.
    """
    taken = {name.lower() for name in table.columns}
    keys = [key for key in values if unquote(key).lower() not in taken]
    if not keys:
        return table
    path = _unescaped(sf.col(POSITION)["file"])
    added = []
    for key in keys:
        text = _unescaped(sf.regexp_extract(path, rf"(?is).*/\Q{key}\E=([^/]*)/", 1))
        kind = "string" if table.format == "csv" else lossless_type(values[key])
        added.append(sf.when(~text.isin("", _NULL), text).cast(kind).alias(unquote(key)))
    frame = table.frame.select(*map(named, table.columns), *added, POSITION)
    labels = frozenset(unquote(key) for key in keys if key not in measured)
    return replace(table, frame=frame, folder_labels=labels)


def _unescaped(text: Column) -> Column:
    """Undo percent escapes. A plus sign and a lone percent sign stand for themselves."""
    text = sf.regexp_replace(text, "%(?![0-9A-Fa-f]{2})", "%25")
    return sf.url_decode(sf.replace(text, sf.lit("+"), sf.lit("%2B")))
