"""Find coordinates by name, and put features in the order that a distance or a model needs."""

import logging
import re
from collections.abc import Sequence

from ..._metrics.axes import LATITUDE, LONGITUDE, is_longitude_first
from ..text.layout import plain_name

log = logging.getLogger(__name__)


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def _is_named(name: str, axis: tuple[str, ...]) -> bool:
    return plain_name(name) in axis


def _has_word(name: str, axis: tuple[str, ...]) -> bool:
    return any(word in axis for word in _words(name))


def _has_affix(name: str, axis: tuple[str, ...]) -> bool:
    return any(word.startswith(axis) or word.endswith(axis) for word in _words(name))


def _stem(name: str, axis: tuple[str, ...]) -> str:
    """Return a name without its axis."""
    return re.sub("|".join(sorted(axis, key=len, reverse=True)), "", plain_name(name))


def coordinate_pairs(names: Sequence[str]) -> list[tuple[str, str]]:
    """Return the likeliest pairs of a latitude and a longitude, as lat and lon or as stop_lat."""
    for spells in (_is_named, _has_word, _has_affix):
        latitudes = [name for name in names if spells(name, LATITUDE)]
        longitudes = [name for name in names if spells(name, LONGITUDE)]
        pairs = [(lat, lon) for lat in latitudes for lon in longitudes if lat != lon]
        matched = [pair for pair in pairs if _stem(pair[0], LATITUDE) == _stem(pair[1], LONGITUDE)]
        # A part of a word proves little, as in flat and salon, unless the rest is the same.
        if matched or (pairs and spells is not _has_affix):
            return matched or pairs
    return []


def _is_reversed(names: list[str]) -> bool:
    return is_longitude_first(names) or coordinate_pairs(names) == [tuple(names[::-1])]


def in_order(names: list[str], recorded: Sequence[str] | None, haversine: bool) -> list[str]:
    """Return the features `names` in the order to use. `recorded` are an earlier model's.

    Haversine takes the latitude first. But a model's centers have its own order, whatever that is.
    """
    model_is_swapped = haversine and recorded is not None and is_longitude_first(recorded)
    if model_is_swapped:
        log.warning(
            "The model was fitted with its longitude read as the latitude, and is used in the same "
            "way. Its distances are wrong, so fit it afresh."
        )
    by_plain_name = {plain_name(name): name for name in names}
    wanted = [plain_name(name) for name in recorded or ()]
    if len(wanted) == len(names) and sorted(wanted) == sorted(by_plain_name):
        ordered = [by_plain_name[name] for name in wanted]
    elif haversine and _is_reversed(names[::-1] if model_is_swapped else names):
        ordered = names[::-1]
    else:
        ordered = names
    if ordered != names:
        log.info(
            "By their names, the features are taken in the order %s, as %s.",
            ", ".join(ordered),
            "the model has them" if recorded else "haversine needs the latitude first",
        )
    return ordered
