"""What becomes of a setting that is given more than once. None is dropped in silence."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._core.errors import InputError
from .._core.settings import Setting
from .._jobs.options import JOB_SETTINGS
from .._settings.catalog import COLUMN_LISTS, PLURALS, SETTINGS
from .ranges import METAVARS, joined_ranges

# The settings that list things in which a later entry only adds to the earlier ones.
_LISTS = ("features", "ignore", "fixedCenters", *COLUMN_LISTS)
_WAYS_OUT = {
    "loadCol": "Keep one, and bound the other's sum with <<loadBounds>>, as in {1}=5%.",
    "minSize": "Keep one, or list each cluster's minimum, split by commas.",
    "maxSize": "Keep one, or list each cluster's maximum, split by commas.",
}


def one_value_each(values: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    """Return the checked value of each setting. Several columns for one become their list."""
    values = dict(values)
    for one, several in PLURALS.items():
        names = list(dict.fromkeys(map(SETTINGS[one].convert, values.get(one, ()))))
        if len(names) > 1:
            del values[one]
            values[several] = [*values.get(several, ()), names]
    return {name: _one_value(JOB_SETTINGS[name], each) for name, each in values.items()}


def _one_value(setting: Setting, values: Sequence[Any]) -> Any:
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
