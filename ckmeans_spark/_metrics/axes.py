"""Tell the latitude from the longitude by the features' names."""

import logging
import re
from collections.abc import Sequence

from .squared import LongitudeFirst

log = logging.getLogger(__name__)

LATITUDE = ("lat", "latitude")
LONGITUDE = ("lon", "lng", "long", "longitude")


def is_longitude_first(names: Sequence[str]) -> bool:
    return [_axis(name) for name in names] == [LONGITUDE, LATITUDE]


def _axis(name: str) -> tuple[str, ...] | None:
    """Return the axis that a word of `name` spells, as in stop_lat, pickupLng or INTPTLONG."""
    words = [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
    for spells in (str.__eq__, str.endswith):
        for axis in (LATITUDE, LONGITUDE):  # Latitude first, for a name such as long_beach_lat.
            if any(spells(word, spelling) for word in words for spelling in axis):
                return axis
    return None


def by_axis_names(names: Sequence[str]) -> LongitudeFirst | None:
    """Return the metric for two features that are named as longitude and then latitude."""
    if not is_longitude_first(names):
        return None
    log.warning("By their names, %r is the longitude and %r the latitude.", *names)
    return LongitudeFirst()
