"""Gather the rows that the report shows one by one: on its map, and among those that moved."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._clustering.backend import Table
from .._clustering.one_group import is_unchanged
from .._clustering.predict import labels_alone
from .._clustering.result import FitResult
from .._constraints.columns import text_of
from .._core.grouping import group_text
from .._core.types import Floats, Ints
from .._io.table import ShownRows
from .._metrics.squared import LongitudeFirst
from .._report.facts import Changes, Facts, Places
from .opening import Opened, logged
from .stranded import with_stranded

# A browser still pans a map of this many rows.
_SHOWN_ROWS = 100_000
# With other features beside the place, clusters mingle, and each row adds to their outlines.
_MINGLED_ROWS = 10_000


def with_shown_rows(facts: Facts, at_hand: Opened, table: Table) -> Facts:
    """Add the places of geographic rows, and who moved since an earlier result."""
    prepared = at_hand.prepared
    shapes, by_id = prepared.table.shapes, _polygons_by_id(at_hand)
    has_places = by_id is not None or prepared.coordinates is not None
    has_past = "previousCol" in prepared.roles or _can_recall(facts, at_hand)
    if facts.options.is_alike or not (has_places or has_past):
        return facts
    most = _SHOWN_ROWS if not has_places or len(prepared.names) == 2 else _MINGLED_ROWS
    most = most if by_id is None else prepared.rows
    rows = prepared.clean.shown(table, facts.result.labels, most)
    if has_past:
        before = _before(facts, at_hand, table, rows, most)
        moves = Changes(before, rows.clusters, rows.ids, "previousCol" in rows.cells)
        facts = replace(facts, moves=moves)
    if not has_places:
        return facts
    clusters, areas = _through_groups(facts.result, rows), None
    if shapes is not None and shapes.areas is not None and by_id is not None:
        index = [by_id[id] for id in rows.ids or ()]
        areas = shapes.areas[index]
    if prepared.coordinates is not None:
        axes = [prepared.names.index(name) for name in reversed(prepared.coordinates)]
        axes = axes[::-1] if isinstance(facts.options.metric, LongitudeFirst) else axes
        points, centers = rows.features[:, axes], facts.result.centers[:, axes]
    else:
        assert shapes is not None
        cells = [shapes.columns[name].take(index).to_pylist() for name in shapes.coordinates[::-1]]
        points = np.array(cells, np.float64).T
        if np.isnan(points).any():  # Some rows have no shape.
            return facts
        centers = _middles(points, clusters, facts.result.k)
    places = Places(points, centers, clusters, rows.ids, areas)
    is_by_place = {*prepared.names} <= {*(prepared.coordinates or ())}
    if not is_by_place:  # Such clusters are meant to mingle.
        return replace(facts, places=places)
    places, warnings = with_stranded(places, rows, facts)
    return replace(facts, places=places, warnings=[*facts.warnings, *logged(warnings)])


def _polygons_by_id(at_hand: Opened) -> dict[str | None, int] | None:
    """Return each id's row in a map of polygons, if the rows are such and their ids differ."""
    table, id_col = at_hand.prepared.table, at_hand.job.id_col
    if table.shapes is None or table.shapes.areas is None or id_col is None:
        return None
    ids = table.shapes.columns[table.find(id_col, "idCol")].to_pylist()
    by_id = {id: row for row, id in enumerate(ids)}
    return by_id if len(by_id) == len(ids) else None


def _middles(points: Floats, clusters: Ints, k: int) -> Floats:
    """Return the middle of each cluster's places, for clusters whose centers are no places."""
    globe, sums = LongitudeFirst(), np.zeros((k + 1, 3))
    np.add.at(sums, clusters, globe.embed(points))  # Outliers go to the spare last row.
    return globe.restore(sums[:k])


def _can_recall(facts: Facts, at_hand: Opened) -> bool:
    """Whether a warm start's model can label these rows, and may have done so differently."""
    earlier, found = at_hand.earlier, facts.result
    if at_hand.job.warm_start is None or earlier is None:
        return False
    if is_unchanged(earlier, found.fingerprint, at_hand.options):
        return False
    needed = earlier.options(without=["seedCol"]).row_columns.keys()
    has_groups = {*map(group_text, found.groups or ())} <= earlier.by_group_text.keys()
    return has_groups and needed <= set(at_hand.prepared.roles)


def _through_groups(result: FitResult, rows: ShownRows) -> Ints:
    """Number the rows' clusters through all groups, as the result's arrays do."""
    if result.groups is None:
        return rows.clusters
    starts = np.flatnonzero(result.numbers == 0).tolist()
    firsts = dict(zip(map(group_text, result.groups), starts, strict=True))
    names = map(group_text, rows.cells["groupCol"])
    return np.where(rows.clusters < 0, -1, rows.clusters + [firsts.get(name, 0) for name in names])


def _before(facts: Facts, at_hand: Opened, table: Table, rows: ShownRows, most: int) -> Ints:
    """Return each row's cluster as its column gives it, or else as the earlier model would."""
    if "previousCol" in rows.cells:
        numbers = {text_of(name): number for number, name in enumerate(facts.names or ())}
        return np.array([_number(cell, numbers) for cell in rows.cells["previousCol"]])
    assert at_hand.earlier is not None
    options = replace(at_hand.earlier.options(without=["seedCol"]), assign_mode="priced")
    labels = replace(labels_alone(at_hand.earlier, options), memberships=None)
    return at_hand.prepared.clean.shown(table, labels, most).clusters


def _number(cell: Any, numbers: dict[str, int]) -> int:
    try:
        return numbers[text_of(cell)] if text_of(cell) in numbers else int(float(cell))
    except (TypeError, ValueError):  # The fit has refused all but the ways to say "none".
        return -1
