"""The job file: a TOML file whose keys are the flags."""

import re
import tomllib
from pathlib import Path
from typing import Any

from .._core.errors import InputError, unknown
from .._jobs.options import JOB_SETTINGS
from .._settings.catalog import SETTINGS
from .parser import COMMANDS
from .ranges import METAVARS
from .values import from_text


def bare_key(key: str) -> str:
    """Return a key or a flag in the form that all its spellings share."""
    return re.sub("[-_]", "", key).lower()


def toml_entries(path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"The job file {path} cannot be read as TOML: {error}. Correct it or its path."
        ) from None


def read_job_file(path: str, command: str) -> dict[str, list[Any]]:
    """Return the values for each setting. A key is spelled as a flag, or in snake or camel case."""
    entries = toml_entries(path)
    names = {name.lower(): name for name in COMMANDS[command].names}
    names |= {"quota": "quotas"} if "quotas" in names else {}
    given: dict[str, list[Any]] = {}
    for key, value in entries.items():
        name = names.get(bare_key(key))
        if name is None:
            valid = [JOB_SETTINGS[name].flag.lstrip("-") for name in names.values()]
            raise InputError(f"{path}: " + unknown(f"{command} key", key, valid))
        setting = JOB_SETTINGS[name]
        if isinstance(value, list) and "," in setting.metavar and name in SETTINGS:
            value = [None if entry == "none" else entry for entry in value]  # TOML has no null.
        if isinstance(value, str) or setting.metavar in METAVARS:
            value = from_text(setting, value)
        is_repeated = isinstance(value, list) and value and setting.metavar == "COLUMN"
        given.setdefault(name, []).extend(value if is_repeated else [value])
    return given
