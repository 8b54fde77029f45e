"""The declaration of a setting, from which its Param, flag and line in the docs are made."""

import re
import textwrap
from dataclasses import dataclass
from typing import Any

from .values import Check

# What joins a setting's name to that of a column which it lists.
LISTED = ":"


def listed(setting: str, column: str) -> str:
    """Return the name that stands for one of the columns that a setting lists."""
    return f"{setting}{LISTED}{column}"


@dataclass(frozen=True)
class Setting:
    """One setting, under its name as a Spark Param.

    A `default` of None means unset. `check` takes the name and a value, and returns the value as
    plain JSON data or raises. `metavar` stands for the value in help texts, and also gives its
    type: N is a whole number, X any number, and nothing a switch.
    """

    name: str
    default: Any
    check: Check
    metavar: str
    doc: str
    python_type: str = ""
    """The type of a value, if `metavar` does not tell it."""

    @property
    def snake(self) -> str:
        return re.sub("[A-Z]", lambda match: "_" + match[0].lower(), self.name)

    @property
    def flag(self) -> str:
        # The flag of the quotas is given once for each.
        return {"k": "-k", "quotas": "--quota"}.get(self.name, "--" + self.snake.replace("_", "-"))

    @property
    def annotation(self) -> str:
        """The type of a value, as Python source."""
        kind = {
            "": "bool",
            "N": "int",
            "X": "float",
            "N[,N...]": "float | Sequence[float | None]",
            "X[,X...]": "float | Sequence[float | None]",
            "JSON": "ArrayLike",
            "DIR": "str | PathLike[str]",
        }.get(self.metavar, "str")
        return self.python_type or kind

    def documented(self, name: str, default: Any) -> str:
        """Return its entry in a numpydoc docstring, under one surface's `name` and `default`."""
        ending = "optional" if default is None else f"default={default!r}"
        described = textwrap.fill(self.doc, 92, initial_indent="    ", subsequent_indent="    ")
        return f"{name} : {self.annotation}, {ending}\n{described}"

    def convert(self, value: Any) -> Any:
        """Return `value` as plain JSON data, or raise `InputError`."""
        return None if value is None and self.default is None else self.check(self.name, value)
