"""Paths on this machine's disk.

They use the standard library, since PyArrow's local file system knows no symbolic links, and cannot
list a folder in which any name is not UTF-8.
"""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISDIR
from typing import Any

from .base import as_bytes
from .direct import DirectPath
from .urls import local_path, local_url


@dataclass(frozen=True)
class LocalPath(DirectPath):
    """An absolute path on the local disk."""

    path: Path

    @classmethod
    def of(cls, text: str) -> "LocalPath":
        return cls(Path(os.path.abspath(os.path.expanduser(local_path(text)))))

    def __str__(self) -> str:
        return local_url(self.shown)

    def __truediv__(self, name: str) -> "LocalPath":
        return LocalPath(self.path / name)

    @property
    def shown(self) -> str:
        return self.path.as_posix()

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    @property
    def parent(self) -> "LocalPath | None":
        return None if self.path.parent == self.path else LocalPath(self.path.parent)

    def resolved(self) -> "LocalPath":
        return LocalPath(Path(os.path.realpath(self.path)))

    def exists(self) -> bool:
        return self._mode() is not None

    def is_folder(self) -> bool:
        return S_ISDIR(self._mode() or 0)

    def _mode(self) -> int | None:
        """Unlike `Path.exists`, this never takes a fault of the storage for a missing file."""
        try:
            return self.path.stat().st_mode
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            if error.errno == errno.EINVAL:  # Windows allows no wildcard in a name.
                return None
            raise

    def children(self) -> list["LocalPath"]:
        if not self.is_folder():
            return [self]
        return sorted(map(LocalPath, self.path.iterdir()), key=str)

    def open(self) -> Any:
        return self.path.open("rb")

    def for_arrow(self) -> Any:
        import pyarrow as pa

        return pa.OSFile(self.shown)

    @contextmanager
    def filled(self) -> Iterator[Path]:
        yield self.path

    def write(self, content: str | bytes) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.write_bytes(as_bytes(content))

    def make_folder(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)

    def _rename(self, target: "LocalPath") -> None:
        self.path.rename(target.path)

    def delete(self) -> None:
        if self.is_folder() and not self.path.is_symlink():
            shutil.rmtree(self.path)
        elif os.path.lexists(self.path):
            self.path.unlink()
