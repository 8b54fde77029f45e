"""Learned centers: good on rows where exact iterations stall, and the same however they are run."""

import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ckmeans_spark._clustering.learning import probe, run
from ckmeans_spark._clustering.learning.batches import Offer, Pricing
from ckmeans_spark._clustering.learning.probe import Probe
from ckmeans_spark._clustering.learning.resident import ResidentBatches
from ckmeans_spark._clustering.learning.slices import SliceStep
from ckmeans_spark._core.blocks import summed
from ckmeans_spark._core.memory_blocks import MemoryBlocks
from ckmeans_spark._core.rows import Rows
from ckmeans_spark.local import KMeansConstrained

from ..engines import in_memory, on_spark
from ..oracles import dual_value, squared_costs

K = 40
BY_SLICES = {"k": K, "balanced": True, "sampleSize": 1100, "maxDriverArcs": 3000}


def topics(rows=4000, width=256, seed=0):
    """Rows around K faint topics of equal size, as hard to find as those of real embeddings."""
    rng = np.random.default_rng(seed)
    truth = np.arange(rows) % K
    values = 0.27 * rng.normal(size=(K, width))[truth] + rng.normal(size=(rows, width))
    return values.astype(np.float32), truth


def scatter(values, labels):
    values = values.astype(float)
    return sum(((values[labels == j] - values[labels == j].mean(0)) ** 2).sum() for j in {*labels})


def fitted(values, sample_weight=None, **settings):
    settings = {"n_clusters": K, "balanced": True, "random_state": 0} | settings
    return KMeansConstrained(**settings).fit(values, sample_weight=sample_weight)


@pytest.fixture
def stages(monkeypatch):
    """The stages that learning reports."""
    seen = []
    monkeypatch.setattr(run, "report", lambda stage, *rest: seen.append(stage))
    return seen


def test_learning_finds_topics_that_exact_iterations_miss(stages):
    values, truth = topics()
    planted = scatter(values, truth)
    assert scatter(values, fitted(values, init=values[::K][:K] / 2).labels_) > 1.005 * planted
    assert not stages  # Given centers are only iterated on.
    assert scatter(values, fitted(values).labels_) < 1.002 * planted
    assert "learning" in stages


def test_executors_learn_what_their_sample_cannot_show(stages):
    values, truth = topics()
    found = in_memory(values, {}, **BY_SLICES)
    assert "learning on all rows" in stages
    assert scatter(values, found.labels) < 1.003 * scatter(values, truth)
    assert found.result.max_arcs_gathered <= 3000
    assert (np.bincount(found.labels) == 100).all()
    dual = dual_value(squared_costs(values, found.centers), found.result.prices, 100, 100)
    assert found.cost == pytest.approx(dual, rel=1e-9)


@pytest.mark.parametrize("sample_size", [None, 1100])
@pytest.mark.parametrize("case", ["range", "each its own", "weights", "copies", "far outlier"])
def test_the_result_is_optimal_within_any_bounds(case, sample_size, stages):
    values, weights, rng = topics(2400)[0].astype(float), None, np.random.default_rng(1)
    lower, upper = np.full(K, 50), np.full(K, 66)
    if case == "each its own":
        lower = upper = np.tile([20, 100], K // 2)
    if case == "weights":
        weights = rng.exponential(size=len(values)) * (rng.random(len(values)) > 0.1)
    if case == "copies":
        values[:300] = values[0]
    if case == "far outlier":
        values[0] = 1e8
    settings = {"k": K, "minSize": lower.tolist(), "maxSize": upper.tolist(), "effort": "fast"}
    columns = {} if weights is None else {"weightCol": weights}
    found = in_memory(values, columns, sampleSize=sample_size, **settings)
    assert "learning" in stages
    sizes, costs = np.bincount(found.labels), squared_costs(values, found.centers, weights)
    assert ((lower <= sizes) & (sizes <= upper)).all()
    assert found.cost == pytest.approx(costs[np.arange(len(values)), found.labels].sum())
    assert found.cost == pytest.approx(dual_value(costs, found.result.prices, lower, upper))


def test_threads_the_rows_order_and_a_file_behind_them_change_nothing(tmp_path):
    values, _ = topics(20_000, 512)
    np.save(tmp_path / "rows.npy", values)
    expected = fitted(values, n_jobs=1, effort="fast")
    backward = fitted(values[::-1], n_jobs=3, effort="fast")
    assert (backward.labels_[::-1] == expected.labels_).all()
    tracemalloc.start()
    mapped = fitted(np.load(tmp_path / "rows.npy", mmap_mode="r"), n_jobs=2, effort="fast")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (mapped.cluster_centers_ == expected.cluster_centers_).all()
    assert peak < 0.6 * values.nbytes


@pytest.mark.parametrize(("scale", "shift"), [(1e-30, 0), (1e30, 0), (1, 1e9)])
def test_units_beyond_float32_are_learned_as_well(scale, shift):
    values, truth = topics()
    labels = fitted(values.astype(float) * scale + shift).labels_
    assert scatter(values, labels) < 1.002 * scatter(values, truth)


def test_directions_are_learned_whatever_the_rows_lengths(stages):
    values, truth = topics()
    directions = values / np.linalg.norm(values, axis=1, keepdims=True)
    lengths = np.random.default_rng(1).lognormal(0, 2, (len(values), 1))
    planted = sum(100 - np.linalg.norm(directions[truth == j].sum(axis=0)) for j in range(K))
    assert fitted(values * lengths, metric="cosine").inertia_ < 1.005 * planted
    assert "learning" in stages


def test_many_small_groups_beat_the_search(monkeypatch):
    values = np.random.default_rng(0).normal(size=(1600, 8))
    learned = fitted(values, n_clusters=320).inertia_
    monkeypatch.setattr(probe, "_MIN_WIDTH", 9)
    assert learned < 0.99 * fitted(values, n_clusters=320, effort="fast").inertia_


def test_clumps_and_narrow_rows_are_left_to_the_search(stages):
    values, truth = topics(2400, 128)
    fitted(values + 10 * np.eye(K, 128)[truth] * 4, effort="fast", n_clusters=4)
    fitted(np.random.default_rng(0).random((40_000, 7)), effort="fast", n_clusters=4)
    assert not stages


def test_both_kinds_of_batch_total_the_rows_as_brute_force_does():
    rng = np.random.default_rng(0)
    rows = Rows.of(rng.normal(size=(700, 30)), rng.uniform(0.5, 2, 700))
    seen, prices, noise = Probe(rows), rng.normal(0, 0.05, K), rng.uniform(0, 0.05, K)
    points, weights = seen.units.points(rows.values), seen.units.weights(rows)
    offer = Offer(points[:K] / 3, noise, Pricing(prices, *np.ones((2, K)), 0.0), np.ones(K), 0.5)
    distances = cdist(points, offer.centers, "sqeuclidean")
    values = weights[:, None] * (distances - noise) + prices
    members = np.eye(K)[values.argmin(axis=1)].T
    margins = np.ptp(np.sort(values, axis=1)[:, :2], axis=1)
    each = np.ones(700), weights, weights**2, weights * distances[members.T > 0], margins
    expected = [members @ amounts for amounts in (*each, weights[:, None] * points)]

    batches, found = ResidentBatches(seen, K), [SliceStep(offer, seen.units, 0).totals(rows)]
    for done in (0, 9):  # All rows scan in the first pass, and few in the last.
        totals = (batch(offer) for batch in batches.of_pass(done, 10, rng))
        found.append(summed([part._replace(sums=part.sums.copy()) for part in totals]))
    for totals in found:
        for own, right in zip(totals, expected, strict=True):
            np.testing.assert_allclose(own, right, rtol=1e-3, atol=1e-4)


def test_slices_hold_every_copy_once_and_are_fair_to_sorted_rows():
    rows = Rows.of(np.arange(6000.0)[:, None])
    rows = rows.take(slice(None), np.where(np.arange(6000) == 7, 1003, 1))
    with MemoryBlocks(rows).sliced(6, 2) as slices:
        groups = slices.of_pass([[0, 5], [1, 2], [3, 4]])
        parts = [group.reduce(lambda b: Rows.concat([*b]), Rows.concat, 8) for group in groups]
    whole = Rows.concat(parts)
    assert (np.bincount(whole.values.ravel().astype(int), whole.copies) == rows.copies).all()
    for part in parts:
        assert part.total == pytest.approx(rows.total / 3, rel=0.1)
        assert part.values.mean() == pytest.approx(3000, rel=0.1)


def test_a_fit_that_is_killed_while_learning_resumes_to_the_same_result(tmp_path, monkeypatch):
    values, _ = topics(2400)
    settings = BY_SLICES | {"effort": "fast"}
    whole, steps = in_memory(values, {}, **settings), []

    def interrupt(stage, step=None, *rest):
        if stage == "learning on all rows" and step == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(run, "report", interrupt)
    with pytest.raises(KeyboardInterrupt):
        in_memory(values, {}, checkpointDir=str(tmp_path), **settings)
    monkeypatch.setattr(run, "report", lambda stage, step=None, *rest: steps.append(step))
    resumed = in_memory(values, {}, checkpointDir=str(tmp_path), **settings)
    assert steps == [None, 2, 3]
    assert (resumed.labels == whole.labels).all()


def check_learning_on(spark, monkeypatch):
    """Two short passes on Spark's slices end where the same passes in memory do."""
    monkeypatch.setattr(run, "_STEPS_A_PASS", 2)
    monkeypatch.setattr(run, "_passes_on_blocks", lambda setup, total: 2)
    values, settings = topics(2400)[0], BY_SLICES | {"effort": "fast", "maxIter": 1}
    found, expected = on_spark(spark, values, {}, **settings), in_memory(values, {}, **settings)
    assert (np.bincount(found.labels) == 60).all()
    assert found.cost == pytest.approx(expected.cost, rel=1e-4)
    assert (found.labels == expected.labels).mean() > 0.9


@pytest.mark.slow
def test_spark_learns_on_slices_as_memory_does(spark, monkeypatch, stages):
    check_learning_on(spark, monkeypatch)
    assert stages.count("learning on all rows") == 4
