"""Gather the rows that the report shows one by one: on its map, and among those that moved."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._clustering.backend import Table
from .._clustering.predict import labels_alone
from .._clustering.result import FitResult
from .._constraints.columns import text_of
from .._core.types import Ints
from .._metrics.squared import LongitudeFirst
from .._report.facts import Facts, Moves, Places
from .opening import Opened
from .tables.table import ShownRows

# A browser still pans a map of this many rows.
_SHOWN_ROWS = 100_000


def with_shown_rows(facts: Facts, at_hand: Opened, table: Table) -> Facts:
    """Add the places of geographic rows, and who moved since an earlier result."""
    prepared, job = at_hand.prepared, at_hand.job
    has_past = job.warm_start is not None or "previousCol" in prepared.roles
    if prepared.coordinates is None and not has_past:
        return facts
    shapes = prepared.table.shapes
    most = prepared.rows if shapes is not None else _SHOWN_ROWS  # A map file is in memory anyway.
    rows = prepared.clean.shown(table, facts.result.labels, most)
    before = _before(facts, at_hand, table, rows, most) if has_past else None
    if before is not None:
        moves = Moves(before, rows.clusters, rows.ids, "previousCol" in rows.cells)
        facts = replace(facts, moves=moves)
    if prepared.coordinates is None:
        return facts
    axes = [prepared.names.index(name) for name in reversed(prepared.coordinates)]
    axes = axes[::-1] if isinstance(facts.options.metric, LongitudeFirst) else axes
    areas = None
    if shapes is not None and shapes.areas is not None and job.id_col and rows.ids:
        ids = shapes.columns[prepared.table.find(job.id_col, "idCol")].to_pylist()
        by_id = dict(zip(ids, shapes.areas, strict=True))
        if len(by_id) == len(ids):  # Or else the outlines are drawn around the rows' places.
            areas = np.array([by_id[id] for id in rows.ids], object)
    centers, clusters = facts.result.centers[:, axes], _through_groups(facts.result, rows)
    return replace(facts, places=Places(rows.features[:, axes], centers, clusters, rows.ids, areas))


def _through_groups(result: FitResult, rows: ShownRows) -> Ints:
    """Number the rows' clusters through all groups, as the result's arrays do."""
    if result.groups is None:
        return rows.clusters
    starts = np.flatnonzero(result.numbers == 0).tolist()
    firsts = dict(zip(result.groups, starts, strict=True))
    names = (None if name is None else str(name) for name in rows.cells["groupCol"])
    return np.where(rows.clusters < 0, -1, rows.clusters + [firsts.get(name, 0) for name in names])


def _before(facts: Facts, at_hand: Opened, table: Table, rows: ShownRows, most: int) -> Ints | None:
    """Return each row's cluster as its column gives it, or else as the earlier model would."""
    if "previousCol" in rows.cells:
        numbers = {text_of(name): number for number, name in enumerate(facts.names or ())}
        return np.array([_number(cell, numbers) for cell in rows.cells["previousCol"]])
    assert at_hand.earlier is not None
    options = replace(at_hand.earlier.options(without=["seedCol"]), assign_mode="priced")
    if not options.row_columns.keys() <= set(at_hand.prepared.roles):
        return None
    labels = replace(labels_alone(at_hand.earlier, options), memberships=None)
    return at_hand.prepared.clean.shown(table, labels, most).clusters


def _number(cell: Any, numbers: dict[str, int]) -> int:
    try:
        return numbers[text_of(cell)] if text_of(cell) in numbers else int(float(cell))
    except (TypeError, ValueError):  # The fit has refused all but the ways to say "none".
        return -1
