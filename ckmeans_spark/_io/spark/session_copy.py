"""Read with Spark settings of our own, and leave the user's session as it is."""

from collections.abc import Mapping
from typing import Any, cast

from pyspark.sql import SparkSession

from ..._backends.spark.abilities import has_jvm


def session_with(session: SparkSession, settings: Mapping[str, str]) -> SparkSession:
    """Return a copy of `session` with these `settings`. The frames that it makes keep them."""
    # Unlike `newSession`, a clone keeps what was set at run time, such as access to storage.
    if has_jvm(session):
        copy = SparkSession(session.sparkContext, session._jsparkSession.cloneSession())
        # Making it has also made it the one that PySpark hands out.
        SparkSession._activeSession = SparkSession._instantiatedSession = session
        jvm: Any = session._jvm
        jvm.org.apache.spark.sql.SparkSession.setActiveSession(session._jsparkSession)
    else:
        copy = cast(Any, session).cloneSession()
    for name, value in settings.items():
        copy.conf.set(name, value)
    return copy
