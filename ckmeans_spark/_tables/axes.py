"""Put the features in the order that the distance, or an earlier model, needs."""

import logging
import re
from collections.abc import Sequence

from .layout import plain_name

log = logging.getLogger(__name__)

LATITUDE = ("lat", "latitude")
LONGITUDE = ("lon", "lng", "long", "longitude")


def in_order(names: list[str], recorded: Sequence[str] | None, haversine: bool) -> list[str]:
    """Return the features `names` in the order to use. `recorded` are an earlier model's.

    Haversine takes the latitude first. But a model's centers have its own order, whatever that is.
    """
    model_is_swapped = haversine and recorded is not None and _longitude_first(recorded)
    if model_is_swapped:
        log.warning(
            "The model was fitted with its longitude read as the latitude, and is used in the same "
            "way. Its distances are wrong, so fit it afresh."
        )
    by_plain_name = {plain_name(name): name for name in names}
    wanted = [plain_name(name) for name in recorded or ()]
    if len(wanted) == len(names) and sorted(wanted) == sorted(by_plain_name):
        ordered = [by_plain_name[name] for name in wanted]
    elif haversine and _longitude_first(names[::-1] if model_is_swapped else names):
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


def _longitude_first(names: Sequence[str]) -> bool:
    return [_axis(name) for name in names] == [LONGITUDE, LATITUDE]


def _axis(name: str) -> tuple[str, ...] | None:
    """Return the axis that a word of `name` spells, as in stop_lat, pickupLng or INTPTLONG."""
    words = [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
    for spells in (str.__eq__, str.endswith):
        for axis in (LATITUDE, LONGITUDE):  # Latitude first, for a name such as long_beach_lat.
            if any(spells(word, spelling) for word in words for spelling in axis):
                return axis
    return None
