"""What users of scikit-learn and k-means-constrained do, and the slips that they make."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

from ckmeans_spark import InfeasibleError
from ckmeans_spark.local import KMeansConstrained

from ..oracles import blobs, same_partition, squared_costs

VALUES, TRUTH = blobs([20, 20, 20])


@pytest.mark.parametrize(
    ("column", "cure"),
    [("seed", "random_state"), *((name, "array") for name in ("link", "pin", "previous", "group"))],
)
def test_one_value_for_a_column_of_labels_is_refused(column, cure):
    with pytest.raises(ValueError, match=f"{column}=42 is one value.*{cure}"):
        KMeansConstrained().fit(VALUES, **{column: 42})


def test_seed_labels_that_override_the_default_k_say_so(caplog):
    assert len(KMeansConstrained(None).fit(VALUES, seed=TRUTH).cluster_centers_) == 3
    assert len(KMeansConstrained(8, [0] * 8).fit(VALUES, seed=TRUTH).cluster_centers_) == 8
    assert not caplog.records
    assert len(KMeansConstrained(8).fit(VALUES, seed=TRUTH).cluster_centers_) == 3
    assert "n_clusters=8 is the default" in caplog.text


def test_a_callable_init_is_called_for_each_start_and_the_best_is_kept():
    starts = iter([VALUES[:3], VALUES[::20], VALUES[3:6]])

    def init(rows, k, random_state):
        assert (rows.shape, k, type(random_state)) == ((60, 2), 3, np.random.RandomState)
        return next(starts)

    model = KMeansConstrained(3, 20, init=init, n_init=3, max_iter=0).fit(VALUES)
    assert model.cluster_centers_.tolist() == VALUES[::20].tolist()
    assert model.predict(VALUES).tolist() == TRUTH.tolist()


def test_numpys_global_state_can_be_the_random_state():
    def centers():
        np.random.seed(3)
        model = KMeansConstrained(5, init="random", n_init=1, max_iter=0, random_state=np.random)
        return model.fit(VALUES).cluster_centers_.tolist()

    assert centers() == centers()


def test_float32_rows_get_float32_centers():
    rows = VALUES.astype(np.float32)
    model = KMeansConstrained(4, balanced=True, random_state=0).fit(rows)
    assert model.cluster_centers_.dtype == np.float32
    assert model.score(rows) == pytest.approx(-model.inertia_, rel=1e-12)
    model.cluster_centers_ = model.cluster_centers_[::-1]
    assert (model.predict(rows) == 3 - model.labels_).all()


def test_more_rows_than_the_maximums_hold_are_scored_at_their_nearest_centers():
    model = KMeansConstrained(3, size_max=10, random_state=0).fit(VALUES[::2])
    nearest = squared_costs(VALUES, model.cluster_centers_).min(axis=1).sum()
    assert model.score(VALUES) == pytest.approx(-nearest)


def test_an_empty_cluster_is_refilled_as_scikit_learn_does():
    start = np.vstack([VALUES[0], VALUES[20], [1e3, 1e3]])
    ours, theirs = (
        kind(3, init=start, n_init=1).fit(VALUES) for kind in (KMeansConstrained, KMeans)
    )
    assert ours.inertia_ == pytest.approx(theirs.inertia_)


def test_the_names_of_the_columns_say_which_is_the_latitude(caplog):
    places = pd.DataFrame({"stopLon": [-71.0, -71], "stop_lat": [42.0, 43]})
    model = KMeansConstrained(1, metric="haversine").fit(places)
    np.testing.assert_allclose(model.transform(places), 55.6, atol=0.01)
    np.testing.assert_allclose(model.cluster_centers_, [[-71, 42.5]])
    assert "'stopLon' is the longitude" in caplog.text


def precomputed(k, matrix, seed=0, **arguments):
    return KMeansConstrained(k, metric="precomputed", random_state=seed, **arguments).fit(matrix)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    "rows",
    [
        [[0], [0], [0], [0], [5], [5]],
        [[0], [1], [2], [3], [4], [5]],
        np.vstack([np.zeros(5), np.eye(5)]),  # The hub is the best medoid of every cluster.
    ],
    ids=["twins", "line", "star"],
)
def test_medoids_are_different_rows_in_their_own_clusters(rows, seed):
    matrix = cdist(rows, rows)
    model = precomputed(3, matrix, seed, balanced=True)
    assert model.labels_[model.medoid_indices_].tolist() == [0, 1, 2]
    assert model.inertia_ == pytest.approx(
        matrix[range(6), model.medoid_indices_[model.labels_]].sum()
    )


@pytest.mark.parametrize("error", [2e-16, -2e-16])
def test_rounding_on_the_diagonal_is_accepted(error):
    matrix = cdist(VALUES, VALUES) + error * np.eye(60)
    model = precomputed(3, matrix)
    assert same_partition(model.labels_, TRUTH)
    assert model.predict(matrix).tolist() == model.labels_.tolist()
    with pytest.raises(ValueError, match=r"X\[0, 0\] is 1, but a row's distance to itself"):
        precomputed(3, matrix + np.eye(60))


def test_infinite_distances_keep_islands_apart():
    island = np.arange(60) % 4 == 0
    matrix = np.where(island[:, None] == island, cdist(VALUES, VALUES), np.inf)
    model = precomputed(2, matrix)
    assert same_partition(model.labels_, island)
    best = sum(matrix[own][:, own].sum(axis=0).min() for own in (island, ~island))
    assert (model.inertia_, -model.score(matrix)) == pytest.approx((best, best))
    assert np.isinf(model.transform(matrix)).sum() == 60
    with pytest.raises(InfeasibleError, match="infinite distance from every medoid"):
        precomputed(2, matrix, balanced=True)
