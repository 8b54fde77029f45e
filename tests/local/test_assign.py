import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from ckmeans_spark import InfeasibleError, assign

from ..oracles import dual_value, lp_optimum, random_bounds


@settings(max_examples=120)
@given(st.integers(0, 10**6), st.sampled_from([0, 0, 0.3, 0.7]), st.sampled_from([1e-9, 1, 1e12]))
def test_matches_the_lp_or_fails_when_it_does(seed, forbidden, scale):
    rng = np.random.default_rng(seed)
    n, k = int(rng.integers(1, 90)), int(rng.integers(1, 45))
    costs = (rng.integers(-3, 4, (n, k)) if seed % 2 else rng.normal(size=(n, k))) * scale
    costs = np.where(rng.random((n, k)) < forbidden, np.inf, costs)
    lower, upper = random_bounds(rng, n, k)
    optimum = lp_optimum(costs, lower, upper)
    if optimum is None:
        with pytest.raises(InfeasibleError):
            assign(costs, lower, upper)
        return
    result = assign(costs, lower, upper)
    sizes = np.bincount(result.labels, minlength=k)
    assert ((lower <= sizes) & (sizes <= upper)).all()
    values = [
        result.cost,
        result.lower_bound,
        costs[np.arange(n), result.labels].sum(),
        dual_value(costs, result.prices, lower, upper.clip(max=n)),
    ]
    np.testing.assert_allclose(values, optimum, rtol=1e-9, atol=1e-9 * scale)


def test_matches_brute_force():
    costs = np.random.default_rng(0).random((7, 3))
    best = min(
        costs[np.arange(7), labels].sum()
        for labels in itertools.product(range(3), repeat=7)
        if all(2 <= labels.count(cluster) <= 3 for cluster in range(3))
    )
    assert assign(costs, 2, 3).cost == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize("kind", ["random", "shared preference", "banded"])
def test_one_row_each_matches_the_hungarian_method(kind):
    rng = np.random.default_rng(1)
    costs = rng.random((400, 400))
    if kind == "shared preference":  # Every row's few best columns are the same ones.
        costs += np.outer(rng.random(400), np.arange(400))
    elif kind == "banded":
        costs[np.abs(np.subtract.outer(range(400), range(400))) > 3] = np.inf
    assert assign(costs, 1, 1).cost == pytest.approx(costs[linear_sum_assignment(costs)].sum())


def test_many_rows_with_the_same_preferences_reach_the_last_column():
    costs = np.tile(np.arange(30.0), (30_000, 1))
    assert assign(costs, size_max=1000).cost == 1000 * np.arange(30).sum()


def test_a_pair_that_a_sample_would_miss_is_still_used():
    costs = np.random.default_rng(2).random((20_000, 3))
    costs[5:, 2] = np.inf
    assert (assign(costs, [0, 0, 5], 10_000).labels[:5] == 2).all()


def test_only_binding_bounds_have_a_price():
    costs = np.repeat([[0.0, 9, 9], [9, 0, 9], [9, 9, 0]], 3000, axis=0)
    assert assign(costs, size_max=3000).prices.tolist() == [0, 0, 0]
    assert assign(costs, size_max=[2000, None, None]).prices.tolist() == [9, 0, 0]


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        ([1, 2], r"shape \(2,\)"),
        (np.empty((0, 2)), r"shape \(0, 2\)"),
        ([[1, np.nan]], r"costs\[0, 1\] is nan"),
        ([[1, 2], [-np.inf, 0]], r"costs\[1, 0\] is -inf"),
        ([[1, 2], [np.inf, np.inf]], "row 1"),
    ],
)
def test_bad_costs_are_named(costs, message):
    with pytest.raises(ValueError, match=message):
        assign(costs)
