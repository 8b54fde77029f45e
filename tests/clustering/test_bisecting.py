import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import BisectingKMeans

from ckmeans_spark import ConstrainedKMeans, ConstrainedKMeansModel
from ckmeans_spark.local import KMeansConstrained

from ..ml.frames import frame_of, labels_of
from ..oracles import blobs, random_instance


def bisected(k, *bounds, **arguments):
    return KMeansConstrained(k, *bounds, algorithm="bisecting", random_state=0, **arguments)


@given(st.integers(0, 10**6), st.sampled_from(["worst", "all"]))
def test_the_leaves_meet_any_bounds(seed, split):
    case = random_instance(seed)
    model = bisected(None, case.lower, case.upper, split=split).fit(
        case.values, sample_weight=case.weights
    )
    case.centers = model.cluster_centers_
    case.check(model.labels_, model.inertia_)
    assert model.lower_bound_ == 0


def test_the_worst_cluster_is_split_or_all_are():
    values = np.add.outer([0, 10, 20, 30, 1000], np.linspace(0, 1, 10)).reshape(-1, 1)
    worst, level = (bisected(4, split=split).fit(values) for split in ("worst", "all"))
    assert sorted(np.bincount(worst.labels_)) == [10, 10, 10, 20]
    # Both halves are split, the far blob too, though at which of its rows is a matter of the seed.
    assert np.bincount(level.labels_)[level.labels_[[0, 39]]].tolist() == [20, 20]
    assert len(set(level.labels_[40:])) == 2
    peer = BisectingKMeans(4, n_init=5, random_state=0).fit(values)
    assert worst.inertia_ == pytest.approx(peer.inertia_)


def test_bounds_are_carried_down_to_the_first_cut():
    values, truth = blobs([60, 20, 40], apart=100)
    labels = bisected(None, None, 20).fit(values).labels_
    assert np.bincount(labels).tolist() == [20] * 6
    assert len(set(zip(labels, truth, strict=True))) == 6


@pytest.mark.parametrize("bounds", [{"size_max": 5}, {"size_min": 3, "size_max": 9}, {}])
@pytest.mark.slow
def test_many_leaves_on_arrays(bounds):
    values = np.random.default_rng(0).normal(size=(3000, 2)).round(1)
    model = bisected(600, **bounds).fit(values)
    for rows, labels in ((values, model.labels_), (values[:2000], model.predict(values[:2000]))):
        sizes = np.bincount(labels, minlength=600)
        assert bounds.get("size_min", 0) <= sizes.min() <= sizes.max() <= bounds.get("size_max", 99)
        assert ((rows - model.cluster_centers_[labels]) ** 2).sum() < 0.05 * (rows**2).sum()
    assert model.inertia_ == pytest.approx(
        ((values - model.cluster_centers_[model.labels_]) ** 2).sum()
    )


@pytest.mark.slow
def test_many_leaves_on_spark_and_after_saving(spark, tmp_path):
    values = np.random.default_rng(0).normal(size=(2400, 2)).round(1)
    frame = frame_of(spark, values)
    model = ConstrainedKMeans(maxSize=4, algorithm="bisecting", sampleSize=1000).fit(frame)
    labels, centers = labels_of(model.transform(frame)), np.array(model.clusterCenters())
    assert np.bincount(labels).tolist() == model.summary.clusterSizes == [4] * 600
    assert ((values - centers[labels]) ** 2).sum() == pytest.approx(model.summary.trainingCost)
    model.save(str(tmp_path / "model"))
    loaded, batch = (
        ConstrainedKMeansModel.load(str(tmp_path / "model")),
        frame_of(spark, values[:40] / 10),
    )
    assert np.bincount(labels_of(loaded.transform(batch))).max() <= 4
    alone = labels_of(loaded.setAssignMode("priced").transform(frame))
    assert ((values - centers[alone]) ** 2).sum() < 1.5 * model.summary.trainingCost
