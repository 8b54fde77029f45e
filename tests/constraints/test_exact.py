"""Outliers, a radius, pins and the move penalty, alone and combined, against HiGHS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from ckmeans_spark import InfeasibleError

from ..engines import by_passes, on_arrays
from ..oracles import blobs, lp_optimum, squared_costs


def instance(seed):
    rng = np.random.default_rng(seed)
    n, k = int(rng.integers(30, 150)), int(rng.choice([1, 2, 3, 5, 12]))
    values = rng.normal(size=(n, 2)) * np.where(rng.random((n, 1)) < 0.05, 4, 1)
    values = values.round() if rng.random() < 0.25 else values
    scale = rng.choice([1, 1e-4, 1e5])
    params = {
        "initialCenters": rng.normal(size=(k, 2)) * scale,
        "minSize": int(rng.integers(0, 0.8 * n / k + 1)),
        "maxSize": int(rng.integers(n // k + 1, 1.5 * n / k + 2)),
    }
    offers = {
        "outlierDistance": rng.uniform(0.8, 3) * scale,
        "maxOutliers": int(rng.integers(0, n // 5)),
        "maxRadius": rng.uniform(1.5, 9) * scale,
        "movePenalty": rng.choice([0.1, 2, 1e6]) * scale**2,
    }
    params |= {name: value for name, value in offers.items() if rng.random() < 0.45}
    columns = {
        "weightCol": rng.integers(0, 4, n) + (np.arange(n) == 0),
        "pinCol": np.where(rng.random(n) < 0.08, rng.integers(0, k, n), -1),
    }
    columns = {name: column for name, column in columns.items() if rng.random() < 0.45}
    if "movePenalty" in params:
        columns["previousCol"] = rng.integers(-1, k + 1, n)
    return values * scale, columns, params


def stated(values, columns, params, centers):
    """The costs and bounds as the docs state them, with the outliers in the last column."""
    n, k = len(values), len(centers)
    weights, squared = columns.get("weightCol", np.ones(n)), squared_costs(values, centers)
    costs = np.where(
        squared <= params.get("maxRadius", np.inf) ** 2, squared * weights[:, None], np.inf
    )
    costs = np.column_stack([costs, weights * params.get("outlierDistance", 0) ** 2])
    numbers = np.append(np.arange(k), -9)
    previous, pins = (
        columns.get(name, np.full(n, -1))[:, None] for name in ("previousCol", "pinCol")
    )
    costs += params.get("movePenalty", 0) * ((previous >= 0) & (previous != numbers))
    costs[(pins >= 0) & (pins != numbers)] = np.inf
    spare = params.get("maxOutliers", n if "outlierDistance" in params else 0)
    return costs, [params["minSize"]] * k + [0], [params["maxSize"]] * k + [spare]


def check(engine, seed, iterations):
    values, columns, params = instance(seed)
    feasible = lp_optimum(*stated(values, columns, params, params["initialCenters"])) is not None
    try:
        found = engine(values, columns, maxIter=iterations, **params)
    except InfeasibleError:
        assert not feasible
        return
    costs, lower, upper = stated(values, columns, params, found.centers)
    sizes = np.bincount(found.labels % len(lower), minlength=len(lower))
    assert ((lower <= sizes) & (sizes <= upper)).all()
    assert found.cost == pytest.approx(costs[range(len(values)), found.labels].sum(), rel=1e-9)
    assert found.cost == pytest.approx(lp_optimum(costs, lower, upper), rel=1e-8)
    assert found.cost * (1 - 1e-8) <= found.bound <= found.cost
    assert (np.diff(found.history) <= 0).all()
    if "previousCol" in columns:
        assert (
            found.moved
            == ((columns["previousCol"] >= 0) & (columns["previousCol"] != found.labels)).sum()
        )


@pytest.mark.parametrize("engine", [on_arrays, by_passes])
@settings(max_examples=100)
@given(st.integers(0, 10**6), st.sampled_from([0, 3]))
def test_the_assignment_is_the_lp_optimum(engine, seed, iterations):
    check(engine, seed, iterations)


@pytest.mark.parametrize("engine", [on_arrays, by_passes])
def test_outliers_pull_no_center_and_count_toward_no_size(engine):
    values, truth = blobs([60, 60])
    noisy = np.vstack([values, [[500, 500], [-400, 90], [7, 900]]])
    for params in ({"maxOutliers": 3, "balanced": True}, {"outlierDistance": 8, "maxSize": 60}):
        found = engine(noisy, {}, initialCenters=values[[0, 60]], tol=0, **params)
        assert (found.labels == -1).nonzero()[0].tolist() == [120, 121, 122]
        np.testing.assert_allclose(found.centers[found.labels[0]], values[truth == 0].mean(axis=0))


@pytest.mark.parametrize("engine", [on_arrays, by_passes])
def test_a_center_leaves_its_mean_to_keep_a_row_within_the_radius(engine):
    values = np.vstack([np.random.default_rng(0).normal(0, 0.05, (80, 2)), [[3, 0]]])
    found = engine(values, {}, k=1, maxRadius=2)
    assert found.centers[0, 0] == pytest.approx(1, abs=0.01)
    assert squared_costs(values, found.centers).max() <= 4


def test_a_higher_penalty_moves_fewer_rows():
    values, _ = blobs([150, 90, 60], apart=2)
    previous = on_arrays(values, {}, k=4, balanced=True).labels
    drifted = values + np.random.default_rng(1).normal(0, 0.5, values.shape)
    moved = [
        on_arrays(drifted, {"previousCol": previous}, k=4, balanced=True, movePenalty=penalty).moved
        for penalty in (0, 1, 1e3)
    ]
    assert 100 > moved[0] > moved[1] > moved[2] == 0


def test_sparse_rows_take_constraints_as_dense_ones_do():
    rng = np.random.default_rng(0)
    values = sparse.random(90, 30, 0.2, format="csr", random_state=0)
    columns = {"linkCol": rng.integers(0, 70, 90), "previousCol": np.full(90, 1)}
    params = {"initialCenters": values[:3].toarray(), "maxSize": 40, "outlierDistance": 1.6}
    dense, kept = (
        on_arrays(v, columns, movePenalty=0.1, **params) for v in (values.toarray(), values)
    )
    assert kept.cost == pytest.approx(dense.cost)
