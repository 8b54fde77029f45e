"""Paths on this machine's disk, which behave as Hadoop's do."""

import bz2
import fnmatch
import gzip
import io
import os
import re
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISDIR
from typing import Any

import pyarrow as pa

from ...._core.errors import InputError
from ...tables.extensions import packing

_SCHEME = re.compile(r"[A-Za-z][\w+.-]+:/")  # A single letter is a drive on Windows.
_LOCAL_ROOT = re.compile(r"file:(//(localhost)?)?(?=/)")
_ALTERNATIVES = re.compile(r"(?<!\\)\{([^{}]*)\}")


def is_local(text: str) -> bool:
    return _LOCAL_ROOT.match(text) is not None or _SCHEME.match(text) is None


@dataclass(frozen=True)
class LocalPlace:
    """A `Place` at an absolute path."""

    path: Path

    @classmethod
    def of(cls, text: str) -> "LocalPlace":
        root = _LOCAL_ROOT.match(text)
        return cls(Path(os.path.abspath(os.path.expanduser(text[root.end() if root else 0 :]))))

    def __str__(self) -> str:
        return f"file:{self.shown}"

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

    def children(self) -> list["LocalPlace"]:
        if not self.is_folder():
            return [self]
        return sorted(map(LocalPlace, self.path.iterdir()), key=str)

    def glob(self, pattern: str) -> list["LocalPlace"]:
        if choice := _ALTERNATIVES.search(pattern):
            before, after = pattern[: choice.start()], pattern[choice.end() :]
            each = (self.glob(before + option + after) for option in choice[1].split(","))
            return sorted({place for found in each for place in found}, key=str)
        places = [self]
        for part in pattern.split("/"):
            part = re.sub(r"\\(.)", r"[\1]", part.replace("[^", "[!"))
            inside = (child for place in places if place.is_folder() for child in place.children())
            places = [child for child in inside if fnmatch.fnmatchcase(child.name, part)]
        return sorted(places, key=str)

    def read(self, limit: int = -1, unzip: bool = False) -> bytes:
        with self._opened(unzip) as stream:
            return bytes(stream.read() if limit < 0 else stream.read(limit))

    def chunks(self, size: int) -> Iterator[bytes]:
        """Yield the content, unzipped as the extension says."""
        with self._opened(unzip=True) as stream:
            while chunk := stream.read(size):
                yield chunk

    @contextmanager
    def _opened(self, unzip: bool) -> Iterator[Any]:
        packed = packing(self.name) if unzip else None
        with self.path.open("rb") as file:
            try:
                yield file if packed is None else self._unpacked(file, packed)
            except (OSError, EOFError, zlib.error) as error:
                if packed is None or getattr(error, "errno", None):  # The system's own have one.
                    raise
                raise ValueError(f"{self.name} cannot be unpacked: {error}.") from error

    def _unpacked(self, file: Any, packed: str) -> Any:
        if packed == "gz":
            return gzip.GzipFile(fileobj=file)
        if packed == "bz2":
            return bz2.BZ2File(file)
        if packed == "zst":
            return pa.CompressedInputStream(file, "zstd")
        if packed == "deflate":
            return io.BytesIO(zlib.decompress(file.read()))
        raise InputError(f"Only Hadoop can unpack {self.name}. Give <<engine>> spark.")

    def write(self, text: str) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.write_bytes(text.encode())

    def move_to(self, target: "LocalPlace") -> None:
        if target.exists():
            raise OSError(f"Could not rename {self.shown} to {target.shown}.")
        self.path.rename(target.path)

    def delete(self) -> None:
        if self.is_folder() and not self.path.is_symlink():
            shutil.rmtree(self.path)
        elif os.path.lexists(self.path):
            self.path.unlink()
