"""The parser of the flags, and which of those each command takes."""

import argparse
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

from .. import __version__
from .._core.errors import InputError, unknown
from .._core.settings import Setting
from .._jobs.options import COMPARING, JOB_SETTINGS, OPTIONS, flags_of
from .._settings.catalog import CHOOSING_SETTINGS, LABELING_SETTINGS, SETTINGS

POSITIONAL = ("input", "other")
_LABELING_ONLY = (
    "model",
    "warmStart",
    "sites",
    "neighbors",
    "bridges",
    "outputFormat",
    "outputTable",
    "distanceCol",
    "keepFormulas",
)


class _Command(NamedTuple):
    """A command's help, the settings that it needs, and the `names` of all that it takes."""

    purpose: str
    usage: str
    required: list[str]
    names: list[str]


COMMANDS = {
    "fit": _Command(
        "Cluster a table within size bounds.",
        "INPUT -o DIR",
        ["input", "output"],
        [name for name in JOB_SETTINGS if name not in ("model", "kRange", *COMPARING)],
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


class HelpShown(SystemExit):
    """The parser has printed the help or the version, and there is no job."""


class _Parser(argparse.ArgumentParser):
    """A parser that raises where argparse would end the process."""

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
    for name, (purpose, usage, required, names) in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=purpose,
            allow_abbrev=False,
            argument_default=argparse.SUPPRESS,
            usage=" ".join(filter(None, ["%(prog)s", usage, "[options]"])),
        )
        for position, metavar in zip(POSITIONAL, usage.split(), strict=False):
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
        for setting in (JOB_SETTINGS[name] for name in names if name not in POSITIONAL):
            flags = flags_of(setting.name)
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


def parse_flags(arguments: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """Return the command, and each text that was given for each of its settings."""
    parser, commands = _parser()
    if arguments and not arguments[0].startswith("-") and arguments[0] not in commands:
        raise InputError(unknown("command", arguments[0], commands))
    parsed, extra = parser.parse_known_args(arguments)
    flags = vars(parsed)
    command = flags.pop("command")
    unknown_flags = [word.partition("=")[0] for word in extra if word.startswith("-")]
    if unknown_flags:
        valid = commands[command]._option_string_actions
        raise InputError(unknown(f"{command} flag", unknown_flags[0], valid))
    if extra:
        raise InputError(
            f"Only one input is read, but {extra[0]!r} is another. Give a folder, or a quoted glob."
        )
    return command, flags
