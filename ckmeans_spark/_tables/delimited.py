"""Read CSV files as text: the driver looks at the start of each, and Spark reads the bulk."""

import codecs
import logging
from dataclasses import dataclass, replace
from functools import reduce

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as sf

from .._errors import InputError
from .dialect import HEAD_BYTES, Dialect, decode, find_dialect
from .layout import Decimals, Layout, find_decimals, find_layout, plain_name
from .storage import Place
from .table import POSITION, Table, describe_row, file_position

log = logging.getLogger(__name__)

_MOST_SNIFFED = 300
_SPLIT_ABOVE = 32 << 20
_SPARE = 4  # Columns read beyond the header's, to notice cells that belong to none.
_JAVA_NAMES = {"utf-16-le": "UTF-16LE", "utf-16-be": "UTF-16BE", "ascii": "UTF-8"}


@dataclass(frozen=True)
class Hints:
    """What the user said about the files. None leaves it to detection."""

    encoding: str | None = None
    separator: str | None = None
    quote: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    multi_line: bool | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class _Shape:
    """Files of one shape are read together. `preamble` holds their title rows and header."""

    dialect: Dialect
    layout: Layout
    preamble: tuple[tuple[str, ...], ...]
    multi_line: bool
    line_end: str


def _sniff(file: Place, hints: Hints) -> tuple[_Shape, list[list[str]]] | None:
    text, encoding = decode(file.read(HEAD_BYTES, unzip=True), hints.encoding, file.name)
    dialect = find_dialect(text, encoding, hints.separator, hints.quote)
    rows = dialect.rows(text)
    if not rows:
        return None
    layout = find_layout(rows, hints.skip_rows, hints.header, file.name)
    broken = any("\n" in cell or "\r" in cell for row in rows for cell in row)
    multi_line = (
        broken or file.size < _SPLIT_ABOVE if hints.multi_line is None else hints.multi_line
    )
    # Spark can find the lines of UTF-16 only by reading from the start.
    multi_line |= encoding.startswith(("utf-16", "utf-32"))
    # Left to guess, Spark takes the first line end for all. Line feeds inside quotes do not count.
    outside = "".join(text.split(dialect.quote)[::2])
    line_end = "\r" if "\r" in outside and "\n" not in outside else "\n"
    preamble = tuple(map(tuple, rows[: layout.skipped]))
    return _Shape(dialect, layout, preamble, multi_line, line_end), rows[layout.skipped :]


def read_csv(session: SparkSession, files: list[Place], hints: Hints) -> Table:
    groups: dict[_Shape, list[Place]] = {}
    names: dict[str, str] = {}
    heads: list[list[str]] = []
    for index, file in enumerate(files):
        if index >= _MOST_SNIFFED and groups:
            next(iter(groups.values())).append(file)
        elif sniffed := _sniff(file, hints):
            shape, body = sniffed
            own = {_key(name, shape): name for name in shape.layout.names if name}
            names = names or own
            if own.keys() != names.keys():
                raise InputError(
                    f"{file.name} has the columns {list(own.values())}, but the files before it "
                    f"have {list(names.values())}. Give all the same columns, or pick some with a "
                    "glob."
                )
            if shape not in groups:
                _log_shape(file, shape)
            groups.setdefault(shape, []).append(file)
            order = [shape.layout.names.index(own[key]) for key in names]
            heads += [
                [row[at] if at < len(row) else "" for at in order]
                for row in body[: 20_000 // (index + 1) ** 2 + 20]
            ]
    if not groups:
        raise InputError(
            f"{files[0].name} has no rows, and a table needs at least one. Check the file."
        )
    frames = [_checked(session, shape, members, names, hints) for shape, members in groups.items()]
    separator = next(iter(groups)).dialect.separator
    decimals = find_decimals(list(names.values()), heads, separator, hints.decimal)
    _log_decimals(decimals)
    return Table(reduce(DataFrame.union, frames), "csv", [str(file) for file in files], decimals)


def _key(name: str, shape: _Shape) -> str:
    """Match columns across files by their plain names, unless two in one file share theirs."""
    alike = [
        other for other in shape.layout.names if other and plain_name(other) == plain_name(name)
    ]
    return plain_name(name) if len(alike) == 1 else name


def _log_shape(file: Place, shape: _Shape) -> None:
    dialect, layout = shape.dialect, shape.layout
    log.info(
        "%s: encoding %s, separator %r, quote %s, %s%s",
        file.name,
        dialect.encoding.replace("cp1252", "windows-1252"),
        dialect.separator,
        dialect.quote,
        "header" if layout.header else "no header",
        f" after {layout.titles} title rows" if layout.titles else "",
    )


def _log_decimals(decimals: Decimals) -> None:
    commas = [name for name, mark in decimals.marks.items() if mark == ","]
    if commas:
        log.info(
            "Decimal comma in: %s",
            "all columns" if len(commas) == len(decimals.marks) else ", ".join(commas),
        )


def _checked(
    session: SparkSession, shape: _Shape, files: list[Place], names: dict[str, str], hints: Hints
) -> DataFrame:
    """Read files of one shape, having checked what their start could not show."""
    frame = _cells(session, shape, files)
    cells = [sf.col(name) for name in frame.columns if name != POSITION]
    named = {
        _key(name, shape): cell
        for name, cell in zip(shape.layout.names, cells, strict=False)
        if name
    }
    unnamed = [
        cell
        for name, cell in zip([*shape.layout.names, *[None] * _SPARE], cells, strict=True)
        if not name
    ]
    stray = sf.trim(sf.concat_ws("", *unnamed))
    garbled = sf.concat_ws("", *cells).contains("\ufffd") & sf.lit(
        shape.dialect.encoding == "utf-8" and not hints.encoding
    )
    fault = (
        frame.where((stray != "") | garbled)
        .select(POSITION, stray.alias("stray"), garbled.alias("garbled"))
        .orderBy(POSITION)
        .first()
    )
    if fault is not None and fault.garbled:
        if (
            all(file.read(HEAD_BYTES, unzip=True).isascii() for file in files[:_MOST_SNIFFED])
            and files[0].size > HEAD_BYTES / 20
        ):
            log.info("Bytes further on are not UTF-8, so the encoding is windows-1252.")
            shape = replace(shape, dialect=replace(shape.dialect, encoding="cp1252"))
            return _checked(session, shape, files, names, hints)
        log.warning(
            "%s has a character that was lost in some conversion.",
            describe_row(frame, fault[POSITION]),
        )
        return _checked(session, shape, files, names, replace(hints, encoding="utf-8"))
    if fault is not None:
        raise InputError(
            f"{describe_row(frame, fault[POSITION])} has a cell {fault.stray[:40]!r} outside the "
            f"{len(named)} columns, but each cell needs one. Put quotes around text that holds "
            f"{shape.dialect.separator!r}, or give <<separator>> or <<multiLine>>."
        )
    return frame.select(*(named[key].alias(name) for key, name in names.items()), POSITION)


def _cells(session: SparkSession, shape: _Shape, files: list[Place]) -> DataFrame:
    dialect, names = shape.dialect, [f"c{i}" for i in range(len(shape.layout.names) + _SPARE)]
    recoding = _recoding(dialect.encoding)
    frame = session.read.csv(
        [file.literal for file in files],
        schema=", ".join(f"{name} string" for name in names),
        encoding="ISO-8859-1"
        if recoding
        else _JAVA_NAMES.get(dialect.encoding, dialect.encoding.upper()),
        sep=dialect.separator,
        quote=dialect.quote,
        escape=dialect.escape,
        multiLine=shape.multi_line,
        lineSep=shape.line_end if shape.multi_line else None,
        ignoreLeadingWhiteSpace=dialect.padded,
        maxColumns=max(20_480, len(names)),
        mode="PERMISSIVE",
    )
    cells = [sf.col(name) for name in names]
    cells[0] = sf.regexp_replace(cells[0], "^\ufeff", "")
    if recoding and recoding[0]:
        cells = [sf.translate(cell, *recoding) for cell in cells]
    # A row's last cell keeps the carriage return of a Windows line end.
    cells = [sf.nullif(sf.regexp_replace(cell, "\r\\z", ""), sf.lit("")) for cell in cells]
    place = file_position()
    frame = frame.select(
        *(cell.alias(name) for cell, name in zip(cells, names, strict=True)), place.alias(POSITION)
    )
    # Titles and headers go by their content, which also drops one that is repeated further down.
    unwanted = ["", "```", *(_essence("".join(row[: len(names)])) for row in shape.preamble)]
    return frame.where(~_essence_column(sf.concat_ws("", *names)).isin(unwanted))


_INESSENTIAL = " \t\r\n\x1a\0\"'\\"


def _essence(text: str) -> str:
    """Drop what two CSV parsers might treat differently."""
    return text.translate(dict.fromkeys(map(ord, _INESSENTIAL)))


def _essence_column(text: Column) -> Column:
    return sf.translate(text, _INESSENTIAL, "")


def _recoding(encoding: str) -> tuple[str, str] | None:
    """Map Latin-1 to a one-byte encoding, as Spark reads few others. None if it is not one."""
    if encoding.startswith("utf") or encoding == "ascii":
        return None
    decoded = [
        codecs.getincrementaldecoder(encoding)("replace").decode(bytes([b])) for b in range(256)
    ]
    if not all(decoded):
        return None
    changed = [
        (chr(byte), char) for byte, char in enumerate(decoded) if char not in (chr(byte), "\ufffd")
    ]
    return "".join(old for old, _ in changed), "".join(new for _, new in changed)
