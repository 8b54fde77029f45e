"""The multi-pass engine, on blocks in memory so that many instances run quickly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.data import mixture
from ckmeans_spark._assignment.costs import CenterCosts
from ckmeans_spark._assignment.distributed import pricing
from ckmeans_spark._assignment.labeling import Labeling
from ckmeans_spark._clustering.one_group import Beginning, fit_group
from ckmeans_spark._core.memory_blocks import MemoryBlocks
from ckmeans_spark._core.rows import Rows
from ckmeans_spark._settings.options import Options
from ckmeans_spark.local import KMeansConstrained

from ..oracles import Instance, blobs, dual_value, random_instance, squared_costs


def run(case, partitions=3, max_iter=0, **caps):
    """Return the result of a fit from the instance's centers, and its labels."""
    sizes = {"minSize": case.lower, "maxSize": case.upper}
    options = Options.of(
        {"maxIter": max_iter, "tol": 0, "initialCenters": case.centers} | sizes | caps
    )
    rows = Rows.of(case.values, case.weights)
    result = fit_group(MemoryBlocks(rows, partitions), options, Beginning(), drawn=0)
    return result, result.labels.per_group[0].labels(rows)


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from([4, 12, 60]), st.sampled_from([1, 3, 11]))
def test_cost_is_the_lp_optimum_within_small_caps(seed, arcs_per_cluster, partitions):
    case = random_instance(seed)
    cap = arcs_per_cluster * len(case.centers)
    result, labels = run(case, partitions, sampleSize=20, maxDriverArcs=cap)
    case.check(labels, result.cost)
    assert result.max_arcs_gathered <= cap
    assert result.sizes.tolist() == np.bincount(labels, minlength=len(case.centers)).tolist()
    assert result.cost * (1 - 1e-5) - 1e-12 * case.costs.mean() <= result.lower_bound <= result.cost


@given(st.integers(0, 10**6))
def test_data_that_is_its_own_sample_is_optimal_after_iterating(seed):
    case = random_instance(seed)
    result, labels = run(case, max_iter=3)
    case.centers = result.parts[0].centers
    case.check(labels, result.cost)
    assert result.passes == 1


def hard_shapes():
    rng = np.random.default_rng(0)
    spread = mixture(30_000, 4, 12)
    return {
        "sorted": spread[np.argsort(spread[:, 0])],
        "far moves": blobs([29_000, 990, 10], apart=1e3)[0],
        "duplicates": spread[rng.integers(0, 30, 30_000)],
        "identical": np.ones((30_000, 2)),
        "binary": rng.integers(0, 2, (30_000, 14)).astype(float),
        "grid": np.indices((150, 200)).reshape(2, -1).T.astype(float),
    }


@pytest.mark.parametrize("shape", hard_shapes())
@pytest.mark.slow
def test_hard_shapes_stay_within_the_caps_and_match_the_in_memory_engine(shape):
    values, size = hard_shapes()[shape], np.full(12, 2500)
    case = Instance(values, None, values[:12], size, size)
    result, labels = run(case, 5, max_iter=3, sampleSize=600, maxDriverArcs=1000)
    local = KMeansConstrained(12, 2500, 2500, init=values[:12], max_iter=3, tol=0).fit(values)
    assert np.bincount(labels).tolist() == size.tolist()
    assert result.max_arcs_gathered <= 1000
    assert result.passes <= 80
    assert result.history[0] == pytest.approx(local.cost_history_[0], rel=1e-9)
    last = result.parts[0]
    dual = dual_value(squared_costs(values, last.centers), last.prices, size, size)
    assert dual == pytest.approx(result.cost, rel=1e-8, abs=1e-9)


def test_ties_between_distinct_rows_resolve_alike_for_any_partitioning():
    values = np.random.default_rng(1).integers(0, 4, (4000, 6)).astype(float)
    case = Instance(values, None, values[:5], np.full(5, 800), np.full(5, 800))
    caps = {"max_iter": 4, "sampleSize": 300, "maxDriverArcs": 600}
    costs = [run(case, partitions, **caps)[0].history for partitions in (1, 4, 13)]
    local = KMeansConstrained(5, 800, 800, init=values[:5], max_iter=4, tol=0).fit(values)
    np.testing.assert_allclose(costs, [local.cost_history_] * 3, rtol=1e-12)


def test_distinct_rows_tied_at_zero_cost_are_spread_out():
    weights = np.random.default_rng(2).random(5000) + 1
    size = np.full(4, 1250)
    case = Instance(np.ones((5000, 2)), weights, np.ones((4, 2)), size, size)
    result, labels = run(case, sampleSize=100, maxDriverArcs=200)
    assert np.bincount(labels).tolist() == size.tolist()
    assert result.max_arcs_gathered <= 200


def test_a_full_histogram_shortens_the_reach_and_stays_exact(monkeypatch):
    monkeypatch.setattr(pricing, "_MAX_BINS", 40)
    values = mixture(900, 3, 6)
    case = Instance(values, None, values[:6], np.full(6, 150), np.full(6, 150))
    result, labels = run(case, sampleSize=60, maxDriverArcs=60)
    case.check(labels, result.cost)


def test_more_copies_of_a_split_row_than_were_assigned_is_an_error():
    keys, amounts = np.array([5, 5, 9], np.uint64), np.array([2, 1, 1])
    labeling = Labeling(CenterCosts(np.eye(2)), np.zeros(2), keys, np.array([1, 0, 1]), amounts)
    assert labeling.deal(np.zeros(3, int), np.arange(3)).tolist() == [1, 1, 0]
    with pytest.raises(RuntimeError, match="other rows"):
        labeling.deal(np.zeros(4, int), np.arange(4))
