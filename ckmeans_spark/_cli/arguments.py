"""From flags and a job file to a checked `Job`."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from .._core.errors import InputError
from .._core.values import one_of
from .._jobs.job import Job, log_replaced
from .._jobs.options import FILE_FORMATS, JOB_SETTINGS, OPTIONS
from .._jobs.status_file import StatusFile
from .._settings.catalog import SETTINGS
from .job_file import bare_key, read_job_file, toml_entries
from .parser import COMMANDS, POSITIONAL, parse_flags
from .repeats import one_value_each
from .values import from_text


def parse_job(arguments: Sequence[str]) -> Job:
    command, flags = parse_flags(arguments)
    is_from_file = "config" in flags
    given = _given(flags, command)
    for name in COMMANDS[command].required:
        if name not in given:
            wanted = "an INPUT" if name == "input" else f"<<{name}>> DIR"
            wanted = "two output folders" if command == "compare" else wanted
            raise InputError(f"{command} needs {wanted}. See `ckmeans-spark {command} --help`.")
    if "outputFormat" in given and "outputTable" not in given:
        one_of(*FILE_FORMATS)("outputFormat", given["outputFormat"])
    if {"remote", "master"} <= given.keys():
        raise InputError("<<remote>> and <<master>> both say where Spark runs. Drop one.")
    if "featuresCol" in given and given.get("features") not in (None, [given["featuresCol"]]):
        raise InputError("<<features>> and <<featuresCol>> both name the features. Drop one.")
    options = {
        option.snake: given.get(name, option.convert(option.default))
        for name, option in OPTIONS.items()
    }
    params = {name: given[name] for name in SETTINGS if name in given}
    if given.get("bridges") == "auto":
        options["bridges"] = None
    else:  # Like the neighbors, a table of bridges is not kept in the model.
        params.pop("bridges", None)
    for name in given.keys() & {"neighbors", "bridges"}:
        if not params.setdefault("contiguous", True):
            raise InputError(f"<<{name}>> is only for connected clusters. Drop --no-contiguous.")
    if not (given.keys() & {"neighbors", "neighborsCol"} or options["bridges"]):
        params.pop("idCol", None)  # It only names rows, so the model need not know of it.
    return Job(command, params, **options, is_from_file=is_from_file)


def _given(flags: dict[str, Any], command: str) -> dict[str, Any]:
    """Return the checked settings of the flags and of any job file. The flags win."""
    files = list(dict.fromkeys(flags.get("config", ())))
    if len(files) > 1:
        raise InputError(f"--config takes one job file, but is given {files}. Merge them.")
    keys = read_job_file(files[0], command) if files else {}
    given = {}
    for name, texts in flags.items():
        if name != "config" and texts is not None:
            each = [texts] if name in POSITIONAL else texts
            given[name] = [from_text(JOB_SETTINGS[name], text) for text in each]
    replaced = {name: values[-1] for name, values in keys.items() if name in given}
    log_replaced(replaced, one_value_each(given), "the job file")
    return one_value_each(keys | given)


def guessed_status_file(arguments: Sequence[str]) -> StatusFile | None:
    """Find the status file in arguments that do not parse. Any other word may be an input."""
    pairs: list[tuple[str, str]] = []
    for before, word in zip(["", *arguments], arguments, strict=False):
        flag, equals, value = word.partition("=")
        if word.startswith("-") and equals:
            pairs.append((bare_key(flag), value))
        elif not word.startswith("-"):
            is_value = before.startswith("-") and "=" not in before
            pairs.append((bare_key({"-o": "output"}.get(before, before)) if is_value else "", word))
    with suppress(InputError, KeyError):  # Flags come last, as they win over the job file.
        entries = toml_entries(dict(pairs)["config"]).items()
        pairs[:0] = [(bare_key(key), text) for key, text in entries if isinstance(text, str)]
    texts = dict(pairs)
    if "statusfile" not in texts:
        return None
    others = [text for key, text in pairs if text and key not in ("statusfile", "output")]
    return StatusFile(texts["statusfile"], texts.get("output"), others)
