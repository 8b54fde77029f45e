"""The names that clusters take from the text in a column of pins or of previous clusters."""

import logging
import re

from .._constraints.columns import CLUSTER_NUMBER, ConstraintColumn, Kind, mentioned
from .._constraints.group import Groups
from .._constraints.move_penalty import PREVIOUS
from .._core.errors import InputError
from .._settings.options import Options
from .backend import Table
from .memory_limits import MAX_K

log = logging.getLogger(__name__)

# How a number or a boolean reads as text. Those are never names.
_NO_NAME = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|-?(inf|Infinity)|true|false")
_SHOWN_NAMES = 8


def names_in_columns(table: Table, options: Options) -> list[str] | None:
    """Return the names in sorted order, or None if the columns have only numbers."""
    columns = [column for column in options.reader().columns if column.kind is Kind.CLUSTER]
    texts = {text: column for column in columns for text in table.texts(column, MAX_K + 1)}
    names = sorted(text for text in texts if not _NO_NAME.fullmatch(text))
    if not names:
        _warn_of_missing([text for text in texts if texts[text] is PREVIOUS], options.k)
        return None
    if numbers := texts.keys() - set(names):
        number = min(numbers)
        raise InputError(
            f"{_of(texts[names[0]])} has the name {names[0]!r}, and {_of(texts[number])} has "
            f"{number!r}, which could be a cluster's name or its number. Use only numbers, or "
            "only names that have a letter."
        )
    holders = " and ".join(_of(column) for column in columns if column in texts.values())
    shown = ", ".join(map(repr, names[:_SHOWN_NAMES])) + ", ..." * (len(names) > _SHOWN_NAMES)
    _check_usable(f"The clusters have names in {holders} ({shown})", len(names), options)
    return names


def _warn_of_missing(previous: list[str], k: int | None) -> None:
    """Territories that are numbered from 1, or coded as 101, would lose their rows unnoticed."""
    numbers = sorted(int(float(text)) for text in previous if re.fullmatch(CLUSTER_NUMBER, text))
    if k is not None and (missing := [number for number in numbers if number >= k]):
        log.warning(
            "The clusters are numbered from 0 to %d, so no row can stay in the previous clusters "
            "%s. To keep those, renumber them, or give them names that have a letter.",
            k - 1,
            missing[:_SHOWN_NAMES],
        )


def _of(column: ConstraintColumn) -> str:
    return mentioned(column.setting.name)


def _check_usable(found: str, count: int, options: Options) -> None:
    """Refuse names where it is not clear which cluster each one means."""
    if options.constraint(Groups):
        raise InputError(
            f"{found}, but with <<groupCol>> each group numbers its own clusters from 0. Give "
            "those numbers, or fit the groups one by one."
        )
    if options.initial_centers is not None:
        raise InputError(
            f"{found}, but the centers that the fit starts from have none. Give the clusters' "
            "numbers, leave the centers out, or add a column 'name' to a table of sites."
        )
    if count > MAX_K:
        raise InputError(f"{found}, more than the limit of {MAX_K:,}. Name another column.")
    if options.k is not None and options.k < count:
        raise InputError(
            f"{found}. Those are {count}, but <<k>>={options.k}. Raise <<k>> to {count}, or clear "
            "the names of the clusters that are to go."
        )
