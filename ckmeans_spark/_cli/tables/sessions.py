"""Read with a Spark setting of our own, and leave the user's session as it is."""

from pyspark.sql import SparkSession


def session_with(session: SparkSession, setting: str) -> SparkSession:
    """Return a copy of `session` in which `setting` is on. The frames that it makes keep it."""
    # Unlike `newSession`, a clone keeps what was set at run time, such as access to storage.
    copy = SparkSession(session.sparkContext, session._jsparkSession.cloneSession())
    copy.conf.set(setting, "true")
    return copy
