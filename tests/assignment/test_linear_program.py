"""The relaxation under side constraints, against HiGHS on all arcs at once."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import milp

from ckmeans_spark import InfeasibleError
from ckmeans_spark._assignment.costs import CenterCosts
from ckmeans_spark._assignment.linear_program.by_passes import DistributedProgramAssigner
from ckmeans_spark._assignment.linear_program.limits import Limits, Measure
from ckmeans_spark._assignment.linear_program.sifting import relax
from ckmeans_spark._assignment.objective import Objective
from ckmeans_spark._core.memory_blocks import MemoryBlocks
from ckmeans_spark._core.rows import Rows

from ..marks import cases
from ..oracles import squared_costs


def balanced_problem(seed, n, k, tolerance):
    """Return rows, centers, what each row uses of a count and two sums, and their limits."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, 2))
    sums = {"a": rng.lognormal(values[:, 0] / 2, 0.5), "b": rng.integers(0, 9, n) * 1.0}
    usage = np.vstack([np.ones(n), *sums.values()])
    even = np.tile(usage.sum(axis=1, keepdims=True) / k, k)
    names = "load", "a", "b"
    limits = Limits(
        tuple(map(Measure, names)),
        tuple(("loadBounds", name) for name in names),
        even * (1 - tolerance),
        even * (1 + tolerance),
        usage.sum(axis=1),
    )
    return Rows.of(values, None, sums), values[:k], usage, limits


def split_optimum(rows, centers, usage, limits):
    n, k = len(rows), len(centers)
    once = sparse.kron(sparse.eye(n), np.ones((1, k))), 1, 1
    within = sparse.kron(usage, sparse.eye(k)), limits.lower.ravel(), limits.upper.ravel()
    return milp(squared_costs(rows.values, centers).ravel(), constraints=[once, within]).fun


@pytest.mark.parametrize("n", [40, 900])  # The larger has more arcs than are solved at once.
@pytest.mark.parametrize("seed", cases(range(8), quick=range(2)))
def test_sifting_reaches_the_optimum_and_proves_it(seed, n):
    rows, centers, usage, limits = balanced_problem(seed, n, 7, tolerance=0.02 * (seed % 2))
    shares = relax(rows, CenterCosts(centers), limits, None)
    optimum = split_optimum(rows, centers, usage, limits)
    assert [shares.cost, shares.lower_bound] == pytest.approx([optimum] * 2, rel=1e-7)
    assert np.bincount(shares.owners, shares.flows) == pytest.approx(1, abs=1e-6)
    filled = [np.bincount(shares.clusters, shares.flows * own[shares.owners]) for own in usage]
    assert limits.excess(np.array(filled)).max() < 1e-5


@pytest.mark.parametrize("seed", cases(range(6), quick=[0]))
def test_passes_enclose_the_optimum(seed):
    rows, centers, usage, limits = balanced_problem(seed, 900, 4, tolerance=0.03)
    sample = rows.take(slice(150))
    assigner = DistributedProgramAssigner(
        MemoryBlocks(rows, 3), sample, limits, Objective(), budget=400, prices=None
    )
    solution, bound = assigner.solve(CenterCosts(centers), gap=1e-4)
    optimum = split_optimum(rows, centers, usage, limits)
    assert len(solution.found.near) <= 400
    assert bound * (1 - 1e-7) <= optimum <= solution.cost * (1 + 1e-7) <= bound * (1 + 2e-4)


def test_bounds_that_conflict_are_proved_to():
    rows, centers, usage, limits = balanced_problem(0, 40, 3, tolerance=0.01)
    limits.lower[:, 0], limits.upper[:, 0] = (0, 0.8 * limits.totals[1], 0), (2, *limits.totals[1:])
    limits.lower[:, 1:], limits.upper[:, 1:] = 0, limits.totals[:, None]
    assert split_optimum(rows, centers, usage, limits) is None
    with pytest.raises(InfeasibleError, match="proved impossible"):
        relax(rows, CenterCosts(centers), limits, None)
