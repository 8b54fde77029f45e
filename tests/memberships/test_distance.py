import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance_nd

from ckmeans_spark import prototype_distance

from .test_step import full_system


def pair(seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 7, 2)
    return [x for k in counts for x in (rng.normal(size=(k, 3)), rng.random(k) * 50 + 0.5)]


@given(st.integers(0, 10**6))
def test_quadratic_solves_the_full_system_after_rescaling(seed):
    a, rows, b, sizes = pair(seed)
    costs = cdist(a, b, "sqeuclidean")
    expected = full_system(costs, sizes * rows.sum() / sizes.sum(), rows)
    found = prototype_distance(a, rows, b, sizes)
    np.testing.assert_allclose(found.matching, expected, atol=1e-8)
    assert found.distance == pytest.approx((expected**2 * costs).sum())


@given(st.integers(0, 10**6))
def test_transport_is_the_earth_movers_distance(seed):
    a, rows, b, sizes = pair(seed)
    found = prototype_distance(a, rows, b, sizes, method="transport")
    assert found.distance == pytest.approx(wasserstein_distance_nd(a, b, rows, sizes), rel=1e-8)
    np.testing.assert_allclose(found.matching.sum(axis=1), rows)
    np.testing.assert_allclose(found.matching.sum(axis=0) / rows.sum(), sizes / sizes.sum())
    assert found.matching.min() >= 0


@pytest.mark.parametrize("method", ["quadratic", "transport"])
@pytest.mark.parametrize(
    "centers", [[[0, 1], [4, 2], [9, 9]], [[1, 1], [1, 1], [3, 0]], [[2, 2]] * 3]
)
def test_a_renumbered_copy_is_at_no_distance(method, centers):
    found = prototype_distance(centers, [5, 20, 7], centers[::-1], [14, 40, 10], method)
    assert found.distance == 0
    np.testing.assert_allclose(found.matching.sum(axis=0), [7, 20, 5])


def test_coinciding_centers_give_the_limit_of_nearby_ones():
    a, rows, b, sizes = (
        np.array([[0.0], [3], [8]]),
        [10, 20, 5],
        np.array([[0.0], [3], [3], [6]]),
        [4, 9, 12, 10],
    )
    on, near = prototype_distance(a, rows, b, sizes), prototype_distance(a, rows, b + 1e-4, sizes)
    assert on.distance == pytest.approx(near.distance, rel=1e-3)
    np.testing.assert_allclose(on.matching.sum(axis=0), sizes)


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (([[0]], [1], [[0, 1]], [1]), "same features"),
        (([[0]], [1, 2], [[0]], [1]), "one size for each"),
        (([[0]], [-1], [[0]], [1]), "0 or more"),
        (([[np.nan]], [1], [[0]], [1]), "not finite"),
        (([[0]], [1], [[0]], [1], "emd"), "'quadratic', 'transport'"),
    ],
)
def test_bad_input_is_explained(arguments, fault):
    with pytest.raises(ValueError, match=fault):
        prototype_distance(*arguments)
