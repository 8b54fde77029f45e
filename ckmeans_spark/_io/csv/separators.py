"""Choose a CSV's separator, from the rows that each possible one would give."""

from collections import Counter
from collections.abc import Mapping

from ..._core.errors import InputError
from ..text.numbers import is_number

Rows = list[list[str]]

_ROWS_JUDGED = 100
_MOST = 0.9  # The share of the rows that counts as all of them, as a few may be titles or totals.


def choose_separator(splits: Mapping[str, Rows], source: str) -> str:
    """Return the separator of the file `source`. `splits` has its first rows, as each cuts them.

    The separator under which the rows are most alike usually wins. But a list in a cell, such as
    1;2;3, is just as regular. The header then decides, as only the true separator splits it too.
    """
    scores = {mark: _regularity(rows, mark) for mark, rows in splits.items()}
    best, *others = sorted(splits, key=scores.__getitem__, reverse=True)
    if not splits[best] or _has_header(splits[best]):
        return best
    rivals = [
        mark for mark in others if scores[mark][0] > 0 and _is_table(splits[mark], ragged=True)
    ]
    for rival in rivals:
        starts_earlier = _first_full(splits[rival]) < _first_full(splits[best])
        if starts_earlier and not _starts_with_prose(splits[rival]):
            return rival
    for rival in rivals:
        if rival == " " or scores[rival][0] < scores[best][0]:
            continue
        if not _is_table(splits[rival]) or not _hides_numbers(splits[best], rival):
            continue
        if not _is_table(splits[best]):
            return rival
        raise InputError(
            f"The rows of {source} could be split at {best!r} or at {rival!r}, as in "
            f"{best.join(splits[best][-1])[:60]!r}, and no header settles it. Give <<separator>>."
        )
    return best


def _usual_width(rows: Rows) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _first_full(rows: Rows) -> int:
    """Return the index of the first row that has as many cells as most have."""
    width = _usual_width(rows)
    return next(index for index, row in enumerate(rows) if len(row) >= width)


def _has_numbers(row: list[str]) -> bool:
    return any(map(is_number, row))


def _has_header(rows: Rows) -> bool:
    """Whether a full row of words stands above rows with numbers."""
    first, *body = rows[_first_full(rows) :][:_ROWS_JUDGED]
    has_data = 2 * sum(map(_has_numbers, body)) > len(body)
    return len(first) > 1 and not _has_numbers(first) and has_data


def _is_table(rows: Rows, ragged: bool = False) -> bool:
    """Whether the rows below any titles have one width. `ragged` ones may be up to the first's."""
    width, table = _usual_width(rows), rows[_first_full(rows) :]
    widths = range(2, len(table[0]) + 1) if ragged else [width]
    alike = sum(len(row) in widths for row in table)
    return width > 1 and alike > 1 and alike >= _MOST * len(table)


def _starts_with_prose(rows: Rows) -> bool:
    """Whether the first full row is a title such as "Sales, May", with spaces that others lack."""
    first, second = rows[_first_full(rows) :][:2]
    return first[1].startswith(" ") and len(second) > 1 and not second[1].startswith(" ")


def _hides_numbers(rows: Rows, mark: str) -> bool:
    """Whether most rows have a cell such as Ann,50, which is no number but has one after a cut."""

    def hides(cell: str) -> bool:
        parts = cell.split(mark)
        return not is_number(cell) and any(is_number(part) and " " not in part for part in parts)

    judged = rows[:_ROWS_JUDGED]
    return sum(any(map(hides, row)) for row in judged) >= _MOST * len(judged)


def _cuts_brackets(rows: Rows) -> bool:
    """Whether the rows are one column of cells such as [1, 2] or POINT (1 2), cut apart."""

    def is_cut(row: list[str]) -> bool:
        is_open = any(cell.count(a) > cell.count(b) for cell in row for a, b in ("[]", "()"))
        return is_open and row[-1].rstrip().endswith(("]", ")"))

    header, *body = rows[:_ROWS_JUDGED]
    return len(header) == 1 and bool(body) and all(map(is_cut, body))


def _regularity(rows: Rows, separator: str) -> tuple[float, ...]:
    """Score a split. Cutting at decimal commas can be regular too, so a comma loses ties."""
    if not rows or _cuts_brackets(rows):
        return (0,)
    width, count = Counter(map(len, rows)).most_common(1)[0]
    regular = [row for row in rows if len(row) == width]
    numbers = sum(is_number(cell) for row in regular[:_ROWS_JUDGED] for cell in row)
    texts = [row for row in rows if not _has_numbers(row)]
    # A header narrower than the rows shows that numbers were cut: one column of 1,5 and 2,25.
    titled = bool(texts) and all(len(row) == 1 for row in texts)
    if titled and width == 2 and all(is_number(separator.join(row)) for row in regular):
        return (0,)
    if width == 1:
        return (0.25 if numbers else 0.1, 0)
    if separator == " ":
        return (0.3 if count > _MOST * len(rows) and numbers else 0, 0)
    # Ragged rows still count, as some writers drop trailing empty cells.
    split = sum(len(row) > 1 for row in rows) / len(rows)
    return (round(split * 4) / 4 * (1 if numbers else 0.5), separator != ",", count, width)
