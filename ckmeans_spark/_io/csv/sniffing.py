"""Learn the shape of each CSV file from its start, on the driver."""

import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from ..._core.errors import InputError
from ..._paths.base import StoragePath
from ..text.layout import MAX_COLUMNS, Layout, check_width, find_layout, header_is_unlike_data
from .dialect import HEAD_BYTES, Dialect, decode, escapes_quotes, find_dialect, find_encoding

log = logging.getLogger(__name__)

# Detection takes tens of milliseconds. Files after this many are first tried on the known shapes.
_ALWAYS_DETECTED = 300
_ROWS_COMPARED = 60  # Enough for the most title rows that are looked for, and some data.
_SPLIT_ABOVE = 32 << 20
# On an object store, opening a file is mostly waiting. A batch bounds the memory that heads take.
_READERS, _BATCH = 8, 64
# The rows kept for finding decimal marks: many from the first file, and ever fewer from the rest.
_MOST_SAMPLED, _FEWEST_SAMPLED = 20_000, 20


@dataclass(frozen=True)
class Hints:
    """What the user said about the files. None leaves it to detection.

    `code_page` is the encoding only of those files that turn out not to be Unicode. `model_crs`
    is the coordinate system only of a map that would otherwise be taken as a plane.
    """

    encoding: str | None = None
    separator: str | None = None
    quote: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    multi_line: bool | None = None
    sheet: str | None = None
    code_page: str | None = None
    crs: str | None = None
    model_crs: str | None = None


@dataclass(frozen=True)
class Shape:
    """How a file is written. Files of one shape are read together."""

    dialect: Dialect
    layout: Layout
    header: tuple[str, ...] | None
    multi_line: bool
    """Whether a file must be read from its start, and so by one task."""
    line_end: str


@dataclass(frozen=True)
class Start:
    """What the start of one file shows. `sample` has some of its data rows."""

    file: StoragePath
    shape: Shape
    titles: list[list[str]]
    sample: list[list[str]]
    is_ascii: bool
    header_is_unlike_data: bool


def sniff(files: list[StoragePath], hints: Hints) -> list[Start]:
    """Look at the start of every file. Files with no rows are left out."""
    starts: list[Start] = []
    shapes: dict[Shape, None] = {}
    for index, (file, head) in enumerate(_heads(files)):
        detailed = index < _ALWAYS_DETECTED
        sampled = _MOST_SAMPLED // (index + 1) ** 2 + _FEWEST_SAMPLED if detailed else 0
        start = _start(file, head, hints, () if detailed else shapes, sampled)
        if start is None:
            continue
        if start.shape not in shapes:
            shapes[start.shape] = None
            _log_shape(file, start.shape)
        starts.append(start)
    return starts


def _heads(files: list[StoragePath]) -> Iterator[tuple[StoragePath, bytes]]:
    with ThreadPoolExecutor(_READERS) as pool:
        for first in range(0, len(files), _BATCH):
            batch = files[first : first + _BATCH]
            heads = pool.map(lambda file: file.read(HEAD_BYTES, unzip=True), batch)
            yield from zip(batch, heads, strict=True)


def _start(
    file: StoragePath, head: bytes, hints: Hints, known: Iterable[Shape], sampled: int
) -> Start | None:
    given = hints.encoding or (hints.code_page if find_encoding(head) == "cp1252" else None)
    text, encoding = decode(head, given, file.name)
    if len(head) >= HEAD_BYTES and "\n" not in text and "\r" not in text:
        raise InputError(
            f"The first line of {file.name} is longer than {HEAD_BYTES >> 10} KB, which is the "
            f"limit, as is {MAX_COLUMNS:,} columns. Check its line ends, or store wide rows as an "
            "array column in Parquet."
        )
    is_small = file.size < _SPLIT_ABOVE
    fitting = (shape for shape in known if is_small and _fits(shape, text, encoding, hints))
    alike = next(fitting, None)
    if alike is None:
        dialect = find_dialect(text, encoding, hints.separator, hints.quote, file.name)
        rows = dialect.rows(text)
        if not rows and len(head) < HEAD_BYTES:
            return None
        check_width(rows, file.name)
        layout = find_layout(rows, hints.skip_rows, hints.header, file.name)
    else:
        dialect, layout = alike.dialect, alike.layout
        rows = dialect.rows(text, _ROWS_COMPARED + layout.skipped)
    broken = any("\n" in cell or "\r" in cell for row in rows for cell in row)
    multi_line = is_small or (broken if hints.multi_line is None else hints.multi_line)
    # The lines of UTF-16 can be found only by reading from the start.
    multi_line |= encoding.startswith(("utf-16", "utf-32"))
    # Line feeds inside quotes do not count.
    outside = "".join(text.split(dialect.quote)[::2])
    line_end = "\r" if "\r" in outside and "\n" not in outside else "\n"
    header = tuple(rows[layout.titles]) if layout.header else None
    body = rows[layout.skipped :]
    return Start(
        file,
        Shape(dialect, layout, header, multi_line, line_end),
        rows[: layout.titles],
        body[:sampled],
        head.isascii(),
        header is not None and header_is_unlike_data(header, body),
    )


def _fits(shape: Shape, text: str, encoding: str, hints: Hints) -> bool:
    """Whether a file that starts with `text` has the dialect and the columns of `shape`."""
    dialect, layout = shape.dialect, shape.layout
    if encoding != dialect.encoding or escapes_quotes(text) != (dialect.escape == "\\"):
        return False
    rows = dialect.rows(text, _ROWS_COMPARED + layout.skipped)
    if layout.header:
        return len(rows) > layout.titles and tuple(rows[layout.titles]) == shape.header
    try:
        return find_layout(rows, hints.skip_rows, hints.header, "") == layout
    except InputError:
        return False


def _log_shape(file: StoragePath, shape: Shape) -> None:
    dialect = shape.dialect
    log.info(
        "%s: encoding %s, separator %r, quote %s, %s",
        file.name,
        dialect.encoding.replace("cp1252", "windows-1252"),
        dialect.separator,
        dialect.quote,
        shape.layout.description,
    )
