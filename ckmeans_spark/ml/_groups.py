"""One clustering for each group: small ones whole on executors, large ones by passes."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyspark.sql import functions as sf

from .._algorithms.clusters import Part
from .._algorithms.inspection import DRAWN_ROWS
from .._algorithms.limits import DRIVER_VALUES, MAX_GROUPS, OWN_SAMPLE_ROWS
from .._blocks.arrow import RECORD_SCHEMA
from .._blocks.spark import explain_missing_package
from .._checks import RowError, no_rows
from .._errors import InputError
from .._grouping import in_group, of_group
from .._options import Options
from .._progress import report
from ._group_task import GroupResult, GroupTask
from ._single import Beginning, Single, assign_single, blocks_to_fit, fit_single
from ._source import Source

_ROWS_A_TASK = 50_000
_NEEDED = (
    "With groupCol, or bisecting into many clusters, they fit whole groups, so they need the "
    "package installed with Numba, scikit-learn and their dependencies, as the driver has it."
)


@dataclass(frozen=True)
class Grouped:
    results: dict[str | None, GroupResult]
    passes: int
    max_arcs_gathered: int


def count_groups(source: Source) -> list[Any]:
    """Return the name of each group, with its numbers of rows and of stored values."""
    assert source.group is not None
    report("counting the groups")
    sizes = sf.count("*"), sf.sum(sf.size(source.columns[0]))
    counted = source.frame.groupBy(source.group).agg(*sizes).take(MAX_GROUPS + 1)
    if len(counted) > MAX_GROUPS:
        raise InputError(
            f"<<groupCol>> has more than {MAX_GROUPS:,} values, whose centers the driver would "
            "have to hold. Check the column, or fit the groups in several runs."
        )
    return counted


def solve_groups(
    source: Source,
    options_of: Callable[[Any], Options],
    parts: dict[Any, Part] | None,
    mode: str,
    inspect: bool,
    counted: list[Any],
) -> Grouped:
    """Fit each group, or label it by its entry of `parts`. The groups come back sorted."""
    if not counted:
        return Grouped({}, 1, 0)
    options = options_of(counted[0][0])
    for name, *_ in counted if parts is not None else ():
        of_group(parts or {}, name)
    most_rows = options.sample_size or OWN_SAMPLE_ROWS
    large = [
        name for name, rows, values in counted if rows > most_rows or (values or 0) > DRIVER_VALUES
    ]
    drawn = inspect and max(1, DRAWN_ROWS // max(1, len(counted)))
    results, passes, arcs = {}, 2, 0
    if len(large) < len(counted):
        report(f"clustering {len(counted) - len(large):,} groups")
        width = None if parts is None else next(iter(parts.values())).centers.shape[1]
        task = GroupTask(source.decoder(options, width), options_of, parts, mode, drawn)
        tasks = min(len(counted), max(8, sum(row[1] for row in counted) // _ROWS_A_TASK))
        results = _on_executors(source, task, large, tasks)
    for name in large:
        report(f"clustering the large group {name!r}")
        found = _by_passes(source.only(name), name, options_of(name), parts, mode, drawn)
        outcome = found.outcome
        results[name] = GroupResult(outcome.clusters, outcome.run.last.labels, found.inspection)
        passes, arcs = max(passes, 1 + outcome.passes), max(arcs, outcome.max_arcs_gathered)
    if len({result.clusters.parts[0].centers.shape[1] for result in results.values()}) > 1:
        raise InputError("The groups differ in their number of features. Give all rows the same.")
    names = sorted(results, key=_natural)
    return Grouped({name: results[name] for name in names}, passes, arcs)


def _by_passes(
    source: Source,
    name: str | None,
    options: Options,
    parts: dict[Any, Part] | None,
    mode: str,
    drawn: int,
) -> Single:
    with in_group(name):
        try:
            if parts is None:
                with blocks_to_fit(source, options) as blocks:
                    return fit_single(source, blocks, options, Beginning(), drawn)
            found = assign_single(source, options, parts[name], mode, None, drawn)
        except RowError as error:
            raise error.at("A row") from None
        if found is None:
            raise no_rows()
        return found


def _natural(name: str | None) -> tuple[bool, int, str]:
    """Sort null first, and whole numbers by value."""
    return name is not None, len(name) if name and name.isdigit() else 0, name or ""


def _on_executors(
    source: Source, task: GroupTask, left_out: list[str | None], tasks: int
) -> dict[str | None, GroupResult]:
    frame, columns = source.records()
    frame = frame.select([column.alias(f"c{index}") for index, column in enumerate(columns)])
    group = sf.col(frame.columns[-1])
    if left_out:
        frame = frame.where(
            ~sf.coalesce(group.isin(left_out), group.isNull() & sf.lit(None in left_out))
        )
    try:
        sorted_ = frame.repartition(tasks, group).sortWithinPartitions(group)
        records = sorted_.mapInArrow(task, RECORD_SCHEMA).collect()
    except Exception as error:
        explain_missing_package(error, _NEEDED)
        raise
    found = dict(pickle.loads(record.payload) for record in records)
    for name in sorted(found, key=_natural):
        if isinstance(found[name], InputError):
            raise found[name]
    return found
