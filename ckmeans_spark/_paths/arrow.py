"""Paths on object stores and HDFS, which PyArrow reaches by a URL with no JVM."""

import errno
import io
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from .._core.errors import InputError
from .base import as_bytes
from .direct import DirectPath
from .urls import is_local

_URL = re.compile(r"(?s)(?P<scheme>\w+)://(?P<bucket>[^/]+)/*(?P<key>.*?)/*")
_S3 = ("s3", "s3a", "s3n")
_SCHEMES = (*_S3, "gs", "gcs", "abfs", "abfss", "hdfs")
# How often a request to S3 is tried. The waits between the attempts grow.
_S3_ATTEMPTS = 6
_S3_LOCATION = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_REGION", "AWS_DEFAULT_REGION")
# How PyArrow reports a refusal by S3.
_DENIED = re.compile("ACCESS_DENIED|AccessDenied|HTTP status 403")
# Each request has a fixed cost, so none fetches less than this.
_LEAST_READ = 1 << 20
_LARGEST_S3_COPY = 5 * 10**9
_FOLDER_TYPE = {"Content-Type": "application/x-directory"}


def is_reachable(text: str) -> bool:
    """Whether this process can reach a path without Spark."""
    url = _URL.fullmatch(text)
    return is_local(text) or (url is not None and url["scheme"] in _SCHEMES)


def s3_endpoint() -> str | None:
    """Return the server that the environment names in place of Amazon's, if any."""
    return os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")


@cache
def _file_system(scheme: str, bucket: str, environment: tuple[str | None, ...]) -> tuple[Any, str]:
    """Return the file system of a bucket, and the bucket's own path on it."""
    from pyarrow import fs

    if scheme not in _S3:
        return fs.FileSystem.from_uri(f"{scheme}://{bucket}/")
    endpoint, region = s3_endpoint(), environment[2] or environment[3]
    if not (endpoint or region):
        region = fs.resolve_s3_region(bucket)
    retries = fs.AwsStandardS3RetryStrategy(_S3_ATTEMPTS)
    # Left to itself, PyArrow does not heed the variables that name another server.
    return fs.S3FileSystem(
        endpoint_override=endpoint, region=region, retry_strategy=retries
    ), bucket


@contextmanager
def _storage_faults() -> Iterator[None]:
    """Give a fault of the storage an error number, by which readers tell it from a damaged file."""
    try:
        yield
    except OSError as error:
        if error.errno or type(error) is not OSError:
            raise
        if _DENIED.search(str(error)):
            raise PermissionError(errno.EACCES, f"Permission denied: {error}") from error
        raise OSError(errno.EIO, str(error)) from error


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
        with _storage_faults():
            return int(self._file.readinto(buffer))

    def readall(self) -> bytes:
        with _storage_faults():
            return bytes(self._file.read())


@dataclass(frozen=True)
class ArrowPath(DirectPath):
    """The object or folder at `scheme`://`bucket`/`key`. The key is literal, and has no escapes.

    A path that a listing found has its `FileInfo` in `listed_info`, which saves requests.
    """

    scheme: str
    bucket: str
    key: str
    listed_info: Any = field(default=None, compare=False)

    @classmethod
    def of(cls, text: str) -> "ArrowPath":
        url = _URL.fullmatch(text)
        if url is None or url["scheme"] not in _SCHEMES:
            raise InputError(
                f"{text} cannot be reached without Spark's own JVM. Give a local path, or a URL "
                f"that starts with one of {', '.join(f'{name}://' for name in _SCHEMES)}."
            )
        return cls(url["scheme"], url["bucket"], re.sub("/+", "/", url["key"]))

    def __str__(self) -> str:
        return f"{self.scheme}://{self.bucket}/{self.key}".rstrip("/")

    def _at(self, key: str, info: Any = None) -> "ArrowPath":
        return ArrowPath(self.scheme, self.bucket, key.lstrip("/"), info)

    def __truediv__(self, name: str) -> "ArrowPath":
        return self._at(f"{self.key}/{name}")

    @property
    def size(self) -> int:
        return int((self.listed_info or self._info()).size)

    @property
    def parent(self) -> "ArrowPath | None":
        return self._at(self.key.rpartition("/")[0]) if self.key else None

    def resolved(self) -> "ArrowPath":
        return self

    @contextmanager
    def _request(self) -> Iterator[tuple[Any, str]]:
        """Give the file system, and this path as it is known there."""
        with _storage_faults():
            environment = tuple(map(os.environ.get, _S3_LOCATION))
            system, root = _file_system(self.scheme, self.bucket, environment)
            yield system, f"{root.rstrip('/')}/{self.key}".rstrip("/") or "/"

    def _info(self) -> Any:
        """Return its `FileInfo`, or None if it does not exist."""
        try:
            with self._request() as (system, path):
                found = system.get_file_info(path)
        except PermissionError:
            return self._info_by_listing()
        return None if found.type.name == "NotFound" else found

    def _info_by_listing(self) -> Any:
        """Do the work of `_info` with rights to one prefix only.

        With rights to team/, S3 refuses to look up the key "team", or a missing key inside it.
        But it lists those folders.
        """
        from pyarrow import fs

        with suppress(FileNotFoundError):
            self._listed()
            return fs.FileInfo(self.key, fs.FileType.Directory)
        with suppress(FileNotFoundError, PermissionError):
            siblings = [] if self.parent is None else self.parent._listed()
            return next((path.listed_info for path in siblings if path == self), None)
        return None

    def _listed(self, recursive: bool = False, may_be_missing: bool = False) -> list["ArrowPath"]:
        from pyarrow import fs

        with self._request() as (system, path):
            entries = system.get_file_info(fs.FileSelector(path, may_be_missing, recursive))
        return [
            self._at(f"{self.key}/{entry.path[len(path) :].lstrip('/')}", entry)
            for entry in sorted(entries, key=lambda entry: entry.path)
        ]

    def exists(self) -> bool:
        return self._info() is not None

    def is_folder(self) -> bool:
        info = self.listed_info or self._info()
        return info is not None and not info.is_file

    def children(self) -> list["ArrowPath"]:
        if not self.is_folder():
            return [self]
        # A kill in `delete` may have left only a placeholder, which no listing shows as a folder.
        return self._listed(may_be_missing=self.listed_info is None)

    def open(self) -> Any:
        try:
            with self._request() as (system, path):
                file = system.open_input_file(path)
        except PermissionError:
            if self.exists():
                raise
            raise FileNotFoundError(errno.ENOENT, "No such file", str(self)) from None
        return io.BufferedReader(_Download(file), _LEAST_READ)

    @contextmanager
    def _created(self) -> Iterator[Any]:
        """Give a stream to write. On an object store, nothing shows until the block ends."""
        with (
            self._request() as (system, path),
            system.open_output_stream(path, compression=None) as stream,
        ):
            yield stream

    def write(self, content: str | bytes) -> None:
        with self._created() as stream:
            stream.write(as_bytes(content))

    @contextmanager
    def filled(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="ckmeans-spark-") as scratch:
            yield Path(scratch)
            for file in sorted(filter(Path.is_file, Path(scratch).rglob("*"))):
                target = self / file.relative_to(scratch).as_posix()
                with file.open("rb") as source, target._created() as sink:
                    shutil.copyfileobj(source, sink, _LEAST_READ)

    def make_folder(self) -> None:
        if self.scheme not in _S3:
            with self._request() as (system, path):
                system.create_dir(path)
        elif not self.exists():
            # PyArrow's create_dir needs rights to the bucket and to every folder above this one.
            # But it also keeps a folder whose last file it deletes.
            (self / ".empty").write(b"")
            (self / ".empty").delete()

    def _rename(self, target: "ArrowPath") -> None:
        """Move a folder file by file. Each is whole in at least one of the two at any time."""
        files = [self]
        if self.is_folder():
            files = [path for path in self._listed(recursive=True) if not path.is_folder()]
        for file in files:
            file._move_file(self._at(target.key + file.key[len(self.key) :]))
        self.delete()

    def _move_file(self, target: "ArrowPath") -> None:
        if self.scheme == "hdfs" and target.parent is not None:
            target.parent.make_folder()  # Only there must a folder exist before its files.
        if self.scheme in _S3 and self.size > _LARGEST_S3_COPY:
            self._upload_to(target)
            self.delete()
            return
        with self._request() as (system, path), target._request() as (_, target_path):
            system.move(path, target_path)

    def _upload_to(self, target: "ArrowPath") -> None:
        """Copy a file through this process, as S3 copies only so much itself."""
        try:
            with self.open() as source, target._created() as sink:
                shutil.copyfileobj(source, sink, _LEAST_READ)
        except BaseException:
            target.delete()  # PyArrow has completed the upload with the part that it had.
            raise

    def delete(self) -> None:
        found = self._info()
        if found is None:
            return
        if not found.is_file:
            self._delete_folder()
        if found.is_file or (self.scheme in _S3 and self.exists()):  # A placeholder may be left.
            with self._request() as (system, path):
                system.delete_file(path)

    def _delete_folder(self) -> None:
        """Delete a folder, on S3 even with rights to one prefix only.

        PyArrow first looks up the folder's name as a key, which S3 then refuses if there is none.
        So the folder gets a placeholder under that key, which PyArrow takes for the folder itself.
        """
        try:
            with self._request() as (system, path):
                system.delete_dir(path)
        except PermissionError:
            if self.scheme not in _S3:
                raise
            with self._request() as (system, path):
                system.open_output_stream(path, compression=None, metadata=_FOLDER_TYPE).close()
                system.delete_dir(path)
