"""One membership step against the paper's full linear system, a QP solver and a published peer."""

import numpy as np
import pytest
import quadprog
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import softmax
from skfuzzy import cmeans
from sklearn.utils.estimator_checks import parametrize_with_checks

from ckmeans_spark.local import FuzzyCMeansConstrained

from ..oracles import blobs, random_instance, squared_costs


def step(values, centers, weights=None, **arguments):
    model = FuzzyCMeansConstrained(None, init=centers, max_iter=0, **arguments)
    return model.fit(values, sample_weight=weights)


def full_system(costs, sizes, supplies=None):
    """Solve equations 1, 7 and 13 for all the u, alpha and beta at once. None frees a cluster."""
    n, k = costs.shape
    pinned = [cluster for cluster in range(k) if sizes[cluster] is not None]
    sums = np.vstack([np.kron(np.eye(n), np.ones(k)), np.kron(np.ones(n), np.eye(k))[pinned]])
    matrix = np.block([[np.diag(2 * costs.ravel()), -sums.T], [sums, np.zeros((len(sums),) * 2)]])
    supplies = np.ones(n) if supplies is None else supplies
    wanted = np.concatenate([np.zeros(n * k), supplies, [sizes[j] for j in pinned]])
    return np.linalg.lstsq(matrix, wanted, rcond=None)[0][: n * k].reshape(n, k)


def qp(costs, lower, upper, negative=False):
    """Goldfarb and Idnani's dual method, with a hair of play so that no constraint is redundant."""
    n, k = costs.shape
    rows, sizes = np.kron(np.eye(n), np.ones(k)), np.kron(np.ones(n), np.eye(k))
    signs = np.eye(n * k)[: 0 if negative else None]
    limits = np.concatenate([np.ones(n), lower - 1e-10, -upper - 1e-10, np.zeros(len(signs))])
    found = quadprog.solve_qp(
        np.diag(2 * costs.ravel()),
        np.zeros(n * k),
        np.vstack([rows, sizes, -sizes, signs]).T,
        limits,
        n,
    )
    return found[0].reshape(n, k)


def small(seed):
    rng = np.random.default_rng(seed)
    k = int(rng.integers(2, 6))
    values, _ = blobs(rng.integers(2, 14, 3), seed, apart=rng.choice([2, 30]))
    weights = rng.random(len(values)) + 0.1 if seed % 2 else None
    centers = values[rng.integers(0, len(values), k)] + rng.normal(size=(k, 2))
    sizes = rng.multinomial(len(values) - k, rng.dirichlet(np.ones(k))) + 1
    return rng, values, weights, centers, sizes


@given(st.integers(0, 10**6), st.sampled_from(["equal", "each", "some"]))
def test_the_closed_form_solves_the_full_system(seed, kind):
    _, values, weights, centers, sizes = small(seed)
    sizes = [None, None, *sizes[2:].tolist()] if kind == "some" else sizes.tolist()
    bounds = {"size_min": sizes, "size_max": sizes}
    if kind == "equal":
        bounds, sizes = {"balanced": True}, [len(values) / len(centers)] * len(centers)
    model = step(values, centers, weights, allow_negative=True, **bounds)
    expected = full_system(squared_costs(values, centers, weights), sizes)
    np.testing.assert_allclose(model.memberships_, expected, atol=1e-8)
    assert model.negative_mass_ == pytest.approx(-expected.clip(max=0).sum(), abs=1e-7)


@given(st.integers(0, 10**6), st.booleans())
def test_bounded_memberships_are_the_qp_optimum_and_only_binding_bounds_are_priced(seed, negative):
    rng, values, weights, centers, sizes = small(seed)
    lower = (sizes - rng.integers(0, 4, len(sizes))).clip(1)
    upper = (sizes + rng.integers(0, 4, len(sizes))).clip(max=len(values) - 1)
    model = step(values, centers, weights, size_min=lower, size_max=upper, allow_negative=negative)
    costs = squared_costs(values, centers, weights)
    expected = qp(costs, lower, upper, negative)
    np.testing.assert_allclose(model.memberships_, expected, atol=1e-7)
    assert model.objective_ == pytest.approx((expected**2 * costs).sum(), rel=1e-7)
    inside = (lower + 1e-6 < model.membership_sums_) & (model.membership_sums_ < upper - 1e-6)
    assert not model.membership_prices_[inside].any()


@given(st.integers(0, 10**6), st.sampled_from(["fuzzy", "soft"]))
def test_sums_are_met_on_ties_odd_scales_and_zero_weights(seed, algorithm):
    case = random_instance(seed, 120)
    bounds = {"size_min": case.lower, "size_max": case.upper}
    if algorithm == "soft" and case.weights is not None:
        case.weights = case.weights + 0.01  # Weightless rows can be too hard; a warning says so.
    found = step(
        case.values, case.centers, case.weights, algorithm=algorithm, **bounds
    ).memberships_
    assert 0 <= found.min() <= found.max() <= 1
    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-9)
    sums = found.sum(axis=0)
    np.testing.assert_allclose(sums, sums.clip(case.lower, case.upper), atol=1e-3)


def test_pins_that_cannot_add_up_are_released():
    # The paper's loop would pin sizes 80, 55 and 55, which make 190 of the 200 rows.
    values, truth = blobs([140, 40, 20])
    centers = np.array([values[truth == blob].mean(axis=0) for blob in range(3)])
    model = step(values, centers, size_min=55, size_max=80)
    np.testing.assert_allclose(
        model.memberships_,
        qp(squared_costs(values, centers), *np.array([[55] * 3, [80] * 3])),
        atol=1e-7,
    )
    assert model.membership_sums_[0] == pytest.approx(80)
    assert np.count_nonzero(model.membership_prices_) < 3


@pytest.mark.parametrize("fuzziness", [1.2, 2, 3.5])
def test_unbounded_iterations_agree_with_scikit_fuzzy(fuzziness):
    values, _ = blobs([60, 30, 20], apart=3)
    first = step(values, values[:4] + 0.1, fuzziness=fuzziness).memberships_
    centers, memberships, *_ = cmeans(values.T, 4, fuzziness, error=0, maxiter=13, init=first.T)
    ours = FuzzyCMeansConstrained(4, fuzziness=fuzziness, init=values[:4] + 0.1, max_iter=13, tol=0)
    ours.fit(values)
    np.testing.assert_allclose(ours.cluster_centers_, centers, atol=1e-10)
    np.testing.assert_allclose(ours.memberships_, memberships.T, atol=1e-10)
    assert (np.diff(ours.cost_history_) < 1e-12 * ours.objective_).all()


def test_a_row_on_centers_is_shared_among_them_alone():
    found = step([[0.0], [5.0], [1.0], [2.0]], [[0], [0], [5]], fuzziness=1.5).memberships_
    assert found[:2].tolist() == [[0.5, 0.5, 0], [0, 0, 1]]


def test_soft_k_means_is_the_softmax_and_its_mean():
    values, _ = blobs([30, 20], apart=2)
    expected = softmax(-squared_costs(values, values[:3]) / 1.7, axis=1)
    np.testing.assert_allclose(step(values, values[:3], temperature=1.7).memberships_, expected)
    moved = FuzzyCMeansConstrained(3, temperature=1.7, init=values[:3], max_iter=1).fit(values)
    np.testing.assert_allclose(moved.cluster_centers_, (expected / expected.sum(axis=0)).T @ values)


def test_clipping_the_closed_form_is_not_the_default():
    values, _ = blobs([140, 40, 20], apart=5)
    closed = FuzzyCMeansConstrained(3, balanced=True, allow_negative=True, random_state=0).fit(
        values
    )
    exact = step(values, closed.cluster_centers_, balanced=True)
    assert closed.negative_mass_ > 0.5
    assert np.ptp(closed.memberships_.clip(0).sum(axis=0)) > 0.1
    assert np.ptp(exact.memberships_.sum(axis=0)) < 1e-8
    assert exact.negative_mass_ == 0
    assert closed.objective_ < exact.objective_


def test_sparse_rows_and_threads_change_nothing():
    values = sparse.random(45_000, 12, 0.3, format="csr", random_state=0)
    arguments = {"balanced": True, "init": values[:3].toarray() + 0.01, "max_iter": 2}
    one, two = (FuzzyCMeansConstrained(3, n_jobs=j, **arguments).fit(values) for j in (1, 2))
    dense = FuzzyCMeansConstrained(3, **arguments).fit(values.toarray())
    np.testing.assert_array_equal(one.memberships_, two.memberships_)
    np.testing.assert_allclose(one.memberships_, dense.memberships_, atol=1e-9)


def test_new_rows_get_memberships_as_the_mode_says():
    values, _ = blobs([70, 20, 10], apart=4)
    model = FuzzyCMeansConstrained(3, balanced=True, random_state=0).fit(values)
    np.testing.assert_allclose(model.predict_memberships(values[:30]).sum(axis=0), 10)
    priced = model.set_params(assign_mode="priced").predict_memberships(values[:30])
    np.testing.assert_allclose(priced, model.memberships_[:30], atol=1e-12)
    nearest = model.set_params(assign_mode="nearest").predict_memberships(values)
    np.testing.assert_allclose(nearest, step(values, model.cluster_centers_).memberships_)


@parametrize_with_checks(
    [FuzzyCMeansConstrained(n_init=1, effort="fast")],
    expected_failed_checks=lambda _: {
        f"check_sample_weight_equivalence_on_{kind}_data": "Starts are random rows."
        for kind in ("dense", "sparse")
    },
)
def test_scikit_learn_contract(estimator, check):
    check(estimator)
