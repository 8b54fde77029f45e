"""The interface of a path, on whichever storage it lies."""

from abc import ABC, abstractmethod
from typing import Self

from .urls import local_path


class StoragePath(ABC):
    """The path of a file or folder. Its text is qualified, as in file:/data/in.csv."""

    @abstractmethod
    def __truediv__(self, name: str) -> Self: ...

    @property
    def name(self) -> str:
        return str(self).rpartition("/")[2]

    @property
    def shown(self) -> str:
        """The path as messages give it."""
        return local_path(str(self))

    @property
    @abstractmethod
    def size(self) -> int:
        """The bytes in a file that was found by a listing."""

    @property
    @abstractmethod
    def parent(self) -> Self | None: ...

    @abstractmethod
    def resolved(self) -> Self:
        """Follow local symbolic links."""

    @abstractmethod
    def exists(self) -> bool: ...

    @abstractmethod
    def is_folder(self) -> bool: ...

    @abstractmethod
    def children(self) -> list[Self]:
        """List a folder, in order. A file lists itself."""

    @abstractmethod
    def glob(self, pattern: str) -> list[Self]:
        """Return what `pattern` matches in this folder, whose own name is no pattern."""

    @abstractmethod
    def read(self, limit: int = ..., unzip: bool = False, start: int = 0) -> bytes:
        """Return up to `limit` bytes from `start`, or unzipped as the extension says."""

    @abstractmethod
    def write(self, content: str | bytes) -> None:
        """Write a file, and make the folders above it."""

    @abstractmethod
    def make_folder(self) -> None:
        """Make this folder, unless it exists."""

    @abstractmethod
    def delete(self) -> None:
        """Delete it with all that it holds, if it exists."""

    @abstractmethod
    def _rename(self, target: Self) -> None:
        """Do the work of `move_to`, for a target that does not exist."""

    def move_to(self, target: Self) -> None:
        """Rename it, on an object store file by file. Raise if the target exists."""
        if target.exists():
            raise OSError(f"Could not rename {self.shown} to {target.shown}.")
        self._rename(target)

    def merge_into(self, target: Self) -> None:
        """Move what `target` lacks into it, and delete the rest. That undoes half a `move_to`."""
        if not target.exists():
            self.move_to(target)
            return
        if self.is_folder():
            for child in self.children():
                child.merge_into(target / child.name)
        self.delete()


def as_bytes(content: str | bytes) -> bytes:
    """Encode text as UTF-8. A byte that a file's name had in another encoding becomes an escape."""
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content
