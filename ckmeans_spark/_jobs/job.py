"""From flags and a job file to a checked `Job`."""

import argparse
import json
import os
import re
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from .. import __version__
from .._core.errors import InputError, unknown
from .._core.settings import Setting
from .._core.values import one_of
from .._settings.catalog import CHOOSING_SETTINGS, LABELING_SETTINGS, SETTINGS
from .options import FILE_FORMATS, OPTIONS
from .ranges import METAVARS, named_ranges
from .repeats import log_replaced, one_value

_ALL = OPTIONS | SETTINGS
# The flags that are not just their setting's name. Messages give the last.
_FLAGS = {"k": ["-k", "--k"], "output": ["-o", "--output"], "quotas": ["--quotas", "--quota"]}
_POSITIONAL = ("input", "other")
COMPARING = ("other", "maxDrift", "method")
_LABELING_ONLY = (
    "model",
    "warmStart",
    "sites",
    "neighbors",
    "outputFormat",
    "outputTable",
    "distanceCol",
    "keepFormulas",
)


class _Command(NamedTuple):
    purpose: str
    usage: str
    required: list[str]
    names: list[str]


_COMMANDS = {
    "fit": _Command(
        "Cluster a table within size bounds.",
        "INPUT -o DIR",
        ["input", "output"],
        [name for name in _ALL if name not in ("model", "kRange", *COMPARING)],
    ),
    "assign": _Command(
        "Label a table with an earlier model.",
        "INPUT --model DIR -o DIR",
        ["input", "output", "model"],
        [
            name
            for name in OPTIONS
            if name not in ("warmStart", "sites", "ignore", "kRange", *COMPARING)
        ]
        + [name for name in LABELING_SETTINGS if name not in OPTIONS],
    ),
    "choose-k": _Command(
        "Score a range of k, and recommend one.",
        "INPUT -o DIR",
        ["input", "output"],
        [name for name in OPTIONS if name not in (*_LABELING_ONLY, *COMPARING)] + CHOOSING_SETTINGS,
    ),
    "compare": _Command(
        "Measure how far one result lies from another.",
        "DIR DIR2",
        ["input", "other"],
        ["input", *COMPARING, "engine", "master", "remote", "statusFile", "verbose"],
    ),
    "warm-up": _Command("Compile and cache the kernels, for an image build.", "", [], ["verbose"]),
}


@dataclass(frozen=True)
class Job:
    """One run of a command. `params` holds the Params that were given.

    The other fields are the `OPTIONS`, but for the last three: whether there was a job file,
    whether the process does nothing but this job, and whether a running session is to take it.
    """

    command: str
    params: dict[str, Any]
    input: str
    other: str | None
    output: str
    model: str | None
    features: list[str] | None
    ignore: list[str] | None
    id_col: str | None
    warm_start: str | None
    sites: str | None
    neighbors: str | None
    on_invalid: str
    input_format: str | None
    crs: str | None
    encoding: str | None
    separator: str | None
    quote: str | None
    decimal: str | None
    header: bool | None
    skip_rows: int | None
    multi_line: bool | None
    sheet: str | None
    output_format: str | None
    output_table: str | None
    status_file: str | None
    distance_col: str
    keep_formulas: bool
    overwrite: bool
    k_range: tuple[int, int]
    max_drift: float | None
    method: str
    engine: str
    master: str | None
    remote: str | None
    verbose: bool
    is_from_file: bool = False
    owns_process: bool = False
    prefers_session: bool = False

    @property
    def remote_url(self) -> str | None:
        """The Spark Connect server, unless `master` names another place."""
        return self.remote or (None if self.master else os.environ.get("SPARK_REMOTE") or None)

    @property
    def read_paths(self) -> list[str]:
        """The files, folders and tables that the job reads."""
        named = self.input, self.other, self.model, self.warm_start, self.sites, self.neighbors
        return [path for path in (*named, self.params.get("checkpointDir")) if path]

    @property
    def source_name(self) -> str:
        return self.input.replace(os.sep, "/").rstrip("/").rpartition("/")[2]


def flag_name(setting: str) -> str:
    if setting == "k" or setting not in _ALL:
        return setting
    return _FLAGS.get(setting, [_ALL[setting].flag])[-1]


class HelpShown(SystemExit):
    """The parser has printed the help or the version, and there is no job."""


class _Parser(argparse.ArgumentParser):
    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        raise HelpShown(status)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


class _Switch(argparse.BooleanOptionalAction):
    """A pair such as --balanced and --no-balanced, which lists each use as "append" does."""

    def __call__(
        self, parser: Any, namespace: Any, values: Any, option_string: str | None = None
    ) -> None:
        earlier = getattr(namespace, self.dest, [])
        super().__call__(parser, namespace, values, option_string)
        setattr(namespace, self.dest, [*earlier, getattr(namespace, self.dest)])


def _parser() -> tuple[_Parser, dict[str, argparse.ArgumentParser]]:
    parser = _Parser(prog="ckmeans-spark", description="Clustering with guaranteed cluster sizes.")
    parser.add_argument("--version", action="version", version=f"ckmeans-spark {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, usage, required, names) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=purpose,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
            usage=" ".join(filter(None, ["%(prog)s", usage, "[options]"])),
        )
        for position, metavar in zip(_POSITIONAL, usage.split(), strict=False):
            if position in required:
                doc = "An output folder." if name == "compare" else OPTIONS[position].doc
                command.add_argument(position, nargs="?", metavar=metavar, help=doc)
        command.add_argument(
            "--config",
            action="append",
            metavar="JOB.toml",
            help="Job file; its keys are these flags, which win over it.",
        )
        groups = (
            command.add_argument_group("clustering"),
            command.add_argument_group("input and output"),
        )
        for setting in (_ALL[name] for name in names if name not in _POSITIONAL):
            flags = _FLAGS.get(setting.name, [setting.flag])
            shape: dict[str, Any] = (
                {"action": "append", "metavar": setting.metavar}
                if setting.metavar
                else {"action": _Switch}
            )
            groups[setting.name in OPTIONS].add_argument(
                *flags, dest=setting.name, help=_help(setting, name).replace("%", "%%"), **shape
            )
    return parser, dict(commands.choices)


def _help(setting: Setting, command: str) -> str:
    if command == "assign" and setting.name in SETTINGS:
        return f"{setting.doc} Default: the model's."
    default = {"predictionCol": "cluster", "featuresCol": None, "k": None}.get(
        setting.name, setting.default
    )
    return (
        setting.doc if default is None or default is False else f"{setting.doc} Default: {default}."
    )


def parse_job(arguments: Sequence[str]) -> Job:
    parser, commands = _parser()
    if arguments and not arguments[0].startswith("-") and arguments[0] not in commands:
        raise InputError(unknown("command", arguments[0], commands))
    parsed, extra = parser.parse_known_args(arguments)
    flags = vars(parsed)
    command = flags.pop("command")
    for word in sorted(extra, key=lambda word: not word.startswith("-")):
        if not word.startswith("-"):
            raise InputError(
                f"Only one input is read, but {word!r} is another. Give a folder, or a quoted glob."
            )
        valid = commands[command]._option_string_actions
        raise InputError(unknown(f"{command} flag", word.partition("=")[0], valid))
    is_from_file = "config" in flags
    given = _given(flags, command)
    for name in _COMMANDS[command].required:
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
    if "neighbors" in given and not params.setdefault("contiguous", True):
        raise InputError("<<neighbors>> is only for connected clusters. Drop --no-contiguous.")
    if not given.keys() & {"neighbors", "neighborsCol"}:
        params.pop("idCol", None)  # It only names rows, so the model need not know of it.
    return Job(command, params, **options, is_from_file=is_from_file)


def _given(flags: dict[str, Any], command: str) -> dict[str, Any]:
    """Return the checked settings of the flags and of any job file. The flags win."""
    files = list(dict.fromkeys(flags.get("config", ())))
    if len(files) > 1:
        raise InputError(f"--config takes one job file, but is given {files}. Merge them.")
    keys = _job_file(files[0], command) if files else {}
    given = {}
    for name, texts in flags.items():
        if name != "config" and texts is not None:
            each = [texts] if name in _POSITIONAL else texts
            given[name] = one_value(_ALL[name], [_from_text(_ALL[name], text) for text in each])
    replaced = {name: values[-1] for name, values in keys.items() if name in given}
    log_replaced(replaced, given, "the job file")
    return given | {name: one_value(_ALL[name], keys[name]) for name in keys if name not in given}


def _from_text(setting: Setting, value: Any) -> Any:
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


def given_texts(
    arguments: Sequence[str], options: Sequence[str]
) -> tuple[dict[str, str], list[str]]:
    """Read some `options` from arguments that may not parse. Also return all the other texts."""
    pairs: list[tuple[str, str]] = []
    for before, word in zip(["", *arguments], arguments, strict=False):
        flag, equals, value = word.partition("=")
        if word.startswith("-") and equals:
            pairs.append((_bare(flag), value))
        elif not word.startswith("-"):
            is_value = before.startswith("-") and "=" not in before
            pairs.append((_bare({"-o": "output"}.get(before, before)) if is_value else "", word))
    with suppress(InputError, KeyError):  # Flags come last, as they win over the job file.
        entries = _entries(dict(pairs)["config"]).items()
        pairs[:0] = [(_bare(key), text) for key, text in entries if isinstance(text, str)]
    wanted = {name.lower(): name for name in options}
    found = {wanted[key]: text for key, text in pairs if key in wanted}
    return found, [text for key, text in pairs if key not in wanted and text]


def _bare(key: str) -> str:
    return re.sub("[-_]", "", key).lower()


def _entries(path: str) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"The job file {path} cannot be read as TOML: {error}. Correct it or its path."
        ) from None


def _job_file(path: str, command: str) -> dict[str, list[Any]]:
    """Return the values for each setting. A key is spelled as a flag, or in snake or camel case."""
    entries = _entries(path)
    names = {name.lower(): name for name in _COMMANDS[command].names}
    names |= {"quota": "quotas"} if "quotas" in names else {}
    given: dict[str, list[Any]] = {}
    for key, value in entries.items():
        name = names.get(_bare(key))
        if name is None:
            valid = [_ALL[name].flag.lstrip("-") for name in names.values()]
            raise InputError(f"{path}: " + unknown(f"{command} key", key, valid))
        if isinstance(value, list) and "," in _ALL[name].metavar and name in SETTINGS:
            value = [None if entry == "none" else entry for entry in value]  # TOML has no null.
        is_text = isinstance(value, str) or _ALL[name].metavar in METAVARS
        value = _from_text(_ALL[name], value) if is_text else value
        is_repeated = isinstance(value, list) and value and _ALL[name].metavar == "COLUMN"
        given.setdefault(name, []).extend(value if is_repeated else [value])
    return given
