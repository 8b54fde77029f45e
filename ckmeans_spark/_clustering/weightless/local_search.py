"""Improve labels that already keep every rule, where finding any anew is hard."""

import logging

import numpy as np

from ..._assignment.linear_program.limits import Limits, Measure
from ..._assignment.result import Members
from ..._core.errors import InputError
from ..._core.rows import LOAD, Rows
from ..._core.types import Floats, Ints
from ..contiguity.connected import ConnectedSearch
from ..effort import effort_of
from ..planning.rounding import searched_from
from ..planning.run import planner_objective
from ..setup import Setup

log = logging.getLogger(__name__)


def improved(rows: Rows, start: Ints, centers: Floats, setup: Setup) -> Members | None:
    """Search from the clusters `start` of rows that are one copy each. The centers stay."""
    limits, objective = setup.limits, planner_objective(setup)
    if limits is None:
        assert setup.pinned is not None
        total, names = setup.pinned.sum(keepdims=True), (("size", ""),)
        limits = Limits((Measure(LOAD),), names, setup.lower[None], setup.upper[None], total)
    costs, prices = objective.costs(centers), np.zeros(limits.lower.shape)
    if setup.neighbors is None:
        members = Members(rows, np.arange(len(rows)), start, rows.copies)
        return searched_from(members, costs, limits, prices)
    work, seed = effort_of(setup.options).annealing, setup.options.seed
    try:
        search = ConnectedSearch(rows, setup.neighbors, limits, objective)
        return search.run(start, costs, prices, moving=False, work=work, seed=seed)
    except InputError as error:
        log.debug("The search from a connected plan found no other: %s", error)
        return None
