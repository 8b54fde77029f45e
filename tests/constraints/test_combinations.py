"""Pairs of settings that need more than each does alone."""

from itertools import product

import numpy as np
import pytest

from benchmarks.data import mixture
from ckmeans_spark import ConstrainedKMeans, InfeasibleError, InputError
from ckmeans_spark.local import KMeansConstrained

from ..engines import by_passes, on_arrays, on_spark
from ..ml.frames import labels_of
from ..oracles import same_partition, squared_costs


@pytest.mark.parametrize("engine", [on_arrays, by_passes])
def test_a_radius_holds_for_each_linked_row_as_by_brute_force(engine):
    outcomes = set()
    for seed in range(12):
        rng = np.random.default_rng(seed)
        values, links, centers = rng.random((12, 2)), np.arange(12) // 2, rng.random((3, 2))
        costs, radius = squared_costs(values, centers), 0.72
        plans = [np.array(plan)[links] for plan in product(range(3), repeat=6)]
        paid = [costs[range(12), plan] for plan in plans if np.bincount(plan).max() <= 6]
        least = min((own.sum() for own in paid if own.max() <= radius**2), default=None)
        given = {"k": 3, "initialCenters": centers, "fixedCenters": [0, 1, 2], "maxSize": 6}
        outcomes.add(least is None)
        if least is None:
            with pytest.raises(InfeasibleError):
                engine(values, {"linkCol": links}, maxRadius=radius, **given)
            continue
        found = engine(values, {"linkCol": links}, maxRadius=radius, **given)
        assert costs[range(12), found.labels].max() <= radius**2
        assert found.bound <= least * (1 + 1e-9)
        assert found.cost == pytest.approx(least)
    assert outcomes == {True, False}


@pytest.mark.parametrize("engine", [on_arrays, by_passes])
@pytest.mark.slow
def test_centers_move_until_linked_rows_are_within_the_radius(engine):
    rng = np.random.default_rng(0)
    links = np.arange(300) // 3
    values = rng.random((100, 2))[links] + rng.uniform(-0.03, 0.03, (300, 2))
    found = engine(values, {"linkCol": links}, k=6, maxSize=75, maxRadius=0.34)
    assert np.linalg.norm(values - found.centers[found.labels], axis=1).max() <= 0.34 + 1e-12
    assert (found.labels == found.labels[links * 3]).all()


@pytest.mark.parametrize("bounds", [{}, {"maxSize": 3, "loadBounds": {"a": (None, 3)}}])
def test_a_center_leaves_its_mean_to_reach_the_far_end_of_a_link(bounds):
    """The link's own mean is within the radius of the weighted mean, but its row at 6 is not."""
    columns = {"linkCol": [1, 1, -1, -1], "weightCol": [1, 1, 50, 1]}
    columns |= {"loadBounds:a": np.ones(4)} if bounds else {}
    found = on_arrays([[0], [6], [0], [40]], columns, k=2, maxRadius=3.5, **bounds)
    assert sorted(found.centers.ravel()) == pytest.approx([2.5, 40], abs=0.01)


@pytest.mark.parametrize("engine", [on_arrays, by_passes])
def test_a_quota_that_cannot_bind_leaves_a_radius_its_restarts(engine):
    values = (np.repeat([0, 3, 9], [15, 15, 1]) + np.linspace(0, 0.1, 31))[:, None]
    found = engine(values, {"quotaCol": ["a"] * 31}, k=2, maxRadius=2, quotas={"a": (0, 31)})
    assert same_partition(found.labels, np.arange(31) == 30)


def test_rounding_knows_the_radius_as_a_rule():
    model = KMeansConstrained(3, init=[[3], [10], [16]], fixed_centers=[0, 1, 2], effort="fast")
    model.set_params(max_radius=6.5, load_bounds={"w": (None, 69)})
    values = np.array([[5], [14], [12], [13], [11], [8], [16], [12]])
    labels = model.fit_predict(values, loads={"w": [69, 26, 42, 21, 22, 2, 3, 22]})
    assert np.abs(values.ravel() - np.array([3, 10, 16])[labels]).max() <= 6.5
    assert model.load_sums_["w"].tolist() == [69, 69, 69]


@pytest.mark.slow
def test_a_fit_with_a_quota_iterates_and_resumes_as_a_plain_one(spark, tmp_path, caplog):
    values, columns = mixture(300, 2, 6), {"quotaCol": np.arange(300) % 3}
    given = {"k": 4, "balanced": True, "sampleSize": 60, "maxIter": 5, "tol": 0}
    first = on_spark(spark, values, columns, **given, checkpointDir=str(tmp_path))
    assert first.model.summary.numIter > 0
    with caplog.at_level("INFO", "ckmeans_spark"):
        again = on_spark(spark, values, columns, **given, checkpointDir=str(tmp_path))
    assert "Resuming from the checkpoint" in caplog.text
    assert again.cost == pytest.approx(first.cost, rel=1e-9)


def test_a_link_wider_than_the_radius_allows_is_refused():
    with pytest.raises(InfeasibleError, match="cannot be placed"):
        on_arrays([[0.0], [3], [9], [9.5]], {"linkCol": [1, 1, -1, -1]}, k=2, maxRadius=1)


def days(count):
    """Three towns on each day, with 10 stops in each."""
    day, town = np.arange(30 * count) // 30, np.arange(30 * count) % 3
    return np.column_stack([town * 100.0, day]) + np.sin(np.arange(30 * count))[:, None], day


def test_each_group_continues_from_its_own_centers():
    values, day = days(3)
    model = KMeansConstrained(None, size_max=10, random_state=0).fit(values[:60], group=day[:60])
    same = KMeansConstrained().fit(values[:60], group=day[:60], warm_start=model)
    assert np.array_equal(same.cluster_centers_, model.cluster_centers_)
    for seed in range(4):
        later = KMeansConstrained(random_state=seed).fit(values + 1, group=day, warm_start=model)
        assert later.labels_[:60].tolist() == model.labels_.tolist()
        assert later.cluster_groups_ == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    with pytest.raises(InputError, match="Give group"):
        KMeansConstrained().fit(values, warm_start=model)


@pytest.mark.slow
def test_groups_continue_on_spark(spark):
    values, day = days(2)
    model = KMeansConstrained(None, size_max=10, random_state=0).fit(values, group=day)
    rows = [(at, (row + 1).tolist(), int(day[at])) for at, row in enumerate(values)]
    frame = spark.createDataFrame(rows, "id long, features array<double>, group long")
    later = ConstrainedKMeans(seed=5).setInitialModel(model).fit(frame)
    assert labels_of(later.transform(frame)).tolist() == model.labels_.tolist()
