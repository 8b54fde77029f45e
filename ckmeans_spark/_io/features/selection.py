"""Choose the features when the user names none, and advise on those that were chosen."""

import logging
import math
import re
from collections.abc import Mapping, Sequence

from ..._core.errors import InputError
from ..profile import Profile
from ..table import Holds, InputTable
from ..text.vectors import VECTOR_NAME
from .axes import coordinate_pairs

log = logging.getLogger(__name__)

_ID_WORDS = "id|key|index|idx|code|nr|no|geoid|fips|zip[0-9]?|zipcode|postal|post(al)?code|plz|cep"
_ID_NAME = re.compile(rf"(^|[\W_])(?i:{_ID_WORDS})\W*$|[a-z](I[dD]|Code|Zip)$|^(?i:id)[\W_]")
_FIRST_DAY, _LAST_DAY = 36_526, 51_136  # The years 2000 to 2039, as spreadsheets count days.
_FEWEST_SERIAL = 10  # Fewer whole numbers can be a run by chance.
_FEWEST_EMBEDDED = 32  # A shorter list may well be a range, a color or the days of a month.


def evident_features(table: InputTable, columns: list[str], haversine: bool) -> list[str]:
    """Return the features that need no look at the values: coordinates by name, or a vector."""
    if haversine:
        pairs = coordinate_pairs([name for name in columns if table.may_be_numeric(name)])
        if len(pairs) == 1:
            return list(pairs[0])
    vectors = [name for name in columns if table.holds(name) is Holds.VECTORS]
    vectors = [name for name in vectors if name == "features"] or vectors
    if len(vectors) == 1 and vectors[0] in table.lists and not _is_embedding(table, vectors[0]):
        return []
    return vectors if len(vectors) == 1 else []


def _is_embedding(table: InputTable, name: str) -> bool:
    """Whether lists in text are what a table is about, and no mere detail beside its numbers."""
    return VECTOR_NAME.search(name) is not None or table.lists[name] >= _FEWEST_EMBEDDED


def choose_features(
    table: InputTable,
    profiles: Sequence[Profile],
    lists: list[str],
    haversine: bool,
    keeps_ids: bool,
) -> list[str]:
    """Return the columns that are mostly numbers, but for ids and postal codes.

    If there are no others, it is the one column of `lists` in text. Ids stay if the job
    `keeps_ids`, or if there is nothing else.
    """
    numeric = _numeric_columns(table, profiles)
    names = [column.name for column in numeric]
    pairs = coordinate_pairs(names) if haversine else []
    if len(pairs) > 1:
        choices = " or ".join(",".join(pair) for pair in pairs[:4])
        raise InputError(f"Several columns could be the coordinates. Give <<features>> {choices}.")
    if pairs:
        return list(pairs[0])
    for column in filter(_may_be_dates, numeric):
        log.warning(
            "Column %r may hold dates, as the day numbers of a spreadsheet. If it does, leave it "
            "out with --ignore.",
            column.name,
        )
    ids = [column.name for column in numeric if _looks_like_id(column) or _is_index(column, table)]
    if len(lists) == 1 and ids == names:
        return lists
    for name in lists:
        log.warning("Column %r holds lists. To cluster on them, name it in --features.", name)
    if keeps_ids or ids == names:
        for name in ids:
            log.warning(
                "Feature %r looks like an id. If it is one, leave it out with --id-col or "
                "--ignore, or list the --features.",
                name,
            )
        return names
    for name in ids:
        log.warning(
            "Column %r is not a feature, as it looks like an id or a postal code. Name it in "
            "--features to use it.",
            name,
        )
    return [name for name in names if name not in ids]


def nothing_to_cluster(
    table: InputTable, uses: Mapping[str | None, str], profiles: Mapping[str, Profile]
) -> InputError:
    """Return the error for a table that gave no feature. `uses` are the columns' other settings."""
    reasons, others = [], []
    for name in table.columns:
        if name in uses:
            reasons.append(f"{name!r} is named in <<{uses[name]}>>")
        elif name in table.folder_labels:
            reasons.append(f"{name!r} comes from the names of folders")
        elif name in profiles and 2 * profiles[name].numbers > profiles[name].filled:
            reasons.append(f"{name!r} has its numbers as text or as codes")
        else:
            others.append(name)
    if not reasons:
        return InputError(
            f"None of the columns {others[:20]} is numeric, so there is nothing to cluster on. "
            "Name some with <<features>>, or check <<separator>> and <<decimal>>."
        )
    rest = f", and none of the others, {others[:20]}, is numeric" if others else ""
    return InputError(
        f"No column is left to cluster on: {', '.join(reasons[:20])}{rest}. Name a numeric one in "
        "<<features>>, which may be a load or a weight as well."
    )


def _may_be_dates(column: Profile) -> bool:
    is_whole = _FEWEST_SERIAL <= column.numbers == column.whole
    is_in_range = _FIRST_DAY <= column.low <= column.high <= _LAST_DAY
    return is_whole and is_in_range and not _looks_like_id(column)


def _looks_like_id(column: Profile) -> bool:
    """Whether it is named as an id, or is spread as a serial number is."""
    count = column.numbers
    if not count or column.whole < count:
        return False
    is_run = count >= _FEWEST_SERIAL and column.high - column.low + 1 == count
    is_serial = is_run and math.isclose(column.variance, (count**2 - 1) / 12)
    return is_serial or _ID_NAME.search(column.name) is not None


def _is_index(column: Profile, table: InputTable) -> bool:
    """Whether it is the index that pandas writes, as the one column with no name."""
    is_unnamed = column.name == "column_1" and "column_2" not in table.columns
    return (is_unnamed or column.name == "Unnamed: 0") and column.whole == column.numbers


def _numeric_columns(table: InputTable, profiles: Sequence[Profile]) -> list[Profile]:
    """Return the columns that are mostly numbers. Warn of each that is a close call."""
    chosen = []
    for column in profiles:
        name = column.name
        is_text = table.holds(name) is Holds.TEXT
        mostly_numbers = 2 * column.numbers > column.filled or (column.filled and not is_text)
        if not mostly_numbers:
            if 5 * (column.numbers + column.with_unit) > column.filled:
                log.warning(
                    "Column %r is not a feature, as only %d of its %d cells are plain numbers.",
                    name,
                    column.numbers,
                    column.filled,
                )
        elif is_text and not table.textual:
            log.warning(
                "Column %r is not a feature, as it is stored as text. Name it in --features to use "
                "it.",
                name,
            )
        elif column.padded and column.whole == column.numbers:
            log.warning(
                "Column %r is not a feature: with its leading zeros it looks like an id. Name it "
                "in --features to use it.",
                name,
            )
        else:
            chosen.append(column)
    return chosen


def coordinates(profiles: Sequence[Profile]) -> tuple[str, str] | None:
    """Return the latitude and the longitude among these columns, if names and values agree."""
    by_name = {column.name: column for column in profiles}
    pairs = coordinate_pairs(list(by_name))
    if len(pairs) != 1:
        return None
    latitude, longitude = (by_name[name] for name in pairs[0])
    fits = -90 <= latitude.low <= latitude.high <= 90
    return pairs[0] if fits and -180 <= longitude.low <= longitude.high <= 360 else None


def warn_if_swamped(profiles: Sequence[Profile]) -> None:
    variances = {column.name: column.variance for column in profiles}
    largest = max(variances, key=lambda name: variances[name])
    rest = sum(variance for name, variance in variances.items() if name != largest)
    if 0 < 25 * rest < variances[largest]:
        log.warning(
            "The scale of feature %r swamps the rest: it has %.1f%% of the variance. Consider "
            "--scale standard.",
            largest,
            100 / (1 + rest / variances[largest]),
        )
