"""The rounding and the search for connected plans, each alone, against exact optima."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from ckmeans_spark._assignment.costs import CenterCosts
from ckmeans_spark._assignment.linear_program.sifting import relax
from ckmeans_spark._backends.memory.table import MemoryTable
from ckmeans_spark._clustering.contiguity.connected import ConnectedSearch
from ckmeans_spark._clustering.contiguity.integer import connected_plan
from ckmeans_spark._clustering.effort import EFFORTS
from ckmeans_spark._clustering.parts import Split
from ckmeans_spark._clustering.relaxations.linear_program import ProgramAgain
from ckmeans_spark._clustering.rounding.whole_rows import whole_rows
from ckmeans_spark._clustering.setup import SetupBuilder
from ckmeans_spark._settings.options import Options

from ..assignment.test_linear_program import balanced_problem
from ..constraints.test_contiguity import pieces
from ..marks import cases
from ..oracles import integer_optimum, squared_costs


def rounded(rows, centers, limits, **arguments):
    costs = CenterCosts(centers)
    shares = relax(rows, costs, limits, None)
    again = ProgramAgain(rows, costs, limits, shares.prices).solve
    split = Split(rows, costs, limits, 0 * limits.lower, shares, shares.cost, again, None)
    return whole_rows(split, EFFORTS["fast"], **arguments)


@pytest.mark.parametrize(("n", "polish", "loss"), [(18, True, 0.005), (150, False, 0.03)])
@pytest.mark.parametrize("seed", cases(range(10), quick=range(2)))
def test_whole_rows_come_close_to_the_integer_optimum(seed, n, polish, loss):
    rows, centers, usage, limits = balanced_problem(seed, n, 3, tolerance=0.1)
    costs = squared_costs(rows.values, centers)
    optimum = integer_optimum(costs, list(zip(usage, limits.lower, limits.upper, strict=True)))
    best, is_proved = rounded(rows, centers, limits, polish=polish)
    assert is_proved == (optimum is None)
    if is_proved:
        return
    assert best.members.owners.tolist() == list(range(n))
    labels = best.members.clusters
    assert not limits.excess(np.array([np.bincount(labels, own) for own in usage])).any()
    assert optimum * (1 - 1e-9) <= costs[range(n), labels].sum() <= optimum * (1 + loss)


def test_rounding_proves_that_whole_rows_cannot_fit():
    rows, centers, usage, limits = balanced_problem(0, 9, 3, tolerance=1e-4)
    bounds = list(zip(usage, limits.lower, limits.upper, strict=True))
    assert integer_optimum(squared_costs(rows.values, centers), bounds) is None
    found = rounded(rows, centers, limits)
    assert found.best.breach
    assert found.is_proved


def ring(seed, tolerance):
    """Return rows on a ring that ignores their places, and the least cost by brute force."""
    rng, n = np.random.default_rng(seed), 10
    values, loads = rng.random((n, 2)), rng.uniform(1, 9, n)
    graph = sparse.csr_array(np.roll(np.eye(n), 1, axis=1) + np.roll(np.eye(n), -1, axis=1))
    lists = np.fromiter(([(at + 1) % n] for at in range(n)), object)
    table = MemoryTable(values, {"loadCol": loads, "idCol": np.arange(n), "neighborsCol": lists})
    given = {"balanced": True, "tolerance": tolerance, "effort": "fast"}
    options = Options.of(given | {name: name for name in table.columns}).informed(table)
    with table.blocks(options.reader()) as blocks:
        rows, setup = blocks.in_memory, SetupBuilder(blocks, options).setup(2)
    costs = squared_costs(values, values[:2])
    plans = map(np.array, itertools.product((0, 1), repeat=n))
    even = (plan for plan in plans if abs(2 * loads @ plan / loads.sum() - 1) <= tolerance)
    paid = (costs[range(n), plan].sum() for plan in even if pieces(graph, plan) == 2)
    return rows, setup, graph, costs, min(paid, default=None)


@pytest.mark.parametrize("seed", cases(range(8), quick=range(2)))
def test_the_annealing_finds_the_best_connected_plan(seed):
    rows, setup, graph, costs, optimum = ring(seed, tolerance=0.2)
    search, centers = ConnectedSearch(rows, setup), CenterCosts(rows.values[:2])
    labels = search.run(costs.argmin(axis=1), centers, np.zeros((1, 2)), is_moving=False)
    assert pieces(graph, labels) == 2
    assert costs[range(10), labels].sum() == pytest.approx(optimum)


def test_the_integer_solver_finds_the_best_connected_plan_or_proves_none():
    outcomes = set()
    for seed in range(6):
        rows, setup, graph, costs, optimum = ring(seed, tolerance=0.01)
        limits = setup.all_limits
        labels, is_proved = connected_plan(graph, costs, limits.usage(rows), limits, nodes=1000)
        assert is_proved == (optimum is None)
        if not is_proved:
            assert pieces(graph, labels) == 2
            assert costs[range(10), labels].sum() == pytest.approx(optimum, rel=1e-3)
        outcomes.add(is_proved)
    assert outcomes == {True, False}
