"""Constraint columns: what a row can carry besides its features and its weight."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from .._core.errors import InputError, RowError, name_of
from .._core.settings import LISTED, Setting, listed
from .._core.types import Floats
from .._core.values import text

# What a backend puts in a column of clusters for text that names none.
NO_SUCH_CLUSTER = -1.5
# The text that stands for no link, no label or no cluster, as null does.
NO_LABEL = ["", "-1", "-1.0", "NaN"]
# Text in a column of clusters that is a cluster's number, to Python and to Java alike.
CLUSTER_NUMBER = r"^[0-9]{1,9}(\.0*)?$"
# The sum of this much over all rows stays far within a double.
_MAX_AMOUNT = 1e50
_MAX_CLUSTER = 2**31
# A code is as many bits of XXH64, with Spark's seed, as a double holds.
CODE_MASK, _CODE_SEED = 2**52 - 1, 42


class Kind(Enum):
    """The kind of value in a column, which tells the backends how to read it."""

    AMOUNT = auto()
    """A number, 0 or more. Linked rows add theirs up."""
    CLUSTER = auto()
    """A cluster's number or name, read as -1 if it is null. Linked rows must agree."""
    SEED_LABEL = auto()
    """A label that names a cluster, read as that cluster's number."""
    CODE = auto()
    """A value that only needs to be told from others, read as a hash of its text, or -1."""
    KEY = auto()
    """A value by which the backend gathers or splits rows. It does not travel with them."""


@dataclass(frozen=True)
class ConstraintColumn:
    """A column that a constraint reads. Rows to label may lack it if it is `optional`."""

    name: str
    kind: Kind
    doc: str
    optional: bool = True
    when_links_disagree: type[InputError] = InputError
    blanks: tuple[str, ...] = tuple(NO_LABEL)
    """The texts that mean no value in a column of codes, as null does."""
    is_signed: bool = False
    """Whether an amount may be negative."""

    def each(self, names: Iterable[str]) -> tuple["ConstraintColumn", ...]:
        """Return a column like this for each of the `names` that the setting of its name lists."""
        return tuple(replace(self, name=listed(self.name, name)) for name in names)

    @property
    def setting(self) -> Setting:
        """Its setting. A column that a setting lists, with others, is its own: see `listed`."""
        name = self.name if LISTED in self.name else f"{self.name}Col"
        return Setting(name, None, text("a column"), "COLUMN", self.doc)

    def checked(self, values: Floats) -> np.ndarray:
        """Return the values as rows carry them, or raise `RowError`. NaN stands for null."""
        if self.kind is Kind.CODE:
            return np.where(np.isnan(values), -1, values).astype(np.int64)
        if self.is_signed:
            bad = ~(np.abs(values) <= _MAX_AMOUNT)
            rule = "it must be a finite number. Correct it or drop the row."
        elif self.kind is Kind.AMOUNT:
            what = "load" if LISTED in self.name else self.name
            bad = ~((values >= 0) & (values <= _MAX_AMOUNT))
            rule = f"{what}s must be finite and not negative. Correct the {what} or drop the row."
        else:
            values = np.where(np.isnan(values), -1, values)
            bad = (values != np.floor(values)) | (values < -1) | (values > _MAX_CLUSTER)
            rule = "it must be a cluster's number or name, or null or -1 for none. Correct it."
        if bad.any():
            row = int(bad.argmax())
            is_text = self.kind is not Kind.AMOUNT and values[row] == NO_SUCH_CLUSTER
            shown = "unknown text" if is_text else name_of(values[row])
            raise RowError(row, f"{mentioned(self.setting.name)} is {shown}, but {rule}")
        return values + 0.0 if self.kind is Kind.AMOUNT else values.astype(np.int64)


def in_label_order(labels: list[Any]) -> list[Any]:
    """Return sorted seed labels as the clusters take them: by value, if all are digits."""
    all_digits = all(isinstance(label, str) and label.isdecimal() for label in labels)
    return sorted(labels, key=int) if all_digits else labels


def cluster_title(cluster: int, names: Sequence[Any]) -> str:
    """Return how a message refers to a cluster: by its name, or else by its number."""
    return repr(names[cluster]) if cluster < len(names) else str(cluster)


def is_listed(name: str) -> bool:
    return LISTED in name


def mentioned(name: str) -> str:
    """Return how a message refers to a column's setting."""
    setting, mark, column = name.partition(LISTED)
    return f"<<{setting}>> {column!r}" if mark else f"<<{setting}>>"


def text_of(value: Any) -> str:
    """Return a value as Spark spells it for a code. A whole number never has a point."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value) if is_whole else value)


def code_of(text: str) -> int:
    from xxhash import xxh64_intdigest  # Executors get their codes from Spark.

    return int(xxh64_intdigest(text.encode(), _CODE_SEED)) & CODE_MASK


def ids_in(cell: Any) -> list[str]:
    """Return the ids in a list, or in text such as `A, B` or `["A", "B"]`. Null has none."""
    if isinstance(cell, str):
        cell = (part.strip(" \"'") for part in re.split("[,;|]", cell.strip("[] ")))
    elif not isinstance(cell, Iterable):
        cell = [cell]
    return [text_of(id) for id in cell if id is not None and id == id and id != ""]
