"""Parse the bytes of a CSV into Arrow batches of its data rows. Runs on executors too.

Titles and the header go by their position: they are the first rows of a file that are not blank.
Whatever else is odd about a row is said in its `NOTE`, since only the driver can name the row.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..text.layout import BLANKS
from .cells import TOO_WIDE, Cells, cell_tables
from .dialect import Dialect

# A column that is null, or has one of the kinds below, perhaps with a colon and a detail.
NOTE = "__ckmeans_note"
STRAY, WIDE, GARBLED, SWALLOWING = "stray", "wide", "garbled", "swallowing"
REPEAT = "repeat"
OPEN_QUOTE = "open"  # The bytes ended inside a quote. An extra row says so.
NOT_DATA = (REPEAT, OPEN_QUOTE)

_FENCE = "```"  # A table that was copied from Markdown starts and ends with this line.
_MOST_SEPARATORS_SOUGHT = 50  # That many make a line look like a row, however wide the table is.

Row = tuple[str, ...]


@dataclass(frozen=True)
class CsvPlan:
    """How to read files of one shape.

    Each row of the table has `width` cells, and `columns` gives the index of each column's cell, or
    None if these files lack it. The first `skipped` rows are no data. Nor is a later row that
    equals the `header`, if that is given, or one of the `titles` just above such a row.
    """

    dialect: Dialect
    line_end: str
    width: int
    columns: dict[str, int | None]
    skipped: int
    header: Row | None
    titles: frozenset[Row]
    one_row_a_line: bool = False

    @property
    def schema(self) -> pa.Schema:
        return pa.schema([(name, pa.string()) for name in (*self.columns, NOTE)])

    @cached_property
    def has_fences(self) -> bool:
        return any(title[0].startswith(_FENCE) for title in self.titles)


def essence(row: Sequence[str | None]) -> Row:
    """Return the cells of a row without their padding, and without the empty ones at its end."""
    cells = [(cell or "").strip(BLANKS) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cells)


def parse(chunks: Iterable[bytes], plan: CsvPlan, at_start: bool) -> Iterator[pa.RecordBatch]:
    """Yield the rows in the bytes of a file, or of a run of its lines that is not `at_start`."""
    to_skip, is_open = plan.skipped if at_start else 0, False
    # The last rows wait for the next ones, as a header among those could make them titles.
    waiting, held = max(0, plan.skipped - 1) if plan.header else 0, None
    for cells in cell_tables(chunks, plan.dialect, plan.width, plan.line_end, plan.one_row_a_line):
        rows, is_open = _without_blank_rows(cells.table), cells.is_open
        rows, to_skip = rows.slice(min(to_skip, len(rows))), max(0, to_skip - len(rows))
        rows = rows.append_column(NOTE, _faults(rows, cells, plan))
        rows = _with_repeats_noted(rows if held is None else pa.concat_tables([held, rows]), plan)
        ready = max(0, len(rows) - waiting)
        held = rows.slice(ready)
        yield from _named(rows.slice(0, ready), plan)
    if held is not None:
        yield from _named(held, plan)
    if is_open:
        yield pa.RecordBatch.from_pylist([{NOTE: OPEN_QUOTE}], plan.schema)


def _named(rows: pa.Table, plan: CsvPlan) -> list[pa.RecordBatch]:
    absent = pa.nulls(len(rows), pa.string())
    columns = [absent if at is None else rows.column(at) for at in plan.columns.values()]
    table = pa.Table.from_arrays([*columns, rows[NOTE]], schema=plan.schema)
    return table.combine_chunks().to_batches() if len(rows) else []


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.utf8_trim(column, BLANKS).fill_null("")


def _where(mask: pa.ChunkedArray) -> np.ndarray:
    return np.flatnonzero(mask.fill_null(False).to_numpy())


def _without_blank_rows(rows: pa.Table) -> pa.Table:
    blank = _where(pc.equal(_trimmed(rows.column(0)), ""))
    for column in rows.columns[1:]:
        if not len(blank):
            break
        blank = blank[_where(pc.equal(_trimmed(column.take(blank)), ""))]
    return rows.take(np.delete(np.arange(len(rows)), blank)) if len(blank) else rows


def _faults(rows: pa.Table, cells: Cells, plan: CsvPlan) -> pa.Array:
    """Return the note of each row. Of several faults, the gravest is noted."""
    notes: dict[int, str] = {}
    if cells.has_broken_cells:
        # A quote that never closes takes the following rows into its cell.
        separator = f"\\x{{{ord(plan.dialect.separator):x}}}"
        count = min(plan.width - 1, _MOST_SEPARATORS_SOUGHT)
        whole_row = rf"[\r\n](?:[^\r\n{separator}]*{separator}){{{count}}}"
        for column in rows.columns:
            like_row = pc.match_substring_regex(column, whole_row)
            has_digit = pc.match_substring_regex(column, r"[\r\n][^\r\n]*[0-9]")
            notes |= dict.fromkeys(_where(pc.and_(like_row, has_digit)).tolist(), SWALLOWING)
    if cells.is_garbled:
        for column in rows.columns:
            notes |= dict.fromkeys(_where(pc.match_substring(column, "\ufffd")).tolist(), GARBLED)
    named = set(plan.columns.values())
    for index, column in reversed(list(enumerate(rows.columns))):
        if index not in named and column.null_count < len(rows):
            stray = _trimmed(column)
            found = _where(pc.not_equal(stray, ""))
            for at, text in zip(found.tolist(), stray.take(found).to_pylist(), strict=True):
                notes[at] = WIDE if text == TOO_WIDE else f"{STRAY}:{text[:40]}"
    if not notes:
        return pa.nulls(len(rows), pa.string())
    return pa.array([notes.get(at) for at in range(len(rows))], pa.string())


def _with_repeats_noted(rows: pa.Table, plan: CsvPlan) -> pa.Table:
    fences = {(_FENCE,)} if plan.has_fences else set()
    sought = fences | ({plan.header, *plan.titles} if plan.header else set())
    if not sought or not len(rows):
        return rows
    # Nearly every row differs in its first cell, or else in its second, and is spared the rest.
    alike = np.arange(len(rows))
    for index in range(min(2, plan.width)):
        wanted = pa.array([row[index] if index < len(row) else "" for row in sought])
        alike = alike[_where(pc.is_in(_trimmed(rows.column(index).take(alike)), wanted))]
    if not len(alike):
        return rows
    cells = zip(*(column.take(alike).to_pylist() for column in rows.columns[:-1]), strict=True)
    found = dict(zip(alike.tolist(), map(essence, cells), strict=True))
    notes, kept = rows[NOTE].to_pylist(), np.ones(len(rows), bool)
    for at, row in found.items():
        # A title could be data, unless its header follows it.
        is_headed = any(found.get(at + ahead) == plan.header for ahead in range(plan.skipped))
        if plan.header and row in sought and is_headed:
            notes[at] = REPEAT
        kept[at] = row not in fences
    return rows.set_column(rows.num_columns - 1, NOTE, pa.array(notes, pa.string())).filter(kept)
