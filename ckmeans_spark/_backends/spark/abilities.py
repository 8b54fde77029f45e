"""What a session can do. Spark Connect has no JVM at hand, and serverless runtimes refuse more."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession

log = logging.getLogger(__name__)

_DESCRIPTION = "spark.job.description"
# How a server says that it does not offer something, as opposed to having failed at it.
_REFUSAL = re.compile(
    r"(?i)not[ _](supported|available|allowed|implemented)|unsupported|unimplemented"
)


def has_jvm(holder: DataFrame | SparkSession) -> bool:
    """Whether this is classic Spark, not Spark Connect."""
    return ".connect." not in type(holder).__module__


def is_refusal(error: Exception) -> bool:
    """Whether the session never offers what was asked, so that a retry would not help."""
    return isinstance(error, NotImplementedError) or _REFUSAL.search(str(error)) is not None


def persisted(frame: DataFrame, level: StorageLevel = StorageLevel.MEMORY_AND_DISK_DESER) -> bool:
    """Cache a frame. Return False if the session refuses, as a serverless one does."""
    try:
        frame.persist(level)
    except Exception:  # Asking runs no job, so any real fault will come again with the next one.
        if has_jvm(frame):
            raise
        log.debug("The session refuses to cache, so each pass reads the input again.")
        return False
    return True


def spark_setting(session: SparkSession, name: str, default: str) -> str:
    """Return one of Spark's settings, or `default` if it is unset or the session hides it."""
    try:
        return session.conf.get(name, default) or default
    except Exception:
        if has_jvm(session):
            raise
        return default


@contextmanager
def described(session: SparkSession, text: str) -> Iterator[None]:
    """Label this thread's Spark jobs in the block, for the Spark UI. On Connect that is a tag."""
    text = f"ckmeans-spark: {text}"
    if has_jvm(session):
        context = session.sparkContext
        before: Any = context.getLocalProperty(_DESCRIPTION)
        context.setLocalProperty(_DESCRIPTION, text)
        undo = partial(context.setLocalProperty, _DESCRIPTION, before)
    else:
        tag = text.replace(",", ";")  # A comma separates tags.
        session.addTag(tag)
        undo = partial(session.removeTag, tag)
    try:
        yield
    finally:
        undo()
