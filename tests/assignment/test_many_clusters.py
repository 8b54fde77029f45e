"""The paths that only larger problems take, each held to an optimum found without it."""

import numpy as np
import pytest
from scipy import sparse

from benchmarks.data import mixture
from ckmeans_spark._assignment.costs import CenterCosts
from ckmeans_spark._assignment.in_memory import newton, tables
from ckmeans_spark._assignment.in_memory.arcs import arcs_of
from ckmeans_spark._assignment.in_memory.product_tables import SparseTable, WideTable, cost_table
from ckmeans_spark._assignment.in_memory.tables import CenterTable
from ckmeans_spark._core.bounds import Bounds
from ckmeans_spark._core.rows import Rows
from ckmeans_spark.local import KMeansConstrained

from ..oracles import Instance, random_bounds, squared_costs
from .test_distributed import run


def instance(seed, n, k):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, 4)) * rng.choice([1e-4, 1, 1e5]) + rng.choice([0, 1e6])
    centers = values[:k].copy()
    values[k:] = np.where(rng.random((n - k, 1)) < 0.1, centers[:2].mean(axis=0), values[k:])
    weights = [None, rng.random(n), 10.0 ** rng.integers(-20, 3, n)][seed % 3]
    return Instance(values, weights, centers, *random_bounds(rng, n, k))


@pytest.mark.parametrize(
    ("seed", "n", "k"), [*((seed, 300, 20) for seed in range(9)), (0, 420, 260)]
)
def test_both_engines_reach_the_lp_optimum(seed, n, k):
    case = instance(seed, n, k)
    model = KMeansConstrained(None, case.lower, case.upper, case.centers, max_iter=0)
    model.fit(case.values, sample_weight=case.weights)
    case.check(model.labels_, model.inertia_)
    result, labels = run(case, sampleSize=k + 20, maxDriverArcs=20 * k)
    case.check(labels, result.cost)


@pytest.mark.parametrize("far", [1.0, 1e4, 1e30])
def test_the_rough_lower_bounds_never_exceed_a_true_cost(far):
    rng = np.random.default_rng(0)
    values, prices = rng.normal(size=(2000, 8)), rng.normal(size=40) * 50
    costs = CenterCosts(values[:40].copy())
    values[-3:] *= far
    assert costs.suits_float32
    chosen, rest = np.empty((2000, 4), np.int32), np.empty(2000)
    CenterTable(Rows.of(values), costs).rank(
        np.arange(2000, dtype=np.uint32), prices, chosen, rest, True
    )
    true = squared_costs(values, costs.centers) + prices
    np.put_along_axis(true, chosen, np.inf, axis=1)
    assert (chosen >= 0).all()
    assert (rest <= true.min(axis=1)).all()
    assert np.median(true.min(axis=1) - rest) < 0.01


def test_a_sample_spreads_the_remainders_of_its_bounds():
    scaled = Bounds(np.zeros(1000, int), np.full(1000, 50)).scaled(50_000, 12_500)
    assert scaled.upper.sum() == 12_500
    assert np.abs(np.cumsum(scaled.upper - 12.5)).max() <= 1


def assert_proved(values, model, lower, upper):
    """Check the optimality conditions from all n x k costs, with none of the solver's code."""
    costs = squared_costs(values.astype(float), model.cluster_centers_.astype(float))
    priced, sizes = costs + model.prices_, np.bincount(model.labels_, minlength=costs.shape[1])
    assert lower <= sizes.min() <= sizes.max() <= upper
    dual = priced.min(axis=1).sum() - model.prices_ @ np.where(model.prices_ > 0, upper, lower)
    assert costs[np.arange(len(values)), model.labels_].sum() == pytest.approx(dual, rel=1e-8)


@pytest.mark.parametrize("tolerance", [0, 0.1])
@pytest.mark.parametrize(
    ("n", "d", "k", "module", "step"),
    [
        (6000, 32, 150, newton, "smoothed_prices"),
        (3000, 80, 30, WideTable, "_multiply"),
        (6000, 2, 600, tables, "rank_nearby"),
    ],
)
def test_each_fast_path_ends_at_the_optimum(n, d, k, module, step, tolerance, monkeypatch):
    calls, original = [], getattr(module, step)
    monkeypatch.setattr(module, step, lambda *given: calls.append(1) or original(*given))
    values = mixture(n, d, k)
    lower, upper = round(n / k * (1 - tolerance)), round(n / k * (1 + tolerance))
    model = KMeansConstrained(k, lower, upper, init=values[:k], max_iter=4, tol=0).fit(values)
    assert_proved(values, model, lower, upper)
    assert calls


@pytest.mark.parametrize("scale", [1e-100, 1.0, 1e100])
def test_newton_steps_leave_few_rows_to_move(scale):
    rng = np.random.default_rng(0)
    n, k = 5000, 20
    costs = (rng.random((n, k)) + rng.random(k)) * scale
    arcs = arcs_of(np.repeat(np.arange(n), k), np.tile(np.arange(k), n), costs.ravel(), n)
    equal = Bounds(np.full(k, n // k), np.full(k, n // k))
    prices = newton.smoothed_prices(arcs, np.ones(n, int), equal, np.zeros(k + 1), 0.1 * scale)
    before, after = (
        np.bincount(v.argmin(axis=1), minlength=k) for v in (costs, costs + prices[:k])
    )
    assert np.abs(after - n // k).sum() < 0.05 * np.abs(before - n // k).sum()


@pytest.mark.parametrize("shift", [0, 1e7])
def test_cells_find_the_cheapest_centers_and_bound_the_rest(shift):
    rng = np.random.default_rng(0)
    values, prices = rng.normal(size=(2500, 3)) + shift, rng.normal(size=500) / 10
    chosen, rest = np.empty((2500, 4), np.int32), np.empty(2500)
    index = np.arange(2500, dtype=np.uint32)
    tables.rank_nearby(Rows.of(values), index, values[:500], prices, chosen, rest)
    true = squared_costs(values, values[:500]) + prices
    assert (chosen == np.argsort(true, axis=1)[:, :4]).all()
    fifth = np.sort(true, axis=1)[:, 4]
    assert (rest <= fifth).all()
    np.testing.assert_allclose(rest, fifth, atol=1e-9)


@pytest.mark.parametrize("shift", [0, 1e6])
@pytest.mark.parametrize("weighted", [False, True])
def test_kept_sparse_products_give_the_costs_and_bound_the_rest(shift, weighted):
    """Far from the origin the products lose all their digits, so the arcs are measured again."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(400, 60)) * (rng.random((400, 60)) < 0.3)
    values[:, 0] += shift
    weights, prices = rng.random(400) * 9 if weighted else None, rng.normal(size=12)
    centers, index = values[:12] + 0.1, np.arange(400, dtype=np.uint32)
    rows, costs = Rows.of(sparse.csr_array(values), weights), CenterCosts(centers)
    table = cost_table(rows, costs)
    assert isinstance(table, SparseTable)
    true = squared_costs(values, centers) * (weights[:, None] if weighted else 1)
    arcs = np.repeat(index, 12), np.tile(np.arange(12, dtype=np.uint32), 400)
    np.testing.assert_allclose(
        table.plain(*arcs), CenterTable(rows, costs).plain(*arcs), rtol=1e-13
    )
    np.testing.assert_allclose(table.plain(*arcs), true.ravel(), atol=1e-12 + 1e-14 * shift**2)
    chosen, rest = np.empty((400, 4), np.int32), np.empty(400)
    table.rank(index, prices, chosen, rest, True)
    others = true + prices
    np.put_along_axis(others, chosen, np.inf, axis=1)
    assert (rest <= others.min(axis=1)).all()
    assert np.median(others.min(axis=1) - rest) < 1e-9 + 1e-12 * shift**2
