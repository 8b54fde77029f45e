"""Solve whole groups where their rows are. Runs on executors, and imports the driver's engine."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark import cloudpickle  # A custom metric may be a class of the user's own script.

from .._algorithms.clusters import Clusters, Part
from .._algorithms.inmemory import (
    Solution,
    first_centers,
    fit_rows,
    label_rows,
    merged,
)
from .._algorithms.inspection import Inspection, without_bounds
from .._algorithms.search import EFFORTS
from .._algorithms.stopping import by_largest_shift
from .._assignment.compiled import threads
from .._assignment.labeling import Labeling
from .._blocks.arrow import Decoder, record, to_numpy
from .._checks import RowError
from .._errors import InputError
from .._grouping import in_group
from .._options import Options
from .._rows import Rows
from .._settings import SETTINGS


@dataclass(frozen=True)
class GroupResult:
    clusters: Clusters
    labeling: Labeling
    inspection: Inspection | None


@dataclass(frozen=True)
class GroupTask:
    """Fits each group, or labels it by its entry of `parts` in that `mode`, under its `options`.

    A report draws `drawn` rows of each group, if it is not 0.
    """

    decoder: Decoder
    options: Callable[[Any], Options]
    parts: dict[Any, Part] | None
    mode: str
    drawn: int

    def __call__(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """Yield a record for each group: its name and its result, or else its error.

        The batches are sorted by their last column, the group. An error is returned, as raising
        it would be retried and reach the user wrapped in a Java stack trace.
        """
        with threads(1):
            for name, parts in _runs(batches):
                found: GroupResult | InputError
                try:
                    with in_group(name):
                        found = self._solved(name, parts)
                except InputError as error:
                    found = error
                yield record(cloudpickle.dumps((name, found)))
                if isinstance(found, InputError):
                    return

    def _solved(self, name: Any, parts: list[pa.RecordBatch]) -> GroupResult:
        decoder, options, blocks = self.decoder, self.options(name), []
        try:
            for part in parts:
                block, width = decoder.rows(part.columns)
                decoder = decoder.of_width(width)
                blocks.append(block)
        except RowError as error:
            raise error.at("A row") from None
        rows = Rows.concat(blocks)
        rows = merged(rows.take(np.argsort(rows.keys)))[0]  # A shuffle leaves them in any order.
        if self.parts is None:
            centers, effort = first_centers(options, width, None), EFFORTS[options.effort]
            solution = fit_rows(
                rows, options, centers, effort, by_largest_shift, SETTINGS["k"].default
            )
        else:
            solution = label_rows(rows, options, self.parts[name], self.mode)
        if self.parts is None or self.mode == "bounded":
            labeling = solution.labeling()
        else:
            labeling = self.parts[name].alone(options, self.mode == "priced")
        return GroupResult(solution.clusters, labeling, self._inspection(solution, labeling))

    def _inspection(self, solution: Solution, labeling: Labeling) -> Inspection | None:
        if not self.drawn:
            return None
        free = without_bounds(labeling).totals(solution.rows)
        return Inspection.of(solution.rows, self.drawn, labeling, free, solution.setup.k)


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[Any, list[pa.RecordBatch]]]:
    """Gather the consecutive rows that share their last column."""
    current, parts = None, list[pa.RecordBatch]()
    for batch in batches:
        names = batch.columns[-1]
        starts = np.flatnonzero(
            np.diff(to_numpy(names.dictionary_encode("encode").indices), prepend=-1)
        )
        for start, length in zip(starts, np.diff(starts, append=len(names)), strict=True):
            name = names[start].as_py()
            if parts and name != current:
                yield current, parts
                parts = []
            current = name
            parts.append(batch.slice(start, length))
    if parts:
        yield current, parts
