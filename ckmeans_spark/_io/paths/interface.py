"""The protocol by which the command line sees files. Each kind of storage implements it."""

from typing import Protocol, Self


class Place(Protocol):
    """A path, whose text is qualified, as in file:/data/in.csv."""

    def __truediv__(self, name: str) -> Self: ...

    @property
    def name(self) -> str: ...

    @property
    def shown(self) -> str:
        """The path as messages give it."""

    @property
    def size(self) -> int:
        """The bytes in a file that was found by a listing."""

    @property
    def parent(self) -> Self | None: ...

    def resolved(self) -> Self:
        """Follow local symbolic links."""

    def exists(self) -> bool: ...

    def is_folder(self) -> bool: ...

    def children(self) -> list[Self]:
        """List a folder, in order. A file lists itself."""

    def glob(self, pattern: str) -> list[Self]:
        """Return what `pattern` matches in this folder, whose own name is no pattern."""

    def read(self, limit: int = ..., unzip: bool = False, start: int = 0) -> bytes:
        """Return up to `limit` bytes from `start`, or unzipped as the extension says."""

    def write(self, text: str) -> None:
        """Write a file, and make the folders above it."""

    def move_to(self, target: Self) -> None:
        """Rename it, on an object store file by file. Raise if the target exists."""

    def delete(self) -> None:
        """Delete it with all that it holds, if it exists."""
