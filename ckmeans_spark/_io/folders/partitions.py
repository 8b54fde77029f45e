"""Columns that are kept in the names of folders, as in region=east/part-0.csv.

Spark can find these itself, but not for a list of files or a glob. It also changes their values,
such as zip=01234 to 1234.
"""

import datetime
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from urllib.parse import unquote

from ..table import InputTable

NULL = "__HIVE_DEFAULT_PARTITION__"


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
    filled = values - {"", NULL}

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
    types = {key: "string" if table.format == "csv" else lossless_type(values[key]) for key in keys}
    labels = frozenset(unquote(key) for key in keys if key not in measured)
    return replace(table, frame=table.frame.with_folder_columns(types), folder_labels=labels)


def folder_value(file: str, key: str) -> str | None:
    """Return the value of `key` in the innermost folder of a file that has it."""
    found = re.match(rf"(?is).*/{re.escape(key)}=([^/]*)/", file)
    value = unquote(found[1]) if found else ""
    return None if value in ("", NULL) else value
