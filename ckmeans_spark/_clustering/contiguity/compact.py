"""The search for territories: connected clusters whose borders are short.

Connected clusters alone meet a second measure by tentacles to distant cities. So each pair of
neighbors that a border parts has a cost here, and more if they are heavy. That cost only steers the
search, and is no part of the result's. Among scattered points, a chain of neighbors can thread
between towns and part few pairs. So there, a border is charged for each row's ten nearest too.

The relaxation is far from any good plan, which may need four strips where it has two blocks. So a
cycle anneals coarse `patches` first, from a heat that can melt the plan, and then ever finer ones.
A broken bound is charged by the square of its excess, as a rising rate would grow tentacles again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._assignment.costs import CenterCosts
from ..._assignment.linear_program.limits import mean_usage
from ..._constraints.move_penalty import PREVIOUS
from ..._core.company import has_company, nearest_of
from ..._core.rows import Rows
from ..._core.threads import in_parallel
from ..._core.types import Floats, Ints
from ..effort import effort_of
from ..setup import Setup
from .connected import CHAINS, STAGES, ConnectedSearch, near_boundary, state_of
from .flips import BEST, NOW, Problem, anneal
from .patches import borders_of, contracted, graph_of, patches_of

# These are tuning values. The unit of cost is a cluster's, in the relaxation. A border as long as
# the side of a square cluster costs this much for each neighbor that a row has across it.
_BORDER_COST = 0.8
# Where the nearest rows are charged, each counts as this many neighbors, and a neighbor as this.
_PER_NEAREST, _PER_NEIGHBOR = 1.2, 0.2
# This share of a pair's charge grows with its mass.
_HEAVY_BORDERS = 0.6
# The coarsest graph has about this many patches for each cluster.
_PATCHES = 30
# The charge for missing a bound by a cluster's whole share, when the coarsest graph starts and
# ends. Finer graphs end higher. It begins inside the bounds, by a share of their width or less.
_STIFFNESS = 1500.0, 6000.0
_MARGIN, _MOST_MARGIN = 0.2, 0.02
# Temperatures, in typical costs of parting two nodes: to melt a plan, the range to reshape one, to
# refine one, and the last.
_MELTING, _WARM, _REFINING, _COLD = 50.0, (0.5, 15.0), 0.4, 0.15
# The first cycles start afresh. Then each chain goes on from one of the best, for more cycles.
_FRESH_CYCLES, _LATER_CYCLES = 10, 6
# The coarsest graph tries a flip for this many steps of an effort's work, but no more than so many
# for each row. Each finer one tries a share of that.
_WORK_A_FLIP, _FLIPS_A_ROW, _FINER_SHARE = 30, 3000, 0.1
_LEAST_SWEEPS = 100


def _nearest_pairs(rows: Rows) -> sparse.csr_array:
    """Return a matrix that marks each row's nearest others."""
    near = nearest_of(rows.points(slice(None)))
    own = np.broadcast_to(np.arange(len(rows))[:, None], near.shape)
    tails, heads = own[near != own], near[near != own]
    return sparse.csr_array((np.ones(len(tails)), (tails, heads)), (len(rows), len(rows)))


class _Plan(NamedTuple):
    """Connected `labels`, by how much they break the bounds, and their cost with the charge."""

    charged: float
    excess: float
    labels: Ints


class CompactSearch(ConnectedSearch):
    """The search on one graph of `rows`, with a cost for each pair that a border parts.

    It `melts` the relaxation's plan, unless that is known to be nearly right.
    """

    _corridor_share = 0.0

    def __init__(self, rows: Rows, setup: Setup, melts: bool = True) -> None:
        super().__init__(rows, setup)
        self._melts = melts
        self._k = self._limits.lower.shape[1]
        self._shares = (abs(self._usage).sum(axis=0) / self._k).clip(1e-150)
        self._masses = self._row_masses()
        self._cluster_cost = 1.0
        assert setup.neighbors is not None
        self._pairs = sparse.csr_array(self._graph, dtype=np.float64)
        if setup.neighbors.pairs is None and has_company(len(rows), self._k):
            self._pairs = _PER_NEIGHBOR * self._pairs + _PER_NEAREST * _nearest_pairs(rows)

    def run(self, labels: Ints, costs: CenterCosts, prices: Floats, is_moving: bool) -> Ints:
        problem_of = self._with_borders(labels, costs, is_moving)
        rng = np.random.default_rng([self._options.seed, 8])
        relaxed = self._mended(self._on_islands(labels))
        heats = [*_WARM, *[_MELTING] * (_FRESH_CYCLES - len(_WARM)) * self._melts]
        starts = [(relaxed, heat) for heat in heats]
        if (previous := self.rows.columns.get(PREVIOUS.name)) is not None:
            is_kept = (previous >= 0) & (previous < self._k) & (self._pins < 0)
            kept = self._mended(self._on_islands(np.where(is_kept, previous, labels)))
            starts += [(kept, _COLD), (kept, _WARM[0])]

        def fresh(task: tuple[tuple[Ints, float], np.random.Generator]) -> _Plan:
            return self._cycle(problem_of, *task[0], 1.0, task[1])

        def improved(task: tuple[_Plan, np.random.Generator]) -> list[_Plan]:
            (plan, own), tried, firmness = task, [], 1.0
            for _ in range(_LATER_CYCLES if self._melts else _LATER_CYCLES // 2):
                firmness *= 2 if plan.excess else 1
                heat = np.exp(own.uniform(*np.log(_WARM)))
                tried.append(self._cycle(problem_of, plan.labels, heat, firmness, own))
                plan = min(plan, tried[-1], key=lambda each: each.charged)
            return tried

        plans = in_parallel(fresh, list(zip(starts, rng.spawn(len(starts)), strict=True)))
        best = sorted(plans, key=lambda plan: plan.charged)[:CHAINS]
        for tried in in_parallel(improved, list(zip(best, rng.spawn(CHAINS), strict=True))):
            plans += tried
        plans.sort(key=lambda plan: (plan.excess > 0, plan.charged))
        if plans[0].excess:  # Rising rates close the last gaps.
            return self._best_from([plan.labels for plan in plans[:CHAINS]], problem_of, costs)
        return plans[0].labels

    def _row_masses(self) -> Floats:
        """Return the mean of each row's amounts, in those of a typical row."""
        sums = [own.codes is None and own.level is None for own in self._limits.measures]
        widths = [1 if own.codes is None else len(own.codes) for own in self._limits.measures]
        usage = self._usage[:, np.flatnonzero(np.repeat(sums, widths))]
        masses = 1 + usage @ (1 / mean_usage(usage))
        return np.asarray(masses / masses.mean())

    def _with_borders(
        self, labels: Ints, costs: CenterCosts, is_moving: bool
    ) -> Callable[[Ints], Problem]:
        distances, weights = costs.distances(self.rows, None, labels), self.rows.weights
        total = distances.sum() if weights is None else weights @ distances
        self._cluster_cost = float(total) / self._k or 1.0
        side = np.sqrt(len(labels) / self._k)
        masses = 1 + _HEAVY_BORDERS * (self._masses - 1)
        charged = sparse.csr_array(self._pairs.multiply(masses[:, None]))
        self._borders = _BORDER_COST * self._cluster_cost / side * (charged + charged.T) / 2
        return self._arcs(costs, np.zeros(self._limits.lower.shape), is_moving)

    def _cycle(
        self,
        problem_of: Callable[[Ints], Problem],
        labels: Ints,
        heat: float,
        firmness: float,
        rng: np.random.Generator,
    ) -> _Plan:
        """Anneal the coarsest patches from this `heat`, and then each finer level."""
        problem, masses, finer = problem_of(labels), self._masses, []
        heaviest = 1.5 * len(labels) / self._k / _PATCHES
        while len(labels) > 1.3 * _PATCHES * self._k:
            patches = patches_of(problem, labels, masses, heaviest, rng)
            firsts = np.unique(patches, return_index=True)[1]
            if len(firsts) > 0.8 * len(labels):
                break
            finer.append((problem, patches))
            problem, labels = contracted(problem, patches), labels[firsts]
            masses = np.bincount(patches, masses).astype(np.float64)
        work = effort_of(self._options).annealing
        flips = min(work / _WORK_A_FLIP, _FLIPS_A_ROW * len(self.rows))
        stiffness = firmness * _STIFFNESS[0], firmness * _STIFFNESS[1]
        labels, cost = self._annealed(problem, labels, heat, stiffness, flips, rng)
        for problem, patches in reversed(finer):
            last = firmness * _STIFFNESS[1] * np.sqrt(len(patches) / self._k / _PATCHES)
            schedule = min(heat, _REFINING), (last / 10, last), flips * _FINER_SHARE
            labels, cost = self._annealed(problem, labels[patches], *schedule, rng)
        missed = self._excesses(labels) / self._shares[:, None]
        charge = self._cluster_cost * (10 * _STIFFNESS[1] * (missed**2).sum() + 20 * missed.sum())
        return _Plan(cost + charge, self._excess(labels), labels)

    def _annealed(
        self,
        problem: Problem,
        labels: Ints,
        heat: float,
        stiffness: tuple[float, float],
        flips: float,
        rng: np.random.Generator,
    ) -> tuple[Ints, float]:
        """Return the best plan within the bounds and its cost, or else the last plan."""
        graph, typical = graph_of(problem), self._typical_flip(problem, labels)
        shares = self._shares[:, None]
        margins = np.minimum(_MARGIN * (problem.upper - problem.lower), _MOST_MARGIN * shares)
        state = state_of(problem, labels, typical, rng)
        state = state._replace(stiffness=np.empty(len(shares)), margins=margins)
        sweeps = max(int(flips / max(len(near_boundary(graph, labels)), 1)), _LEAST_SWEEPS)
        stages = np.array_split(typical * np.geomspace(heat, _COLD, sweeps), STAGES)
        for firm, stage in zip(np.geomspace(*stiffness, STAGES), stages, strict=True):
            state.stiffness[:] = firm * self._cluster_cost / self._shares**2
            anneal(problem, state, near_boundary(graph, state.labels), stage)
        # A plan that met the bounds while hot is worth less than a cool one that nearly does.
        if state.costs[BEST] <= state.costs[NOW] + self._cluster_cost:
            return state.best, float(state.costs[BEST])
        return state.labels, float(state.costs[NOW])

    def _typical_flip(self, problem: Problem, labels: Ints) -> float:
        degrees = np.diff(problem.starts)
        costs = borders_of(problem).sum(axis=1)[degrees > 0] / degrees[degrees > 0]
        return float(np.median(costs)) if len(costs) else 1.0
