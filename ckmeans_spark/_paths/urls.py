"""Paths as text: plain ones of Linux, macOS and Windows, and URLs such as file:/data/in.csv."""

import os
import re
import sys
import unicodedata

_SCHEME = re.compile(r"[A-Za-z][\w+.-]+:/")  # A single letter is a drive on Windows.
# What a local URL has before its path. In file:///C:/data, that includes the third slash.
_LOCAL_ROOT = re.compile(r"file:(//(localhost)?)?(/(?=[A-Za-z]:/)|(?=/))")
_DRIVE = re.compile(r"[A-Za-z]:[/\\]")
# The other spellings of a store's scheme, and the usual one.
_USUAL_SCHEMES = {"s3a": "s3", "s3n": "s3", "gcs": "gs", "abfss": "abfs"}
# The systems whose disks usually take Data and data for one name.
_CASE_BLIND = ("win32", "cygwin", "darwin")


def is_local(text: str) -> bool:
    return _LOCAL_ROOT.match(text) is not None or _SCHEME.match(text) is None


def local_path(text: str) -> str:
    """Return the path in a file: URL. Any other text stays as it is."""
    root = _LOCAL_ROOT.match(text)
    return text[root.end() :] if root else text


def local_url(path: str) -> str:
    """Return an absolute path as Hadoop spells it: file:/data, file:/C:/data or file:////host/x."""
    if _DRIVE.match(path) or path.startswith("\\\\"):
        path = path.replace("\\", "/")
    # Windows has a second spelling, for long paths.
    path = re.sub(r"^//\?/UNC/", "//", path).removeprefix("//?/")
    if path.startswith("//"):
        return f"file://{path}"
    return f"file:/{path.removeprefix('/')}"


def literal(path: str) -> str:
    """Escape a path for Spark's readers, which take every path for a glob."""
    return re.sub(r"([\[\]{}*?\\])", r"\\\1", path)


def plain_url(url: str) -> str:
    """Return a qualified path in one spelling: file:///a/ is file:/a, and s3a://b is s3:/b."""
    scheme, colon, rest = re.sub("/+", "/", url).rstrip("/").partition(":")
    return _USUAL_SCHEMES.get(scheme, scheme) + colon + rest


def is_within(url: str, folder: str) -> bool:
    """Whether a qualified path is `folder`, or lies in it."""
    outer = plain_url(folder).split("/")
    start = plain_url(url).split("/")[: len(outer)]
    return start == outer or _is_other_spelling("/".join(start), "/".join(outer))


def _is_other_spelling(one: str, other: str) -> bool:
    """Whether two local URLs differ only in case or in how accents are coded, and name one file."""
    if not one.startswith("file:") or _folded(one) != _folded(other):
        return False
    paths = local_path(one), local_path(other)
    if sys.platform in _CASE_BLIND or not any(map(os.path.exists, paths)):
        return True
    return all(map(os.path.exists, paths)) and os.path.samefile(*paths)


def _folded(text: str) -> str:
    return unicodedata.normalize("NFD", text).casefold()
