"""One clustering for each group: small ones whole where their rows are, large ones by passes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._constraints.reader import RowReader
from .._core.errors import InputError
from .._core.grouping import in_group, of_group
from .._core.memory_blocks import MemoryBlocks
from .._core.progress import report
from .._model.centers import PricedCenters
from .._model.model import Model
from .._settings.options import Options
from .backend import GroupSize, InputBlocks, Table, naming_rows
from .memory_limits import DRIVER_VALUES, MAX_GROUPS, OWN_SAMPLE_ROWS
from .one_group import Beginning, check_can_fit, fit_group, label_group
from .result import FitResult
from .solvers import ResidentRows
from .warm_start import group_start

# A group that is solved in one place is read twice: to count it, and to gather it.
_SHUFFLE_PASSES = 2


@dataclass(frozen=True)
class GroupWork:
    """Fits a group, or labels it by its entry of `parts`. It may be sent to the executors.

    All groups have the same `options`, unless they are in `own_options`. A report draws `drawn`
    rows of each, if that is not 0. A fit may continue from the groups of a `warm` model.
    """

    options: Options
    parts: Mapping[Any, PricedCenters] | None = None
    drawn: int = 0
    own_options: Mapping[Any, Options] = field(default_factory=dict)
    warm: Model | None = None

    def __call__(self, name: Any, blocks: MemoryBlocks) -> FitResult:
        """Solve a group that is all in one place, in memory."""
        rows = blocks.in_memory
        if not self.options.conventions.ordered:
            rows = rows.take(np.argsort(rows.keys))  # A shuffle leaves them in any order.
        return self.solve(name, ResidentRows(rows, blocks))

    def solve(self, name: Any, blocks: InputBlocks) -> FitResult:
        options = self.own_options.get(name, self.options)
        if self.parts is not None:
            return label_group(blocks, options, of_group(self.parts, name), None, self.drawn)
        check_can_fit(blocks)
        warm, options = group_start(self.warm, name, options) if self.warm else (None, options)
        return fit_group(blocks, options, Beginning(warm=warm), self.drawn)


def solve_groups(table: Table, reader: RowReader, work: GroupWork) -> FitResult | None:
    """Solve every group of the table. Return None if it has no rows."""
    report("counting the groups")
    groups = table.group_sizes(MAX_GROUPS + 1)
    if len(groups) > MAX_GROUPS:
        raise InputError(
            f"<<groupCol>> has more than {MAX_GROUPS:,} values, whose centers the driver would "
            "have to hold. Check the column, or fit the groups in several runs."
        )
    results = solve_each(table, reader, work, groups)
    return FitResult.concat(list(results.values()), list(results)) if results else None


def solve_each(
    table: Table, reader: RowReader, work: GroupWork, groups: Sequence[GroupSize]
) -> dict[Any, FitResult]:
    """Return the result of each of the `groups`, in order. The first error names its group."""
    for group in groups if work.parts is not None else ():
        of_group(work.parts or {}, group.name)
    work = replace(work, drawn=work.drawn and max(1, work.drawn // max(1, len(groups))))
    small = [group for group in groups if _fits_one_task(group, work.options)]
    found: dict[Any, FitResult | InputError] = {}
    if small:
        table.check_can_map_groups()
        report(f"clustering {len(small):,} groups")
        large = [group.name for group in groups if not _fits_one_task(group, work.options)]
        found = table.map_groups(work, small, reader, large)
    failed = [group for group in small if isinstance(found.get(group.name), InputError)]

    results = {}
    for name, _, _ in failed[:1] or groups:
        if isinstance(result := found.get(name), FitResult):
            results[name] = replace(result, passes=_SHUFFLE_PASSES)
            continue
        own = table.only(name)
        with in_group(name), naming_rows(own, reader):
            if result is not None:
                raise result
            report(f"clustering the large group {name!r}")
            with own.blocks(reader) as blocks:
                result = work.solve(name, blocks)
        results[name] = replace(result, passes=result.passes + 1)
    if len({result.parts[0].centers.shape[1] for result in results.values()}) > 1:
        raise InputError("The groups differ in their number of features. Give all rows the same.")
    return results


def _fits_one_task(group: GroupSize, options: Options) -> bool:
    most_rows = options.sample_size or OWN_SAMPLE_ROWS
    return group.rows <= most_rows and group.values <= DRIVER_VALUES
