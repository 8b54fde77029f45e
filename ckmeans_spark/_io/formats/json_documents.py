"""JSON documents that wrap their records, as in {"input": {"orders": [...]}}.

A document cannot be split, so either engine reads it in this process.
"""

import json
import logging
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from ..._core.errors import InputError, unknown
from ..._paths.base import StoragePath
from ..csv.dialect import HEAD_BYTES
from ..engine import Engine
from ..table import Frame
from ..text.layout import plain_name
from .json_records import typed_batches

log = logging.getLogger(__name__)

Records = list[dict[str, Any]]

_NEXT_RECORD = re.compile(r"\}[ \t\r]*\n\s*\{")  # Within a document, a comma would lie between.
_LONGEST_RECORD = 16 << 20


def read_nested(
    engine: Engine, files: Sequence[StoragePath], name: str | None, needed: Sequence[str]
) -> Frame | None:
    """Read each file's one array of records, or the one with this `name`.

    Return None if the files are themselves records, as when they have the `needed` columns.
    """
    records: dict[int, Records] = {}
    for index, file in enumerate(files):
        document = _document(file)
        if document is None or (name is None and _is_record(document, needed, len(files))):
            return None
        arrays = dict(_arrays(document))
        if not arrays and not records:
            return None
        # The last page of an export may be empty.
        if arrays or index < len(files) - 1:
            name = _chosen(list(arrays), name, file)
            records[index] = [dict(_flattened(record)) for record in arrays[name]]
    log.info("The rows are the records in %r. What lies outside that array is not read.", name)
    _, batches = typed_batches(records)
    frames = [engine.frame_of(pa.table(batch), files[index]) for index, batch in batches]
    return engine.joined(frames)


def _document(file: StoragePath) -> dict[str, Any] | None:
    """Return the content of a file that is one object. A file of lines is not read to its end."""
    for limit in (HEAD_BYTES, _LONGEST_RECORD):
        head = file.read(limit, unzip=True)
        text = head.decode(json.detect_encoding(head), "replace")
        if not text.lstrip().startswith("{") or _NEXT_RECORD.search(text):
            return None
    try:
        return dict(json.loads(head if len(head) < limit else file.read(unzip=True)))
    except json.JSONDecodeError:  # The reader of records accepts it, or says what is wrong.
        return None


def _is_record(document: dict[str, Any], needed: Sequence[str], files: int) -> bool:
    if needed:
        return {*map(plain_name, needed)} <= {*map(plain_name, document)}
    # The pages of an export count their records, but measure nothing.
    return files > 1 and any(isinstance(value, float) for value in document.values())


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values in an object and in the objects inside it, by paths such as place.lat."""
    for key, value in record.items():
        if isinstance(value, dict) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _arrays(document: dict[str, Any]) -> Iterator[tuple[str, Records]]:
    for path, value in _flattened(document):
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            yield path, value


def _chosen(paths: list[str], name: str | None, file: StoragePath) -> str:
    if name is None:
        if len(paths) > 1:
            raise InputError(
                f"{file.name} has several arrays of records, {paths[:8]}. Pick one with <<sheet>>."
            )
        return paths[0]
    matches = [path for path in paths if path == name]
    matches = matches or [path for path in paths if path.endswith(f".{name}")]
    if len(matches) != 1:
        raise InputError(f"{file.name}: " + unknown("array of records", name, paths))
    return matches[0]
