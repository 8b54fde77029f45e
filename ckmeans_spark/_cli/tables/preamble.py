"""Take the title rows and the header off the rows that Spark read from CSV files.

They go by their position: the first rows of each file that are not blank. Spark cannot number the
rows of a file without a shuffle, so the rows that look like a title or a header are counted first.
If there are just as many as the files start with, those are the ones, and a filter removes them.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as sf

from .sniffing import Start
from .table import POSITION

log = logging.getLogger(__name__)

# What Python's parser and Spark's may treat differently, and so is not compared.
_INESSENTIAL = " \t\r\n\x1a\0\"'\\"
_BETWEEN_CELLS = "\x1f"
_FENCE = "```"  # A table that was copied from Markdown starts and ends with this line.
_PARTITION_BYTES = 128 << 20  # What Spark gives one task of a file by default.
_IS_PREAMBLE, _IS_REPEAT = "is_preamble", "is_repeat"


@dataclass(frozen=True)
class Preamble:
    """The rows above the data in files of one shape, which Spark read into the columns `cells`."""

    starts: Sequence[Start]
    cells: Sequence[str]

    @property
    def count(self) -> int:
        """The number of title and header rows at the starts of all the files."""
        return len(self.starts) * self.starts[0].shape.layout.skipped

    def lookalike(self) -> Column:
        """Whether a row has the cells of a title or of the header, wherever it stands."""
        return self._equals_any([*self._titles, *self._headers, *self._fences])

    def removed_by_position(self, frame: DataFrame) -> DataFrame:
        """Return the data rows of `frame`, in which some later rows look like the preamble."""
        layout, place = self.starts[0].shape.layout, sf.col(POSITION)
        split = [place["file"], place["offset"]]
        in_order = Window.partitionBy(*split).orderBy(place["row"])
        is_first = (place["offset"] == 0) & (sf.row_number().over(in_order) <= layout.skipped)

        can_repeat = any(start.header_is_unlike_data for start in self.starts)
        is_header = self._equals_any(self._headers if can_repeat else [])
        is_repeat = is_header
        if layout.titles:  # A title could be data, unless its header follows it.
            header_follows = sf.max(is_header).over(in_order.rowsBetween(0, layout.titles))
            is_repeat |= self._equals_any(self._titles) & header_follows

        # Left to itself, the window would make 200 partitions of even a small file.
        by_size = sum(start.file.size for start in self.starts) // _PARTITION_BYTES
        partitions = max(by_size, frame.sparkSession.sparkContext.defaultParallelism)
        marked = frame.repartition(partitions, *split).withColumns(
            {_IS_PREAMBLE: is_first | self._equals_any(self._fences), _IS_REPEAT: is_repeat}
        )
        body = marked.where(~sf.col(_IS_PREAMBLE))
        log_repeats(body.where(_IS_REPEAT).count())
        return body.where(~sf.col(_IS_REPEAT)).drop(_IS_PREAMBLE, _IS_REPEAT)

    @property
    def _titles(self) -> list[Sequence[str]]:
        return [title for start in self.starts for title in start.titles]

    @property
    def _headers(self) -> list[Sequence[str]]:
        header = self.starts[0].shape.header
        return [] if header is None else [header]

    @property
    def _fences(self) -> list[Sequence[str]]:
        return [[_FENCE]] if any(title[0].startswith(_FENCE) for title in self._titles) else []

    def _equals_any(self, rows: Sequence[Sequence[str]]) -> Column:
        if not rows:
            return sf.lit(False)
        width, dropped = len(self.cells), dict.fromkeys(map(ord, _INESSENTIAL))
        padded = ([*row, *[""] * width][:width] for row in rows)
        wanted = {_BETWEEN_CELLS.join(row).translate(dropped) for row in padded}
        joined = sf.array_join(sf.array(*self.cells), _BETWEEN_CELLS, null_replacement="")
        # Nearly every row differs in its first cell, and is spared the rest.
        firsts = {row.partition(_BETWEEN_CELLS)[0] for row in wanted}
        first = sf.coalesce(self.cells[0], sf.lit(""))
        return _essence(first).isin(sorted(firsts)) & _essence(joined).isin(sorted(wanted))


def _essence(text: Column) -> Column:
    return sf.translate(text, _INESSENTIAL, "")


def log_repeats(count: int) -> None:
    if count:
        log.info("Rows that repeat the header or its titles, and are left out: %s", f"{count:,}")
