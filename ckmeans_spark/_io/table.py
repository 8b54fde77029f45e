"""A table as read, and the protocols by which the cleaning sees an engine's rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from .._clustering.backend import Table
from .._clustering.result import FitResult, TableLabels
from .._core.errors import InputError, unknown
from .._core.settings import LISTED
from .._core.types import Floats, Ints
from .._model.model import Model
from .._paths.base import StoragePath
from .._report.facts import FarRow
from .._settings.options import Options
from .profile import Profile
from .text.layout import Decimals, plain_name

if TYPE_CHECKING:
    from .shapes import Shapes

SAMPLED_CELLS = 20


class Holds(Enum):
    """What a column's type lets it hold."""

    TEXT = auto()
    NUMBERS = auto()
    VECTORS = auto()
    OTHER = auto()


class ColumnType(NamedTuple):
    """A column's kind, and the `name` of its type as Spark has it."""

    holds: Holds
    name: str


@dataclass(frozen=True)
class Cleaning:
    """Which columns a fit reads, and how.

    The `features` are one column of vectors if `is_vector`. `amounts` and `labels` give a column
    for each setting. `marks` has the decimal mark of every scalar feature and amount, and `faulty`
    lists those of them with a bad cell. Rows with such a cell are set aside, as are those with a
    bad vector if `skips_vectors`. Input that must be pinned may be copied into `staging_dir`.
    The output has every column, but for the features if it `omits_features`.
    """

    features: list[str]
    is_vector: bool
    amounts: Mapping[str, str]
    labels: Mapping[str, str]
    marks: Mapping[str, str]
    faulty: list[str]
    skips_vectors: bool
    id_col: str | None
    staging_dir: str | None
    omits_features: bool = False


@dataclass(frozen=True)
class BadRow:
    """The first of `count` rows that were set aside: its name, and its `cells` that are faulty."""

    name: str
    cells: pa.Table
    count: int


class OutputTable(Protocol):
    """A catalog table, which changes from one whole result to the next or not at all."""

    def check_apart_from(self, names: Sequence[str], paths: Sequence[str]) -> None:
        """Raise if a table or view of these `names` reads it, or if it holds one of the `paths`."""

    def folders(self) -> list[str]:
        """Return where its files are or will be, as far as the catalog tells."""

    def publish(self) -> None:
        """Put the rows that were written for it in its place."""


@dataclass(frozen=True)
class Output:
    """How to write the rows: the format, the names of the added columns, and any `table`."""

    format: str
    cluster: str
    distance: str
    membership: str | None
    keep_formulas: bool
    table: OutputTable | None = None


@dataclass(frozen=True)
class ShownRows:
    """Some labeled rows for the report: their scalar features, any ids, and `cells` by role."""

    features: Floats
    clusters: Ints
    distances: Floats
    ids: list[str | None] | None
    cells: Mapping[str, list[Any]]
    name_of: Callable[[int], str]
    """Names one of these rows, which on Spark takes a job."""

    @staticmethod
    def shows(role: str) -> bool:
        return role.partition(LISTED)[0] in ("groupCol", "previousCol", "loadCol", "loadBounds")


class CleanRows(Protocol):
    """A table whose features and roles have been cleaned. The `sound` rows go to the fit."""

    def first_bad(self) -> BadRow:
        """Return the first row with a bad cell. There must be one."""

    def name_of(self, position: int) -> str:
        """Name the sound row at this position."""

    def sample(self, fraction: float) -> Floats:
        """Return the scalar features of about this fraction of the sound rows."""

    def find(self, test: Callable[[Floats], np.ndarray], most: int) -> tuple[int, list[str]]:
        """Count the sound rows whose scalar features pass `test`, and name the first few."""

    def table(self, options: Options, groups: Sequence[Any] | None, width: int | None) -> Table:
        """Return the sound rows. A bad one raises `RowError`, with its position.

        Rows that a model is to label must have its `groups` and its `width`.
        """

    def write(
        self, table: Table, model: Model, result: FitResult, output: Output, folder: StoragePath
    ) -> tuple[dict[int | None, int], list[FarRow]]:
        """Write every row with its labels, and read the files back.

        Return how many rows each cluster has there. If rows have ids, also return those that are
        farthest from their centers.
        """

    def shown(self, table: Table, labels: TableLabels, most: int) -> ShownRows:
        """Label up to `most` rows, drawn at random. Each call draws the same."""


class Frame(Protocol):
    """The rows of an input in their order, wherever an engine keeps them."""

    @property
    def types(self) -> dict[str, ColumnType]: ...

    def head(self, count: int) -> pa.Table: ...

    def last_row(self) -> dict[str, Any] | None: ...

    def without_last(self) -> "Frame": ...

    def profile(self, marks: Mapping[str, str]) -> tuple[int, dict[str, Profile]]:
        """Return the number of rows, and the profile of each column that `marks` names."""

    def with_folder_columns(self, types: Mapping[str, str]) -> "Frame":
        """Add a column of the given type for each key in the names of its files' folders."""

    def cleaned(self, cleaning: Cleaning) -> CleanRows: ...


@dataclass(frozen=True)
class InputTable:
    """An input as read.

    `paths` are the files and folders that it came from. `folder_labels` are columns taken from the
    names of folders, which are features only if the user names them. A map has `shapes`. `lists`
    are the columns of text that hold vectors, with their lengths. `sample` has the first filled
    cells of each column, if reading has come across them.
    """

    frame: Frame
    format: str
    paths: list[str] = field(default_factory=list)
    decimals: Decimals = field(default_factory=lambda: Decimals({}, {}))
    folder_labels: frozenset[str] = frozenset()
    shapes: "Shapes | None" = None
    lists: Mapping[str, int] = field(default_factory=dict)
    sample: Mapping[str, list[str]] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return list(self.frame.types)

    @property
    def textual(self) -> bool:
        """Whether numbers arrive as text, or turn to text when one cell of a column is."""
        return self.format in ("csv", "xlsx", "json", "geo")

    @property
    def is_spreadsheet(self) -> bool:
        return self.format in ("csv", "xlsx")

    def holds(self, name: str) -> Holds:
        return Holds.VECTORS if name in self.lists else self.frame.types[name].holds

    def may_be_numeric(self, name: str) -> bool:
        return self.holds(name) in (Holds.TEXT, Holds.NUMBERS)

    def marks(self, names: Sequence[str]) -> dict[str, str]:
        """Return the decimal mark of each of these columns."""
        return {name: self.decimals.marks.get(name, ".") for name in names}

    def find(self, name: str, setting: str) -> str:
        """Return the column that `name` means, whatever its case and spacing."""
        for form in (str, str.strip, lambda text: text.strip().lower(), plain_name):
            found = [column for column in self.columns if form(column) == form(name)]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"<<{setting}>>: {name!r} could mean any of {found}. Give its exact name."
                )
        raise InputError(f"<<{setting}>>: " + unknown("column", name, self.columns))


def first_cells(names: Sequence[str | None], rows: Sequence[Sequence[Any]]) -> dict[str, list[str]]:
    """Return the `sample` of a table that starts with these rows."""
    sample = {}
    for at, name in enumerate(names):
        cells = (row[at].strip() for row in rows if at < len(row) and row[at])
        if name:
            sample[name] = list(islice(filter(None, cells), SAMPLED_CELLS))
    return sample


def row_name(number: int, file: str, id_col: str | None = None, id: str | None = None) -> str:
    """Name a row by its `number` among the data rows of its file, from 1, and by any id."""
    name = f"Row {number} of {file}" if file else f"Row {number}"
    return name if id_col is None or id is None else f"{name} ({id_col} {id[:60]!r})"
