"""Fuzzy fits as users meet them: on arrays and on Spark alike, saved, and from the command line."""

from types import SimpleNamespace

import numpy as np
import pytest
from pyspark.ml import Pipeline, PipelineModel

from ckmeans_spark import ConstrainedFuzzyCMeans, InfeasibleError
from ckmeans_spark.local import FuzzyCMeansConstrained
from ckmeans_spark.local._spelling import array_name

from ..ml.frames import SMALL_CAPS, frame_of
from ..oracles import blobs, lp_optimum, squared_costs


def collected(frame):
    rows = sorted(frame.select("id", "prediction", "membership").collect())
    return np.array([r.prediction for r in rows]), np.array([r.membership.toArray() for r in rows])


def on_arrays(values, weights=None, **params):
    named = {"n_clusters": None, "random_state": 0} | {array_name(n): v for n, v in params.items()}
    model = FuzzyCMeansConstrained(**named).fit(values, sample_weight=weights)
    return SimpleNamespace(
        labels=model.labels_, memberships=model.memberships_, centers=model.cluster_centers_
    )


def on_spark(spark, values, weights=None, **params):
    stage = ConstrainedFuzzyCMeans(weightCol=None if weights is None else "w", **params)
    model = stage.fit(frame_of(spark, values, weights))
    labels, memberships = collected(model.summary.predictions)
    np.testing.assert_allclose(model.summary.membershipSums, memberships.sum(axis=0))
    centers = np.array(model.clusterCenters())
    return SimpleNamespace(labels=labels, memberships=memberships, centers=centers, model=model)


@pytest.fixture(params=["arrays", "spark"])
def fit(request):
    if request.param == "arrays":
        return on_arrays
    return lambda *data, **params: on_spark(request.getfixturevalue("spark"), *data, **params)


def test_sums_are_equal_and_so_are_label_counts(fit):
    values, _ = blobs([70, 20, 10], apart=2)
    result = fit(values, k=3, balanced=True)
    np.testing.assert_allclose(result.memberships.sum(axis=0), 100 / 3)
    assert sorted(np.bincount(result.labels)) == [33, 33, 34]
    costs = squared_costs(values, result.centers)
    assert costs[range(100), result.labels].sum() == pytest.approx(lp_optimum(costs, 33, 34))


def test_tight_distant_blobs_keep_memberships_in_range(fit):
    found = fit(blobs([95, 5], apart=1000)[0], k=2, balanced=True).memberships
    assert 0 <= found.min() <= found.max() <= 1
    np.testing.assert_allclose(found.sum(axis=1), 1)
    np.testing.assert_allclose(found.sum(axis=0), 50)


def test_a_row_on_a_center_stays_finite(fit):
    values, _ = blobs([20, 10])
    found = fit(values, initialCenters=values[[0, 25]], balanced=True, maxIter=0).memberships
    np.testing.assert_allclose(found.sum(axis=0), 15)


def test_merged_centers_are_explained(fit, caplog):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(20, 50)).repeat(20, axis=0) + rng.normal(size=(400, 50))
    fit(values, k=20, effort="fast")
    assert "merged" in caplog.text
    assert "high dimensions" in caplog.text
    caplog.clear()
    on_arrays(values, k=20, fuzziness=1.1)
    assert "merged" not in caplog.text


@pytest.mark.parametrize(
    ("params", "kind", "fault"),
    [
        ({"k": 3, "maxSize": 4}, InfeasibleError, "holds 12 rows, but the data has 13"),
        ({"minSize": [9, None, 5]}, InfeasibleError, "needs 14 rows"),
        ({"k": 3, "balanced": True, "fuzziness": 1.5}, ValueError, "need fuzziness=2"),
        ({"k": 3, "fuzziness": 1}, ValueError, "above 1"),
        ({"k": 3, "temperature": 1, "allowNegative": True}, ValueError, "no meaning"),
    ],
)
def test_refusals(fit, params, kind, fault):
    with pytest.raises(kind, match=fault):
        fit(blobs([13])[0], **params)


@pytest.mark.parametrize(
    ("params", "passes"),
    [
        pytest.param({"fuzziness": 1.6}, 1, marks=pytest.mark.tail),
        pytest.param({"balanced": True, "allowNegative": True}, 2, marks=pytest.mark.tail),
        ({"minSize": [None, 90, 20], "maxSize": [150, None, None]}, 6),
        ({"balanced": True, "temperature": 4.0}, 7),
    ],
)
@pytest.mark.slow
def test_the_executors_agree_with_arrays(spark, params, passes):
    values, _ = blobs([200, 60, 40], apart=3)
    weights = np.random.default_rng(0).random(300) + 0.5
    params = params | {"initialCenters": values[[0, 210, 290]], "maxIter": 2, "tol": 0}
    ours, theirs = (
        on_spark(spark, values, weights, **params, **SMALL_CAPS),
        on_arrays(values, weights, **params),
    )
    np.testing.assert_allclose(ours.centers, theirs.centers, atol=1e-9)
    np.testing.assert_allclose(ours.memberships, theirs.memberships, atol=1e-9)
    assert ours.labels.tolist() == theirs.labels.tolist()
    # Reading, sampling and the labels take the other passes.
    assert 2 + 3 < ours.model.summary.numPasses <= 2 + 3 * passes + 5


@pytest.mark.slow
def test_a_saved_pipeline_grades_new_rows_and_streams(spark, tmp_path):
    values, _ = blobs([70, 20, 10], apart=3)
    frame = frame_of(spark, values)
    fitted = Pipeline(stages=[ConstrainedFuzzyCMeans(k=3, balanced=True)]).fit(frame)
    fitted.save(str(tmp_path / "model"))
    model = PipelineModel.load(str(tmp_path / "model")).stages[0]
    labels, memberships = collected(model.transform(frame_of(spark, values[:30])))
    np.testing.assert_allclose(memberships.sum(axis=0), 10)
    assert np.bincount(labels).tolist() == [10, 10, 10]
    priced = collected(model.setAssignMode("priced").transform(frame))[1]
    np.testing.assert_allclose(priced, collected(fitted.transform(frame))[1], atol=1e-12)
