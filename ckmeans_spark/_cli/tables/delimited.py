"""Read CSV files as text: the driver looks at the start of each, and Spark reads the bulk."""

import logging
from collections import Counter
from dataclasses import replace
from functools import reduce

from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as sf

from ..._core.errors import InputError
from .charsets import java_charset, recoding, session_for
from .layout import BLANKS, Decimals, Layout, find_decimals, plain_name
from .preamble import Preamble
from .sniffing import Hints, Shape, Start, sniff
from .storage import Place
from .table import POSITION, InputTable, describe_row, file_position

log = logging.getLogger(__name__)

_SPARE = 4  # Columns read beyond the header's, to notice cells that belong to none.
_PARSER_COLUMNS = 20_480  # Spark's default. It has room for the empty cells that end a sheet's row.
_MOST_SEPARATORS_SOUGHT = 50  # Java's patterns use the stack for each repeat.


def read_csv(session: SparkSession, files: list[Place], hints: Hints) -> InputTable:
    starts = sniff(files, hints)
    if not starts:
        raise InputError(
            f"{files[0].name} has no rows, and a table needs at least one. Check the file."
        )
    groups: dict[Shape, list[Start]] = {}
    for start in starts:
        groups.setdefault(start.shape, []).append(start)
    names = _all_names([group[0] for group in groups.values()])
    session = session_for(session, (shape.dialect.encoding for shape in groups))
    frames, sample = [], []
    for shape, group in groups.items():
        places = _places(shape.layout)
        order = [places.get(key) for key in names]
        cells = [sf.lit(None).cast("string") if at is None else sf.col(f"c{at}") for at in order]
        columns = [cell.alias(name) for cell, name in zip(cells, names.values(), strict=True)]
        frames.append(_data_rows(session, shape, group, hints).select(*columns, POSITION))
        sample += [
            [row[at] if at is not None and at < len(row) else "" for at in order]
            for start in group
            for row in start.sample
        ]
    separator = starts[0].shape.dialect.separator
    decimals = find_decimals(list(names.values()), sample, separator, hints.decimal)
    _log_decimals(decimals)
    return InputTable(reduce(DataFrame.union, frames), "csv", decimals=decimals)


def _places(layout: Layout) -> dict[str, int]:
    """Return each column's index, by the key that matches it across files.

    The key is its plain name, unless two columns of the file share theirs.
    """
    uses = Counter(plain_name(name) for name in layout.names if name)
    return {
        plain_name(name) if uses[plain_name(name)] == 1 else name: index
        for index, name in enumerate(layout.names)
        if name
    }


def _all_names(starts: list[Start]) -> dict[str, str]:
    """Return the table's column names by their keys. A file may add columns, or lack some."""
    names: dict[str, str] = {}
    for start in starts:
        layout = start.shape.layout
        own = {key: str(layout.names[index]) for key, index in _places(layout).items()}
        added = [own[key] for key in own if key not in names]
        lacking = [names[key] for key in names if key not in own]
        if added and lacking:
            raise InputError(
                f"{start.file.name} has the columns {list(own.values())}, but the files before it "
                f"have {list(names.values())}. Give all the same columns, or pick some with a "
                "glob."
            )
        if names and (added or lacking):
            log.warning(
                "%s %s the columns %s. They are empty in the rows of files that lack them.",
                start.file.name,
                "adds" if added else "lacks",
                added or lacking,
            )
        names |= {key: name for key, name in own.items() if key not in names}
    return names


def _log_decimals(decimals: Decimals) -> None:
    commas = [name for name, mark in decimals.marks.items() if mark == ","]
    if commas:
        log.info(
            "Decimal comma in: %s",
            "all columns" if len(commas) == len(decimals.marks) else ", ".join(commas),
        )


def _data_rows(session: SparkSession, shape: Shape, starts: list[Start], hints: Hints) -> DataFrame:
    """Read files of one shape, having checked what their starts could not show."""
    frame = _cells(session, shape, [start.file for start in starts])
    cells = [name for name in frame.columns if name != POSITION]
    preamble = Preamble(starts, cells)
    lookalike = preamble.lookalike()
    counted = sf.count_if(lookalike).alias("lookalikes")
    found = frame.agg(counted, *_first_faults(shape, cells, ~lookalike)).collect()[0]
    is_guess = shape.dialect.encoding == "utf-8" and not hints.encoding
    if found.garbled and is_guess and all(start.is_ascii for start in starts):
        encoding = hints.code_page or "cp1252"
        log.info(
            "Bytes further on are not UTF-8, so the encoding is %s.",
            encoding.replace("cp1252", "windows-1252"),
        )
        shape = replace(shape, dialect=replace(shape.dialect, encoding=encoding))
        session = session_for(session, [encoding])
        return _data_rows(session, shape, starts, replace(hints, encoding=encoding))
    if found.lookalikes == preamble.count:
        frame = frame.where(~lookalike)
    else:
        frame = preamble.removed_by_position(frame)
        found = frame.agg(*_first_faults(shape, cells, sf.lit(True))).collect()[0]
    _report(frame, found, shape, hints)
    return frame


def _first_faults(shape: Shape, cells: list[str], is_data: Column) -> list[Column]:
    """Return aggregates that give the first data row with each kind of fault, or null."""
    names = [*shape.layout.names, *[None] * _SPARE]
    unnamed = [cell for cell, name in zip(cells, names, strict=True) if not name]
    stray, text = sf.trim(sf.concat_ws("", *unnamed)), sf.concat_ws("", *cells)
    # A quote that never closes takes the following rows into its cell.
    separator = f"\\x{{{ord(shape.dialect.separator):x}}}"
    separators = min(len(shape.layout.names) - 1, _MOST_SEPARATORS_SOUGHT)
    whole_row = rf"[\r\n](?=[^\r\n]*[0-9])(?:[^\r\n{separator}]*+{separator}){{{separators}}}"
    faults = {
        "stray": stray != "",
        "garbled": text.contains("\ufffd"),
        "swallowing": text.contains(shape.line_end) & text.rlike(whole_row),
    }
    row = sf.struct(sf.col(POSITION).alias("place"), stray.alias("stray"))
    return [sf.min(sf.when(is_data & fault, row)).alias(name) for name, fault in faults.items()]


def _report(frame: DataFrame, faults: Row, shape: Shape, hints: Hints) -> None:
    if faults.stray:
        raise InputError(
            f"{describe_row(frame, faults.stray.place)} has a cell {faults.stray.stray[:40]!r} "
            f"outside the {len(_places(shape.layout))} columns, but each cell needs one. Put "
            f"quotes around text that holds {shape.dialect.separator!r}, or give <<separator>> or "
            "<<multiLine>>."
        )
    if faults.garbled:
        log.warning(
            "%s has a character that is not %s, or was lost in some conversion.",
            describe_row(frame, faults.garbled.place),
            shape.dialect.encoding,
        )
    if faults.swallowing and not hints.multi_line:
        log.warning(
            "%s has a quoted cell with lines that look like rows. If they are, close its quote.",
            describe_row(frame, faults.swallowing.place),
        )


def _cells(session: SparkSession, shape: Shape, files: list[Place]) -> DataFrame:
    """Return the rows that are not blank, with the columns c0, c1, ... and `POSITION`."""
    dialect, names = shape.dialect, [f"c{i}" for i in range(len(shape.layout.names) + _SPARE)]
    frame = session.read.csv(
        [file.literal for file in files],
        schema=", ".join(f"{name} string" for name in names),
        encoding=java_charset(dialect.encoding),
        sep=dialect.separator,
        quote=dialect.quote,
        escape=dialect.escape,
        multiLine=shape.multi_line,
        lineSep=shape.line_end if shape.multi_line else None,
        ignoreLeadingWhiteSpace=dialect.padded,
        maxColumns=_PARSER_COLUMNS,
        mode="PERMISSIVE",
    )
    cells = [sf.col(name) for name in names]
    cells[0] = sf.regexp_replace(cells[0], "^\ufeff", "")
    letters = recoding(dialect.encoding)
    if letters and letters[0]:
        cells = [sf.translate(cell, *letters) for cell in cells]
    # A row's last cell keeps the carriage return of a Windows line end.
    cells = [sf.nullif(sf.regexp_replace(cell, "\r\\z", ""), sf.lit("")) for cell in cells]
    frame = frame.select(
        *(cell.alias(name) for cell, name in zip(cells, names, strict=True)),
        file_position(frame).alias(POSITION),
    )
    return frame.where(~sf.concat_ws("", *names).rlike(rf"^[{BLANKS}]*+\z"))
