"""Bring linked rows together in one row of a DataFrame, and part them again."""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sf

from .columns import named

_MEMBERS = "__ckmeans_members"
_ORIGINALS = "__ckmeans_originals"
_LINK = "__ckmeans_link"
_GROUP = "__ckmeans_group"


@dataclass(frozen=True)
class LinkedFrame:
    """A frame with the `columns` to decode for each row, and its `link` and `group` columns."""

    frame: DataFrame
    columns: list[Column]
    link: Column
    group: Column | None

    def merged(self) -> tuple[DataFrame, list[Column]]:
        """Return a row for each link, and the columns to decode: members, link and any group.

        The row also carries the input's own columns, unless nothing goes on to read them.
        """
        member = sf.struct(*(column.alias(f"c{i}") for i, column in enumerate(self.columns)))
        own = [f"c{index}" for index in range(len(self.frame.columns))]
        group = sf.lit(None).cast("string") if self.group is None else self.group
        tagged = self.frame.select("*", sf.monotonically_increasing_id(), member, self.link, group)
        tagged = tagged.toDF(*own, "position", "member", _LINK, _GROUP)
        # A row with no link is its own. It is shuffled by its content, not by its position, which
        # can differ when a lost partition is recomputed.
        alone = sf.col(_LINK).isNull()
        keys = _GROUP, _LINK, "spread"
        spread = tagged.withColumn("spread", sf.when(alone, sf.xxhash64("member")))
        spread = spread.repartition(*keys)
        merged = spread.groupBy(*keys, sf.when(alone, sf.col("position"))).agg(
            sf.collect_list("member").alias(_MEMBERS),
            sf.collect_list(sf.struct("position", *own)).alias(_ORIGINALS),
        )
        decoded = [_MEMBERS, _LINK] if self.group is None else [_MEMBERS, _LINK, _GROUP]
        return merged, [sf.col(name) for name in decoded]

    def restored(self, merged: DataFrame, *added: str) -> DataFrame:
        """Return the input's rows in their order, each with the `added` columns of its link."""
        extra = [named(name).alias(f"added{index}") for index, name in enumerate(added)]
        rows = merged.select(sf.inline(_ORIGINALS), *extra).orderBy("position").drop("position")
        return rows.toDF(*self.frame.columns, *added)
