"""The warning of a job that strands a load inside other clusters, and its marks on the map."""

from dataclasses import replace

import numpy as np

from .._core.company import are_stranded
from .._core.grouping import by_code
from .._core.settings import LISTED
from .._io.table import ShownRows
from .._metrics.squared import LongitudeFirst
from .._report.facts import Facts, Places

# A job warns once more than this share of a load is stranded, and names this many rows.
_TOLERATED, _NAMED = 0.01, 4


def with_stranded(places: Places, rows: ShownRows, facts: Facts) -> tuple[Places, list[str]]:
    """Add the loads and the stranded rows to the places. Also return any warning about those."""
    loads = {
        role.partition(LISTED)[2] or facts.options.value(role): np.array(cells, np.float64)
        for role, cells in rows.cells.items()
        if role.startswith("load")
    }
    if not loads:
        return places, []
    groups = np.cumsum(facts.result.numbers == 0)[places.clusters]
    is_stranded, on_globe = np.zeros(len(groups), bool), LongitudeFirst().embed(places.points)
    for group, own in by_code(np.where(places.clusters < 0, -1, groups)):
        if group >= 0:
            is_stranded[own] = are_stranded(on_globe[own], places.clusters[own])
    shares = {name: own @ is_stranded / (own.sum() or 1) for name, own in loads.items()}
    name = max(shares, key=shares.__getitem__)
    stranded = np.flatnonzero(is_stranded)
    places = replace(places, loads=loads[name], stranded=stranded.tolist())
    if shares[name] <= _TOLERATED:
        return places, []
    worst = stranded[np.argsort(-loads[name][stranded], kind="stable")[:_NAMED]]
    named = "; ".join(f"{rows.name_of(row)} with {loads[name][row]:,.10g}" for row in worst)
    cure = "Give --territories for compact ones."
    if facts.options.value("territories"):
        cure = "Check the pins, loosen the bounds, or give --contiguous."
    return places, [
        f"{shares[name]:.1%} of {name!r} is stranded inside the regions of other clusters, most of "
        f"all {named}. {cure}"
    ]
