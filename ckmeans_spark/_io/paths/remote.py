"""Paths on an object store, through PyArrow."""

import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..._core.object_store import RemotePath, storage_faults
from .base import FilePlace

# Each request has a fixed cost, so none fetches less than this.
_LEAST_READ = 1 << 20


class _Download(io.RawIOBase):
    """A remote file, whose faults stay those of the storage whichever parser is reading it."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return int(self._file.seek(offset, whence))

    def readinto(self, buffer: Any) -> int:
        with storage_faults():
            return int(self._file.readinto(buffer))

    def readall(self) -> bytes:
        with storage_faults():
            return bytes(self._file.read())


@dataclass(frozen=True)
class RemotePlace(FilePlace):
    """A `Place` at a URL. One that a listing found has its `info`, which saves requests."""

    path: RemotePath
    info: Any = field(default=None, compare=False)

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> "RemotePlace":
        return RemotePlace(self.path / name)

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def shown(self) -> str:
        return str(self)

    @property
    def size(self) -> int:
        return int((self.info or self.path.info()).size)

    @property
    def parent(self) -> "RemotePlace | None":
        return RemotePlace(self.path.parent) if self.path.key else None

    def resolved(self) -> "RemotePlace":
        return self

    def exists(self) -> bool:
        return self.path.info() is not None

    def is_folder(self) -> bool:
        info = self.info or self.path.info()
        return info is not None and not info.is_file

    def children(self) -> list["RemotePlace"]:
        if not self.is_folder():
            return [self]
        return [RemotePlace(*entry) for entry in self.path.listed().items()]

    def open(self) -> Any:
        return io.BufferedReader(_Download(self.path.open()), _LEAST_READ)

    @contextmanager
    def filled(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="ckmeans-spark-") as scratch:
            yield Path(scratch)
            for file in sorted(filter(Path.is_file, Path(scratch).rglob("*"))):
                target = self.path / file.relative_to(scratch).as_posix()
                with file.open("rb") as source, target.created() as sink:
                    shutil.copyfileobj(source, sink, _LEAST_READ)

    def write(self, text: str) -> None:
        self.path.write_bytes(text.encode())

    def move_to(self, target: "RemotePlace") -> None:
        if target.exists():
            raise OSError(f"Could not rename {self.shown} to {target.shown}.")
        self.path.move_to(target.path)

    def delete(self) -> None:
        self.path.delete()
