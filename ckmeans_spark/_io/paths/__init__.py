"""The places that this process reaches with no JVM: for the memory engine, and Spark Connect."""

from ..._core.object_store import RemotePath
from ..._core.paths import is_local
from .base import FilePlace
from .local import LocalPlace
from .remote import RemotePlace


def file_place(text: str) -> FilePlace:
    return LocalPlace.of(text) if is_local(text) else RemotePlace(RemotePath.of(text))
