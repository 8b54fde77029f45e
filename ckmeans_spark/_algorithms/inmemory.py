"""Fit rows that are all in this process's memory."""

import numpy as np

from .._assignment.local import LocalAssigner, Placement
from .._bounds import Bounds
from .._rows import Rows
from .._settings import Options
from .._types import Floats, Ints
from .kmeans import Plan, Problem, fit_kmeans
from .limits import Caps
from .lloyd import Run


def merged(rows: Rows) -> tuple[Rows, Ints | None]:
    """Merge duplicates, which then move in bulk. Also return where each row went."""
    if not rows.repetitive:
        return rows, None
    distinct, into = rows.merged()
    # Keys change with the data's units. The input's own order does not, so neither do the seeds.
    order = np.argsort(np.unique(into, return_index=True)[1])
    return distinct.take(order), np.argsort(order)[into]


def sample_of(rows: Rows, k: int, options: Options) -> Rows:
    size = Caps.of(options, k, rows.total, len(rows), rows.stored_width).sample_size
    if len(rows) <= size:
        return rows
    ends = np.cumsum(rows.copies)
    chosen = np.random.default_rng([options.seed, 1]).choice(ends[-1], size, replace=False)
    owners = np.searchsorted(ends, np.sort(chosen), "right")
    return rows.take(*np.unique(owners, return_counts=True))


def fit_in_memory(rows: Rows, bounds: Bounds, plan: Plan) -> tuple[Run[Placement], Floats]:
    """Return the fit, and the prices nearest zero that prove its last assignment."""
    assigners: list[LocalAssigner] = []

    def assigner(prices: Floats | None) -> LocalAssigner:
        assigners.append(LocalAssigner(rows, bounds, prices))
        return assigners[0]

    sample = sample_of(rows, bounds.k, plan.options) if plan.start is None else rows
    run = fit_kmeans(Problem(rows.total, bounds, sample, assigner), plan)
    return run, assigners[0].assign(run.last.centers, tidy=True).prices
