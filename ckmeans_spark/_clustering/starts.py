"""The starts of a k-means fit: its first, and others that lead to different local optima."""

from dataclasses import replace

import numpy as np

from .._core.rows import Rows
from .learning.probe import Probe
from .learning.run import learn, learn_on_blocks
from .run import Origin, Run, Start
from .search.rounds import search
from .search.seeding import suited
from .search.trials import Level
from .setup import Setup
from .solvers import Solver

# Other starts are tried only up to this many arcs. A tuning value.
_MOST_ARCS_FOR_OTHER_STARTS = 50_000


def start_on_sample(sample: Rows, probe: Probe | None, setup: Setup, total: int) -> Start:
    """Find good centers for a flow of `total`: by learning if there is a `probe`, or by search."""
    if probe is not None:
        return learn(probe, setup, total)
    found = search(sample, setup, total)
    return Start(found.centers, found.prices, Origin.SAMPLE)


def first_start(solver: Solver, run: Run) -> Start:
    """Return the run's own start, or else find one. Any learning that is left is done first."""
    setup, start, probe = run.setup, run.start, solver.probe
    objective, anchors = setup.objective, setup.objective.anchors
    if start is None and not solver.is_sampled and anchors is not None and anchors.known.all():
        start = Start(suited(solver.sample, anchors.centers, objective), origin=Origin.SAMPLE)
    start = start or start_on_sample(solver.sample, probe, setup, solver.total)
    if start.passes_left and probe is not None:
        start = learn_on_blocks(solver.blocks, probe, start, setup, run.save)
    if start.origin is Origin.LEARNED:
        run.save(start)
    return padded(start, setup)


def padded(start: Start, setup: Setup) -> Start:
    """Give a start the center of the extra cluster, if there is one and the start lacks it."""
    if len(start.centers) == setup.bounds.k:
        return start
    return replace(start, centers=setup.objective.padded(start.centers))


def other_starts(solver: Solver, count: int, seed: int) -> list[Start]:
    """Return the distinct optima that `count` plain starts reach, the cheapest first.

    There are none for a large problem, or where the user has fixed the start.
    """
    setup, rows, options = solver.setup, solver.sample, solver.setup.options
    is_fixed = options.initial_centers is not None and len(options.initial_centers) >= setup.k
    is_large = setup.rows * setup.k > _MOST_ARCS_FOR_OTHER_STARTS
    if is_fixed or is_large or not (count and options.max_iter):
        return []
    bounds = setup.objective.terms.sample_bounds(setup.bounds, solver.total, rows)
    level = Level(rows, bounds, options, setup.objective, setup.bounds.head(setup.k).uniform, False)
    generators = np.random.default_rng([options.seed, seed]).spawn(count)
    found = (level.start(("random", rng)).assignment for rng in generators)
    distinct = {f"{each.cost:.2e}": each for each in sorted(found, key=lambda each: -each.cost)}
    cheapest_first = sorted(distinct.values(), key=lambda each: each.cost)
    return [Start(each.centers, each.prices, Origin.SAMPLE) for each in cheapest_first]
