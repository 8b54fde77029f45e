"""The errors that users can act on, in the vocabulary of the surface they called."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

import numpy as np

# The most rows, valid names and characters of a cause that a message gives.
NAMED_ROWS = 8
_LISTED_NAMES = 30
_GIST_CHARACTERS = 500
# How alike, from 0 to 1, a valid name must be to be offered for a misspelled one.
_LEAST_LIKENESS = 0.5

_SETTING = re.compile(r"<<(\w+)>>")


class InputError(ValueError):
    """The options or the data break a rule.

    A message marks each setting as ``<<maxSize>>``. That reads ``maxSize`` on Spark ML;
    `spelled` turns it into ``size_max`` or ``--max-size`` elsewhere.
    """

    more_clusters_may_help = False

    def __init__(self, template: str) -> None:
        super().__init__(_SETTING.sub(r"\1", template))
        self.template = template

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.template,)

    def within(self, place: str) -> "InputError":
        """Say where the error arose, such as in which group."""
        self.template = f"{place}: {self.template}"
        self.args = (_SETTING.sub(r"\1", self.template),)
        return self


class InfeasibleError(InputError):
    """No assignment can meet the constraints."""


class Overfull(InfeasibleError):
    """The maximums together hold fewer rows than there are."""


class PackingError(InfeasibleError):
    """Whole rows could not be fitted within the bounds, although split ones can."""

    more_clusters_may_help = True


class Unpackable(PackingError):
    """It is proved that whole rows do not fit within the bounds, at any centers."""


class RowsAtFault(InputError):
    """An error about `count` rows, some with these content `keys`, which its message calls {rows}.

    Only the surface that read the rows knows what the user calls them.
    """

    named: type[InputError] = InfeasibleError
    """The type of the error once its rows are named."""

    def __init__(self, template: str, keys: Any, count: int) -> None:
        super().__init__(template)
        self.keys, self.count = keys, count

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.template, self.keys, self.count)

    def naming(self, names: Sequence[str]) -> InputError:
        """Return the error for users, with these `names` for its rows."""
        shown = "; ".join(names[: min(self.count, NAMED_ROWS)]) or "A row"
        more = self.count - min(len(names), NAMED_ROWS)
        if more > 0:
            shown += f" (and {more:,} more)"
        return self.named(self.template.replace("{rows}", shown))


class Uncovered(RowsAtFault):
    """Some rows lie beyond the radius of every center that could take them."""

    more_clusters_may_help = True


class InvalidRows(RowsAtFault):
    """Some rows hold a value that is wrong whatever the bounds."""

    named = InputError


class SetupError(RuntimeError):
    """The machine or the cluster lacks something. The message gives the cure."""


class DriftError(Exception):
    """Two results lie further apart than ``--max-drift`` allows.

    Attributes
    ----------
    findings : str
        The distances and the matchings, as ``compare`` prints them.
    """

    def __init__(self, message: str, findings: str) -> None:
        super().__init__(message)
        self.findings = findings


def unknown(kind: str, name: str, valid: Iterable[str]) -> str:
    """Say that there is no such `kind`, and offer the nearest valid name."""
    names = {option.lower(): option for option in valid}
    if matches := get_close_matches(name.lower(), names, n=1, cutoff=_LEAST_LIKENESS):
        return f"There is no {kind} {name!r}. Did you mean {names[matches[0]]!r}?"
    shown = ", ".join(map(repr, list(names.values())[:_LISTED_NAMES]))
    if len(names) > _LISTED_NAMES:
        shown += ", ..."
    return f"There is no {kind} {name!r}. Choose from {shown}."


def check_names(kind: str, names: Iterable[str], valid: Collection[str]) -> None:
    """Raise `TypeError`, as Python does, for a keyword argument that is not `valid`."""
    for name in names:
        if name not in valid:
            raise TypeError(unknown(kind, name, valid))


def gist(error: BaseException) -> str:
    """Return the root cause of an error, without its Java or Python stack trace."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    causes = [
        line for line in lines if re.match(r"(Caused by)?:? ?[\w.]+(Error|Exception): ", line)
    ]
    if causes:
        text = causes[-1]
    elif lines:
        text = lines[0]
    else:
        text = type(error).__name__
    return re.sub(r"^(Caused by)?: ", "", text)[:_GIST_CHARACTERS]


@contextmanager
def spelled(spell: Callable[[str], str]) -> Iterator[None]:
    """Rewrite the setting names of any `InputError` raised inside the block."""
    try:
        yield
    except InputError as error:
        error.args = (_SETTING.sub(lambda match: spell(match[1]), error.template),)
        raise


class RowError(InputError):
    """A fault in the row at `position` of a batch, in `feature` if it lies in one."""

    def __init__(self, position: int, fault: str, feature: int | None = None) -> None:
        super().__init__(fault)
        self.position, self.fault, self.feature = position, fault, feature

    def __reduce__(self) -> tuple[type, tuple[int, str, int | None]]:
        return RowError, (self.position, self.fault, self.feature)

    def after(self, rows: int) -> "RowError":
        """Return the same fault, counting `rows` earlier rows."""
        return RowError(self.position + rows, self.fault, self.feature)

    def at(self, row: str, names: Sequence[str] = ()) -> InputError:
        """Return the error for users, naming the row and the feature."""
        if self.feature is not None:
            row += f", column {names[self.feature]!r}" if names else f", feature {self.feature}"
        return InputError(f"{row}: {self.fault}")


def name_of(value: float) -> str:
    """Return what an error calls a number."""
    if np.isnan(value):
        return "NaN or null"
    return "infinite (inf)" if np.isinf(value) else f"{value:g}"


def no_rows() -> InputError:
    return InputError(
        "The input has no rows, and a fit needs at least one. Check its source and filters."
    )


def no_weight() -> InputError:
    return InputError(
        "Every weight is zero, so no row pulls a center. Give some row a positive weight."
    )
