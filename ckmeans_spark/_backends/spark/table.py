"""The Spark backend: a `Table` on a DataFrame."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as sf
from pyspark.sql.types import LongType

from ..._assignment.labeling import Labeling
from ..._clustering.backend import GroupLabels, GroupSize, Solved
from ..._clustering.result import TableLabels
from ..._constraints.columns import ConstraintColumn, Kind, ids_in
from ..._constraints.reader import RowReader
from ..._core.errors import NAMED_ROWS, InputError, RowError
from ..._core.grouping import in_group_order
from ..._core.memory_blocks import MemoryBlocks
from ..._core.rows import APART
from ..._core.types import Keys
from ..._settings.options import Options
from ..arrow import Decoder
from .abilities import has_jvm
from .blocks import SparkBlocks
from .columns import (
    as_text,
    cluster_column,
    code_column,
    code_text,
    collated_type,
    feature_names,
    fingerprint_of,
    label_column,
    link_column,
    list_column,
    named,
    number_column,
    row_columns,
    seed_names,
    selected,
)
from .executors import FOR_WHOLE_FITS, check_packages, check_shares
from .fetching import first_rows
from .groups import map_groups, with_one_spelling
from .labeler import Labeler
from .labels import column_function, distances, memberships, with_clusters, with_distances
from .links import LinkedFrame
from .part_folder import SparkFolder
from .pinning import failing_unless, pinned
from .repeatable import Stability, stability
from .source_files import SourceFiles
from .tasks import in_few_tasks, spread_for_later_executors

# The label of each of a few groups is found in place. With more, it pays to sort by group first.
_FEW_GROUPS = 30
_BRANCH, _GROUP_NAME = "__ckmeans_branch", "__ckmeans_group_name"


def _by_values(row: Row) -> str:
    shown = ", ".join(f"{name}={str(value)[:60]}" for name, value in list(row.asDict().items())[:4])
    return f"Row({shown})"


@dataclass(frozen=True)
class SparkTable:
    """A DataFrame with its `roles`: the name of its column for each setting that takes one.

    A bad row raises `RowError` with its position in the frame, for the surface to put into words.
    """

    frame: DataFrame
    roles: Mapping[str, str]
    describe: Callable[[Row], str] = _by_values
    """Names a row in an error."""
    group: Column | None = None
    is_part: bool = False
    """Whether the frame holds only some of the user's rows, so that positions mean nothing."""
    may_change: bool = False
    """Whether the rows are read from storage again, where someone may have changed them."""
    files: SourceFiles | None = None
    """The files of such rows, if their sizes and times can show that nobody has."""
    hashes_doubles: bool = False
    """Whether float32 features count as doubles in the fingerprint, as columns of numbers do."""

    @classmethod
    def of(
        cls,
        frame: DataFrame,
        roles: Mapping[str, str],
        groups: Sequence[Any] | None = None,
        describe: Callable[[Row], str] = _by_values,
    ) -> "SparkTable":
        """Return the table of a frame. Rows to label belong to a model's `groups`, if any."""
        group = as_text(frame, roles["groupCol"], "groupCol") if "groupCol" in roles else None
        if group is not None and (kind := collated_type(frame, roles["groupCol"])) is not None:
            frame = with_one_spelling(frame, group, kind, groups, _GROUP_NAME)
            group = sf.col(_GROUP_NAME)
        return cls(frame, roles, describe, group)

    def repeatable(self, reader: RowReader, staging: str | None = None) -> "SparkTable":
        """Return a table on which every action sees the same rows, or fails.

        Unless its plan is known to repeat, the frame is computed and pinned now, if need be in the
        folder `staging`. Stored input is only marked as one that `may_change`.
        """
        read = self.read_columns(reader)
        table = self.pinning(read, staging)
        if not table.may_change or reader.linked:  # Links take as long to count as to hash.
            return table
        return replace(table, files=SourceFiles.of(self.frame.select(*read)))

    @property
    def has_unchanged_files(self) -> bool:
        return self.files is not None and self.files.are_unchanged

    def has_rows_of(self, other: "SparkTable") -> bool:
        """Whether the two are known to have the same rows, without reading any."""
        if self.files is None or other.files is None:
            return False
        return self.files.are_read_as(other.files) and self.has_unchanged_files

    def read_columns(self, reader: RowReader) -> list[Column]:
        """Return all the columns on which a row's label depends."""
        return self._columns(reader) + self._keys(reader)

    def pinning(self, read: list[Column], staging: str | None) -> "SparkTable":
        """Do the work of `repeatable`, for the columns to `read`."""
        self.refuse_stream()
        # Only classic Spark lets us prune the columns that are not read.
        known = stability(self.frame.select(*read) if has_jvm(self.frame) else self.frame)
        if known is Stability.UNKNOWN:
            id, names = self.roles.get("idCol"), self.roles.values()
            return replace(self, frame=pinned(self.frame, read, names, id, staging))
        return replace(self, may_change=known is Stability.AS_STORED)

    def refuse_stream(self) -> None:
        if self.frame.isStreaming:
            raise InputError(
                "A fit, <<linkCol>> or <<assignMode>>='bounded' needs all rows at once, but the "
                "input is a stream. Fit on a table; then set the mode to 'priced', or use "
                "foreachBatch."
            )

    @property
    def feature_names(self) -> list[str]:
        return feature_names(self.frame, self.roles["featuresCol"])

    def folder(self, path: str) -> SparkFolder:
        check_shares(self.frame.sparkSession, path, "the checkpoint folder")
        return SparkFolder(self.frame.sparkSession, path)

    @contextmanager
    def blocks(self, reader: RowReader) -> Iterator[SparkBlocks]:
        try:
            records = replace(self, group=None)._selected(reader)
            joined = _in_blocks(records, reader)
            try:
                blocks = SparkBlocks(joined, Decoder(reader))
            except RowError:  # Only the partitions as they are give the row's position.
                if joined is records:
                    raise
                blocks = SparkBlocks(records, Decoder(reader))
        except RowError as error:
            if reader.linked:  # Find the row's own position, which merging has lost.
                with self.blocks(replace(reader, linked=False)):
                    pass
            raise error.at("A row") if self.is_part else error from None
        with blocks:
            yield blocks

    def fingerprint(self, reader: RowReader) -> tuple[int, int]:
        rows, digest = fingerprint_of(self._selected(reader)).collect()[0]
        return rows, digest

    def seeded(self) -> tuple[list[Any], "SparkTable"]:
        names = seed_names(self.frame, self.roles["seedCol"])
        labeled = (
            label_column(self.frame, self.roles["seedCol"], names) >= 0 if names else sf.lit(False)
        )
        return names, replace(self, frame=self.frame.where(labeled), is_part=True)

    def texts(self, column: ConstraintColumn, most: int) -> list[str]:
        texts = self.frame.select(code_text(self.frame, self.roles[column.setting.name], column))
        return sorted(row[0] for row in first_rows(texts.toDF("text").dropna().distinct(), most))

    def lists(self, ids: ConstraintColumn, setting: str | None, most: int) -> list[tuple[Any, Any]]:
        frame, roles = self.frame, self.roles
        cells = sf.lit(None) if setting is None else list_column(frame, roles[setting], setting)
        pairs = frame.select(code_text(frame, roles[ids.setting.name], ids), cells)
        return [(id, ids_in(cell)) for id, cell in first_rows(pairs.toDF("id", "cells"), most)]

    def group_sizes(self, most: int) -> list[GroupSize]:
        assert self.group is not None
        values = sf.sum(sf.size(self._columns(RowReader())[0]))
        counted = first_rows(self.frame.groupBy(self.group).agg(sf.count("*"), values), most)
        sizes = (GroupSize(name, rows, stored or 0) for name, rows, stored in counted)
        return sorted(sizes, key=lambda size: in_group_order(size.name))

    def only(self, group: Any) -> "SparkTable":
        assert self.group is not None
        own = self.frame.where(self.group.eqNullSafe(sf.lit(group)))
        return replace(self, frame=own, group=None, is_part=True)

    def check_can_map_groups(self) -> None:
        check_packages(self.frame.sparkSession, FOR_WHOLE_FITS)

    def map_groups(
        self,
        work: Callable[[Any, MemoryBlocks], Solved],
        groups: Sequence[GroupSize],
        reader: RowReader,
        left_out: Sequence[Any] = (),
    ) -> dict[Any, Solved | InputError]:
        frame, columns = self._records(reader)
        frame = frame.select([column.alias(f"c{index}") for index, column in enumerate(columns)])
        if left_out:
            group = sf.col(frame.columns[-1])
            is_null = group.isNull() & sf.lit(None in left_out)
            frame = frame.where(~sf.coalesce(group.isin(list(left_out)), is_null))
        return map_groups(frame, Decoder(reader), work, groups)

    def split_by(self, labels: GroupLabels, reader: RowReader) -> "SparkTable":
        labeler = _labeler(TableLabels([labels], reader=reader))
        frame = with_clusters(self.frame, self._columns(reader), labeler, _BRANCH, None)
        return replace(self, frame=frame, group=sf.col(_BRANCH).cast("string"))

    def name_rows(self, keys: Keys, reader: RowReader) -> list[str]:
        (frame, columns), links = self._records(reader), self._links(reader)
        key = column_function(Labeler(Decoder(reader), []).key, LongType())
        found = frame.where(key(*columns).isin(np.asarray(keys).view(np.int64).tolist()))
        rows = first_rows(found if links is None else links.restored(found), NAMED_ROWS)
        return [self.describe(row) for row in rows]

    def labeled(
        self,
        labels: TableLabels,
        cluster: str,
        distance: str | None = None,
        membership: str | None = None,
        fingerprint: tuple[int, int | None] | None = None,
    ) -> DataFrame:
        """Return the rows with the named columns added.

        If the labels meet bounds only for rows of one `fingerprint`, an action on others fails.
        It needs no digest beside its count if the table `has_unchanged_files`.
        """
        frame = self._with_labels(labels, cluster, distance, membership).drop(_GROUP_NAME)
        if fingerprint is None or not self.may_change:
            return frame
        if self.files is not None and self.has_unchanged_files:
            return failing_unless(frame, *self.files.check(fingerprint[0]))
        unchanged = (sf.col("rows") == fingerprint[0]) & (sf.col("digest") == fingerprint[1])
        return failing_unless(frame, fingerprint_of(self._selected(labels.reader)), unchanged)

    def _with_labels(
        self, labels: TableLabels, cluster: str, distance: str | None, membership: str | None
    ) -> DataFrame:
        reader = labels.reader
        if labels.routing is not None:
            routed = self.split_by(labels.routing.labels, reader)
            frame = routed._with_labels(replace(labels, routing=None), cluster, distance, None)
            first = sf.get(sf.lit(labels.routing.firsts), sf.col(_BRANCH))
            return frame.withColumn(cluster, first + named(cluster)).drop(_BRANCH)
        (frame, columns), links, labeler = (
            self._records(reader),
            self._links(reader),
            _labeler(labels),
        )
        by_group = len(labels.per_group) > _FEW_GROUPS and not frame.isStreaming
        if distance is not None and links is None and not (by_group or labeler.splits):
            frame, distance = with_distances(frame, columns, labeler, cluster, distance), None
        else:
            order = columns[-1] if by_group else None
            frame = with_clusters(frame, columns, labeler, cluster, order)
        if links is not None:
            frame = links.restored(frame, cluster)
            labeler = replace(labeler, decoder=labeler.decoder.unlinked())
            columns = self._records(labeler.decoder.reader)[1]
        if distance is not None:
            frame = frame.withColumn(distance, distances(columns, labeler, named(cluster)))
        if membership is not None:
            frame = frame.withColumn(membership, memberships(columns, labeler))
        return frame

    def _columns(self, reader: RowReader) -> list[Column]:
        """Return the columns that `Decoder` reads for one row."""
        frame, roles, names = self.frame, self.roles, reader.cluster_names
        weight = roles["weightCol"] if reader.weighted else None
        columns = row_columns(frame, roles["featuresCol"], weight)
        if self.hashes_doubles and reader.linked:  # A link's rows are hashed as they are sent.
            columns[0] = columns[0].cast("array<double>")
        for column in reader.columns:
            setting, name = column.setting.name, roles[column.setting.name]
            if column.kind is Kind.AMOUNT:
                columns.append(number_column(frame, name, setting))
            elif column.kind is Kind.CODE:
                columns.append(code_column(frame, name, column))
            elif names and name == roles.get("seedCol"):
                columns.append(label_column(frame, name, names))
            else:
                columns.append(cluster_column(frame, name, setting, names))
        return columns

    def _keys(self, reader: RowReader) -> list[Column]:
        """Return the columns of the link and the group, as far as there are any."""
        link = [link_column(self.frame, self.roles["linkCol"])] if reader.linked else []
        return link if self.group is None else [*link, self.group]

    def _links(self, reader: RowReader) -> LinkedFrame | None:
        if not reader.linked:
            return None
        return LinkedFrame(self.frame, self._columns(reader), self._keys(reader)[0], self.group)

    def _records(self, reader: RowReader) -> tuple[DataFrame, list[Column]]:
        """Return a frame with a row for each thing that gets a label, and the columns to decode."""
        if (links := self._links(reader)) is not None:
            return links.merged()
        return self.frame, self.read_columns(reader)

    def _selected(self, reader: RowReader) -> DataFrame:
        """Return the columns to decode of the `_records`, and then their hash."""
        return selected(*self._records(reader), self.hashes_doubles)


def _in_blocks(records: DataFrame, reader: RowReader) -> DataFrame:
    """Return the records in few tasks, with those that must stay apart next to each other."""
    names = [column.name for column in reader.columns]
    if APART not in names or reader.linked:
        return in_few_tasks(spread_for_later_executors(records, "hash"))
    value = sf.col(records.columns[names.index(APART) - len(names) - 1])
    gathered = records.repartition(sf.coalesce(value, sf.col("hash")))
    return in_few_tasks(gathered).sortWithinPartitions(value)


def _labeler(labels: TableLabels) -> Labeler:
    labelings = cast(list[Labeling], labels.per_group)
    return Labeler(Decoder(labels.reader), labelings, labels.groups, labels.memberships)


def roles_of(options: Options) -> dict[str, str]:
    """Return the DataFrame's column for each setting that names one."""
    return {"featuresCol": options.value("featuresCol")} | options.row_columns
