"""The paths that only larger k takes: the float32 filter, and the search with a heap."""

import numpy as np
import pytest

from ckmeans_spark._assignment.costs import CenterCosts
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
def test_the_rough_floors_never_exceed_a_true_cost(far):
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
