"""Tables in Spark's catalog: find one by its name, and replace one whole or not at all.

The new rows go into a table of their own, and are counted there. Delta and Iceberg then replace the
old table in one commit. For any other provider, two renames swap the tables, and the next run puts
the old one back if a kill fell between them.
"""

import logging
import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from urllib.parse import unquote
from uuid import uuid4

from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sf

from ..._backends.spark.abilities import is_refusal
from ..._backends.spark.repeatable import analyzed_text
from ..._core.errors import InputError, gist
from ..._paths.urls import plain_url

log = logging.getLogger(__name__)

_PART = r"`(?:[^`]|``)+`|[^.`]+"
# What a catalog says of a name that is not in it, or never could be.
_NO_SUCH_TABLE = re.compile(
    "_NOT_FOUND|REQUIRES_SINGLE_PART_NAMESPACE|TOO_MANY_NAME_PARTS|INVALID_SCHEMA_OR_RELATION_NAME"
    "|is not a valid"
)
_TRANSACTIONAL = ("delta", "iceberg")
# Left to itself, a CSV table trims its text, and reads a line break in a cell as a new row.
_WHOLE_TEXT = {
    "ignoreLeadingWhiteSpace": "false",
    "ignoreTrailingWhiteSpace": "false",
    "multiLine": "true",
}


def table_exists(session: SparkSession, name: str) -> bool:
    try:
        return session.catalog.tableExists(name)
    except Exception as error:
        # A path is seldom even a valid name. Any other error is the catalog's own.
        if isinstance(error, ParseException) or _NO_SUCH_TABLE.search(str(error)):
            return False
        raise


def files_of(frame: DataFrame) -> list[str]:
    """Return the files that a frame reads, as far as the session tells."""
    try:
        return [unquote(path) for path in frame.inputFiles()]
    except Exception as error:
        if not is_refusal(error):
            raise
        return []


def _parts(name: str) -> list[str]:
    # Spark would fill in ${...} as a variable, even between backticks.
    if not re.fullmatch(rf"({_PART})(\.({_PART}))*", name) or "${" in name:
        raise InputError(
            f"<<outputTable>>={name!r} is not a table's name. Give one such as sales.territories."
        )
    found = re.findall(_PART, name)
    return [part[1:-1].replace("``", "`") if part[0] == "`" else part for part in found]


def _quoted(parts: Sequence[str]) -> str:
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)


class CatalogTable:
    """An `OutputTable`. Whatever it stages is dropped when `stack` closes."""

    def __init__(
        self,
        session: SparkSession,
        stack: ExitStack,
        name: str,
        provider: str | None,
        overwrite: bool,
    ) -> None:
        self._session, self._stack, self._shown, self._overwrite = session, stack, name, overwrite
        self._provider = provider or ""
        *namespace, own = _parts(name)
        self._name, self._previous, self._staged = (
            _quoted([*namespace, own + suffix])
            for suffix in ("", "_ckmeans_previous", f"_ckmeans_{uuid4().hex[:12]}")
        )
        if namespace and not self._has_namespace(_quoted(namespace)):
            raise InputError(
                f"<<outputTable>>: there is no schema {'.'.join(namespace)!r}. Create it."
            )
        self._recover()
        self._check_replaceable()

    def _has_namespace(self, name: str) -> bool:
        try:
            return self._session.catalog.databaseExists(name)
        except AnalysisException:
            return False

    def _exists(self, name: str) -> bool:
        return table_exists(self._session, name)

    def _recover(self) -> None:
        if self._exists(self._previous) and not self._exists(self._name):
            log.warning("Restoring the previous table, which an interrupted run had renamed.")
            self._session.sql(f"ALTER TABLE {self._previous} RENAME TO {self._name}")

    def _check_replaceable(self) -> None:
        if not self._exists(self._name):
            return
        if not self._overwrite:
            raise InputError(
                f"The table {self._shown} already exists. Choose another, or replace it with "
                "<<overwrite>>."
            )
        if self._session.catalog.getTable(self._name).tableType in ("VIEW", "TEMPORARY"):
            raise InputError(f"<<outputTable>>: {self._shown} is a view. Choose another name.")

    def check_apart_from(self, names: Sequence[str], paths: Sequence[str]) -> None:
        if not self._exists(self._name):
            return
        own = {plain_url(path) for path in files_of(self._session.table(self._name))}
        folders = {path[: mark.start()] for path in own for mark in re.finditer("/", path)}
        shares_files = not (own | folders).isdisjoint(map(plain_url, paths))
        if shares_files or any(map(self._is_read_by, filter(self._exists, names))):
            raise InputError(
                f"<<outputTable>>: the job reads the table {self._shown}, which must stay "
                "untouched. Choose another name."
            )

    def _is_read_by(self, name: str) -> bool:
        """Ask the analyzed plan, as a view's files are hidden once it is cached."""
        own = self._identity(self._name)
        plan = analyzed_text(self._session.table(name)).replace("`", "").lower()
        is_in_plan = re.search(rf"(?m)subqueryalias {re.escape(own)}$", plan) is not None
        return is_in_plan or self._identity(name) == own

    def _identity(self, name: str) -> str:
        found = self._session.catalog.getTable(name)
        return ".".join([found.catalog or "", *(found.namespace or ()), found.name]).lower()

    def folders(self) -> list[str]:
        catalog, (*namespace, own) = self._session.catalog, _parts(self._shown)
        files = files_of(self._session.table(self._name)) if self._exists(self._name) else []
        found = {path.rpartition("/")[0] for path in files}
        with suppress(AnalysisException):  # Not every catalog has folders.
            schema = catalog.getDatabase(_quoted(namespace or [catalog.currentDatabase()]))
            if schema.locationUri:
                found.add(f"{unquote(schema.locationUri)}/{own.lower()}")
        return sorted(found)

    def stage(self, frame: DataFrame) -> DataFrame:
        """Write the rows into a table of their own, and return them as read from there."""
        self._stack.callback(self._drop_staged)
        try:
            options = _WHOLE_TEXT if self._provider.lower() == "csv" else {}
            frame.write.options(**options).saveAsTable(self._staged, self._provider or None)
        except Exception as error:
            if not isinstance(error, AnalysisException) and "DATA_SOURCE_NOT_FOUND" not in str(
                error
            ):
                raise
            if "HiveException" in str(error):  # The metastore may only be down.
                raise
            raise InputError(
                f"<<outputTable>>={self._shown!r} cannot be written: {gist(error)}"
            ) from error
        # A catalog may choose the provider itself, as Iceberg's does.
        facts = self._session.sql(f"DESCRIBE TABLE EXTENDED {self._staged}").collect()
        self._provider = {fact[0]: fact[1] for fact in facts}.get("Provider", self._provider)
        return self._session.table(self._staged)

    def publish(self) -> None:
        session = self._session
        self._check_replaceable()
        if self._provider.lower() in _TRANSACTIONAL:
            self._commit()
            return
        try:
            if self._exists(self._name):
                session.sql(f"DROP TABLE IF EXISTS {self._previous}")
                session.sql(f"ALTER TABLE {self._name} RENAME TO {self._previous}")
            session.sql(f"ALTER TABLE {self._staged} RENAME TO {self._name}")
        except BaseException:
            with suppress(Exception):
                self._recover()
            raise
        self._drop_quietly(self._previous)

    def _commit(self) -> None:
        """Copy the staged rows in one commit, so that the table keeps its history and grants."""
        writer = self._session.table(self._staged).writeTo(self._name).using(self._provider)
        if not self._exists(self._name):
            writer.create()
            return
        try:
            writer.replace()
        except AnalysisException as error:
            # On Spark 3.5.6, Delta 3.3.1 cannot replace a table (delta-io/delta#4671).
            if "does not support truncate" not in str(error):
                raise
            writer.option("overwriteSchema", "true").overwrite(sf.lit(True))

    def _drop_staged(self) -> None:
        # Iceberg keeps a dropped table's files unless it is purged, which other catalogs refuse.
        self._drop_quietly(self._staged, "PURGE" if self._provider.lower() == "iceberg" else "")

    def _drop_quietly(self, name: str, clause: str = "") -> None:
        try:
            self._session.sql(f"DROP TABLE IF EXISTS {name} {clause}")
        except Exception as error:  # It changes nothing about the result.
            log.warning("The spare table %s could not be dropped: %s", name, gist(error))
