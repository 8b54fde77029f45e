"""Read bounds by name, as the flags --load-bounds and --quota and a job file give them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from .._core.errors import InputError

METAVARS = ("NAME=RANGE", "VALUE=RANGE")
# A range in the middle of an entry, as in "nurse=1:,trainee=:2". A name such as "age>=18" is none.
_INNER_RANGE = re.compile(r"(?<![<>!=])=\s*[\d.:%]+[,;\s]")


def named_ranges(setting: str, given: Any) -> Any:
    """Turn entries such as sales=3% and hours=:320 into the mapping that `setting` takes."""
    if isinstance(given, dict):
        return {name: _range(setting, entry) for name, entry in given.items()}
    entries = given if isinstance(given, list) else [given]
    return joined_ranges(setting, (_named_range(setting, entry) for entry in entries))


def joined_ranges(setting: str, mappings: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Return all the ranges in one mapping. A name may have only one."""
    found: dict[str, Any] = {}
    for mapping in mappings:
        for name, bounds in mapping.items():
            if found.setdefault(name, bounds) != bounds:
                raise InputError(f"<<{setting}>> bounds {name!r} twice. Drop one.")
    return found


def _named_range(setting: str, entry: Any) -> dict[str, Any]:
    name, mark, text = str(entry).rpartition("=")
    if not (mark and name.strip()):
        raise _refusal(setting, entry)
    if _INNER_RANGE.search(name):
        raise InputError(
            f"<<{setting}>>: {entry!r} holds several bounds. Repeat the flag for each, or list "
            "them in a job file."
        )
    return {name.strip(): _range(setting, text)}


def _range(setting: str, entry: Any) -> Any:
    if isinstance(entry, list):  # TOML has no null.
        return [_range(setting, end) if isinstance(end, list) else _or_none(end) for end in entry]
    text = str(entry).strip()
    try:
        if ":" in text:
            return [_end(end) for end in text.split(":")]
        if setting == "quotas":
            return [float(text)] * 2
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise _refusal(setting, entry) from None


def _or_none(end: Any) -> Any:
    return None if end == "none" else end


def _end(text: str) -> Any:
    """Read a minimum or a maximum: nothing, one number, or one for each cluster."""
    entries = [None if own.strip() in ("", "none") else float(own) for own in text.split(",")]
    return entries if len(entries) > 1 else entries[0]


def _refusal(setting: str, entry: Any) -> InputError:
    examples = "nurse=1:, trainee=:2 or lead=1" if setting == "quotas" else "sales=3% or hours=:320"
    return InputError(f"<<{setting}>>: {entry!r} is not valid. Write it as in {examples}.")
