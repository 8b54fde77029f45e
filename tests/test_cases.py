"""Small inputs of the kinds that break size-constrained tools, on every surface alike."""

import itertools
import logging

import numpy as np
import pytest
from sklearn.datasets import load_iris

from ckmeans_spark import InfeasibleError

from .engines import SURFACES, engine_of
from .oracles import blobs, lp_optimum, same_partition, squared_costs

# On Spark these repeat tests/backends/test_same_labels.py, which holds it to the memory backend.
pytestmark = pytest.mark.tail


@pytest.fixture(params=SURFACES)
def fit(request):
    def fitted(values, weights=None, **settings):
        columns = {} if weights is None else {"weightCol": weights}
        return engine_of(request)(values, columns, **settings)

    return fitted


def sizes(labels):
    return sorted(np.bincount(labels).tolist())


def test_the_objective_is_squared_distance(fit):
    result = fit([[0, 0], [-1, 5]], initialCenters=[[0, 0], [4, 0]], maxSize=1, maxIter=0)
    assert (result.labels.tolist(), result.cost) == ([1, 0], 42)


def test_the_assignment_is_not_greedy(fit):
    assert fit([[1], [-2]], initialCenters=[[0], [10]], maxSize=1, maxIter=0).cost == 85


def test_units_do_not_change_the_partition(fit):
    values, _ = blobs([70, 30, 20], apart=5)
    first, *others = (
        fit(changed, k=3, balanced=True).labels
        for changed in (values, values * 1e-6, values * 1e7, values + 1e9)
    )
    assert [same_partition(first, labels) for labels in others] == [True] * 3


@pytest.mark.parametrize("far_center", [False, True])
def test_one_far_row_does_not_flatten_the_rest(fit, far_center):
    near, _ = blobs([80, 30, 10], apart=3)
    centers = near[:3].tolist() + [[1e9, 0]] * far_center
    result = fit([*near.tolist(), [1e9, 0]], initialCenters=centers, maxSize=41, maxIter=0)
    room = (41 - np.bincount(result.labels[-1:], minlength=4))[:3]
    costs = squared_costs(near, near[:3])
    found = costs[np.arange(120), result.labels[:-1]].sum()
    assert found == pytest.approx(lp_optimum(costs, 0, room), rel=1e-9)


def test_labeling_keeps_the_bounds(fit):
    values, _ = blobs([18, 2], apart=25)
    assert sizes(fit(values, k=2, maxSize=10).label(values)) == [10, 10]


def test_a_small_batch_scales_the_minimums(fit, caplog):
    values, _ = blobs([30, 30, 30])
    result = fit(values, k=3, minSize=25)
    with caplog.at_level(logging.WARNING):
        assert result.label(values[:1]).tolist() == [result.labels[0]]
        assert sizes(result.label(values[:7])) == [2, 2, 3]
    assert "scaled down" in caplog.text


def test_impossible_bounds_give_the_totals_and_the_nearest_bound(fit):
    values, _ = blobs([20, 20])
    with pytest.raises(
        InfeasibleError, match=r"holds 12 rows, but the data has 13. Raise \w+ to 5"
    ):
        fit(values[:13], k=3, maxSize=4)
    with pytest.raises(
        InfeasibleError, match=r"needs 12 rows, but the data has 11. Lower \w+ to 3"
    ):
        fit(values[:11], k=3, minSize=4)
    with pytest.raises(
        InfeasibleError, match=r"holds 36 rows, but the data has 40. Raise \w+ to 14"
    ):
        fit(values[:30], k=3, maxSize=12).label(values)


def test_a_harmless_bound_is_accepted(fit):
    assert fit([[0], [1]], k=1, maxSize=5).labels.tolist() == [0, 0]


def test_a_fractional_count_rounds_inward_or_points_to_the_shares(fit):
    values, _ = blobs([30, 1])
    assert sizes(fit(values, k=2, maxSize=22.5).labels) == [9, 22]
    assert sizes(fit(values, initialCenters=values[[0, 30]], minSize=2.5).labels) == [3, 28]
    with pytest.raises(InfeasibleError, match="holds 30 rows"):
        fit(values, k=2, maxSize=15.5)
    with pytest.raises(ValueError, match=r"0\.25.*min_?[Ss]hare"):
        fit(values, k=2, minSize=0.25)


def test_balanced_spreads_the_remainder(fit):
    assert sizes(fit(blobs([103])[0], k=10, balanced=True).labels) == [10] * 7 + [11] * 3


def test_k_follows_from_a_maximum(fit):
    assert len(fit(blobs([101])[0], maxSize=25).centers) == 5


def test_a_minimum_is_filled_from_far_away(fit):
    assert sizes(fit(blobs([950, 50], apart=500)[0], k=2, minSize=400).labels)[0] >= 400


@pytest.mark.parametrize("order", list(itertools.permutations([100, 700, 200])))
def test_each_blob_finds_the_cluster_of_its_size(fit, order):
    values, truth = blobs([700, 200, 100])
    wanted = np.array([order.index(size) for size in (700, 200, 100)])[truth]
    assert (fit(values, minSize=order, maxSize=order).labels == wanted).all()


def test_identical_rows_are_split(fit):
    assert sizes(fit(np.ones((1000, 2)), k=4, balanced=True).labels) == [250] * 4


def test_a_stopped_fit_agrees_with_itself(fit):
    values = np.random.default_rng(0).random((600, 3))
    result = fit(values, initialCenters=values[:7], balanced=True, maxIter=2)
    assert not result.converged
    assert result.cost == pytest.approx(
        ((values - result.centers[result.labels]) ** 2).sum(), 1e-12
    )


def test_weights_pull_the_center(fit):
    assert fit([[0], [10]], [9, 1], k=1).centers[0, 0] == pytest.approx(1)


def test_the_date_line_is_no_border(fit):
    places = [[0, 179.9], [0, -179.9], [0, 10], [0, 11]]
    result = fit(places, k=2, distanceMeasure="haversine")
    assert same_partition(result.labels, [0, 0, 1, 1])
    assert abs(result.centers[result.labels[0], 1]) == pytest.approx(180)


def test_an_empty_cluster_keeps_its_center_but_on_arrays(fit, request):
    result = fit([[10], [20], [30]], initialCenters=[[41], [-1], [10]])
    assert result.cost == (0 if "arrays" in request.node.callspec.id else 50)


def test_a_fixed_center_never_moves(fit):
    result = fit([[10], [20], [30]], initialCenters=[[41], [-1], [10]], fixedCenters=[1])
    assert result.centers[1, 0] == -1


def test_k_follows_from_a_radius(fit):
    assert sizes(fit([[0], [10], [20]], maxRadius=1).labels) == [1, 1, 1]


def test_a_batch_too_small_for_the_shares_is_labeled_in_silence(fit, caplog):
    values, _ = blobs([30, 30, 30])
    result = fit(values, k=3, minShare=0.3, maxShare=0.4)
    assert result.label(values[:1]).tolist() == [result.labels[0]]
    assert not caplog.records


def test_iris_reaches_its_proven_optimum(fit):
    assert fit(load_iris().data, k=3, balanced=True).cost == pytest.approx(81.2778, abs=1e-4)


@pytest.mark.parametrize(
    ("values", "params", "message"),
    [
        ([[0], [1]], {"k": 3}, "=3 is more than the data's 2 rows"),
        ([[0], [np.nan]], {"k": 1}, "Row 1 .* feature 0: the value is NaN"),
        ([[0, -np.inf], [1, 1]], {"k": 1}, "Row 0 .* feature 1: the value is infinite"),
        ([[0], [1]], {"k": 1, "weights": [1, -2]}, "Row 1 .* the weight is -2"),
        ([[0], [1]], {"k": 1, "weights": [0, 0]}, "Every weight is zero"),
        ([[0, 0], [91, 0]], {"k": 1, "distanceMeasure": "haversine"}, r"Row 1 .*91.*\[-90, 90\]"),
        ([[0, 0, 0]], {"k": 1, "distanceMeasure": "haversine"}, "takes 2 features, but .* has 3"),
        ([[1, 0], [0, 0]], {"k": 1, "distanceMeasure": "cosine"}, "Row 1 .* no direction"),
        ([[0], [1]], {"initialCenters": [[0, 0]]}, "centers have 2 features, but the rows have 1"),
        ([[0], [1]], {"k": 2, "maxSize": [1, 1, 1]}, "has 3 entries, but there are 2 clusters"),
    ],
)
def test_bad_input_is_named(fit, values, params, message):
    with pytest.raises(ValueError, match=message):
        fit(values, **params)
