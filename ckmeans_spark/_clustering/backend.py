"""The protocol by which a fit sees its rows. A backend knows how to move rows, and not why."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

from .._assignment.labeling import Labeling
from .._constraints.base import Lookup
from .._constraints.reader import RowReader
from .._core.blocks import Blocks
from .._core.errors import InputError, RowsAtFault
from .._core.memory_blocks import MemoryBlocks
from .._core.rows import Rows
from .._core.types import Ints, Keys
from .._paths.part_folder import PartFolder

Solved = TypeVar("Solved")
# The clusters of one group's rows: a rule on their content, or one number for each in its order.
GroupLabels: TypeAlias = Labeling | Ints


class InputBlocks(Blocks, Protocol):
    """A table's rows, checked and embedded."""

    @property
    def width(self) -> int:
        """The number of features before the metric embedded them."""

    @property
    def has_weight(self) -> bool:
        """Whether any row pulls a center."""

    @property
    def has_weightless(self) -> bool:
        """Whether any row has weight 0."""

    @property
    def fingerprint(self) -> tuple[int, int]:
        """The number of rows and a sum of their hashes, the same in any order."""

    @property
    def in_memory(self) -> Rows | None:
        """All the rows in their order, if this process holds them."""


class GroupSize(NamedTuple):
    """A group's name, its number of rows, and the number of feature values that those store."""

    name: Any
    rows: int
    values: int


class Table(Lookup, Protocol):
    """Rows with their features and constraint columns, wherever they live."""

    @property
    def feature_names(self) -> Sequence[str]:
        """The names of the features, or none if they are not known."""

    def folder(self, path: str) -> PartFolder:
        """Return a folder for checkpoints, as this backend reaches it."""

    def blocks(self, reader: RowReader) -> AbstractContextManager[InputBlocks]:
        """Read the rows once, for any number of passes. Raise for the first bad one."""

    def fingerprint(self, reader: RowReader) -> tuple[int, int]:
        """Return the fingerprint that `blocks` would have."""

    def seeded(self) -> tuple[list[Any], "Table"]:
        """Return the distinct seed labels in order, and the rows that have one."""

    def group_sizes(self, most: int) -> list[GroupSize]:
        """Return the groups in order, or any `most` of them if there are more."""

    def only(self, group: Any) -> "Table":
        """Return the rows of one group."""

    def check_can_map_groups(self) -> None:
        """Raise if the places where `map_groups` runs its work lack a package."""

    def map_groups(
        self,
        work: Callable[[Any, MemoryBlocks], Solved],
        groups: Sequence[GroupSize],
        reader: RowReader,
        left_out: Sequence[Any] = (),
    ) -> dict[Any, Solved | InputError]:
        """Gather each of these groups in one place, and run `work` on its name and its rows.

        The table's other groups are `left_out`. An `InputError` is returned as its group's
        result, and other groups may then have none.
        """

    def split_by(self, labels: GroupLabels, reader: RowReader) -> "Table":
        """Return these rows in groups, which are named after their labels, as text."""

    def name_rows(self, keys: Keys, reader: RowReader) -> list[str]:
        """Return what the user calls the first few rows that have these keys."""


@contextmanager
def naming_rows(table: Table, reader: RowReader) -> Iterator[None]:
    """Put the names of the rows into an error that knows only their keys."""
    try:
        yield
    except RowsAtFault as error:
        raise error.naming(table.name_rows(error.keys, reader)) from None
