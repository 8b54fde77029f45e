"""Paths on this machine's disk, which behave as Hadoop's do."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISDIR
from typing import Any

import pyarrow as pa

from ..._core.paths import local_path, local_url
from .base import FilePlace


@dataclass(frozen=True)
class LocalPlace(FilePlace):
    """A `Place` at an absolute path."""

    path: Path

    @classmethod
    def of(cls, text: str) -> "LocalPlace":
        return cls(Path(os.path.abspath(os.path.expanduser(local_path(text)))))

    def __str__(self) -> str:
        return local_url(self.shown)

    def __truediv__(self, name: str) -> "LocalPlace":
        return LocalPlace(self.path / name)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def shown(self) -> str:
        return self.path.as_posix()

    @property
    def size(self) -> int:
        return self.path.stat().st_size

    @property
    def parent(self) -> "LocalPlace | None":
        return None if self.path.parent == self.path else LocalPlace(self.path.parent)

    def resolved(self) -> "LocalPlace":
        return LocalPlace(Path(os.path.realpath(self.path)))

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

    def children(self) -> list["LocalPlace"]:
        if not self.is_folder():
            return [self]
        return sorted(map(LocalPlace, self.path.iterdir()), key=str)

    def open(self) -> Any:
        return self.path.open("rb")

    def for_arrow(self) -> Any:
        return pa.OSFile(self.shown)

    @contextmanager
    def filled(self) -> Iterator[Path]:
        yield self.path

    def write(self, text: str) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.write_bytes(text.encode(errors="backslashreplace"))

    def move_to(self, target: "LocalPlace") -> None:
        if target.exists():
            raise OSError(f"Could not rename {self.shown} to {target.shown}.")
        self.path.rename(target.path)

    def delete(self) -> None:
        if self.is_folder() and not self.path.is_symlink():
            shutil.rmtree(self.path)
        elif os.path.lexists(self.path):
            self.path.unlink()
