"""What a session can do. Spark Connect has no JVM at hand, and serverless runtimes refuse more."""

import logging
import re

from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession

log = logging.getLogger(__name__)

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
    except Exception as error:
        if not is_refusal(error):
            raise
        log.debug("The session refuses to cache, so each pass reads the input again.")
        return False
    return True


def setting(session: SparkSession, name: str, default: str) -> str:
    """Return one of Spark's settings, or `default` if it is unset or the session hides it."""
    try:
        return session.conf.get(name, default) or default
    except Exception as error:
        if has_jvm(session) or not is_refusal(error):
            raise
        return default
