import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.metrics.pairwise import cosine_distances, haversine_distances
from sklearn.utils.estimator_checks import parametrize_with_checks

from benchmarks.data import mixture, public
from ckmeans_spark import InfeasibleError
from ckmeans_spark._assignment.in_memory import candidates
from ckmeans_spark._clustering.effort import EFFORTS
from ckmeans_spark.local import KMeansConstrained

from ..marks import cases
from ..oracles import REFERENCE_COSTS, blobs, dual_value, lp_optimum, random_instance, squared_costs

_RANDOM_STARTS = "Starts are random rows, so repeating a row changes them, as in sklearn's KMeans."
EXEMPT = {
    "check_sample_weight_equivalence_on_dense_data": _RANDOM_STARTS,
    "check_sample_weight_equivalence_on_sparse_data": _RANDOM_STARTS,
}


@parametrize_with_checks([KMeansConstrained(n_init=2)], expected_failed_checks=lambda _: EXEMPT)
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from([0, 1, 6]), st.sampled_from([300, 300, 2500]))
def test_labels_are_the_lp_optimum_for_the_returned_centers(seed, max_iter, rows):
    case = random_instance(seed, rows)
    model = KMeansConstrained(None, case.lower, case.upper, case.centers, max_iter=max_iter, tol=0)
    model.fit(case.values, sample_weight=case.weights)
    case.centers = model.cluster_centers_
    case.check(model.labels_, model.inertia_)
    assert (np.diff(model.cost_history_) <= 0).all()
    assert model.inertia_ * (1 - 1e-9) <= model.lower_bound_ <= model.inertia_


@given(st.integers(0, 10**6), st.sampled_from(["k-means++", "random"]))
def test_a_searched_fit_is_optimal_for_its_centers(seed, init):
    case = random_instance(seed, 120)
    model = KMeansConstrained(
        None, case.lower, case.upper, init, effort="fast", n_init=1, random_state=seed
    )
    model.fit(case.values, sample_weight=case.weights)
    case.centers = model.cluster_centers_
    case.check(model.labels_, model.inertia_)


@pytest.mark.parametrize(
    "case", cases(REFERENCE_COSTS, REFERENCE_COSTS[3:], REFERENCE_COSTS[:2]), ids=str
)
def test_reference_costs(case):
    n, d, k, lower, upper, first, last = case
    values = mixture(n, d, k)
    model = KMeansConstrained(k, lower, upper, init=values[:k], max_iter=25, tol=0).fit(values)
    assert model.cost_history_[0] == pytest.approx(first, abs=1e-4)
    assert model.inertia_ == pytest.approx(last, abs=1e-4)
    costs = squared_costs(values, model.cluster_centers_)
    assert dual_value(costs, model.prices_, lower, upper) == pytest.approx(last, rel=1e-7)


def test_without_bounds_it_is_lloyds_algorithm_and_skips_the_solver(monkeypatch):
    monkeypatch.setattr("ckmeans_spark._assignment.in_memory.solver.balance", None)
    values, weights = mixture(3000, 5, 40), np.random.default_rng(0).random(3000)
    ours, theirs = (
        kind(40, init=values[:40], max_iter=7, tol=0, n_init=1).fit(values, sample_weight=weights)
        for kind in (KMeansConstrained, KMeans)
    )
    np.testing.assert_allclose(ours.cluster_centers_, theirs.cluster_centers_, atol=1e-9)
    assert (ours.labels_ == theirs.labels_).all()
    assert not ours.prices_.any()


def test_a_searched_fit_reseeds_an_empty_cluster(monkeypatch):
    values, _ = blobs([20, 20, 20])
    stranded = np.array([values[0], values[20], [1e3, 1e3]])
    monkeypatch.setattr("ckmeans_spark._clustering.search.trials.seed_centers", lambda *_: stranded)
    monkeypatch.setitem(EFFORTS, "default", replace(EFFORTS["default"], trials=0))
    assert np.bincount(KMeansConstrained(3, n_init=1).fit(values).labels_).tolist() == [20] * 3


def test_rows_that_cannot_move_are_not_scanned_again(monkeypatch):
    scanned, rank = [], candidates.ranked_arcs

    def spy(table, rows, *rest):
        scanned.append(len(rows))
        return rank(table, rows, *rest)

    monkeypatch.setattr(candidates, "ranked_arcs", spy)
    values = mixture(20_000, 8, 30)
    model = KMeansConstrained(30, 600, 740, init=values[:30], max_iter=40, tol=0).fit(values)
    assert sum(scanned) < 0.5 * len(values) * model.n_iter_


def test_weights_equal_repeats_when_no_size_binds():
    values, repeats = mixture(200, 3, 4), np.random.default_rng(0).integers(1, 4, 200)
    weighted = KMeansConstrained(4, init=values[:4], tol=0).fit(values, sample_weight=repeats)
    repeated = KMeansConstrained(4, init=values[:4], tol=0).fit(np.repeat(values, repeats, axis=0))
    np.testing.assert_allclose(weighted.cluster_centers_, repeated.cluster_centers_)


def test_a_sample_smaller_than_the_data_still_gives_exact_labels():
    values = mixture(4000, 3, 6)
    model = KMeansConstrained(6, balanced=True, sample_size=300, random_state=0).fit(values)
    costs = squared_costs(values, model.cluster_centers_)
    assert model.inertia_ == pytest.approx(lp_optimum(costs, 666, 667), rel=1e-9)


def test_the_result_depends_on_the_seed_alone():
    values = load_digits().data
    before, state = values.copy(), np.random.get_state()[1].copy()
    one, two = (
        KMeansConstrained(10, balanced=True, random_state=3, n_jobs=jobs).fit(values)
        for jobs in (1, 2)
    )
    KMeansConstrained(3, effort="fast").fit(values)
    assert (one.labels_ == two.labels_).all()
    assert (np.random.get_state()[1] == state).all()
    assert (values == before).all()


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_sparse_and_float32_rows_cost_the_same_as_dense_ones(metric):
    rows = sparse.random(300, 400, 0.05, "csr", np.float32, random_state=0)
    model = KMeansConstrained(5, balanced=True, init=rows[:5].toarray(), metric=metric, tol=0)
    costs = [
        model.fit(form).inertia_ for form in (rows, rows.toarray(), rows.toarray().astype(float))
    ]
    np.testing.assert_allclose(costs, costs[0], rtol=1e-9)


def test_sparse_rows_are_never_densified():
    rows = sparse.random(2000, 50_000, 1e-4, "csr", random_state=np.random.default_rng(0))
    model = KMeansConstrained(4, balanced=True, random_state=0, effort="fast", n_init=1)
    model.fit(rows[:50])  # Compiling would count too.
    tracemalloc.start()
    model.fit(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 50_000 * 8 / 10
    assert np.bincount(model.labels_).tolist() == [500] * 4


def test_cosine_minimizes_one_minus_the_cosine():
    values = np.random.default_rng(0).normal(size=(200, 4)) * np.arange(1, 201)[:, None]
    model = KMeansConstrained(4, balanced=True, metric="cosine", random_state=0).fit(values)
    distances = cosine_distances(values, model.cluster_centers_)
    assert model.inertia_ == pytest.approx(lp_optimum(distances, 50, 50), rel=1e-9)
    np.testing.assert_allclose(model.transform(values), distances, atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(model.cluster_centers_, axis=1), 1)


def test_haversine_minimizes_squared_chords_and_reports_arcs():
    places = np.random.default_rng(0).uniform([-90, -180], [90, 180], (200, 2))
    model = KMeansConstrained(4, balanced=True, metric="haversine", random_state=0).fit(places)
    angles = haversine_distances(np.radians(places), np.radians(model.cluster_centers_))
    chords = 2 * 6371.0088 * np.sin(angles / 2)
    assert model.inertia_ == pytest.approx(lp_optimum(chords**2, 50, 50), rel=1e-9)
    np.testing.assert_allclose(model.transform(places), 6371.0088 * angles, rtol=1e-9)


def test_predict_takes_other_bounds_and_modes():
    values, _ = blobs([18, 2])
    model = KMeansConstrained(2, size_max=10, init=values[[0, -1]], max_iter=0).fit(values)
    assert np.bincount(model.predict(values)).tolist() == [10, 10]
    assert np.bincount(model.predict(values, size_max=15)).tolist() == [15, 5]
    assert np.bincount(model.predict(values, size_max=None)).tolist() == [18, 2]
    assert model.score(values) == pytest.approx(-model.inertia_)
    assert np.bincount(model.set_params(assign_mode="nearest").predict(values)).tolist() == [18, 2]
    assert abs(model.set_params(assign_mode="priced").predict(values).sum() - 10) <= 1


def test_errors_use_this_surfaces_names():
    with pytest.raises(InfeasibleError) as caught:
        KMeansConstrained(4, size_max=10).fit(np.ones((57, 1)))
    assert str(caught.value) == (
        "n_clusters=4 with size_max=10 holds 40 rows, but the data has 57. "
        "Raise size_max to 15 or n_clusters to 6."
    )


def test_verbose_prints_progress(capsys):
    KMeansConstrained(2, verbose=True).fit(blobs([5, 5])[0])
    assert "clustering: iteration 0" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "k", "best"), [("glass", 7, 504.6425), ("s1", 15, 1.08875e13)])
def test_public_data_comes_near_the_best_known_cost(name, k, best):
    values = public(name)
    if values is None:
        pytest.skip("The public data sets are not beside this checkout.")
    assert KMeansConstrained(k, balanced=True, random_state=0).fit(values).inertia_ < 1.01 * best


def test_it_needs_no_spark():
    program = (
        "import sys; sys.modules['pyspark'] = None; import ckmeans_spark as c;"
        "from ckmeans_spark.local import KMeansConstrained as K;"
        "print(K(2, size_max=1).fit([[0], [1]]).inertia_, c.assign([[2]]).cost)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "0.0 2.0\n"
