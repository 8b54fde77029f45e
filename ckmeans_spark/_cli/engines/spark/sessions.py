"""Read with Spark settings of our own, and leave the user's session as it is."""

from collections.abc import Mapping

from pyspark.sql import SparkSession


def session_with(session: SparkSession, settings: Mapping[str, str]) -> SparkSession:
    """Return a copy of `session` with these `settings`. The frames that it makes keep them."""
    # Unlike `newSession`, a clone keeps what was set at run time, such as access to storage.
    copy = SparkSession(session.sparkContext, session._jsparkSession.cloneSession())
    for name, value in settings.items():
        copy.conf.set(name, value)
    return copy
