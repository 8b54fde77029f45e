"""Paths on any file system that Spark can reach, through Hadoop's interface to them."""

import os
import posixpath
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyspark.sql import SparkSession

from .._core.errors import InputError
from .._paths.urls import literal
from .base import StoragePath, as_bytes
from .urls import local_path, local_url

_BYTES_A_CALL = 1 << 22  # Both sides make several copies of what a call to Java carries.
_ROOT = re.compile(r"[A-Za-z][\w+.-]+:(//[^/]*)?(?=/)")  # The scheme, and any host or bucket.
# What Hadoop says of a path that can never work, unlike one whose file system is down.
_BAD_PATH = re.compile(
    "UnsupportedFileSystemException|No FileSystem for scheme|ClassNotFoundException"
    "|URISyntaxException|Wrong FS|Incomplete HDFS URI|Can not create a Path"
)


@dataclass(frozen=True)
class HadoopPath(StoragePath):
    """A path of Hadoop. `size` and `listed_as_folder` are known for the results of a listing."""

    jvm: Any
    system: Any
    path: Any
    size: int = 0
    listed_as_folder: bool | None = None

    @classmethod
    def of(cls, session: SparkSession, text: str) -> "HadoopPath":
        jvm: Any = session._jvm
        try:
            path = jvm.org.apache.hadoop.fs.Path(os.path.expanduser(text))
            system = path.getFileSystem(session._jsparkSession.sessionState().newHadoopConf())
            path = system.makeQualified(path)
        except Exception as error:
            if not _BAD_PATH.search(str(error)):
                raise
            reason = next(
                (line for line in str(error).splitlines() if "Exception" in line), str(error)
            )
            first = f"Write s3a{text[2:]}" if text.startswith("s3:") else "Check the path"
            raise InputError(
                f"Spark cannot reach {text!r} ({reason.strip(': ')[:200]}). {first}, and make "
                "sure that the connector for its file system is installed."
            ) from error
        if path.toUri().getScheme() == "file" and hasattr(system, "getRawFileSystem"):
            system = system.getRawFileSystem()  # It leaves no .crc files among the results.
        return cls(jvm, system, path)

    @cached_property
    def _text(self) -> str:
        return str(self.path.toString())

    def __str__(self) -> str:
        return self._text

    def _java(self, name: str) -> Any:
        """Look up a class in one call to the JVM, and not in one for each dot."""
        return getattr(self.jvm, name)

    def _at(self, text: str) -> "HadoopPath":
        return HadoopPath(self.jvm, self.system, self._java("org.apache.hadoop.fs.Path")(text))

    def __truediv__(self, name: str) -> "HadoopPath":
        return self._at(f"{str(self).removesuffix('/')}/{name}")

    @property
    def without_root(self) -> str:
        return _ROOT.sub("", str(self), count=1)

    @property
    def parent(self) -> "HadoopPath | None":
        path = self.path.getParent()
        return None if path is None else HadoopPath(self.jvm, self.system, path)

    def resolved(self) -> "HadoopPath":
        real = _followed(str(self))
        return self if real == str(self) else self._at(real)

    def exists(self) -> bool:
        return bool(self.system.exists(self.path))

    def is_folder(self) -> bool:
        if self.listed_as_folder is not None:
            return self.listed_as_folder
        return self.exists() and bool(self.system.getFileStatus(self.path).isDirectory())

    def _listed(self, statuses: Any) -> list["HadoopPath"]:
        paths = [
            HadoopPath(
                self.jvm, self.system, status.getPath(), status.getLen(), status.isDirectory()
            )
            for status in statuses or []
        ]
        return sorted(paths, key=str)

    def children(self) -> list["HadoopPath"]:
        return self._listed(self.system.listStatus(self.path))

    def glob(self, pattern: str) -> list["HadoopPath"]:
        whole = self._at(f"{literal(str(self)).removesuffix('/')}/{pattern}")
        try:
            return self._listed(self.system.globStatus(whole.path))
        except Exception as error:
            if "Illegal file pattern" in str(error):  # It is a plain name, with a stray bracket.
                return []
            raise

    @contextmanager
    def _opened(self, unzip: bool) -> Iterator[Any]:
        stream = self.system.open(self.path)
        try:
            if unzip and self.name.endswith(".zst"):  # Hadoop's own codec needs a native library.
                stream = self._java("com.github.luben.zstd.ZstdInputStream")(stream)
            elif unzip:
                codecs = self._java("org.apache.hadoop.io.compress.CompressionCodecFactory")
                codec = codecs(self.system.getConf()).getCodec(self.path)
                stream = stream if codec is None else codec.createInputStream(stream)
            yield stream
        finally:
            stream.close()

    def read(self, limit: int = sys.maxsize, unzip: bool = False, start: int = 0) -> bytes:
        with self._opened(unzip) as stream:
            if start:
                stream.seek(start)
            bounded = self._java("org.apache.commons.io.input.BoundedInputStream")
            read_all = self._java("org.apache.commons.io.IOUtils").toByteArray
            content = bytearray()
            while wanted := min(limit - len(content), _BYTES_A_CALL):
                chunk = read_all(bounded(stream, wanted))
                content += chunk
                if len(chunk) < wanted:
                    break
            return bytes(content)

    def copy_to(self, target: "HadoopPath", unzip: bool) -> None:
        with self._opened(unzip) as source:
            sink = target.system.create(target.path, True)
            try:
                self._java("org.apache.commons.io.IOUtils").copyLarge(source, sink)
            finally:
                sink.close()

    def write(self, content: str | bytes) -> None:
        content = as_bytes(content)
        stream = self.system.create(self.path, True)
        try:
            for start in range(0, len(content), _BYTES_A_CALL):
                stream.write(bytearray(content[start : start + _BYTES_A_CALL]))
        finally:
            stream.close()

    def make_folder(self) -> None:
        self.system.mkdirs(self.path)

    def _rename(self, target: "HadoopPath") -> None:
        if not self.system.rename(self.path, target.path):  # Hadoop raises nothing.
            raise OSError(f"Could not rename {self.shown} to {target.shown}.")

    def delete(self) -> None:
        self.system.delete(self.path, True)


def real_paths(session: SparkSession, paths: Iterable[str]) -> Iterator[str]:
    """Qualify `paths` and follow their local links, asking the JVM only once for each root."""
    roots: dict[str, str] = {}
    for path in paths:
        root = _ROOT.match(path)
        if root is None:
            yield _followed(str(HadoopPath.of(session, path)))
            continue
        if root[0] not in roots:
            roots[root[0]] = str(HadoopPath.of(session, f"{root[0]}/")).rstrip("/")
        yield _followed(roots[root[0]] + posixpath.normpath("/" + path[root.end() :].lstrip("/")))


def _followed(path: str) -> str:
    """Follow the symbolic links of a qualified path, if it is local."""
    is_local = path.startswith("file:")
    return local_url(os.path.realpath(local_path(path))) if is_local else path
