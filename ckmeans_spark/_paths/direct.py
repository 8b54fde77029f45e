"""Paths that this process reaches with no JVM: their globs, reading and unpacking."""

import bz2
import fnmatch
import gzip
import io
import re
import zlib
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Self

from .._core.errors import InputError
from .base import StoragePath
from .extensions import packing

_ALTERNATIVES = re.compile(r"(?<!\\)\{([^{}]*)\}")


class DirectPath(StoragePath):
    """A path on the local disk or on an object store."""

    @abstractmethod
    def open(self) -> Any:
        """Open the file for reading."""

    def for_arrow(self) -> Any:
        """Open the file for Arrow's readers of Parquet and ORC."""
        return self.open()

    @abstractmethod
    def filled(self) -> AbstractContextManager[Path]:
        """Give a local folder, whose files are in this one once the block has ended."""

    def glob(self, pattern: str) -> list[Self]:
        if choice := _ALTERNATIVES.search(pattern):
            before, after = pattern[: choice.start()], pattern[choice.end() :]
            each = (self.glob(before + option + after) for option in choice[1].split(","))
            return sorted({path for found in each for path in found}, key=str)
        paths = [self]
        for part in pattern.split("/"):
            part = re.sub(r"\\(.)", r"[\1]", part.replace("[^", "[!"))
            inside = (child for path in paths if path.is_folder() for child in path.children())
            paths = [child for child in inside if fnmatch.fnmatchcase(child.name, part)]
        return sorted(paths, key=str)

    def read(self, limit: int = -1, unzip: bool = False, start: int = 0) -> bytes:
        with self._opened(unzip) as stream:
            if start:
                stream.seek(start)
            return bytes(stream.read() if limit < 0 else stream.read(limit))

    def chunks(self, size: int) -> Iterator[bytes]:
        """Yield the content, unzipped as the extension says."""
        with self._opened(unzip=True) as stream:
            while chunk := stream.read(size):
                yield chunk

    @contextmanager
    def _opened(self, unzip: bool) -> Iterator[Any]:
        packed = packing(self.name) if unzip else None
        with self.open() as file:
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
            import pyarrow as pa

            return pa.CompressedInputStream(file, "zstd")
        if packed == "deflate":
            return io.BytesIO(zlib.decompress(file.read()))
        raise InputError(f"Only Hadoop can unpack {self.name}. Give <<engine>> spark.")
