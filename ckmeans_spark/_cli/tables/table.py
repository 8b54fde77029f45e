"""A table as read, with what is needed to keep its order and to point at one of its rows."""

from dataclasses import dataclass, field
from urllib.parse import unquote

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as sf

from ..._core.errors import InputError, unknown
from .layout import Decimals, plain_name

# A struct of the file's name and two numbers, which sorts the rows into the input's order.
POSITION = "__ckmeans_position"


def position(file: Column, offset: Column, row: Column) -> Column:
    return sf.struct(file.alias("file"), offset.cast("long").alias("offset"), row.alias("row"))


def file_position(frame: DataFrame) -> Column:
    """Return the `POSITION` of each row of a frame that Spark reads from files."""
    # Spark's hidden column gives way to the files' own columns, by taking more underscores.
    hidden, taken = "_metadata", {name.lower() for name in frame.columns}
    while hidden in taken:
        hidden = f"_{hidden}"
    return position(
        sf.col(f"{hidden}.file_path"),
        sf.col(f"{hidden}.file_block_start"),
        sf.monotonically_increasing_id(),
    )


@dataclass(frozen=True)
class InputTable:
    """An input as read. `frame` has its columns and then `POSITION`.

    `paths` are the files and folders that it came from. `folder_labels` are columns taken from the
    names of folders, which are features only if the user names them.
    """

    frame: DataFrame
    format: str
    paths: list[str] = field(default_factory=list)
    decimals: Decimals = field(default_factory=lambda: Decimals({}, {}))
    folder_labels: frozenset[str] = frozenset()

    @property
    def columns(self) -> list[str]:
        return [name for name in self.frame.columns if name != POSITION]

    @property
    def textual(self) -> bool:
        """Whether numbers arrive as text, or turn to text when one cell of a column is."""
        return self.format in ("csv", "xlsx", "json")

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


def describe_row(frame: DataFrame, place: Row) -> str:
    """Name the row at a `POSITION`, counting the data rows of its file from 1."""
    own = sf.col(POSITION)
    earlier = (own["offset"] < place.offset) | (
        (own["offset"] == place.offset) & (own["row"] < place.row)
    )
    number = frame.where((own["file"] == place.file) & earlier).count() + 1
    return f"Row {number}" + (f" of {unquote(place.file.rpartition('/')[2])}" if place.file else "")
