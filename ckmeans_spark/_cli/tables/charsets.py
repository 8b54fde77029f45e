"""Have Spark read a CSV in any encoding that both Python and Java know."""

import codecs
from collections.abc import Iterable
from typing import Any

from pyspark.sql import SparkSession

from ..._core.errors import InputError
from .sessions import session_with

# Spark 4 reads any other charset only under a legacy setting.
_STANDARD = {"ISO-8859-1", "UTF-8", "UTF-16", "UTF-16BE", "UTF-16LE", "UTF-32"}
# Python's names that Java lacks, or takes for IBM's code page of the same number.
_JAVA_NAMES = {
    "ascii": "UTF-8",
    "utf-16-le": "UTF-16LE",
    "utf-16-be": "UTF-16BE",
    "utf-32-le": "UTF-32LE",
    "utf-32-be": "UTF-32BE",
    "cp932": "windows-31j",
    "cp949": "x-windows-949",
    "cp950": "x-windows-950",
    "big5hkscs": "Big5-HKSCS",
    "iso2022_jp": "ISO-2022-JP",
}


def java_charset(encoding: str) -> str:
    """Return the charset in which Spark is to read a file that has Python's `encoding`."""
    return "ISO-8859-1" if recoding(encoding) else _JAVA_NAMES.get(encoding, encoding.upper())


def session_for(session: SparkSession, encodings: Iterable[str]) -> SparkSession:
    """Return a session that can read all of `encodings`."""
    jvm: Any = session._jvm
    unusual = {encoding for encoding in encodings if java_charset(encoding) not in _STANDARD}
    for encoding in unusual:
        if not jvm.java.nio.charset.Charset.isSupported(java_charset(encoding)):
            raise InputError(f"Java cannot read <<encoding>>={encoding!r}. Save the file as UTF-8.")
    return session_with(session, "spark.sql.legacy.javaCharsets") if unusual else session


def recoding(encoding: str) -> tuple[str, str] | None:
    """Return the letters of Latin-1 that differ in a one-byte encoding, and what they become.

    Java lacks some of Python's code pages. Return None if the encoding is not one of one byte.
    """
    if encoding.startswith("utf") or encoding == "ascii":
        return None
    decoded = [
        codecs.getincrementaldecoder(encoding)("replace").decode(bytes([b])) for b in range(256)
    ]
    if not all(decoded):
        return None
    changed = [
        (chr(byte), char) for byte, char in enumerate(decoded) if char not in (chr(byte), "\ufffd")
    ]
    return "".join(old for old, _ in changed), "".join(new for _, new in changed)
