"""Split the bytes of a CSV into cells, with Arrow's parser. Runs on executors too.

That parser takes UTF-8, rows of one width, and quotes as the standard has them. This module decodes
the bytes, rewrites other quoting, and puts rows of other widths back in their places.
"""

import codecs
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from .dialect import Dialect

# The text parsed at once. It is small beside a large table, and large beside the cost of a call.
CHUNK = 1 << 20
# Stands in the last column for the cells of a row that is too wide to be parsed.
TOO_WIDE = "\x1etoo wide"
_MOST_CELLS = 20_480  # It leaves room for the empty cells that end a sheet's row.
_PROBE = "\x1eend"  # A line that follows the text, and becomes a row unless a quote is open.
_LINES_TRIED = 1000  # How far back to look for a line end that seems to be outside quotes.


@dataclass(frozen=True)
class Cells:
    """Some rows. `table` has a column for each cell, and a last one that joins any further cells.

    Empty cells are null. The flags say what is worth looking for, and whether a quote `is_open` at
    the end of all the bytes.
    """

    table: pa.Table
    is_garbled: bool
    has_broken_cells: bool
    is_open: bool = False


def cell_tables(
    chunks: Iterable[bytes], dialect: Dialect, width: int, line_end: str, one_row_a_line: bool
) -> Iterator[Cells]:
    """Yield all the rows in `chunks`, which may be cut anywhere."""
    decoder = codecs.getincrementaldecoder(dialect.encoding)("replace")
    splitter = _Splitter(dialect, width, one_row_a_line)
    pending, wanted = "", CHUNK
    for chunk in chunks:
        pending += decoder.decode(chunk)
        if len(pending) < wanted:
            continue
        end = _likely_row_end(pending, dialect.quote, line_end)
        cells = splitter.whole_rows(pending[:end]) if end else None
        if cells is None:
            wanted = 2 * len(pending)
        else:
            pending, wanted = pending[end:], CHUNK
            yield cells
    if not dialect.encoding.startswith(("utf-16", "utf-32")):  # Spark adds a lone byte to those.
        pending += decoder.decode(b"", final=True)
    pending = pending.rstrip("\r\n\x1a\0")
    if pending:
        yield splitter.whole_rows(pending + "\n") or splitter.closed(pending)


def _likely_row_end(text: str, quote: str, line_end: str) -> int:
    """Return the end of a late line that follows an even number of quotes, or else of the last."""
    last = end = text.rfind(line_end) + 1
    quotes = text.count(quote, 0, end) if quote in text else 0
    for _ in range(_LINES_TRIED):
        if quotes % 2 == 0:
            return end or last
        start = text.rfind(line_end, 0, end - 1) + 1
        quotes, end = quotes - text.count(quote, start, end), start
    return last


@dataclass(frozen=True)
class _Splitter:
    """Parses runs of whole lines."""

    dialect: Dialect
    width: int
    one_row_a_line: bool

    def whole_rows(self, text: str) -> Cells | None:
        """Return the rows of `text`, or None if it ends inside a quote."""
        text = self._standard(text)
        if self.dialect.quote not in text:
            return Cells(self._table(text), "\ufffd" in text, has_broken_cells=False)
        table = self._table(f"{text}{_PROBE}\n")
        if table.column(0)[-1].as_py() != _PROBE:
            return None
        rows = table.slice(0, len(table) - 1)
        return Cells(rows, "\ufffd" in text, len(rows) != text.count(text[-1]))

    def closed(self, text: str) -> Cells:
        """Return the rows of a text whose last quote is open."""
        table = self._table(f"{self._standard(text)}{self.dialect.quote}\n")
        return Cells(table, "\ufffd" in text, has_broken_cells=True, is_open=True)

    def _standard(self, text: str) -> str:
        """Rewrite padded cells, backslash escapes, and quotes that end before their cell does."""
        dialect = self.dialect
        if "\ufeff" in text:  # Files that were joined each bring their byte-order mark.
            text = text.lstrip("\ufeff").replace("\n\ufeff", "\n")
        has_quotes, escapes = dialect.quote in text, dialect.escape != dialect.quote
        is_odd = has_quotes and (escapes or self.one_row_a_line or self._has_early_quote(text))
        if not is_odd and not dialect.padded:
            return text
        quote, separator = re.escape(dialect.quote), re.escape(dialect.separator)
        barred = quote + r"\\" * escapes + r"\r\n" * self.one_row_a_line
        inside = rf"(?:[^{barred}]++|{quote}{quote}" + r"|\\." * escapes + ")*+"
        padding = " *" if dialect.padded else ""
        quoted = rf"{quote}({inside})({quote}?)([^{separator}\r\n]*)"
        cell = re.compile(rf"(^|[{separator}\r\n]){padding}(?:{quoted})?", re.DOTALL)
        return cell.sub(self._requoted, text)

    def _requoted(self, found: re.Match[str]) -> str:
        before, inside, closing, after = found.groups()
        quote = self.dialect.quote
        if inside is None:
            return before
        if self.dialect.escape != quote:
            escape = rf"\\([\\{re.escape(quote)}])"
            inside = re.sub(escape, lambda mark: mark[1].replace(quote, 2 * quote), inside)
        if after.strip():  # As in "Best" shop, where the quotes are a part of the text.
            inside = 2 * quote + inside + 2 * quote + after.replace(quote, 2 * quote)
        return before + quote + inside + (quote if self.one_row_a_line else closing)

    def _has_early_quote(self, text: str) -> bool:
        quote, separator = (
            f"\\x{{{ord(mark):x}}}" for mark in (self.dialect.quote, self.dialect.separator)
        )
        ends = rf"{separator}\r\n"
        pattern = rf"(^|[{ends}]){quote}[^{quote}{ends}]*{quote}[^{quote}{ends}]"
        return bool(pc.match_substring_regex(pa.scalar(text), pattern).as_py())

    def _table(self, text: str) -> pa.Table:
        others: dict[int, list[tuple[int, str]]] = defaultdict(list)

        def set_aside(row: csv.InvalidRow) -> str:
            others[row.actual_columns].append((row.number - 1, row.text))
            return "skip"

        tables = [self._fitted(self._read(text, self.width, set_aside))]
        if not others:
            return tables[0]
        for width, rows in others.items():
            lines = [line for _, line in rows]
            if width > _MOST_CELLS:
                width = self.width + 1
                lines = [self.dialect.separator * self.width + TOO_WIDE] * len(rows)
            tables.append(self._fitted(self._read("\n".join(lines) + "\n", width, None)))
        table = pa.concat_tables(tables)
        aside = [number for rows in others.values() for number, _ in rows]
        numbers = np.concatenate([np.delete(np.arange(len(table)), aside), aside])
        return table.take(np.argsort(numbers))

    def _read(self, text: str, width: int, on_other_width: object) -> pa.Table:
        content, names = text.encode(), [f"c{index}" for index in range(width)]
        return csv.read_csv(
            pa.BufferReader(content),
            # Only with one thread does the parser know the numbers of the rows.
            csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=names),
            csv.ParseOptions(
                delimiter=self.dialect.separator,
                quote_char=self.dialect.quote,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_other_width,
            ),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )

    def _fitted(self, table: pa.Table) -> pa.Table:
        """Give rows of any width the columns of `Cells`."""
        columns = table.columns[: self.width]
        further = [cell for cell in table.columns[self.width :] if cell.null_count < len(table)]
        if further:
            columns.append(pc.binary_join_element_wise(*further, "", null_handling="replace"))
        columns += [pa.nulls(len(table), pa.string())] * (self.width + 1 - len(columns))
        return pa.Table.from_arrays(columns, [f"c{index}" for index in range(len(columns))])
