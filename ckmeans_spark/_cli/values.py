"""The values of settings, read from the text of a flag or of a job file's key."""

import json
import re
from pathlib import Path
from typing import Any

from .._core.settings import Setting
from .ranges import METAVARS, named_ranges


def from_text(setting: Setting, value: Any) -> Any:
    """Read a flag's value. What does not parse stays text, for the setting's check to explain."""
    if setting.metavar in METAVARS:
        return named_ranges(setting.name, value)
    if setting.metavar == "JSON":
        try:
            return json.loads(value if value.lstrip().startswith("[") else Path(value).read_bytes())
        except (OSError, ValueError):
            return value
    if re.match(r"[NX]\b", setting.metavar):
        entries = [_number(entry.strip()) for entry in value.strip("[]").split(",")]
        return entries[0] if len(entries) == 1 else entries if "," in setting.metavar else value
    return value


def _number(entry: str) -> Any:
    if entry.lower() in ("none", "null"):
        return None
    for kind in (int, float):
        try:
            return kind(entry)
        except ValueError:
            continue
    return entry
