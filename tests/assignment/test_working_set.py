"""The working set: what the sieve settles really stays, and passes over the rest stay exact."""

import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.data import mixture
from ckmeans_spark._assignment.costs import CenterCosts
from ckmeans_spark._assignment.distributed.sieve import Sieve
from ckmeans_spark._core.rows import Rows

from ..engines import in_memory, on_arrays, on_spark
from ..oracles import squared_costs


@given(st.integers(0, 10**6), st.sampled_from([3, 20]), st.booleans())
def test_a_settled_row_stays_at_the_worst_centers_and_prices(seed, k, weighted):
    rng = np.random.default_rng(seed)
    values = mixture(400, 3, k, seed)
    weights = 3 * rng.random(400) if weighted else None
    centers, prices = values[:k] + rng.normal(0, 0.1, (k, 3)), rng.normal(0, 0.3, k)
    drift, swing = 0.05 * rng.random((2, k))
    sieve = Sieve(CenterCosts(centers), prices, drift, swing, 0.5 + 2 * rng.random(k))
    homes, _, stays = sieve.judge(Rows.of(values, weights))
    # At worst, a row's own center moves straight away from it, and all others straight toward it.
    distances, scale = np.sqrt(squared_costs(values, centers)), 1 if weights is None else weights
    least = (distances - drift).clip(0) ** 2 * np.reshape(scale, (-1, 1)) + prices - swing
    own = (distances[np.arange(400), homes] + drift[homes]) ** 2 * scale + (prices + swing)[homes]
    least[np.arange(400), homes] = np.inf
    can_stay = least.min(axis=1) > own
    assert not (stays & ~can_stay).any()
    assert stays.sum() > 0.5 * can_stay.sum()


def variants():
    rng = np.random.default_rng(0)
    pins = np.where(rng.random(20_000) < 0.01, rng.integers(0, 6, 20_000), -1)
    return {
        "plain": ({}, {}),
        "weights": ({"weightCol": 0.5 + rng.random(20_000)}, {}),
        "pins": ({"pinCol": pins}, {}),
        "move penalty": ({"previousCol": rng.integers(-1, 6, 20_000)}, {"movePenalty": 0.5}),
        "outliers": ({}, {"maxOutliers": 200}),
    }


def check_against_arrays(engine, variant, caplog):
    values, (columns, more) = mixture(20_000, 3, 6), variants()[variant]
    settings = {"initialCenters": values[:6], "maxSize": 3500, "maxIter": 12, "tol": 0} | more
    with caplog.at_level(logging.DEBUG, "ckmeans_spark"):
        found = engine(values, columns, sampleSize=2000, maxDriverArcs=2000, **settings)
    assert any(message.startswith("Keeping about") for message in caplog.messages)
    whole = on_arrays(values, columns, **settings)
    assert found.history == pytest.approx(whole.history, rel=1e-11)
    assert found.labels.tolist() == whole.labels.tolist()
    assert found.bound == pytest.approx(found.cost, rel=1e-9)


@pytest.mark.parametrize("variant", variants())
def test_iterations_on_the_working_set_equal_those_on_all_rows(variant, caplog):
    check_against_arrays(in_memory, variant, caplog)


@pytest.mark.slow
def test_spark_keeps_and_releases_a_working_set(spark, caplog):
    held = spark.sparkContext._jsc.getPersistentRDDs
    before = held().size()
    check_against_arrays(lambda *given, **more: on_spark(spark, *given, **more), "plain", caplog)
    assert held().size() <= before + 1  # The input's checkpoint may stay, for as long as the model.
