"""Find out whether rows that have weight could make room for others at no cost."""

from functools import partial
from typing import Any

import numpy as np
import scipy

from ..._assignment.labeling import Labeling
from ..._assignment.result import Assignment
from ..._constraints.weightless import Ties
from ..._core.blocks import Blocks, measure_all
from ..setup import Setup
from .passes import TiedPairs

# A row is tied if a move adds at most this fraction of a typical cost plus price.
_TIE = 1e-6


def typical_cost(first: Assignment[Any], setup: Setup) -> float:
    """Return the usual size of a row's cost plus price."""
    return first.cost / setup.rows + float(np.ptp(first.prices))


def useful_ties(blocks: Blocks, first: Assignment[Any], setup: Setup) -> Ties | None:
    """Return the ties of an optimal flow, if moving the tied rows can be free. That takes a pass.

    Every optimum has some tied rows, which set the prices. Moving them is free only along a path
    between two clusters of one price.
    """
    limits, k = setup.limits, setup.bounds.k
    if not setup.is_flow or (limits is None and not setup.bounds.can_bind(setup.rows)):
        return None
    costs = setup.objective.costs(first.centers)
    rule, prices = Labeling(costs, first.prices), first.prices[None]
    if first.tolls is not None:
        rule = first.tolls.rule(costs)
        prices = np.vstack([prices, prices + first.tolls.prices[1:]])  # For each quota's rows.
    reach = _TIE * typical_cost(first, setup)
    ties = Ties(rule, np.full(k, reach))
    pairs = measure_all(blocks, partial(TiedPairs.of, ties)).pairs
    graph = scipy.sparse.coo_array((np.ones(len(pairs)), np.divmod(pairs, k)), (k, k))
    components = scipy.sparse.csgraph.connected_components(graph.tocsr(), directed=False)[1]
    for own in prices:
        order = np.lexsort((own, components))
        if ((np.diff(components[order]) == 0) & (np.diff(own[order]) <= reach)).any():
            return ties
    return None
