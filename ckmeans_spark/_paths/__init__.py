"""Paths on the local disk, on object stores and through Hadoop, behind one interface."""

from .arrow import ArrowPath
from .direct import DirectPath
from .local import LocalPath
from .urls import is_local


def direct_path(text: str) -> DirectPath:
    """Return what a plain path, a file: URL or an object store's URL names."""
    return LocalPath.of(text) if is_local(text) else ArrowPath.of(text)
