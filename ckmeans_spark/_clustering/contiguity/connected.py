"""The search for a connected plan, which starts from the relaxation without contiguity.

That is nearly connected. Its stray pieces go to their neighbors, or get a corridor (`pieces`).
Rounds of annealing (`flips`) then restore the bounds and lower the cost.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..._assignment.costs import CenterCosts
from ..._assignment.linear_program.choices import arc_costs, cheapest_arcs, exact_table
from ..._assignment.linear_program.limits import mean_usage, padded
from ..._assignment.linear_program.sifting import described
from ..._constraints.pin import PIN
from ..._core.errors import PackingError, Unpackable
from ..._core.rows import Rows
from ..._core.threads import in_parallel
from ..._core.types import Floats, Ints
from ..._jit.random_numbers import new_state
from ..effort import effort_of
from ..rounding.repair import filled_by
from ..setup import Setup
from .flips import BEST, Problem, State, anneal
from .integer import MOST_ARCS, connected_plan
from .islands import on_islands
from .pieces import check_islands, in_one_piece, islands_of, pieces_of, with_corridors

# These are tuning values. A row may join this many of its best clusters, and the one that it is in.
_ARCS = 16
# Means move with the flips only up to this many features.
_MOST_FEATURES = 32
# Searches that run side by side. It is fixed, so that results do not depend on the threads.
CHAINS = 2
# One round is this many sweeps, in stages that each find the rows near a boundary anew.
_SWEEPS, STAGES = 4000, 20
_LEAST_SWEEPS = 400
# A round starts at a random multiple of a typical flip's cost in this range, and cools to the last.
_HOT, _COLD = (0.1, 2.0), 0.01
# A flip tried counts as this many steps of an effort's work. A small graph gets no more rounds than
# one for this much work, and a search with no plan yet goes on for a multiple of its rounds.
_WORK_A_FLIP = 15
_WORK_A_ROUND = 6e6
_PERSISTENCE = 4


class ConnectedSearch:
    """The search on one graph of `rows`, each of which is one copy."""

    _corridor_share = 0.4
    """The share of the later rounds that begin by joining up stray pieces. A tuning value."""

    def __init__(self, rows: Rows, setup: Setup) -> None:
        assert setup.neighbors is not None
        limits, self._options = setup.all_limits, setup.options
        self.rows, self._objective, self._limits = (
            rows,
            setup.whole_objective,
            limits.with_roundoff(),
        )
        self._graph = setup.neighbors.graph(rows, setup.objective.metric).matrix
        self._borders = sparse.csr_array(self._graph.shape)
        self._usage = limits.usage(rows)
        self._uses = padded(self._usage)
        self._sizes = self._usage[:, [0]].toarray().ravel()
        self._pins = rows.columns.get(PIN.name, np.full(len(rows), -1))
        self._islands, self._solver_gave_up = islands_of(self._graph), False
        check_islands(rows, self._islands, self._sizes, limits, setup.neighbors)

    def run(self, labels: Ints, costs: CenterCosts, prices: Floats, is_moving: bool) -> Ints:
        """Return a connected plan near these `labels`, at fixed centers unless `is_moving`."""
        problem_of = self._arcs(costs, prices, is_moving)
        return self._best_from([labels] * CHAINS, problem_of, costs)

    def _best_from(
        self, starts: list[Ints], problem_of: Callable[[Ints], Problem], costs: CenterCosts
    ) -> Ints:
        """Run a chain from each of the `starts`, side by side, and return the best plan."""
        generators = np.random.default_rng([self._options.seed, 4]).spawn(len(starts))
        work = effort_of(self._options).annealing

        def chain(at: int) -> tuple[float, float, Ints]:
            return self._chain(self._on_islands(starts[at]), problem_of, work, generators[at])

        excess, _, labels = min(in_parallel(chain, range(len(starts))), key=lambda each: each[:2])
        return self._by_integer_solver(costs, labels) if excess else labels

    def _on_islands(self, labels: Ints) -> Ints:
        return on_islands(self._graph, self._islands, labels, self._sizes, self._limits, self._pins)

    def _mended(self, labels: Ints) -> Ints:
        k = self._limits.lower.shape[1]
        return in_one_piece(self.rows, self._graph, labels, self._sizes, self._pins, k)

    def _by_integer_solver(self, costs: CenterCosts, closest: Ints) -> Ints:
        """Return a plan for a tiny graph, or else raise with what the `closest` one breaks."""
        if len(closest) * len(costs.centers) <= MOST_ARCS and not self._solver_gave_up:
            table, nodes = exact_table(self.rows, costs), effort_of(self._options).integer_nodes
            labels, is_proved = connected_plan(self._graph, table, self._usage, self._limits, nodes)
            if labels is not None and not self._excess(labels):
                return labels
            if is_proved:
                raise Unpackable(
                    "It is proved impossible to meet the bounds with connected clusters. "
                    f"{self._cure(closest)}."
                )
            self._solver_gave_up = True  # Other centers would pose the same question.
        raise PackingError(
            "No connected plan was found within the bounds, though one may exist. "
            f"{self._cure(closest)}, and so might a higher <<effort>> or another <<seed>>."
        )

    def holds(self, labels: Ints) -> bool:
        """Whether these labels are a connected plan within the bounds."""
        pieces = pieces_of(self._graph, labels).max() + 1
        return bool(pieces == len(np.unique(labels)) and not self._excess(labels))

    def _arcs(self, costs: CenterCosts, prices: Floats, moving: bool) -> Callable[[Ints], Problem]:
        """Return what makes the problem for some labels, whose own arcs it must include."""
        rows, objective, limits = self.rows, self._objective, self._limits
        best = cheapest_arcs(rows, costs, self._usage, prices, _ARCS)
        has_means = objective.metric.is_squared and objective.terms.cutoff is None
        moves = moving and has_means and not rows.is_sparse and rows.width <= _MOST_FEATURES
        weights = np.ones(len(rows)) if rows.weights is None else rows.weights
        scale = np.sqrt(weights.mean())  # With it, a typical row has a weight of 1.
        origin = costs.origin if moves else np.empty(0)
        return lambda labels: Problem(
            self._graph.indptr.astype(np.int64),
            self._graph.indices.astype(np.int64),
            self._borders.indptr.astype(np.int64),
            self._borders.indices.astype(np.int64),
            self._borders.data,
            *self._uses,
            np.column_stack([best.clusters, labels]),
            np.column_stack([best.costs, arc_costs(rows, costs, labels[:, None])]),
            limits.lower,
            limits.upper,
            prices,
            mean_usage(self._usage),
            (rows.points(slice(None)) - origin) * scale if moves else np.empty((len(rows), 0)),
            weights / (scale**2 or 1),
            (costs.centers - origin) * scale if moves else np.empty((len(costs.centers), 0)),
            objective.movable(len(costs.centers)).astype(np.int64),
        )

    def _chain(
        self,
        relaxed: Ints,
        problem_of: Callable[[Ints], Problem],
        work: float,
        rng: np.random.Generator,
    ) -> tuple[float, float, Ints]:
        """Return how far the best plan breaks the bounds, its cost, and its labels."""
        labels = self._mended(relaxed)
        active = near_boundary(self._graph, labels)
        if not len(active):
            return self._excess(labels), 0.0, labels
        typical, flips = self._typical_flip(problem_of(labels), labels), work / _WORK_A_FLIP
        sweeps = int(np.clip(flips / len(active), _LEAST_SWEEPS, _SWEEPS))
        rounds = int(np.clip(flips / (sweeps * len(active)), 1, max(1, work / _WORK_A_ROUND)))
        best, hot = (self._excess(labels), np.inf, labels), _HOT[0]
        for done in range(1, _PERSISTENCE * rounds + 1):
            problem = problem_of(labels)
            state = state_of(problem, labels, typical, rng)
            for stage in np.array_split(typical * np.geomspace(hot, _COLD, sweeps), STAGES):
                anneal(problem, state, near_boundary(self._graph, state.labels), stage)
            found = state.best if np.isfinite(state.costs[BEST]) else state.labels
            best = min(
                best, (self._excess(found), state.costs[BEST], found), key=lambda each: each[:2]
            )
            if done >= rounds and not best[0]:
                break
            # The first round only mends the relaxation. Later ones range further: from the best
            # plan, from the last, or from the relaxation with some stray pieces joined up.
            labels, hot = (
                (best[2], state.labels)[rng.integers(2)],
                np.exp(rng.uniform(*np.log(_HOT))),
            )
            if rng.random() < self._corridor_share:
                plan = relaxed, self._sizes, self._pins
                labels = self._mended(with_corridors(self.rows, self._graph, *plan, rng))
                hot = np.sqrt(hot * _HOT[0])
        return best

    def _typical_flip(self, problem: Problem, labels: Ints) -> float:
        """Return the usual size of a flip's cost, beyond what the prices explain."""
        tails, heads = self._graph.nonzero()
        tails, heads = tails[labels[tails] != labels[heads]], heads[labels[tails] != labels[heads]]

        def values(clusters: Ints) -> Floats:
            costs = np.where(
                problem.clusters[tails] == clusters[:, None], problem.costs[tails], np.inf
            )
            tolls = (
                problem.amounts[tails] * problem.prices[problem.resources[tails], clusters[:, None]]
            )
            return np.asarray(costs.min(axis=1) + tolls.sum(axis=1))

        changes = np.abs(values(labels[heads]) - values(labels[tails]))
        changes = changes[np.isfinite(changes) & (changes > 0)]
        return float(np.median(changes)) if len(changes) else 1.0

    def _excesses(self, labels: Ints) -> Floats:
        return self._limits.excess(filled_by(*self._uses, labels, self._limits.lower.shape))

    def _excess(self, labels: Ints) -> float:
        return float((self._excesses(labels).sum(axis=1) / self._limits.totals.clip(1e-300)).sum())

    def _cure(self, labels: Ints) -> str:
        excess = self._excesses(labels)
        misses = [
            f"{described([self._limits.names[at]])} by {excess[at].max():,.6g}, in clusters "
            f"{np.flatnonzero(excess[at])[:12].tolist()}"
            for at in np.flatnonzero(excess.any(axis=1))[:3]
        ]
        return f"The closest plan breaks {' and '.join(misses)}. Loosening that much would work"


def near_boundary(graph: Any, labels: Ints) -> Ints:
    """Return the rows that touch another cluster, and their neighbors."""
    tails = np.repeat(np.arange(len(labels)), np.diff(graph.indptr))
    touching = np.bincount(tails[labels[tails] != labels[graph.indices]], minlength=len(labels))
    return np.flatnonzero(graph @ touching + touching)


def state_of(problem: Problem, labels: Ints, typical: float, rng: np.random.Generator) -> State:
    """Return the state of an annealing that starts at `labels`, where a flip costs `typical`."""
    n, shape = len(labels), problem.lower.shape
    filled = filled_by(problem.resources, problem.amounts, labels, shape)
    masses = np.bincount(labels, problem.weights, shape[1]).astype(np.float64)
    offsets = np.zeros(problem.centers.shape)
    np.add.at(
        offsets, labels, problem.weights[:, None] * (problem.points - problem.centers[labels])
    )
    saved = (offsets**2).sum(axis=1) / masses.clip(1e-9) @ problem.is_movable
    cost = np.where(problem.clusters == labels[:, None], problem.costs, np.inf).min(axis=1).sum()
    is_cut = np.repeat(labels, np.diff(problem.near_starts)) != labels[problem.near]
    cost += problem.border_costs @ is_cut / 2
    broken = np.count_nonzero((filled < problem.lower) | (filled > problem.upper))
    return State(
        labels=labels.copy(),
        best=labels.copy(),
        sizes=np.bincount(labels, minlength=shape[1]),
        filled=filled,
        rates=np.ones(shape) * typical / problem.usual[:, None] / 4,
        stiffness=np.empty(0),
        margins=np.zeros(shape),
        masses=masses,
        offsets=offsets,
        changed=np.empty(n, np.int64),
        is_changed=np.zeros(n, np.int64),
        visited=np.zeros(n, np.int64),
        queue=np.empty(n + 1, np.int64),
        counts=np.array([broken, 0, 0]),
        costs=np.array([cost - saved, np.inf]),
        chance=new_state(rng),
    )
