"""Read CSV files as text: look at the start of each, and have the engine parse the bulk."""

import logging
from collections import Counter
from dataclasses import replace

from ..._core.errors import InputError
from ..._paths.base import StoragePath
from ..csv.parsing import GARBLED, OPEN_QUOTE, REPEAT, STRAY, SWALLOWING, WIDE, CsvPlan, essence
from ..csv.sniffing import Hints, Shape, Start, sniff
from ..engine import Engine, Finding
from ..table import Frame, InputTable, first_cells
from ..text.layout import MAX_COLUMNS, Decimals, Layout, find_decimals, plain_name

log = logging.getLogger(__name__)


def read_csv(engine: Engine, files: list[StoragePath], hints: Hints) -> InputTable:
    starts = sniff(files, hints)
    if not starts:
        raise InputError(
            f"{files[0].name} has no rows, and a table needs at least one. Check the file."
        )
    groups: dict[Shape, list[Start]] = {}
    for start in starts:
        groups.setdefault(start.shape, []).append(start)
    names = _all_names([group[0] for group in groups.values()])
    frames, sample = [], []
    for shape, group in groups.items():
        indexes = _indexes(shape.layout)
        order = [indexes.get(key) for key in names]
        columns = dict(zip(names.values(), order, strict=True))
        frames.append(_data_rows(engine, group, _plan(group, columns, hints), hints))
        sample += [
            [row[at] if at is not None and at < len(row) else "" for at in order]
            for start in group
            for row in start.sample
        ]
    separator = starts[0].shape.dialect.separator
    decimals = find_decimals(list(names.values()), sample, separator, hints.decimal)
    _log_decimals(decimals)
    cells = first_cells(list(names.values()), sample)
    return InputTable(engine.joined(frames), "csv", decimals=decimals, sample=cells)


def _indexes(layout: Layout) -> dict[str, int]:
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
        own = {key: str(layout.names[index]) for key, index in _indexes(layout).items()}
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


def log_repeats(count: int) -> None:
    if count:
        log.info("Rows that repeat the header or its titles, and are left out: %s", f"{count:,}")


def _plan(starts: list[Start], columns: dict[str, int | None], hints: Hints) -> CsvPlan:
    shape = starts[0].shape
    can_repeat = any(start.header_is_unlike_data for start in starts)
    # Rows are parsed fastest at the width that most have, which counts empty cells at their ends.
    widths = Counter(len(row) for start in starts for row in start.sample)
    usual = max(widths, key=widths.__getitem__, default=0)
    return CsvPlan(
        shape.dialect,
        shape.line_end,
        max(len(shape.layout.names), min(usual, MAX_COLUMNS)),
        columns,
        shape.layout.skipped,
        essence(shape.header) if shape.header and can_repeat else None,
        frozenset(essence(title) for start in starts for title in start.titles),
        one_row_a_line=hints.multi_line is False,
    )


def _data_rows(engine: Engine, starts: list[Start], plan: CsvPlan, hints: Hints) -> Frame:
    """Read files of one shape, having checked what their starts could not show."""
    files, may_split = [start.file for start in starts], not starts[0].shape.multi_line
    frame, found = engine.read_csv(files, plan, may_split)
    if may_split and OPEN_QUOTE in found:  # A split may have fallen inside a cell.
        may_split = False
        frame, found = engine.read_csv(files, plan, may_split)
    is_guess = plan.dialect.encoding == "utf-8" and not hints.encoding
    if GARBLED in found and is_guess and all(start.is_ascii for start in starts):
        encoding = hints.code_page or "cp1252"
        log.info(
            "Bytes further on are not UTF-8, so the encoding is %s.",
            encoding.replace("cp1252", "windows-1252"),
        )
        plan = replace(plan, dialect=replace(plan.dialect, encoding=encoding))
        frame, found = engine.read_csv(files, plan, may_split)
    _report(found, plan, hints)
    return frame


def _report(found: dict[str, Finding], plan: CsvPlan, hints: Hints) -> None:
    if WIDE in found:
        raise InputError(
            f"{found[WIDE].row} has more than {MAX_COLUMNS:,} columns, which is the limit. Check "
            "its line ends and <<separator>>."
        )
    if STRAY in found:
        count = sum(at is not None for at in plan.columns.values())
        raise InputError(
            f"{found[STRAY].row} has a cell {found[STRAY].detail!r} outside the {count} columns, "
            f"but each cell needs one. Put quotes around text that holds "
            f"{plan.dialect.separator!r}, or give <<separator>>."
        )
    if REPEAT in found:
        log_repeats(found[REPEAT].count)
    if GARBLED in found:
        log.warning(
            "%s has a character that is not %s, or was lost in some conversion.",
            found[GARBLED].row,
            plan.dialect.encoding,
        )
    if SWALLOWING in found and not hints.multi_line:
        log.warning(
            "%s has a quoted cell with lines that look like rows. If they are, close its quote.",
            found[SWALLOWING].row,
        )
