"""Find the table in the first rows of a sheet or CSV: titles, header and decimal marks."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..._core.errors import InputError
from .numbers import decimal_votes, is_number

Cells = Sequence[str]

# Spark plans several expressions for each column, and would spend many minutes on more.
MAX_COLUMNS = 10_000
# All that a blank row may hold: spaces of any kind, and the marks that pad or end a file. Detection
# and parsing must agree on it, since titles are counted in rows that are not blank.
BLANKS = " \t\r\n\x0b\x0c\0\x1a\xa0\u2002\u2003\u2009\u202f\u3000\ufeff"
_ROWS_JUDGED = 500  # Enough to tell which columns hold numbers.
_LISTS_JUDGED = 20
_FEWEST_COUNTED = 5  # No row of measurements is 0, 1, 2, 3, 4 by chance.
_LIST = re.compile(r"\s*\[\s*-?[0-9]")


def plain_name(name: str) -> str:
    """Return what is left of a column's name without its case and spacing."""
    return re.sub(r"[\s_\-\ufeff]+", "", unicodedata.normalize("NFKC", name)).casefold()


def is_blank(row: Cells) -> bool:
    return not any(cell.strip(BLANKS) for cell in row)


def _filled(row: Cells) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _span(row: Cells) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)


@dataclass(frozen=True)
class Layout:
    """The table starts after `titles` non-blank rows, and then its header if it has one.

    `names` has None for a column with neither name nor content.
    """

    titles: int
    header: bool
    names: tuple[str | None, ...]

    @property
    def skipped(self) -> int:
        return self.titles + self.header

    @property
    def description(self) -> str:
        titles = f" after {self.titles} title rows" if self.titles else ""
        return ("header" if self.header else "no header") + titles


def check_width(rows: Sequence[Cells], source: str) -> None:
    width = max(map(_span, rows), default=0)
    if width > MAX_COLUMNS:
        raise InputError(
            f"{source} has {width:,} columns, but the limit is {MAX_COLUMNS:,}. Check its line "
            "ends, or store wide rows as an array column in Parquet."
        )


def header_is_unlike_data(header: Cells, body: Sequence[Cells]) -> bool:
    """Whether a later row that equals `header` cannot be data: it has a word among numbers."""
    others = [row for row in body[:_ROWS_JUDGED] if list(row) != list(header)]
    above_numbers = [header[index] for index in _numeric_columns(others) if index < len(header)]
    return any(not is_number(cell) and not _is_gap([cell]) for cell in above_numbers)


def find_layout(
    rows: Sequence[Cells], titles: int | None, header: bool | None, source: str
) -> Layout:
    """Lay out non-blank `rows`, detecting `titles` and `header` where they are None."""
    if titles is None:
        titles = _count_titles(rows)
    if titles >= len(rows):
        raise InputError(f"{source} has no rows, and a table needs at least one. Check the file.")
    first, body = rows[titles], rows[titles + 1 :]
    if header is None:
        header = _is_header(first, body, source)
    body = body if header else rows[titles:]
    usual = Counter(map(_span, body)).most_common(1)[0][0] if body else 0
    width = max(_span(first), usual) if header else max(map(_span, body))
    if header and usual > len(first):
        raise InputError(
            f"The header of {source} has {len(first)} names, but most rows have {usual} cells. "
            "Name every column, put quotes around numbers with a decimal comma, or give "
            "<<separator>>."
        )
    names: list[str | None] = []
    taken: set[str] = set()
    for index in range(width):
        name = first[index].strip() if header and index < len(first) else ""
        if not name and not any(row[index].strip() for row in body if index < len(row)):
            names.append(None)
            continue
        name = stem = name or f"column_{index + 1}"
        repeat = 1
        while name.lower() in taken:
            repeat += 1
            name = f"{stem}_{repeat}"
        names.append(name)
        taken.add(name.lower())
    return Layout(titles, header, tuple(names))


def _numeric_columns(rows: Sequence[Cells]) -> list[int]:
    numbers, filled = Counter[int](), Counter[int]()
    for row in rows[:_ROWS_JUDGED]:
        numbers.update(index for index, cell in enumerate(row) if is_number(cell))
        filled.update(index for index, cell in enumerate(row) if cell.strip())
    return [index for index in sorted(filled) if 2 * numbers[index] > filled[index]]


def _count_titles(rows: Sequence[Cells]) -> int:
    """Count the rows above the header, or above the first data row where there is none."""
    if len(rows) < 3:
        return 0
    numeric = _numeric_columns(rows[len(rows) // 2 :])
    usual = Counter(map(_filled, rows)).most_common(1)[0][0]

    def numbers(row: Cells) -> int:
        return sum(index < len(row) and is_number(row[index]) for index in numeric)

    # The header is the first row that is about as full as the data, and names its numbers.
    for index, row in enumerate(rows[:50]):
        comment = row[0].lstrip().startswith("#") and not numbers(row) and _filled(row) != usual
        if comment or row[0].lower().startswith("sep="):
            continue
        if numeric and numbers(row) == len(numeric) and 2 * _filled(row) > usual:
            return index
        named = all(column < len(row) and row[column].strip() for column in numeric if column)
        following = rows[index + 1] if index + 1 < len(rows) else row
        is_above_data = numbers(following) or any(map(_LIST.match, following))
        if is_above_data and len(row) >= usual and _is_from_pandas(row, rows[index + 1 :], numeric):
            return index
        outdone = numeric and not numbers(following) and _filled(following) > _filled(row)
        if (named or _filled(row) >= usual - 1) and 2 * _filled(row) > usual and not outdone:
            if numeric and not numbers(following) and usual == 1 and not _is_gap(following):
                continue  # In a single column, only the last text above the numbers is a name.
            return index
    return 0


def _is_gap(row: Cells) -> bool:
    return all(cell.strip().lower() in ("", "?", "-", "na", "n/a", "nan", "null") for cell in row)


def _is_header(first: Cells, body: Sequence[Cells], source: str) -> bool:
    numeric = [index for index in _numeric_columns(body or [first]) if index < len(first)]
    cells = [first[index].strip() for index in numeric]
    words = [cell for cell in cells if not is_number(cell) and not _is_gap([cell])]
    if not numeric or len(words) == len(cells) or _is_from_pandas(first, body, numeric):
        return True
    # Names such as 0, 1, 2 or 2021, 2022 count upward, which data seldom does by chance.
    counted = [int(cell) for cell in cells if re.fullmatch("[0-9]{1,4}", cell)]
    if (
        len(counted) >= 2
        and len(counted) + len(words) >= len(cells) - 1
        and counted == list(range(counted[0], counted[0] + len(counted)))
    ):
        values = [row[index].strip() for row in body[:200] for index in numeric if index < len(row)]
        alike = sum(value.isdigit() and abs(int(value) - counted[0]) < 30 for value in values)
        if words or (counted[0] >= 1900 and 10 * alike < len(values)):
            return True
        if counted[0] == 0 and 10 * alike < len(values):
            raise _doubt(first, source)
    if not words:
        return False
    if 2 * len(words) > len(cells) or not any(map(is_number, cells)):
        return True
    raise _doubt(first, source)


def _is_from_pandas(first: Cells, body: Sequence[Cells], numeric: list[int]) -> bool:
    """Whether this is a header that pandas would write.

    That has no name for the index, or names that count from 0, or a name above a column of lists.
    """
    has_index = not first[0].strip()
    names = [cell.strip() for cell in first[has_index : _span(first)]]
    rows = body[:_ROWS_JUDGED]
    if any(_names_lists(name, index, rows[:_LISTS_JUDGED]) for index, name in enumerate(first)):
        return True
    if names and names == [str(number) for number in range(len(names))]:
        if has_index:
            return len(names) > 1
        has_whole = any(row[0].strip().isdigit() for row in rows)
        return len(names) >= _FEWEST_COUNTED and not has_whole
    # A first row that merely lacks a number would have words that recur, or other numbers.
    recurs = any(a == b for row in rows for a, b in zip(names, row[1:], strict=False))
    is_named = bool(names) and all(name and not is_number(name) for name in names)
    return has_index and numeric == [0] and is_named and not recurs


def _names_lists(cell: str, index: int, rows: Sequence[Cells]) -> bool:
    """Whether `cell` is a word above a column of lists, such as [0.5, 1.5]."""
    if not cell.strip()[:1].isalpha() or _is_gap([cell]):
        return False
    return 2 * sum(index < len(row) and bool(_LIST.match(row[index])) for row in rows) > len(rows)


def _doubt(first: Cells, source: str) -> InputError:
    return InputError(
        f"The first row of {source}, {list(first[:6])}, could be column names or data, as it has "
        "numbers where names would be. Say which with <<header>> or --no-header."
    )


@dataclass(frozen=True)
class Decimals:
    """Each column's decimal mark, and a cell from each column where that is only a guess."""

    marks: dict[str, str]
    doubts: dict[str, str]


def find_decimals(
    names: Sequence[str | None], body: Sequence[Cells], separator: str, given: str | None
) -> Decimals:
    """Decide by each column's own numbers, then by the other columns', then by the separator."""
    votes = {
        name: decimal_votes(row[index] for row in body if index < len(row))
        for index, name in enumerate(names)
        if name
    }
    numeric = {names[index] for index in _numeric_columns(body) if index < len(names)}
    points = sum(votes[name][0] for name in numeric if name)
    commas = sum(votes[name][1] for name in numeric if name)
    marks, doubts = {}, {}
    for name, (own_points, own_commas, doubtful) in votes.items():
        if given:
            marks[name] = given
        elif own_points != own_commas:
            marks[name] = "," if own_commas > own_points else "."
        elif bool(points) != bool(commas):
            marks[name] = "," if commas else "."
        else:
            marks[name] = "."
            # Semicolons suggest a decimal comma, and commas a decimal point, but neither proves it.
            if doubtful and (points or separator == ";" or ("," in doubtful and separator != ",")):
                doubts[name] = doubtful
    return Decimals(marks, doubts)
