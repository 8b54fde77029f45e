"""A DataFrame as the engine's input: which columns it reads, and how the labels get back."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as sf
from pyspark.sql.types import DataType, LongType

from .._algorithms.sampling import draw_sample
from .._assignment.labeling import Labeling
from .._blocks.arrow import Decoder
from .._blocks.labeler import Labeler
from .._blocks.spark import SparkBlocks
from .._checks import RowError, no_rows
from .._constraints.census import take_census
from .._errors import NAMED_ROWS, InputError, RowsAtFault
from .._marks import SETTING_OF
from .._memberships.tally import Grading
from .._metrics import Kernel, Metric
from .._metrics.scaling import Scaled, fit_scaling
from .._options import Options
from .._rows import PREVIOUS
from .._types import Floats
from ._columns import (
    as_text,
    cluster_column,
    collated_type,
    fingerprint_of,
    label_column,
    link_column,
    named,
    number_column,
    row_columns,
    selected,
)
from ._labels import column_function, distances, memberships, with_clusters
from ._links import Links
from ._repeatable import Stability, failing_unless, frozen, stability

# The label of each of a few groups is found in place. With more, it pays to sort by group first.
_FEW_GROUPS = 30
_BRANCH, _GROUP_NAME = "__ckmeans_branch", "__ckmeans_group_name"


def refuse_stream(frame: DataFrame) -> None:
    if frame.isStreaming:
        raise InputError(
            "A fit, <<linkCol>> or <<assignMode>>='bounded' needs all rows at once, but the input "
            "is a stream. Fit on a table; then set the mode to 'priced', or use foreachBatch."
        )


def _with_one_spelling(
    frame: DataFrame, group: Column, kind: DataType, known: Sequence[str | None] | None
) -> DataFrame:
    """Add a column with one spelling for each group: a model's `known` one, or else the least.

    Under a collation, "North" and "north" can be one group to Spark, but they are two to Python.
    """
    plain = sf.collate(group, "UTF8_BINARY")
    if known is None:
        spellings = frame.select(plain.alias("spelling"))
    else:
        spellings = frame.sparkSession.createDataFrame([(n,) for n in known], "spelling string")
    key, chosen = sf.col("spelling").cast(kind).alias(_BRANCH), sf.min("spelling")
    spellings = spellings.groupBy(key).agg(chosen.alias(_GROUP_NAME))
    joined = frame.join(sf.broadcast(spellings), group.cast(kind) == sf.col(_BRANCH), "left")
    return joined.withColumn(_GROUP_NAME, sf.coalesce(_GROUP_NAME, plain)).drop(_BRANCH)


@dataclass(frozen=True)
class Source:
    """`columns` are those that `Decoder` reads for one row, with the `marks` last."""

    frame: DataFrame
    columns: list[Column]
    weighted: bool
    marks: tuple[str, ...] = ()
    link: Column | None = None
    group: Column | None = None
    may_change: bool = False
    """Whether the rows are read from storage again, where someone may have changed them."""

    @classmethod
    def of(
        cls,
        frame: DataFrame,
        roles: Mapping[str, str | None],
        names: Sequence[Any] | None = None,
        groups: Sequence[str | None] | None = None,
    ) -> "Source":
        """Read the column that `roles` gives for each setting. The others are a model's."""
        given = {setting: name for setting, name in roles.items() if name is not None}
        columns = row_columns(frame, given["featuresCol"], given.get("weightCol"))
        marks = tuple(mark for mark, setting in SETTING_OF.items() if setting in given)
        for setting in map(SETTING_OF.__getitem__, marks):
            if setting == "loadCol":
                columns.append(number_column(frame, given[setting], setting))
            elif names and given[setting] == given.get("seedCol"):
                columns.append(label_column(frame, given[setting], names))
            else:
                columns.append(cluster_column(frame, given[setting], setting, names))
        link = link_column(frame, given["linkCol"]) if "linkCol" in given else None
        group = as_text(frame, given["groupCol"], "groupCol") if "groupCol" in given else None
        if group is not None and (kind := collated_type(frame, given["groupCol"])) is not None:
            frame, group = _with_one_spelling(frame, group, kind, groups), sf.col(_GROUP_NAME)
        return cls(frame, columns, "weightCol" in given, marks, link, group)

    def pinned(self) -> "Source":
        """Return a source whose rows are the same on every action."""
        refuse_stream(self.frame)
        known = stability(self.frame.select(*self.all_columns))
        if known is Stability.UNKNOWN:
            return replace(self, frame=frozen(self.frame))
        return replace(self, may_change=known is Stability.AS_STORED)

    @property
    def all_columns(self) -> list[Column]:
        return self.columns + [column for column in (self.link, self.group) if column is not None]

    @property
    def links(self) -> Links | None:
        return None if self.link is None else Links(self.frame, self.columns, self.link, self.group)

    def records(self) -> tuple[DataFrame, list[Column]]:
        """Return a frame with a row for each thing that gets a label, and the columns to decode."""
        if self.links is not None:
            return self.links.merged()
        return self.frame, self.all_columns

    def only(self, group: str | None) -> "Source":
        assert self.group is not None
        return replace(
            self, frame=self.frame.where(self.group.eqNullSafe(sf.lit(group))), group=None
        )

    def decoder(self, options: Options, width: int | None) -> Decoder:
        linked = self.link is not None
        return Decoder(options.metric, self.weighted, width, options.placed, self.marks, linked)

    @contextmanager
    def blocks(self, options: Options, width: int | None = None) -> Iterator[SparkBlocks]:
        try:
            blocks = SparkBlocks(selected(*self.records()), self.decoder(options, width))
        except RowError as error:
            if self.link is not None:  # Find the row's own position, which merging has lost.
                with replace(self, link=None).blocks(options, width):
                    pass
            raise error from None
        with blocks:
            yield blocks

    def labeled(
        self,
        options: Options,
        width: int,
        labelings: list[Labeling],
        groups: list[str | None] | None = None,
        grading: Grading | None = None,
    ) -> "Labeled":
        return Labeled(self, Labeler(self.decoder(options, width), labelings, groups, grading))

    def routed(self, routing: Labeler) -> "Source":
        """Return these rows in groups, which are their clusters under `routing`."""
        frame = with_clusters(self.frame, self.columns, routing, _BRANCH, None)
        return replace(self, frame=frame, group=sf.col(_BRANCH).cast("string"))

    @contextmanager
    def _raw_blocks(self) -> Iterator[SparkBlocks]:
        with Source(self.frame, self.columns[:3], False).blocks(Options.of({})) as blocks:
            if not blocks.rows:
                raise no_rows()
            yield blocks

    def scaling(self, kind: str) -> Scaled:
        with self._raw_blocks() as blocks:
            return fit_scaling(blocks, blocks.width, kind)

    def kernel(self, options: Options) -> Kernel:
        with self._raw_blocks() as blocks:
            landmarks = draw_sample(blocks, options.landmarks, options.seed, Metric())
        return Kernel.of(landmarks.values, options.gamma)

    def seed_centers(self, column: str, names: list[Any], options: Options) -> Floats:
        """Return the mean of the rows that have each of the `names` in that column."""
        codes = label_column(self.frame, column, names)
        columns = [*self.columns[: 3 + self.weighted], codes]
        source = Source(self.frame.where(codes >= 0), columns, self.weighted, (PREVIOUS,))
        try:
            with source.blocks(options) as blocks:
                return take_census(blocks).previous.centers(names, options)
        except RowError as error:
            raise error.at("A row with a seed label") from None

    def culprits(self, error: RowsAtFault, options: Options) -> list[Row]:
        """Return the first few of the rows that the error is about."""
        (frame, columns), keys = self.records(), np.asarray(error.keys).view(np.int64).tolist()
        key = column_function(Labeler(self.decoder(options, None), []).key, LongType())
        found = frame.where(key(*columns).isin(keys))
        return (found if self.links is None else self.links.restored(found)).take(NAMED_ROWS)


@dataclass(frozen=True)
class Labeled:
    """A source with the rule that labels it.

    With `routing`, rows first go to a branch by that labeler. The branches are the groups of the
    main one, and the list has the number of each branch's first cluster.
    """

    source: Source
    labeler: Labeler
    routing: tuple[Labeler, list[int]] | None = None
    fingerprint: tuple[int, int] | None = None
    """That of the rows for which the bounds hold, if the labels have any."""

    def output(self, cluster: str, distance: str | None, membership: str | None) -> DataFrame:
        frame = self._output(cluster, distance, membership).drop(_GROUP_NAME)
        if self.fingerprint is None or not self.source.may_change:
            return frame
        rows, digest = self.fingerprint
        unchanged = (sf.col("rows") == rows) & (sf.col("digest") == digest)
        return failing_unless(frame, fingerprint_of(*self.source.records()), unchanged)

    def _output(self, cluster: str, distance: str | None, membership: str | None) -> DataFrame:
        source, labeler = self.source, self.labeler
        if self.routing is not None:
            frame = Labeled(source.routed(self.routing[0]), labeler)._output(
                cluster, distance, None
            )
            first = sf.get(sf.lit(self.routing[1]), sf.col(_BRANCH))
            return frame.withColumn(cluster, first + named(cluster)).drop(_BRANCH)
        (frame, columns), links = source.records(), source.links
        by_group = len(labeler.labelings) > _FEW_GROUPS and not frame.isStreaming
        frame = with_clusters(frame, columns, labeler, cluster, columns[-1] if by_group else None)
        if links is not None:
            frame = links.restored(frame, cluster)
            labeler = replace(labeler, decoder=replace(labeler.decoder, linked=False))
        columns = replace(source, link=None).all_columns
        if distance is not None:
            frame = frame.withColumn(distance, distances(columns, labeler, named(cluster)))
        if membership is not None:
            frame = frame.withColumn(membership, memberships(columns, labeler))
        return frame
