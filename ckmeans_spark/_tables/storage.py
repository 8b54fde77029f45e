"""Paths on any file system that Spark can reach, through Hadoop's interface to them."""

import os
from dataclasses import dataclass
from typing import Any

from pyspark.sql import SparkSession

from .._errors import InputError


@dataclass(frozen=True)
class Place:
    """A qualified path. `size` is known for the results of a listing."""

    jvm: Any
    system: Any
    path: Any
    size: int = 0

    @classmethod
    def of(cls, session: SparkSession, text: str) -> "Place":
        jvm: Any = session._jvm
        try:
            path = jvm.org.apache.hadoop.fs.Path(os.path.expanduser(text))
            system = path.getFileSystem(session._jsparkSession.sessionState().newHadoopConf())
        except Exception as error:
            reason = next(
                (line for line in str(error).splitlines() if "Exception" in line), str(error)
            )
            raise InputError(
                f"Spark cannot reach {text!r} ({reason.strip(': ')[:200]}). Check the path, and "
                "that the connector for its file system is installed."
            ) from error
        path = system.makeQualified(path)
        if path.toUri().getScheme() == "file" and hasattr(system, "getRawFileSystem"):
            system = system.getRawFileSystem()  # It leaves no .crc files among the results.
        return cls(jvm, system, path)

    def __str__(self) -> str:
        return str(self.path.toString())

    def __truediv__(self, name: str) -> "Place":
        child = self.jvm.org.apache.hadoop.fs.Path(f"{self}/{name}")
        return Place(self.jvm, self.system, child)

    @property
    def name(self) -> str:
        return str(self.path.getName())

    @property
    def shown(self) -> str:
        return str(self).removeprefix("file:")

    @property
    def literal(self) -> str:
        """This path for Spark's readers, which would otherwise take it for a glob."""
        return "".join("\\" + mark if mark in "{}[]*?\\" else mark for mark in str(self))

    @property
    def parent(self) -> "Place | None":
        path = self.path.getParent()
        return None if path is None else Place(self.jvm, self.system, path)

    def resolved(self) -> "Place":
        """Follow local symbolic links."""
        if not str(self).startswith("file:"):
            return self
        real = self.jvm.org.apache.hadoop.fs.Path("file:" + os.path.realpath(self.shown))
        return Place(self.jvm, self.system, real)

    def holds(self, other: "Place") -> bool:
        """Whether `other` is this path or lies under it."""
        return f"{other.resolved()}/".startswith(str(self.resolved()).rstrip("/") + "/")

    def exists(self) -> bool:
        return bool(self.system.exists(self.path))

    def is_folder(self) -> bool:
        return self.exists() and bool(self.system.getFileStatus(self.path).isDirectory())

    def _listed(self, statuses: Any) -> list["Place"]:
        places = [Place(self.jvm, self.system, s.getPath(), s.getLen()) for s in statuses or []]
        return sorted(places, key=str)

    def children(self) -> list["Place"]:
        """List a folder. A file lists itself."""
        return self._listed(self.system.listStatus(self.path))

    def matches(self) -> list["Place"]:
        """Return this path if it exists, or else what it matches as a glob."""
        if self.exists():
            return self._listed([self.system.getFileStatus(self.path)])
        return self._listed(self.system.globStatus(self.path))

    def read(self, limit: int = 2**31 - 9, unzip: bool = False) -> bytes:
        """Return up to `limit` bytes, decompressed as the extension says if `unzip`."""
        hadoop = self.jvm.org.apache.hadoop
        stream = self.system.open(self.path)
        try:
            codec = hadoop.io.compress.CompressionCodecFactory(self.system.getConf()).getCodec(
                self.path
            )
            source = codec.createInputStream(stream) if unzip and codec is not None else stream
            bounded = self.jvm.org.apache.commons.io.input.BoundedInputStream(source, limit)
            return bytes(self.jvm.org.apache.commons.io.IOUtils.toByteArray(bounded))
        finally:
            stream.close()

    def write(self, text: str) -> None:
        stream = self.system.create(self.path, True)
        try:
            stream.write(bytearray(text.encode()))
        finally:
            stream.close()

    def move_to(self, target: "Place") -> None:
        # Hadoop would move into an existing folder, and reports failure only by its result.
        if target.exists() or not self.system.rename(self.path, target.path):
            raise OSError(f"Could not rename {self.shown} to {target.shown}.")

    def delete(self) -> None:
        self.system.delete(self.path, True)
