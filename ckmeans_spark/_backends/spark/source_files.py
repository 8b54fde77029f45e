"""Tell from the sizes and times of large files that their rows are unchanged, without reading them.

Spark lists a frame's files when the frame is made, and notes each one's size and time. If they are
still the same, so are the rows of a plan that is `AS_STORED`. A write to the folder can make Spark
list it again and find more files, so an action also counts the rows. Parquet and ORC answer that
from their metadata. For any other input, the rows' fingerprint is taken.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sf

from ..._paths.urls import literal
from .abilities import described, has_jvm
from .repeatable import items_of
from .tasks import in_few_tasks

# Tuning values. Less input, or smaller files on average, are hashed as quickly as they are listed.
_LEAST_BYTES, _LEAST_BYTES_A_FILE = 32 << 20, 1 << 20
_MOST_FILES = 10_000
_FORMATS = ("parquet", "orc")
# How Hadoop prints a `FileStatus`. Asking for the fields would take several calls for each file.
_STATUS = re.compile(r"\{path=(.*?); isDirectory=false; length=(\d+);.*? modification_time=(\d+);")


class Stamp(NamedTuple):
    """A file, with its size and the time of its last change."""

    path: str
    size: int
    milliseconds: int


@dataclass(frozen=True)
class SourceFiles:
    """The files from which the columns of `read` come, as Spark has listed them."""

    read: DataFrame
    stamps: frozenset[Stamp]

    @classmethod
    def of(cls, read: DataFrame) -> "SourceFiles | None":
        """Return the files of a frame, unless they cannot vouch for its rows, or are small."""
        if not has_jvm(read):
            return None
        try:
            execution = read._jdf.queryExecution()
            listed = {*_stamps(execution.analyzed()), *_stamps(execution.withCachedData())}
        except Exception:  # These are Spark's internals, which a vendor's build may have changed.
            return None
        size = sum(stamp.size for stamp in listed)
        is_large = size >= max(_LEAST_BYTES, len(listed) * _LEAST_BYTES_A_FILE)
        return cls(read, frozenset(listed)) if is_large else None

    def are_read_as(self, other: "SourceFiles") -> bool:
        """Whether both compute the same columns from the same files."""
        return self.stamps == other.stamps and self.read.sameSemantics(other.read)

    @cached_property
    def are_unchanged(self) -> bool:
        """Whether the files were still as listed when this was first asked."""
        try:
            with described(self.read.sparkSession, "checking the files"):
                return len(self._unchanged.collect()) == len(self.stamps)
        except Exception:  # They are gone, or out of reach. The fingerprint will tell.
            return False

    @cached_property
    def _unchanged(self) -> DataFrame:
        """A row for each file that is as listed. This reader looks afresh in every action."""
        reader = self.read.sparkSession.read.format("binaryFile")
        reader = reader.options(recursiveFileLookup=True, ignoreMissingFiles=True)
        files = reader.load(sorted({literal(stamp.path) for stamp in self.stamps}))
        found = sf.concat_ws(" ", "path", "length", sf.unix_millis("modificationTime"))
        listed = "\n".join(" ".join(map(str, stamp)) for stamp in sorted(self.stamps))
        same = files.where(sf.array_contains(sf.split(sf.lit(listed), "\n"), found))
        return same.select(sf.lit(0).alias("rows"), sf.lit(1).alias("files"))

    def check(self, rows: int) -> tuple[DataFrame, Column]:
        """Return a row of figures, and the test that they show these files with so many rows."""
        each = in_few_tasks(self.read.select(sf.lit(1).alias("rows"), sf.lit(0).alias("files")))
        sums = (sf.coalesce(sf.sum(name), sf.lit(0)).alias(name) for name in ("rows", "files"))
        figures = each.union(self._unchanged).agg(*sums)
        return figures, (sf.col("rows") == rows) & (sf.col("files") == len(self.stamps))


def _stamps(plan: Any) -> Iterator[Stamp]:
    """Yield the files that a plan reads, or raise `ValueError` if it has another source."""
    for leaf in items_of(plan.collectLeaves()):
        if leaf.nodeName() == "InMemoryRelation":  # A cache may stem from an earlier listing.
            yield from _stamps(leaf.cacheBuilder().logicalPlan())
            continue
        if leaf.nodeName() != "LogicalRelation":
            raise ValueError("The source is no file.")
        index, format = leaf.relation().location(), leaf.relation().fileFormat().shortName()
        if index.getClass().getSimpleName() != "InMemoryFileIndex" or format not in _FORMATS:
            raise ValueError("The files may be chosen anew, or their rows are slow to count.")
        statuses = index.allFiles()
        found = _STATUS.findall(statuses.mkString("\n")) if statuses.size() <= _MOST_FILES else []
        if len(found) != statuses.size():
            raise ValueError("The files are too many, or are described in another way.")
        yield from (Stamp(path, int(size), int(time)) for path, size, time in found)
