"""Read bounds by name, as the flags --load-bounds and --quota and a job file give them."""

from typing import Any

from .._core.errors import InputError

METAVARS = ("NAME=RANGE", "VALUE=RANGE")


def named_ranges(setting: str, given: Any) -> Any:
    """Turn entries such as sales=3% and hours=:320 into the mapping that `setting` takes."""
    if isinstance(given, dict):
        return {name: _range(setting, entry) for name, entry in given.items()}
    found: dict[str, Any] = {}
    for entry in given if isinstance(given, list) else [given]:
        name, mark, text = str(entry).rpartition("=")
        if not (mark and name.strip()):
            raise _refusal(setting, entry)
        if name.strip() in found:
            raise InputError(f"<<{setting}>> bounds {name.strip()!r} twice. Drop one.")
        found[name.strip()] = _range(setting, text)
    return found


def _range(setting: str, entry: Any) -> Any:
    if isinstance(entry, list):  # TOML has no null.
        return [None if end == "none" else end for end in entry]
    text = str(entry).strip()
    try:
        if ":" in text:
            return [float(end) if end.strip() else None for end in text.split(":")]
        if setting == "quotas":
            return [float(text)] * 2
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise _refusal(setting, entry) from None


def _refusal(setting: str, entry: Any) -> InputError:
    examples = "nurse=1:, trainee=:2 or lead=1" if setting == "quotas" else "sales=3% or hours=:320"
    return InputError(f"<<{setting}>>: {entry!r} is not valid. Write it as in {examples}.")
