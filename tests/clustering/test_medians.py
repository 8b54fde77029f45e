"""Capacitated medians, against the integer program that also chooses the medoids."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.spatial.distance import cdist

from ckmeans_spark.local import KMeansConstrained

from ..marks import tail_but


def optimum(costs, loads, k, capacity):
    """The variables are x[i, j], for row i at medoid j, and then whether each j is open."""
    n, eye, ones = len(loads), sparse.eye(len(loads)), np.ones((1, len(loads)))
    rules = [
        (sparse.hstack([sparse.kron(eye, ones), 0 * eye]), 1, 1),
        (sparse.hstack([sparse.kron(loads[None], eye), -capacity * eye]), -np.inf, 0),
        (sparse.hstack([sparse.eye(n * n), -sparse.kron(ones.T, eye)]), -np.inf, 0),
        (np.append(np.zeros(n * n), ones), k, k),
    ]
    objective = np.append(costs, np.zeros(n))
    return optimize.milp(objective, integrality=1, bounds=(0, 1), constraints=rules).fun


@pytest.mark.parametrize("seed", tail_but([0], range(3)))
@pytest.mark.slow
def test_the_search_comes_within_a_percent(seed):
    rng = np.random.default_rng(seed)
    points, loads, weights = (
        rng.random((24, 2)),
        rng.integers(1, 20, 24) * 1.0,
        rng.random(24) + 0.5,
    )
    points[-1], loads[-1], weights[-1] = points[0], loads[0], weights[0]
    capacity = np.ceil(loads.sum() / 5 / 0.9)
    model = KMeansConstrained(5, size_max=capacity, metric="medoids", random_state=seed)
    labels = model.fit_predict(points, sample_weight=weights, load=loads)
    assert np.bincount(labels, loads).max() <= capacity
    assert (cdist(model.cluster_centers_, points).min(axis=1) == 0).all()
    cost = weights @ np.linalg.norm(points - model.cluster_centers_[labels], axis=1)
    assert model.inertia_ == pytest.approx(cost)
    assert model.lower_bound_ <= cost * (1 + 1e-9)
    assert cost <= 1.01 * optimum(cdist(points, points) * weights[:, None], loads, 5, capacity)
