"""What becomes of a setting that is given more than once. None is dropped in silence."""

from collections.abc import Sequence
from typing import Any

from .._core.errors import InputError
from .._core.settings import Setting
from .ranges import METAVARS, joined_ranges

# The settings that list things in which a later entry only adds to the earlier ones.
_LISTS = ("features", "ignore", "fixedCenters")
_WAYS_OUT = {
    "loadCol": "Keep one, and bound the other's sum with <<loadBounds>>, as in {1}=5%.",
    "quotaCol": "Keep one, or make one column that has a value for each combination of the two.",
    "apartCol": "Keep one, or merge them into one column if no row has a value in both.",
    "minSize": "Keep one, or list each cluster's minimum, split by commas.",
    "maxSize": "Keep one, or list each cluster's maximum, split by commas.",
}


def one_value(setting: Setting, values: Sequence[Any]) -> Any:
    """Return the checked value of a setting that was given all of these `values`.

    Lists and named ranges add up. Any other setting must have the same value each time.
    """
    first, *others = checked = [setting.convert(value) for value in values]
    if setting.metavar in METAVARS:
        return setting.convert(joined_ranges(setting.name, checked))
    if setting.name in _LISTS:
        return setting.convert([entry for entries in checked for entry in entries])
    for other in others:
        if other != first:
            # A server's URL may hold a token.
            shown = "two" if setting.name == "remote" else f"both {first!r} and {other!r}"
            way_out = _WAYS_OUT.get(setting.name, "Keep one.").format(first, other)
            raise InputError(f"<<{setting.name}>> takes one value, but is given {shown}. {way_out}")
    return first
