"""Constraint columns: what a row can carry besides its features and its weight."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from .._core.errors import InputError, RowError, name_of
from .._core.settings import Setting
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


class Kind(Enum):
    """What a column holds, which tells the backends how to read it."""

    AMOUNT = auto()
    """A number, 0 or more. Linked rows add theirs up."""
    CLUSTER = auto()
    """A cluster's number or name, read as -1 if it is null. Linked rows must agree."""
    SEED_LABEL = auto()
    """A label that names a cluster, read as that cluster's number."""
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

    @property
    def setting(self) -> Setting:
        return Setting(f"{self.name}Col", None, text("a column"), "COLUMN", self.doc)

    def checked(self, values: Floats) -> np.ndarray:
        """Return the values as rows carry them, or raise `RowError`. NaN stands for null."""
        if self.kind is Kind.AMOUNT:
            bad = ~((values >= 0) & (values <= _MAX_AMOUNT))
            rule = (
                f"{self.name}s must be finite and not negative. Correct the {self.name} or drop "
                "the row."
            )
        else:
            values = np.where(np.isnan(values), -1, values)
            bad = (values != np.floor(values)) | (values < -1) | (values > _MAX_CLUSTER)
            rule = "it must be a cluster's number or name, or null or -1 for none. Correct it."
        for row in np.flatnonzero(bad)[:1]:
            is_text = self.kind is not Kind.AMOUNT and values[row] == NO_SUCH_CLUSTER
            shown = "unknown text" if is_text else name_of(values[row])
            raise RowError(int(row), f"<<{self.setting.name}>> is {shown}, but {rule}")
        return values + 0.0 if self.kind is Kind.AMOUNT else values.astype(np.int64)


def in_label_order(labels: list[Any]) -> list[Any]:
    """Return sorted seed labels as the clusters take them: by value, if all are digits."""
    all_digits = all(isinstance(label, str) and label.isdecimal() for label in labels)
    return sorted(labels, key=int) if all_digits else labels
