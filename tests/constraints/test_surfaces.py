"""The constraints as users meet them, on every surface alike."""

import numpy as np
import pandas as pd
import pytest
from chispa import assert_df_equality
from pyspark.sql import functions as sf

from ckmeans_spark import ConstrainedKMeans, ConstrainedKMeansModel, InfeasibleError
from ckmeans_spark.local import KMeansConstrained

from ..engines import SURFACES, engine_of, frame_with, on_arrays, on_spark
from ..marks import tail_but
from ..ml.frames import SMALL_CAPS, labels_of
from ..oracles import blobs, same_partition
from . import test_exact


@pytest.fixture(params=SURFACES)
def fit(request):
    return engine_of(request)


@pytest.mark.tail
def test_the_fives_share_a_cluster_however_far_apart(fit):
    labels = fit(
        [[0], [100], [1], [99], [50]], {"loadCol": [5, 5, 4, 3, 3]}, k=2, maxSize=10
    ).labels
    assert same_partition(labels, [0, 0, 1, 1, 1])


def test_a_row_beyond_the_radius_is_named_or_an_outlier(fit):
    values = np.vstack([blobs([5, 5])[0] / 5, [[100, 0]]])
    with pytest.raises(InfeasibleError, match=r"^Row( 10 of X|\(id=10).* cannot be placed"):
        fit(values, {}, k=2, maxRadius=2)
    labels = fit(values, {}, k=2, maxRadius=2, outlierDistance=10).labels
    assert labels[10] == -1
    assert same_partition(labels[:10], [0] * 5 + [1] * 5)


@pytest.mark.parametrize(
    ("columns", "params", "kind", "fault"),
    [
        ({"loadCol": [6, 6, 6]}, {"maxSize": 10}, InfeasibleError, "proved impossible.*=12 would"),
        ({"loadCol": [1, 30, 2]}, {"maxSize": 20}, InfeasibleError, r"Row( 1|\(id=1).*load of 30"),
        ({"loadCol": [9, 9, 9]}, {"maxSize": 10}, InfeasibleError, "holds a load of 20, but .* 27"),
        ({"loadCol": [1, -2, 3]}, {}, ValueError, "Row 1 .*is -2, but loads"),
        ({"loadCol": [1, 2, None], "linkCol": [1, 1, 2]}, {}, ValueError, "Row 2 .*NaN or null"),
        ({"pinCol": [0, 0, 0]}, {"maxSize": 2}, InfeasibleError, "pins 3 rows to cluster 0"),
        ({"pinCol": ["up"] * 3}, {"maxSize": 2}, InfeasibleError, "3 rows to cluster 'up'"),
        ({"pinCol": ["up", "on", ""], "linkCol": [1, 1, 2]}, {}, InfeasibleError, "'on' and 'up'"),
        ({"pinCol": [0, 2, None]}, {}, ValueError, "to cluster 2, but the 2 clusters"),
        ({"pinCol": [0, 1, -1], "linkCol": ["a", "a", "b"]}, {}, InfeasibleError, "'a' must stay"),
        ({"linkCol": [7, 7, 7]}, {"maxSize": 2}, InfeasibleError, "one of 3 linked rows"),
        ({"groupCol": ["a", "a", "b"]}, {}, ValueError, "Group 'b': .*more than the data's 1 rows"),
        ({}, {"movePenalty": 1}, ValueError, "needs previous"),
        ({}, {"fixedCenters": [0]}, ValueError, "needs init"),
    ],
)
@pytest.mark.tail
def test_refusals(fit, columns, params, kind, fault):
    with pytest.raises(kind, match=fault):
        fit([[0], [1], [2]], columns, k=2, **params)


@pytest.mark.tail
def test_seed_labels_give_k_the_start_and_the_names(fit):
    values, truth = blobs([30, 20, 10], apart=3)
    names = np.array(["south", "east", "north"], object)
    seeds = np.where(np.arange(60) % 5 == 0, names[truth], None)
    start = [values[seeds == name].mean(axis=0) for name in sorted(names)]
    found = fit(values, {"seedCol": seeds}, maxSize=22, tol=0)
    expected = on_arrays(values, {}, initialCenters=start, maxSize=22, tol=0)
    assert found.labels.tolist() == expected.labels.tolist()
    pinned = fit(values, {"seedCol": seeds, "pinCol": seeds}, maxSize=20)
    assert pinned.labels[::5].tolist() == np.array([2, 0, 1])[truth[::5]].tolist()


@pytest.mark.tail
def test_text_means_the_same_on_both_surfaces(fit):
    values, truth = blobs([2, 2])
    assert same_partition(fit(values, {"linkCol": ["-1"] * 4}, k=2).labels, truth)
    assert fit(values, {"pinCol": ["1", "", "-1", "0.0"]}, k=2).labels.tolist() == [1, 1, 0, 0]
    assert fit(values, {"seedCol": ["10", "-1", "9", ""]}).labels.tolist() == [1, 1, 0, 0]


@pytest.mark.tail
def test_depots_stay_while_new_centers_are_found(fit):
    values, _ = blobs([30, 30, 30])
    depot = [[21.5, 1.0]]
    found = fit(
        values,
        {},
        k=3,
        initialCenters=depot,
        fixedCenters=[0],
        balanced=True,
        distanceMeasure="haversine",
    )
    assert found.centers[:1].tolist() == depot
    assert same_partition(found.labels, np.arange(90) // 30)


@pytest.mark.parametrize("seed", tail_but([1], [1, 5, 14]))
@pytest.mark.slow
def test_the_executors_reach_the_lp_optimum(spark, seed):
    test_exact.check(
        lambda *data, **params: on_spark(spark, *data, **params, **SMALL_CAPS), seed, 1
    )


@pytest.mark.slow
def test_links_and_loads_hold_through_the_executors_and_a_saved_model(spark, tmp_path):
    rng = np.random.default_rng(0)
    values, _ = blobs([200, 60, 40], apart=2)
    links = np.where(rng.random(300) < 0.3, None, rng.integers(0, 80, 300).astype(str))
    columns = {"linkCol": links, "loadCol": rng.random(300) * 3}
    found = on_spark(
        spark, values, columns, k=3, balanced=True, tolerance=0.02, maxIter=1, **SMALL_CAPS
    )
    found.model.save(str(tmp_path / "model"))
    batch = found.frame.where("id >= 100").withColumn("a.b", sf.lit("kept"))
    labeled = ConstrainedKMeansModel.load(str(tmp_path / "model")).transform(batch)
    assert_df_equality(labeled.drop("prediction"), batch, ignore_nullable=True)
    later = np.array([row.prediction for row in labeled.collect()])
    for labels, first in ((found.labels, 0), (later, 100)):
        loads = np.bincount(labels, columns["loadCol"][first:])
        assert np.abs(loads / loads.mean() - 1).max() <= 0.02
        assert pd.Series(labels).groupby(links[first:]).nunique().max() == 1
    assert found.model.summary.maxArcsGathered > 0
    assert found.model.summary.clusterLoads == pytest.approx(
        np.bincount(found.labels, columns["loadCol"])
    )


@pytest.mark.slow
def test_rows_labeled_alone_keep_the_outlier_rule(spark):
    values, _ = blobs([20, 20])
    model = on_spark(spark, values, {}, k=2, outlierDistance=6, assignMode="priced").model
    rows = [values[0], [0, 0]]
    local = KMeansConstrained(2, outlier_distance=6, assign_mode="nearest", random_state=0).fit(
        values
    )
    assert labels_of(model.transform(frame_with(spark, rows, {})))[1] == -1
    assert (
        [model.predict(row) >= 0 for row in rows]
        == (local.predict(rows) >= 0).tolist()
        == [True, False]
    )


@pytest.mark.slow
def test_groups_are_clustered_apart_on_executors_and_by_passes(spark, tmp_path):
    rng = np.random.default_rng(0)
    groups = np.array(
        ["large"] * 90
        + [None] * 7
        + [f"day {day}" for day in range(33) for _ in range(9 + day % 3)]
    )
    groups = groups[rng.permutation(len(groups))]
    values = rng.integers(0, 4, (len(groups), 2)) * 1.0  # Identical rows must part, too.
    params = {"maxSize": 5, "effort": "fast", "maxIter": 1}
    found = on_spark(spark, values, {"groupCol": groups}, **params, sampleSize=40)
    found.model.save(str(tmp_path / "model"))
    model = ConstrainedKMeansModel.load(str(tmp_path / "model"))
    again = labels_of(model.setSampleSize(None).transform(found.frame.repartition(3)))
    for labels in (found.labels, again, on_arrays(values, {"groupCol": groups}, **params).labels):
        for name in set(groups):
            sizes = np.bincount(labels[groups == name])
            assert sizes.max() <= 5
            assert len(sizes) == -(-sizes.sum() // 5) == model.clusterGroups.count(name)
    first = np.array([model.clusterGroups.index(name) for name in groups])
    assert ((values - found.centers[first + again]) ** 2).sum() == pytest.approx(found.cost)
    assert found.model.summary.maxArcsGathered > 0
    with pytest.raises(ValueError, match="'new', but the model was not fitted"):
        model.transform(frame_with(spark, [[0, 0]], {"groupCol": ["new"]}))


def test_predict_takes_the_columns_of_fit():
    values, truth = blobs([30, 30])
    loads = np.arange(60.0)
    model = KMeansConstrained(2, balanced=True, random_state=0).fit(values, load=loads, group=truth)
    labels = model.predict(values[30:50], load=loads[30:50], group=truth[30:50])
    assert np.abs(np.bincount(labels, loads[30:50]) / loads[30:50].sum() - 0.5).max() <= 0.025
    with pytest.raises(ValueError, match="Give load if the fit had it"):
        model.predict(values, group=truth)


@pytest.mark.slow
@pytest.mark.tail
def test_a_number_is_a_clusters_number_unless_the_pins_are_the_seeds(spark):
    values, truth = blobs([20, 20, 20])
    seeds = np.where(np.arange(60) % 20 == 0, truth + 1, -1)
    columns = {"seed": seeds, "pin": np.where(seeds == 1, 1, -1)}
    frame = frame_with(spark, values, columns)
    for pins, expected in (("seed", [0, 1, 2]), ("pin", [1, 1, 2])):
        model = ConstrainedKMeans(seedCol="seed", pinCol=pins).fit(frame)
        local = KMeansConstrained().fit(values, seed=seeds, pin=columns[pins])
        assert labels_of(model.transform(frame))[::20].tolist() == expected
        assert local.labels_[::20].tolist() == expected
        assert model.clusterNames == local.cluster_names_ == [1, 2, 3]


@pytest.mark.parametrize("mode", ["nearest", "priced", "bounded"])
def test_a_pin_out_of_range_names_its_row(mode):
    model = KMeansConstrained(3, assign_mode=mode, outlier_distance=9).fit(blobs([3, 3, 3])[0])
    with pytest.raises(ValueError, match=r"^Row 1 of X is pinned by pin to cluster 3") as caught:
        model.predict([[0, 0], [1, 1]], pin=[-1, 3])
    assert not isinstance(caught.value, InfeasibleError)


def test_a_small_batch_has_no_minimums_under_constraints():
    values, links = blobs([20, 20, 20])[0], np.arange(60) // 2
    model = KMeansConstrained(3, 15, outlier_distance=8, random_state=0).fit(values, link=links)
    assert model.predict(values[:4], link=links[:4]).tolist() == model.labels_[:4].tolist()
    assert model.predict([[1e3, 1e3]] * 3).tolist() == [-1] * 3


def test_an_open_k_is_the_fewest_that_hold_the_rows():
    values, _ = blobs([20, 20, 20])
    heavy = on_arrays(values, {"loadCol": [2000] + [1] * 59}, maxSize=20, outlierDistance=50)
    depot = on_arrays(values, {}, maxSize=20, initialCenters=values[:1], fixedCenters=[0])
    lumps = on_arrays(values[:25], {"loadCol": [6] * 25}, maxSize=10, effort="fast")
    assert [len(found.centers) for found in (heavy, depot, lumps)] == [3, 3, 25]


def test_weightless_rows_are_covered_by_the_radius():
    values, truth = blobs([20, 20, 20])
    assert same_partition(
        on_arrays(values, {"weightCol": truth < 2}, k=3, maxRadius=6).labels, truth
    )


def test_under_balanced_the_cure_is_the_tolerance_or_k():
    values, loads = blobs([60])[0], {"loadCol": [41] + [1] * 59}
    with pytest.raises(InfeasibleError, match=r"Lower n_clusters to 2 or raise tolerance to 0\.23"):
        on_arrays(values, loads, k=3, balanced=True, maxSize=100)
    assert len(on_arrays(values, loads, k=3, balanced=True, tolerance=0.2301).centers) == 3
