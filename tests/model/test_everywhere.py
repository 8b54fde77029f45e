"""One model: fitted on arrays or on Spark, and stored, loaded and continued on either."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from ckmeans_spark import (
    ConstrainedFuzzyCMeansModel,
    ConstrainedKMeans,
    ConstrainedKMeansModel,
    InputError,
)
from ckmeans_spark.local import FuzzyCMeansConstrained, KMeansConstrained

from ..engines import frame_with
from ..ml.frames import frame_of, labels_of
from ..oracles import blobs, same_partition

VALUES, TRUTH = blobs([50, 30, 10], apart=3)
VALUES = VALUES * [1, 100] + 400
BATCH = VALUES[::2] + 0.1
LOADS, GROUPS = np.arange(90.0) % 7, np.arange(90) % 2


def balanced(**arguments):
    return KMeansConstrained(3, balanced=True, random_state=0, effort="fast", **arguments)


@pytest.mark.parametrize(
    ("arguments", "columns"),
    [
        ({}, {}),
        ({"scale": "whiten", "assign_mode": "priced"}, {}),
        ({"metric": "rbf", "landmarks": 20}, {}),
        ({"metric": "manhattan"}, {}),
        ({"max_outliers": 3}, {}),
        ({}, {"load": LOADS}),
        ({}, {"group": GROUPS}),
    ],
)
def test_a_saved_or_pickled_estimator_labels_as_before(tmp_path, arguments, columns):
    model = balanced(**arguments).fit(VALUES, **columns)
    model.save(tmp_path / "model")
    batch = {name: column[::2] for name, column in columns.items()}
    for loaded in (KMeansConstrained.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert loaded.predict(BATCH, **batch).tolist() == model.predict(BATCH, **batch).tolist()
        np.testing.assert_allclose(loaded.transform(BATCH), model.transform(BATCH), rtol=1e-12)
        assert loaded.get_params() == model.get_params()


def test_saving_replaces_only_a_model_and_only_if_asked(tmp_path):
    model = balanced().fit(VALUES)
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match="overwrite=True"):
        model.save(tmp_path / "model")
    model.merge(2).save(tmp_path / "model", overwrite=True)
    assert len(set(KMeansConstrained.load(tmp_path / "model").predict(VALUES))) == 2
    (tmp_path / "notes").mkdir()
    with pytest.raises(InputError):
        model.save(tmp_path / "notes", overwrite=True)
    with pytest.raises(InputError, match="ConstrainedKMeansModel"):
        FuzzyCMeansConstrained.load(tmp_path / "model")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model", "notes"]


def test_a_model_is_stored_and_read_without_pyspark(tmp_path):
    script = (
        "import sys; sys.modules['pyspark'] = None\n"
        "from ckmeans_spark.local import KMeansConstrained as K\n"
        "K(2, size_max=1, init=[[0], [9]]).fit([[0], [9]]).save(sys.argv[1])\n"
        "print(K.load(sys.argv[1]).predict([[2], [1]]))"
    )
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "m"], capture_output=True)
    assert done.stdout.strip() == b"[1 0]", done.stderr.decode()


@pytest.mark.slow
def test_fit_on_a_laptop_and_label_on_the_cluster(spark, tmp_path):
    table = pd.DataFrame({"x": VALUES[:, 0], "y": VALUES[:, 1], "sales": LOADS})
    local = balanced(scale="standard").fit(table, load="sales")
    local.save(tmp_path / "model")
    frame = frame_with(spark, VALUES, {"sales": LOADS})
    model = ConstrainedKMeansModel.load(str(tmp_path / "model"))
    np.testing.assert_allclose(model.clusterCenters(), local.cluster_centers_)
    assert labels_of(model.transform(frame)).tolist() == local.predict(table).tolist()


@pytest.mark.slow
def test_fit_on_the_cluster_and_label_on_a_laptop(spark, tmp_path):
    stage = ConstrainedKMeans(k=3, balanced=True, scale="minmax", effort="fast")
    model = stage.fit(frame_of(spark, VALUES))
    model.save(str(tmp_path / "model"))
    expected = labels_of(model.transform(frame_of(spark, BATCH))).tolist()
    assert KMeansConstrained.load(tmp_path / "model").predict(BATCH).tolist() == expected


def test_memberships_travel_too(spark, tmp_path):
    local = FuzzyCMeansConstrained(3, balanced=True, random_state=0).fit(VALUES)
    local.save(tmp_path / "model")
    output = ConstrainedFuzzyCMeansModel.load(str(tmp_path / "model")).transform(
        frame_of(spark, BATCH)
    )
    found = [row.membership.toArray() for row in sorted(output.collect())]
    np.testing.assert_allclose(found, local.predict_memberships(BATCH), atol=1e-7)


@pytest.mark.parametrize(
    ("scale", "peer"), [("standard", StandardScaler), ("minmax", MinMaxScaler)]
)
def test_scaling_is_scikit_learns_and_centers_keep_their_units(scale, peer):
    scaler = peer().fit(VALUES)
    ours = balanced(scale=scale, init=VALUES[[0, 60, 85]], tol=0).fit(VALUES)
    theirs = balanced(init=scaler.transform(VALUES[[0, 60, 85]]), tol=0).fit(
        scaler.transform(VALUES)
    )
    assert ours.labels_.tolist() == theirs.labels_.tolist()
    np.testing.assert_allclose(scaler.transform(ours.cluster_centers_), theirs.cluster_centers_)


def test_a_warm_start_keeps_the_numbers_the_bounds_and_the_scaling():
    first = balanced(scale="standard").fit(VALUES)
    same = KMeansConstrained().fit(VALUES[::-1], warm_start=first)
    assert (same.labels_[::-1].tolist(), same.n_iter_) == (first.labels_.tolist(), 0)
    drifted = VALUES + np.random.default_rng(0).normal(0, [0.05, 5], VALUES.shape)
    later = KMeansConstrained().fit(drifted, warm_start=first)
    assert np.bincount(later.labels_).tolist() == [30] * 3
    assert (later.labels_ == first.labels_).mean() > 0.9
    assert np.bincount(later.predict(BATCH)).tolist() == [15] * 3
    looser = KMeansConstrained(size_max=60).fit(VALUES, warm_start=first)
    assert np.bincount(looser.labels_).max() > 30


def test_a_spark_stage_continues_from_an_array_model_even_after_saving(spark, tmp_path):
    first = balanced(scale="standard").fit(VALUES)
    ConstrainedKMeans().setInitialModel(first).save(str(tmp_path / "stage"))
    model = ConstrainedKMeans.load(str(tmp_path / "stage")).fit(frame_of(spark, VALUES))
    assert labels_of(model.summary.predictions).tolist() == first.labels_.tolist()
    assert model.summary.numIter == 0
    back = KMeansConstrained().fit(VALUES, warm_start=model)
    assert back.labels_.tolist() == first.labels_.tolist()


def test_seed_labels_is_another_name_for_seed():
    seeds = np.where(np.arange(90) % 5 == 0, TRUTH, -1)
    fits = [
        KMeansConstrained(None).fit(VALUES, **{name: seeds}) for name in ("seed", "seed_labels")
    ]
    assert same_partition(fits[0].labels_, fits[1].labels_)
    with pytest.raises(InputError, match="two names"):
        KMeansConstrained().fit(VALUES, seed=seeds, seed_labels=seeds)
