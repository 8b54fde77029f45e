"""Anticlustering, against brute force, a random split and a recount of every rule."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_wine

from ckmeans_spark import InputError
from ckmeans_spark.local import KMeansConstrained

from ..engines import SURFACES, engine_of, in_memory, on_spark

ALIKE = {"algorithm": "anticluster", "effort": "fast"}


@pytest.fixture(params=SURFACES)
def engine(request):
    return engine_of(request)


def unevenness(values, labels):
    """Return how far the clusters' means and deviations lie from those of all rows."""
    groups = pd.DataFrame((values - values.mean(axis=0)) / values.std(axis=0)).groupby(labels)
    misses = groups.mean().to_numpy(), groups.std(ddof=0).to_numpy() - 1
    return np.array([np.sqrt((own**2).mean()) for own in misses])


def at_random(values, labels):
    rng = np.random.default_rng(0)
    return np.mean([unevenness(values, rng.permutation(labels)) for _ in range(10)], axis=0)


def test_unequal_sizes_hold_and_means_and_spreads_are_far_more_even_than_by_chance(engine):
    values, sizes = load_wine().data, [30, 50, 98]
    found = engine(values, {}, k=3, minSize=sizes, maxSize=sizes, **ALIKE)
    assert np.bincount(found.labels).tolist() == sizes
    assert (unevenness(values, found.labels) < [0.2, 0.7] * at_random(values, found.labels)).all()
    means = pd.DataFrame(values).groupby(found.labels).mean().to_numpy()
    assert found.centers == pytest.approx(means)
    assert found.cost == pytest.approx(sizes @ ((means - values.mean(axis=0)) ** 2).sum(axis=1))
    assert found.bound == 0


@pytest.mark.parametrize("seed", range(3))
def test_the_split_is_among_the_most_even_of_all(seed):
    values = np.arange(10.0)[:, None]
    halves = [np.isin(range(10), [0, *own]) for own in combinations(range(1, 10), 4)]
    usual = np.quantile([unevenness(values, own).sum() for own in halves], 0.25)
    labels = KMeansConstrained(2, random_state=seed, **ALIKE).fit_predict(values)
    assert unevenness(values, labels).sum() <= usual + 1e-12


def test_quotas_links_keeping_apart_and_pins_all_hold(engine):
    rng = np.random.default_rng(0)
    values, number = rng.normal(size=(60, 2)), np.arange(60)
    columns = {
        "quotaCol": np.where(rng.random(60) < 0.4, "F", "M"),
        "linkCol": np.where(number < 12, number // 2, number),
        "apartCol": np.where((number >= 10) & (number < 30), number % 10, number + 10),
        "pinCol": np.where(number >= 57, 2, -1),
    }
    labels = engine(values, columns, k=4, balanced=True, **ALIKE).labels
    assert np.bincount(labels).tolist() == [15] * 4
    assert np.ptp(pd.crosstab(labels, columns["quotaCol"]).to_numpy(), axis=0).max() <= 1
    assert (labels[:12:2] == labels[1:12:2]).all()
    assert (labels[10:20] != labels[20:30]).all()
    assert labels[57:].tolist() == [2] * 3
    assert unevenness(values, labels)[0] < 0.5 * at_random(values, labels)[0]


def many_rows():
    """Return rows of which a tenth are identical, and a category for each."""
    rng = np.random.default_rng(0)
    values = rng.lognormal(size=(6001, 3))
    values[:600] = 1
    return values, {"quotaCol": np.where(values[:, 0] > 3, "high", "low")}


def check_many(values, columns, labels):
    assert sorted(np.bincount(labels)) == [2000, 2000, 2001]
    assert np.ptp(pd.crosstab(labels, columns["quotaCol"]).to_numpy(), axis=0).max() <= 1
    assert unevenness(values, labels)[0] < 0.05 * at_random(values, labels)[0]


def test_the_driver_evens_out_rows_that_it_never_sees():
    values, columns = many_rows()
    check_many(values, columns, in_memory(values, columns, k=3, sampleSize=100, **ALIKE).labels)


@pytest.mark.slow
def test_executors_deal_the_rows_that_the_driver_never_sees(spark):
    values, columns = many_rows()
    found = on_spark(spark, values, columns, k=3, sampleSize=100, **ALIKE)
    check_many(values, columns, found.labels)


def test_a_new_batch_is_dealt_alike_and_one_row_is_refused(tmp_path):
    values = load_wine().data
    KMeansConstrained(3, balanced=True, random_state=0, **ALIKE).fit(values).save(tmp_path / "m")
    model, batch = KMeansConstrained.load(tmp_path / "m"), values[:90] * 1.5
    labels = model.predict(batch)
    assert np.bincount(labels).tolist() == [30] * 3
    assert unevenness(batch, labels)[0] < 0.3 * at_random(batch, labels)[0]
    with pytest.raises(InputError, match="a row alone cannot be labeled"):
        model.set_params(assign_mode="priced").predict(values[:1])


def test_text_columns_count_as_categories_and_the_profile_is_a_recount():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"mark": rng.normal(60, 9, 48), "town": ["a", "b", "b", "c"] * 12})
    model = KMeansConstrained(4, random_state=0, **ALIKE).fit(frame)
    assert pd.crosstab(model.labels_, frame.town).to_numpy().tolist() == [[3, 6, 3]] * 4
    marks = frame.mark.groupby(model.labels_)
    assert model.profile_["means"][:, 0] == pytest.approx(marks.mean())
    assert model.profile_["spreads"][:, 0] == pytest.approx(marks.std(ddof=0))
    assert np.ptp(model.profile_["random_means"][:, 0]) > np.ptp(marks.mean())
