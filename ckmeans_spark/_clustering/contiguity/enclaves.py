"""The finisher of territories with one load, whose rows the driver holds.

The relaxation's cells are convex, but it may split a city between two of them. Once that is whole,
the border must make way, and can pass it by. Only then does the search on a graph take over.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._assignment.result import Assignment, Members
from ..._constraints.neighbors import MAX_DIMENSIONS, Neighbors
from ..._constraints.territories import is_weighed_by_load
from ..._core.company import are_stranded, has_company
from ..._core.errors import InputError, PackingError, Unpackable
from ..._core.rows import Rows
from ..._core.types import Floats
from ..parts import Finisher, Relaxation
from ..rounding.finisher import Rounder
from ..run import Run
from ..setup import Setup
from .compact import CompactSearch
from .finisher import Connector

log = logging.getLogger(__name__)

# This share of the load may be stranded. A tuning value.
_TOLERATED = 0.002


def may_have_enclaves(rows: Rows, setup: Setup) -> bool:
    """Whether these are territories with one load, of enough places to tell an enclave."""
    is_map = not rows.is_sparse and rows.width <= MAX_DIMENSIONS
    has_outliers = setup.bounds.k > setup.k
    is_dense = has_company(int(np.count_nonzero(~rows.weightless)), setup.k)
    return (
        is_weighed_by_load(setup.options.constraints) and is_map and is_dense and not has_outliers
    )


class EnclaveMender:
    """A finisher that rounds, and searches for a connected plan if that fails or strands a city."""

    is_heuristic = True

    def __init__(self, rows: Rows, setup: Setup) -> None:
        self._rows, self._setup = rows, setup

    def finish(self, relaxation: Relaxation, last: Assignment[Any], run: Run) -> Assignment[Any]:
        return self._mended(lambda finisher: finisher.finish(relaxation, last, run))

    def assign(
        self, relaxation: Relaxation, centers: Floats, known: Members | None
    ) -> Assignment[Any]:
        if known is not None:  # They are those of the fit, and so were mended if they could be.
            return Rounder(self._setup).assign(relaxation, centers, known)
        return self._mended(lambda finisher: finisher.assign(relaxation, centers, None))

    @cached_property
    def _connector(self) -> Connector:
        rows, setup = (
            self._rows.one_by_one(),
            replace(self._setup, neighbors=Neighbors(is_compact=True)),
        )
        loaded = np.flatnonzero(~rows.weightless)
        search = CompactSearch(rows.take(loaded), setup, melts=False)
        return Connector(self._rows, setup, search, loaded)

    def _mended(self, run: Callable[[Finisher], Assignment[Any]]) -> Assignment[Any]:
        found: Assignment[Any] | PackingError
        try:
            found = run(Rounder(self._setup))
            if _stranded_share(found.whole_members()) <= _TOLERATED:
                return found
        except Unpackable:
            raise
        except PackingError as error:
            found = error
        try:
            return run(self._connector)
        except InputError as error:
            if isinstance(found, PackingError):
                raise found from None
            log.warning("Some rows lie inside other territories, as no connected plan was found.")
            log.debug("%s", error)
            return found


def _stranded_share(members: Members) -> float:
    rows, owners, clusters, amounts = members
    assert rows.weights is not None
    loads = rows.weights[owners] * amounts
    loaded = np.flatnonzero(loads)
    return float(
        loads[loaded] @ are_stranded(rows.points(owners[loaded]), clusters[loaded]) / loads.sum()
    )
