"""The measures that are not squared distances, each against SciPy's formula and HiGHS."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import kl_div
from sklearn.datasets import make_circles

from ckmeans_spark import ConstrainedKMeans, ConstrainedKMeansModel
from ckmeans_spark._constraints.reader import RowReader
from ckmeans_spark._core.rows import Rows
from ckmeans_spark._metrics import METRICS, Kernel
from ckmeans_spark._metrics.checks import checked_rows
from ckmeans_spark.local import KMeansConstrained

from ..engines import by_passes, on_arrays
from ..ml.frames import SMALL_CAPS, frame_of, labels_of
from ..oracles import Lines, blobs, lp_optimum, same_partition

FORMULAS = {
    "manhattan": lambda x, c: cdist(x, c, "cityblock"),
    "kl": lambda x, c: kl_div(x[:, None], c).sum(axis=2),
    "itakura-saito": lambda x, c: (x[:, None] / c - np.log(x[:, None] / c) - 1).sum(axis=2),
    "medoids": cdist,
    Lines(): Lines().cost,
}


@pytest.mark.parametrize("engine", [on_arrays, by_passes])
@pytest.mark.parametrize("measure", FORMULAS, ids=["manhattan", "kl", "is", "medoids", "custom"])
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_the_assignment_is_the_lp_optimum_and_the_cost_never_rises(engine, measure, seed):
    rng = np.random.default_rng(seed)
    n, k = int(rng.integers(40, 120)), int(rng.integers(2, 6))
    values = rng.lognormal(size=(n, 2)) if seed % 3 else rng.integers(1, 5, (n, 2)) * 1e3
    weights, low, high = rng.random(n) + 0.1, n // (2 * k), n // k + 2
    start = {"initialCenters": values[:k]} if seed % 2 else {"k": k, "effort": "fast"}
    found = engine(
        values, {"weightCol": weights}, distanceMeasure=measure, minSize=low, maxSize=high, **start
    )
    costs = FORMULAS[measure](values, found.centers).clip(0) * weights[:, None]
    slack = {"rel": 1e-8, "abs": 1e-12 * costs.mean()}
    assert low <= np.bincount(found.labels).min() <= np.bincount(found.labels).max() <= high
    assert found.cost == pytest.approx(costs[range(n), found.labels].sum(), **slack)
    assert found.cost == pytest.approx(lp_optimum(costs, low, high), **slack)
    assert (np.diff(found.history) <= 0).all()
    if measure == "medoids":
        assert (cdist(found.centers, values).min(axis=1) == 0).all()


def test_each_center_rule_is_the_best_for_its_rows():
    values, weights = np.array([[1.0, 9], [2, 4], [7, 5], [30, 6]]), [1, 1, 1, 1.5]

    def center(metric):
        return (
            KMeansConstrained(1, metric=metric)
            .fit(values, sample_weight=weights)
            .cluster_centers_[0]
        )

    assert center("manhattan").tolist() == [7, 6]
    assert center("medoids").tolist() == values[(weights @ cdist(values, values)).argmin()].tolist()
    for metric in ("kl", "itakura-saito"):
        np.testing.assert_allclose(center(metric), np.average(values, axis=0, weights=weights))


def test_zeros_are_within_the_domain_of_kl():
    values = np.array([[5, 0, 0], [4, 1, 0], [0, 0, 3], [0, 1, 6]], float)
    model = KMeansConstrained(2, balanced=True, metric="kl", random_state=0).fit(values)
    assert same_partition(model.labels_, [0, 0, 1, 1])
    assert model.inertia_ == pytest.approx(
        kl_div(values, model.cluster_centers_[model.labels_]).sum()
    )


def test_a_matrix_of_distances_gives_the_medoids_of_its_rows():
    values, truth = blobs([30, 20, 10])
    matrix = cdist(values, values)
    model = KMeansConstrained(3, 10, 30, metric="precomputed", random_state=0).fit(matrix)
    assert same_partition(model.labels_, truth)
    assert model.inertia_ == pytest.approx(
        sum(matrix[truth == b][:, truth == b].sum(axis=0).min() for b in range(3))
    )
    assert model.inertia_ == pytest.approx(
        matrix[range(60), model.medoid_indices_[model.labels_]].sum()
    )
    assert model.predict(matrix[::7], None, None).tolist() == model.labels_[::7].tolist()


class Negative(Lines):
    def cost(self, rows, centers):
        return -1 - super().cost(rows, centers)


@pytest.mark.parametrize(
    ("arguments", "rows", "fault"),
    [
        ({"metric": "kl"}, [[1, 2], [3, -1]], "Row 1 of X: .* no kl distance.* 0 or more"),
        ({"metric": "itakura-saito"}, [[1, 0], [3, 1]], "Row 0 of X: .* above 0"),
        ({"metric": "precomputed"}, [[0, 1, 2], [1, 0, 3]], "must be square"),
        ({"metric": "precomputed"}, [[0, -1], [1, 0]], "0 or more"),
        (
            {"metric": Negative()},
            [[1, 0], [3, 1]],
            "Negative.cost must return finite numbers, 0 or",
        ),
        ({"metric": "manhattan", "max_radius": 1}, [[0], [1]], "max_radius cannot be combined"),
        ({"gamma": 2}, [[0], [1]], "gamma belongs to metric='rbf'"),
    ],
)
def test_input_outside_a_domain_is_explained(arguments, rows, fault):
    with pytest.raises(ValueError, match=fault):
        KMeansConstrained(2, **arguments).fit(rows)


@pytest.mark.slow
def test_a_custom_metric_runs_on_executors_and_is_given_back_to_a_saved_model(spark, tmp_path):
    x, truth = np.random.default_rng(0).uniform(-5, 5, 200), np.arange(200) % 2
    frame = frame_of(spark, np.column_stack([x, np.where(truth, 2 * x + 30, -x)]))
    model = ConstrainedKMeans(k=2, balanced=True, distanceMeasure=Lines(), **SMALL_CAPS).fit(frame)
    np.testing.assert_allclose(
        sorted(map(tuple, model.clusterCenters())), [[-1, 0], [2, 30]], atol=1e-9
    )
    model.save(str(tmp_path / "model"))
    loaded = ConstrainedKMeansModel.load(str(tmp_path / "model"))
    with pytest.raises(ValueError, match="your own metric Lines"):
        loaded.transform(frame)
    assert same_partition(labels_of(loaded.setDistanceMeasure(Lines()).transform(frame)), truth)


@pytest.mark.parametrize("factor", [0.3, 0.5])
def test_the_kernel_and_the_linkage_each_separate_two_rings(factor):
    values, truth = make_circles(600, factor=factor, noise=0.04, random_state=0)
    kernel = KMeansConstrained(2, balanced=True, metric="rbf", random_state=0).fit(values)
    assert same_partition(kernel.labels_, truth)
    merged = KMeansConstrained(40, 8, 30, random_state=0).fit(values).merge(2)
    assert same_partition(merged.labels_, truth)
    assert same_partition(merged.predict(values), truth)


@pytest.mark.slow
def test_the_kernel_separates_rings_whatever_the_seed():
    values, truth = make_circles(400, factor=0.3, noise=0.04, random_state=0)
    model = KMeansConstrained(2, balanced=True, metric="rbf", landmarks=80)
    fits = (model.set_params(random_state=seed).fit_predict(values) for seed in range(20))
    assert sum(same_partition(labels, truth) for labels in fits) >= 19


@pytest.mark.parametrize("name", ["cosine", "haversine", "rbf"])
def test_keys_come_from_the_input_and_not_from_its_embedding(name):
    values = blobs([6, 6])[0]
    metric = Kernel.of(values, None) if name == "rbf" else METRICS[name]
    rows, plain, links = checked_rows(values, None, metric), Rows.of(values), np.arange(12) // 2
    assert rows.keys.tolist() == plain.keys.tolist()
    assert (
        RowReader().merged(rows, links, str).keys.tolist()
        == RowReader().merged(plain, links, str).keys.tolist()
    )


@pytest.mark.slow
def test_kernel_and_merged_models_separate_rings_on_spark_and_after_saving(spark, tmp_path):
    values, truth = make_circles(400, factor=0.3, noise=0.04, random_state=0)
    frame = frame_of(spark, values)
    kernel = ConstrainedKMeans(k=2, balanced=True, distanceMeasure="rbf", landmarks=80).fit(frame)
    np.testing.assert_allclose(kernel.clusterCenters(), 0, atol=0.02)
    merged = ConstrainedKMeans(k=30, minSize=8, maxSize=25, effort="fast").fit(frame).merge(2)
    for name, model in (("kernel", kernel), ("merged", merged)):
        model.save(str(tmp_path / name))
        loaded = ConstrainedKMeansModel.load(str(tmp_path / name))
        labels = labels_of(loaded.transform(frame))
        assert same_partition(labels, truth)
        assert loaded.predict(values[0]) == labels[0]


def test_the_kernel_cost_is_that_of_the_kernel_matrix():
    values, _ = blobs([20, 15], apart=1)
    model = KMeansConstrained(2, 15, metric="rbf", gamma=0.7, random_state=0).fit(values)
    kernel = np.exp(-0.7 * cdist(values, values, "sqeuclidean"))
    within = sum(kernel[np.ix_(*[model.labels_ == j] * 2)].mean(axis=1).sum() for j in range(2))
    assert model.inertia_ == pytest.approx(35 - within, rel=1e-4)
