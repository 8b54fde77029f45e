"""Balances, quotas and keeping apart, against linear and integer programs over all arcs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.data import mixture
from ckmeans_spark import InfeasibleError, InputError
from ckmeans_spark.local import KMeansConstrained

from ..engines import SURFACES, by_passes, engine_of, in_memory, on_arrays
from ..oracles import SMALL_KINDS, integer_optimum, random_bounds, small_instance, squared_costs


@pytest.fixture(params=SURFACES)
def engine(request):
    return engine_of(request)


def flow_instance(seed, rule):
    """Return rows, columns and settings, and the limits that those stand for."""
    rng = np.random.default_rng(seed)
    k, n = int(rng.integers(2, 7)), int(rng.integers(30, 130))
    values = rng.normal(size=(n, 2)) + 4 * rng.normal(size=(3, 2))[rng.integers(0, 3, n)]
    values = values.round() if rng.random() < 0.3 else values  # That makes duplicates and ties.
    lower, upper = random_bounds(rng, n, k) if rule != "even" else (n // k - 2, n // k + 2)
    given = {"initialCenters": values[:k] + 0.1, "minSize": lower, "maxSize": upper, "maxIter": 0}
    limits = [(np.ones(n), lower, upper)]
    if rule == "apart":
        labels = np.where(rng.random(n) < 0.8, rng.permutation(n) // rng.integers(2, k + 1), -1)
        limits += [(labels == value, 0, 1) for value in np.unique(labels[labels >= 0])]
        return values, {"apartCol": labels}, given, limits
    labels = np.array(["a", "b", None], object)[(values[:, 0] > 0) + rng.integers(0, 2, n)]
    labels[:2] = "a", "b"
    counts = {value: np.count_nonzero(labels == value) for value in "ab"}
    bounds = {value: (count // k, -(-count // k)) for value, count in counts.items()}
    if rule == "given":
        given["quotas"] = bounds = {"a": (counts["a"] // (2 * k), counts["a"] // k + 3)}
    limits += [(labels == value, *own) for value, own in bounds.items()]
    return values, {"quotaCol": labels}, given, limits


def check(limits, labels, k):
    for used, low, high in limits:
        filled = np.bincount(labels, used * 1.0, k)
        assert (filled >= np.multiply(low, 1 - 1e-12)).all()
        assert (filled <= np.multiply(high, 1 + 1e-12)).all()


@pytest.mark.parametrize("rule", ["even", "given", "apart"])
@pytest.mark.parametrize(
    "fit", [on_arrays, *(pytest.param(f, marks=pytest.mark.slow) for f in (in_memory, by_passes))]
)
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6))
def test_a_flow_is_proved_optimal(fit, rule, seed):
    values, columns, given, limits = flow_instance(seed, rule)
    if fit is by_passes:  # A pass then gathers about half of the rows, and more if it is stuck.
        given["maxDriverArcs"] = 2 * len(values)
    costs = squared_costs(values, given["initialCenters"])
    optimum = integer_optimum(costs, limits)
    if optimum is None:
        with pytest.raises(InfeasibleError):
            fit(values, columns, **given)
        return
    found = fit(values, columns, **given)
    check(limits, found.labels, costs.shape[1])
    paid = costs[np.arange(len(costs)), found.labels].sum()
    assert [found.cost, found.bound, paid] == pytest.approx([optimum] * 3, rel=1e-9)


@pytest.mark.parametrize("column", ["quotaCol", "apartCol"])
@pytest.mark.slow
@pytest.mark.tail
def test_sifting_and_passes_agree_on_more_rows(column):
    values, rng = mixture(6000, 3, 8), np.random.default_rng(0)
    labels = (
        rng.integers(0, 3, 6000)
        if column == "quotaCol"
        else np.argsort(values[:, 0]).argsort() // 2
    )
    given = {"initialCenters": values[:8], "balanced": True, "maxIter": 0}
    whole = on_arrays(values, {column: labels}, **given)
    passes = in_memory(values, {column: labels}, sampleSize=1000, maxDriverArcs=4000, **given)
    assert [whole.bound, passes.bound, passes.cost] == pytest.approx([whole.cost] * 3, rel=1e-9)
    counts = pd.crosstab(labels, passes.labels).to_numpy()
    assert np.ptp(counts, axis=1).max() <= 1
    assert counts.sum(axis=0).tolist() == [750] * 8


@pytest.mark.parametrize("kind", SMALL_KINDS)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
@pytest.mark.tail
def test_small_problems_are_within_a_percent_of_the_integer_optimum(kind, seed):
    values, given, columns, optimum = small_instance(seed, kind)
    if optimum is None:
        with pytest.raises(InfeasibleError):
            KMeansConstrained(**given).fit(values, **columns)
        return
    model = KMeansConstrained(**given).fit(values, **columns)
    assert model.lower_bound_ <= optimum * (1 + 1e-9)
    assert optimum * (1 - 1e-9) <= model.inertia_ <= 1.01 * optimum


def school(n=240):
    rng = np.random.default_rng(1)
    return mixture(n, 2, 6), {
        "quotaCol": rng.choice(["girl", "boy"], n),
        "apartCol": np.where(np.arange(n) < 24, np.arange(n) // 2, -1),
        "linkCol": np.where((np.arange(n) > 0) & (np.arange(n) < 61), (np.arange(n) + 1) // 2, -1),
    }


@pytest.mark.tail
def test_a_school_gets_all_its_rules_at_once(engine):
    values, columns = school()
    found = engine(values, columns, k=6, balanced=True, effort="fast")
    for labels in (
        (
            found.labels,
            found.label(values[::-1] + 0.01, {n: c[::-1] for n, c in columns.items()})[::-1],
        )
        if engine is not on_arrays
        else [found.labels]
    ):
        assert np.bincount(labels).tolist() == [40] * 6
        assert np.ptp(pd.crosstab(columns["quotaCol"], labels).to_numpy(), axis=1).max() <= 1
        assert (labels[0:24:2] != labels[1:24:2]).all()
        assert (labels[1:61:2] == labels[2:61:2]).all()
    assert 0.9 * found.cost < found.bound <= found.cost


@pytest.mark.slow
@pytest.mark.parametrize("column", ["quotaCol", "apartCol"])
def test_spark_passes_give_the_memory_backends_labels(spark, column):
    from ..engines import on_spark

    values = mixture(1500, 2, 4)
    labels = (
        np.arange(1500) % 3 * 1.0 if column == "quotaCol" else (np.arange(1500) // 3).astype(str)
    )
    given = {"initialCenters": values[:4], "balanced": True, "maxIter": 1, "sampleSize": 300}
    one, other = (
        fit(values, {column: labels}, **given)
        for fit in (in_memory, lambda *a, **k: on_spark(spark, *a, **k))
    )
    assert other.cost == pytest.approx(one.cost, rel=1e-9)
    assert one.labels.tolist() == other.labels.tolist()


def accounts(n=1200):
    rng = np.random.default_rng(2)
    values = mixture(n, 2, 10)
    sales = rng.lognormal(0, 0.8, n) * np.exp(values[:, 0] / 10)
    return pd.DataFrame(
        {"x": values[:, 0], "y": values[:, 1], "sales": sales, "hours": rng.gamma(4, 1.2, n)}
    )


BALANCES = {"sales": 0.03, "hours": (None, 320)}


def check_balances(frame, labels):
    mean = frame.sales.sum() / 20
    check(
        [(np.ones(1200), 54, 66), (frame.sales, 0.97 * mean, 1.03 * mean), (frame.hours, 0, 320)],
        labels,
        20,
    )


@pytest.mark.slow
@pytest.mark.tail
def test_several_balances_on_a_frame_and_after_saving(tmp_path):
    frame = accounts()
    model = KMeansConstrained(20, 54, 66, load_bounds=BALANCES, effort="fast", random_state=0).fit(
        frame
    )
    check_balances(frame, model.labels_)
    assert list(model.feature_names_in_) == ["x", "y"]
    assert model.load_sums_["hours"] == pytest.approx(np.bincount(model.labels_, frame.hours))
    assert 0 <= model.gap_ < 0.02
    model.save(tmp_path / "model")
    loaded = KMeansConstrained.load(tmp_path / "model")
    check_balances(frame, loaded.predict(frame[["x", "y"]], loads=frame[["sales", "hours"]]))
    assert (loaded.set_params(assign_mode="priced").predict(frame) == model.labels_).mean() > 0.9


@pytest.mark.slow
def test_several_balances_by_passes_on_spark(spark):
    from pyspark.sql import functions as sf

    from ckmeans_spark import ConstrainedKMeans

    frame = accounts()
    rows = spark.createDataFrame(frame).withColumn("features", sf.array("x", "y"))
    stage = ConstrainedKMeans(k=20, minSize=54, maxSize=66, loadBounds=BALANCES, effort="fast")
    summary = stage.setParams(sampleSize=600, maxDriverArcs=1400, maxIter=3).fit(rows).summary
    labeled = summary.predictions.toPandas()
    check_balances(labeled, labeled.prediction)
    assert summary.loadSums["sales"] == pytest.approx(
        np.bincount(labeled.prediction, labeled.sales)
    )


def test_unequal_sizes_take_their_shares():
    values, kinds = mixture(120, 2, 4), np.arange(120) % 4 == 0
    sizes = [20, 40, 60]
    model = KMeansConstrained(None, sizes, sizes, random_state=0).fit(values, quota=kinds)
    assert model.quota_counts_["true"].tolist() == [5, 10, 15]


@pytest.mark.parametrize(
    ("arguments", "columns", "error", "message"),
    [
        (
            {"load_bounds": {"a": (None, 10)}},
            {"loads": {"a": [9] * 6}},
            InfeasibleError,
            "sums to 54",
        ),
        (
            {"load_bounds": {"a": (None, 10)}},
            {"loads": {"a": [11, *[0] * 5]}},
            InfeasibleError,
            "Row 0",
        ),
        (
            {"load_bounds": {"a": (None, 10)}},
            {"loads": {"a": [6, 6, 6, 0, 0, 0]}},
            InfeasibleError,
            "proved impossible.*'a' by 2",
        ),
        (
            {"load_bounds": {"a": 0.1}, "size_max": 3},
            {"loads": {"a": [1, 1, 1, 0, 0, 0]}, "pin": [0, 0, 0, -1, -1, -1]},
            InfeasibleError,
            "even if rows could be split",
        ),
        (
            {"load_bounds": {"a": 0.1}},
            {"loads": {"a": [1, -1, 1, 1, 1, 1]}},
            InputError,
            "Row 1.*load_bounds 'a' is -1",
        ),
        ({"load_bounds": {"a": 0.1}}, {}, InputError, "Give its values"),
        ({"load_bounds": {"a": 3}}, {}, InputError, "tolerance"),
        (
            {"quotas": {"nurse": (1, None)}},
            {"quota": ["nurse", *[None] * 5]},
            InfeasibleError,
            "1 rows with 'nurse'",
        ),
        (
            {"quotas": {"nurse": (1, None)}},
            {"quota": ["Nurses"] * 6},
            InfeasibleError,
            "Did you mean 'Nurses'",
        ),
        ({"quotas": {"nurse": (1, None)}}, {}, InputError, "needs quota"),
        ({}, {"apart": [7, 7, 7, -1, -1, -1]}, InfeasibleError, "Row 0.*one of 3"),
        (
            {},
            {"apart": [7, 7, 1, 2, 3, 4], "link": [0, 0, 1, 2, 3, 4]},
            InfeasibleError,
            "in a link with two",
        ),
    ],
)
def test_refusals_name_the_cause(arguments, columns, error, message):
    with pytest.raises(error, match=message):
        KMeansConstrained(2, **arguments).fit(np.arange(6.0)[:, None], **columns)
