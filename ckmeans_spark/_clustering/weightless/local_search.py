"""Improve labels that already keep every rule, where finding any anew is hard."""

import logging

import numpy as np

from ..._assignment.linear_program.choices import cheapest_arcs
from ..._assignment.result import Members
from ..._core.errors import InputError
from ..._core.rows import Rows
from ..._core.types import Floats, Ints
from ..contiguity.connected import ConnectedSearch
from ..effort import effort_of
from ..rounding.neighborhood import Neighborhood
from ..rounding.rules import Rules, best_of
from ..setup import Setup

log = logging.getLogger(__name__)


def improved(rows: Rows, start: Ints, centers: Floats, setup: Setup) -> Members | None:
    """Search from the clusters `start` of rows that are one copy each. The centers stay."""
    limits, costs = setup.all_limits, setup.whole_objective.costs(centers)
    members, zeros = Members(rows, np.arange(len(rows)), start, rows.copies), 0 * limits.lower
    if setup.neighbors is not None:
        try:
            labels = ConnectedSearch(rows, setup).run(start, costs, zeros, is_moving=False)
        except InputError as error:
            log.debug("The search from a connected plan found no other: %s", error)
            return None
        return members._replace(clusters=labels)
    rules = Rules(rows, costs, limits, held=zeros)
    best = cheapest_arcs(rows, costs, rules.usage, zeros, 2)
    margins = np.where(best.clusters[:, 0] == start, best.margins, 0)
    near = Neighborhood(rules, members, zeros, margins, keeps_radius=True)
    found = near.searched(effort_of(setup.options).repair, good_enough=0.0)
    return members if found.breach else best_of(rules.judge(members), found).members
