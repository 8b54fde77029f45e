"""From flags and a job file to a checked `Job`."""

import argparse
import json
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from .. import __version__
from .._errors import InputError, unknown
from .._settings import (
    CHOOSING_SETTINGS,
    LABELING_SETTINGS,
    SETTINGS,
    Setting,
    boolean,
    one_of,
    text,
)


def _names(name: str, value: Any) -> list[str]:
    names = value.split(",") if isinstance(value, str) else value
    if not isinstance(names, list) or not all(isinstance(n, str) and n.strip() for n in names):
        raise InputError(f"<<{name}>>={value!r} is not valid: give column names, split by commas.")
    return names


def _separator(name: str, value: Any) -> str:
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(value), value)
    if not isinstance(mark, str) or len(mark) != 1:
        raise InputError(f"<<{name}>>={value!r} is not valid: give one character, or 'tab'.")
    return mark


def _count(name: str, value: Any) -> int:
    return int(SETTINGS["maxIter"].check(name, value))


def _range(name: str, value: Any) -> tuple[int, int]:
    ends = re.fullmatch(r"(\d+)\s*(?::|-|\.\.)\s*(\d+)", str(value).strip())
    if ends is None or not 1 <= int(ends[1]) <= int(ends[2]):
        raise InputError(
            f"<<{name}>>={value!r} is not valid: give the least and the greatest k, as 2:30."
        )
    return int(ends[1]), int(ends[2])


_FILE_FORMATS = ("csv", "parquet", "orc", "json")

# The options that only the command line has. `Job` has a field for each.
OPTIONS = {
    option.name: option
    for option in (
        Setting(
            "input",
            None,
            text("a file, folder or table"),
            "INPUT",
            "File, folder, glob or catalog table.",
        ),
        Setting("other", None, text("a folder"), "DIR2", "The second result (compare only)."),
        Setting("output", None, text("a folder"), "DIR", "Folder for the results."),
        Setting(
            "model",
            None,
            text("a folder"),
            "DIR",
            "The model/ folder of an earlier fit (assign only).",
        ),
        Setting(
            "features",
            None,
            _names,
            "A,B",
            "Columns to cluster on. Default: the numeric ones with no other role.",
        ),
        Setting("ignore", None, _names, "A,B", "Columns that are not features."),
        Setting(
            "scale",
            None,
            one_of("none", "standard", "minmax", "whiten"),
            "NAME",
            "Rescale the features: none, standard, minmax or whiten (fit only).",
        ),
        Setting(
            "warmStart",
            None,
            text("a folder"),
            "DIR",
            "Continue from an earlier model, keeping its cluster numbers (fit only).",
        ),
        Setting(
            "sites",
            None,
            text("a file"),
            "FILE",
            "Table with a row for each cluster: its first center, and perhaps name, fixed, "
            "min_size and max_size (fit only).",
        ),
        Setting(
            "onInvalid",
            "error",
            one_of("error", "skip"),
            "NAME",
            "A bad cell is an error, or its row is kept with no cluster (skip).",
        ),
        Setting(
            "inputFormat",
            None,
            one_of(*_FILE_FORMATS, "xlsx", "table"),
            "NAME",
            "csv, xlsx, parquet, orc, json or table. Default: detected.",
        ),
        Setting(
            "encoding", None, text("an encoding"), "NAME", "Encoding of a CSV. Default: detected."
        ),
        Setting(
            "separator",
            None,
            _separator,
            "CHAR",
            "Separator of a CSV, such as ';' or tab. Default: detected.",
        ),
        Setting("quote", None, _separator, "CHAR", "Quote mark of a CSV. Default: detected."),
        Setting(
            "decimal",
            None,
            one_of(".", ","),
            "CHAR",
            "Decimal mark, '.' or ','; the other then marks thousands. Default: detected.",
        ),
        Setting(
            "header",
            None,
            boolean,
            "",
            "Whether the table starts with column names. Default: detected.",
        ),
        Setting(
            "skipRows",
            None,
            _count,
            "N",
            "Non-blank title rows above the table. Default: detected.",
        ),
        Setting(
            "multiLine",
            None,
            boolean,
            "",
            "Whether quoted cells hold line breaks, which makes one task read each file. Default: "
            "detected.",
        ),
        Setting(
            "sheet",
            None,
            text("a sheet"),
            "NAME",
            "Sheet of a workbook. Default: the one with the most rows.",
        ),
        Setting(
            "outputFormat",
            None,
            one_of(*_FILE_FORMATS),
            "NAME",
            "csv, parquet, orc or json. Default: csv for CSV and workbook input, else parquet.",
        ),
        Setting(
            "distanceCol",
            "distance",
            text("a column"),
            "COLUMN",
            "Column for the distance to the center.",
        ),
        Setting(
            "keepFormulas",
            False,
            boolean,
            "",
            "Write CSV text that a spreadsheet would run as it is, with no leading apostrophe.",
        ),
        Setting("overwrite", False, boolean, "", "Replace an earlier output in that folder."),
        Setting(
            "kRange", "2:20", _range, "A:B", "The least and the greatest k to try (choose-k only)."
        ),
        Setting(
            "maxDrift",
            None,
            SETTINGS["tol"].check,
            "X",
            "Exit with status 4 if the distance is above this (compare only).",
        ),
        Setting(
            "method",
            "transport",
            one_of("transport", "quadratic"),
            "NAME",
            "The distance that --max-drift limits: transport or quadratic (compare only).",
        ),
        Setting(
            "master",
            None,
            text("a Spark master"),
            "URL",
            "Spark master when run alone. Default: all local cores.",
        ),
        Setting("verbose", False, boolean, "", "Show Spark's own log, each pass, and tracebacks."),
    )
}
_ALL = OPTIONS | SETTINGS
_POSITIONAL = ("input", "other")
COMPARING = ("other", "maxDrift", "method")
_LABELING_ONLY = ("model", "warmStart", "sites", "outputFormat", "distanceCol", "keepFormulas")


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
            if name not in ("scale", "warmStart", "sites", "ignore", "kRange", *COMPARING)
        ]
        + LABELING_SETTINGS,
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
        ["input", *COMPARING, "master", "verbose"],
    ),
}


@dataclass(frozen=True)
class Job:
    """`params` holds the Params that were given. The other fields are the `OPTIONS`."""

    command: str
    params: dict[str, Any]
    input: str
    other: str | None
    output: str
    model: str | None
    features: list[str] | None
    ignore: list[str] | None
    scale: str | None
    warm_start: str | None
    sites: str | None
    on_invalid: str
    input_format: str | None
    encoding: str | None
    separator: str | None
    quote: str | None
    decimal: str | None
    header: bool | None
    skip_rows: int | None
    multi_line: bool | None
    sheet: str | None
    output_format: str | None
    distance_col: str
    keep_formulas: bool
    overwrite: bool
    k_range: tuple[int, int]
    max_drift: float | None
    method: str
    master: str | None
    verbose: bool

    @property
    def source_name(self) -> str:
        return self.input.rstrip("/").rpartition("/")[2]


def flag_name(setting: str) -> str:
    return "k" if setting == "k" else _ALL[setting].flag if setting in _ALL else setting


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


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
            usage=f"%(prog)s {usage} [options]",
        )
        for position, metavar in zip(_POSITIONAL, usage.split(), strict=False):
            if position in required:
                doc = "An output folder." if name == "compare" else OPTIONS[position].doc
                command.add_argument(position, nargs="?", metavar=metavar, help=doc)
        command.add_argument(
            "--config",
            metavar="JOB.toml",
            help="Job file; its keys are these flags, which win over it.",
        )
        groups = (
            command.add_argument_group("clustering"),
            command.add_argument_group("input and output"),
        )
        for setting in (_ALL[name] for name in names if name not in _POSITIONAL):
            flags = {"k": ["-k", "--k"], "output": ["-o", "--output"]}.get(
                setting.name, [setting.flag]
            )
            shape: dict[str, Any] = (
                {"metavar": setting.metavar}
                if setting.metavar
                else {"action": argparse.BooleanOptionalAction}
            )
            groups[setting.name in OPTIONS].add_argument(
                *flags, dest=setting.name, help=_help(setting, name), **shape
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
    given = _job_file(flags.pop("config"), command) if "config" in flags else {}
    given |= {
        name: _from_text(_ALL[name], value) for name, value in flags.items() if value is not None
    }
    given = {name: _ALL[name].convert(value) for name, value in given.items()}
    for name in _COMMANDS[command].required:
        if name not in given:
            wanted = "an INPUT" if name == "input" else f"<<{name}>> DIR"
            wanted = "two output folders" if command == "compare" else wanted
            raise InputError(f"{command} needs {wanted}. See `ckmeans-spark {command} --help`.")
    options = {
        option.snake: given.get(name, option.convert(option.default))
        for name, option in OPTIONS.items()
    }
    return Job(command, {name: given[name] for name in SETTINGS if name in given}, **options)


def _from_text(setting: Setting, value: Any) -> Any:
    """Read a flag's value. What does not parse stays text, for the setting's check to explain."""
    if setting.metavar == "JSON":
        try:
            return json.loads(value if value.lstrip().startswith("[") else Path(value).read_text())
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


def _job_file(path: str, command: str) -> dict[str, Any]:
    """Read keys spelled as flags, or in snake or camel case."""
    try:
        entries = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"The job file {path} cannot be read as TOML: {error}. Correct it or its path."
        ) from None
    names = {name.lower(): name for name in _COMMANDS[command].names}
    given = {}
    for key, value in entries.items():
        name = names.get(re.sub("[-_]", "", key).lower())
        if name is None:
            valid = [_ALL[name].flag.lstrip("-") for name in names.values()]
            raise InputError(f"{path}: " + unknown(f"{command} key", key, valid))
        if isinstance(value, list) and "," in _ALL[name].metavar and name in SETTINGS:
            value = [None if entry == "none" else entry for entry in value]  # TOML has no null.
        given[name] = _from_text(_ALL[name], value) if isinstance(value, str) else value
    return given
