"""Object stores and other file systems that PyArrow reaches by a URL, with no JVM."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from .errors import InputError
from .paths import is_local

_URL = re.compile(r"(?s)(?P<scheme>\w+)://(?P<bucket>[^/]+)/*(?P<key>.*?)/*")
_S3 = ("s3", "s3a", "s3n")
SCHEMES = (*_S3, "gs", "gcs", "abfs", "abfss", "hdfs")
# How often a request to S3 is tried. The waits between the attempts grow.
_S3_ATTEMPTS = 6
_S3_LOCATION = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_REGION", "AWS_DEFAULT_REGION")
# How PyArrow reports a refusal by S3.
_DENIED = re.compile("ACCESS_DENIED|AccessDenied|HTTP status 403")


def is_reachable(text: str) -> bool:
    """Whether this process can reach a path without Spark."""
    url = _URL.fullmatch(text)
    return is_local(text) or (url is not None and url["scheme"] in SCHEMES)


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
def storage_faults() -> Iterator[None]:
    """Give a fault of the storage an error number, by which readers tell it from a damaged file."""
    try:
        yield
    except OSError as error:
        if error.errno or type(error) is not OSError:
            raise
        if _DENIED.search(str(error)):
            raise PermissionError(errno.EACCES, f"Permission denied: {error}") from error
        raise OSError(errno.EIO, str(error)) from error


@dataclass(frozen=True)
class RemotePath:
    """The object or folder at `scheme`://`bucket`/`key`. The key is literal, and has no escapes."""

    scheme: str
    bucket: str
    key: str

    @classmethod
    def of(cls, text: str) -> "RemotePath":
        url = _URL.fullmatch(text)
        if url is None or url["scheme"] not in SCHEMES:
            raise InputError(
                f"{text} cannot be reached without Spark's own JVM. Give a local path, or a URL "
                f"that starts with one of {', '.join(f'{name}://' for name in SCHEMES)}."
            )
        return cls(url["scheme"], url["bucket"], re.sub("/+", "/", url["key"]))

    def __str__(self) -> str:
        return f"{self.scheme}://{self.bucket}/{self.key}".rstrip("/")

    def __truediv__(self, name: str) -> "RemotePath":
        return RemotePath(self.scheme, self.bucket, f"{self.key}/{name}".lstrip("/"))

    @property
    def name(self) -> str:
        return self.key.rpartition("/")[2]

    @property
    def parent(self) -> "RemotePath":
        return RemotePath(self.scheme, self.bucket, self.key.rpartition("/")[0])

    def _located(self) -> tuple[Any, str]:
        environment = tuple(map(os.environ.get, _S3_LOCATION))
        system, root = _file_system(self.scheme, self.bucket, environment)
        return system, f"{root.rstrip('/')}/{self.key}".rstrip("/") or "/"

    def info(self) -> Any:
        """Return its `FileInfo`, or None if it does not exist."""
        try:
            with storage_faults():
                system, path = self._located()
                found = system.get_file_info(path)
        except PermissionError:
            return self._info_by_listing()
        return None if found.type.name == "NotFound" else found

    def _info_by_listing(self) -> Any:
        """Do the work of `info` with rights to one prefix only.

        With rights to team/, S3 refuses to look up the key "team", but lists that folder.
        """
        from pyarrow import fs

        with suppress(FileNotFoundError):
            self.listed()
            return fs.FileInfo(self._located()[1], fs.FileType.Directory)
        with suppress(FileNotFoundError, PermissionError):
            return self.parent.listed().get(self)
        return None

    def listed(self, recursive: bool = False) -> dict["RemotePath", Any]:
        """Return the `FileInfo` of each entry of this folder, in order."""
        from pyarrow import fs

        with storage_faults():
            system, path = self._located()
            entries = system.get_file_info(fs.FileSelector(path, recursive=recursive))
        ordered = sorted(entries, key=lambda entry: entry.path)
        return {self / entry.path[len(path) :].lstrip("/"): entry for entry in ordered}

    def open(self) -> Any:
        """Open it for reading at any position."""
        with storage_faults():
            system, path = self._located()
            return system.open_input_file(path)

    def read_bytes(self) -> bytes:
        with storage_faults(), self.open() as file:
            return bytes(file.read())

    @contextmanager
    def created(self) -> Iterator[Any]:
        """Give a stream to write. On an object store, nothing shows until the block ends."""
        with storage_faults():
            system, path = self._located()
            with system.open_output_stream(path, compression=None) as stream:
                yield stream

    def write_bytes(self, content: bytes) -> None:
        with self.created() as stream:
            stream.write(content)

    def make_folder(self) -> None:
        if self.scheme not in _S3:
            with storage_faults():
                system, path = self._located()
                system.create_dir(path)
        elif self.info() is None:
            # PyArrow's create_dir needs rights to the bucket and to every folder above this one.
            # But it also keeps a folder whose last file it deletes.
            (self / ".empty").write_bytes(b"")
            (self / ".empty").delete()

    def move_to(self, target: "RemotePath") -> None:
        """Move a file, or a folder's files, over any of the same names. That is not atomic.

        Whenever this is killed, each file is whole in at least one of the two places.
        """
        found = self.info()
        is_file = found is not None and found.is_file
        files = (
            [self] if is_file else [path for path, at in self.listed(True).items() if at.is_file]
        )
        for file in files:
            copy = RemotePath(self.scheme, self.bucket, target.key + file.key[len(self.key) :])
            with storage_faults():
                system, source = file._located()
                if self.scheme == "hdfs":  # Only there must a folder exist before its files.
                    copy.parent.make_folder()
                system.move(source, copy._located()[1])
        self.delete()

    def delete(self) -> None:
        """Delete it with all that it holds, if it exists."""
        found = self.info()
        if found is not None:
            with storage_faults():
                system, path = self._located()
                (system.delete_file if found.is_file else system.delete_dir)(path)
