"""Several categories, bounds on means and bounds by cluster, against an integer program."""

import numpy as np
import pandas as pd
import pytest

from ckmeans_spark import ConstrainedKMeans, InfeasibleError, InputError
from ckmeans_spark.local import KMeansConstrained

from ..engines import by_passes, frame_with, in_memory
from ..marks import cases
from ..ml.frames import labels_of
from ..oracles import integer_optimum, squared_costs

N, K = 36, 4


def roster(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(N, 2))
    columns = {
        "sex": np.where(values[:, 0] + rng.normal(size=N) > 0, "F", "M"),
        "support": np.where(values[:, 1] > 0.5, "yes", "no"),
        "old1": np.arange(N) // 3,
        "old2": np.arange(N) % 12,
        "z": (values[:, 0] + rng.normal(size=N)).round(2),
        "load": rng.integers(1, 20, N).astype(float),
    }
    return values, columns


def even(column):
    return [(own := column == value, own.sum() // K, -(-own.sum() // K)) for value in set(column)]


def rules_of(kind, columns):
    """Return the estimator's settings, the arguments of its fit, and the oracle's limits."""
    z, load = columns["z"], columns["load"]
    if kind == "quotas":
        named = {name: columns[name] for name in ("sex", "support")}
        return {}, {"quota": named}, [*even(columns["sex"]), *even(columns["support"])]
    if kind == "apart":
        named = {name: columns[name] for name in ("old1", "old2")}
        apart = [(own == value, 0, 1) for own in named.values() for value in set(own)]
        return {}, {"apart": named}, apart
    if kind == "means":
        low, high = z.mean() - 0.2, z.mean() + 0.1
        limits = [(z - low, 0, np.inf), (z - high, -np.inf, 0)]
        return {"mean_bounds": {"z": (low, high)}}, {"loads": {"z": z}}, limits
    most = (load.sum() * np.array([0.35, 0.3, 0.2, 0.2])).round()
    settings = {"load_bounds": {"load": (None, most.tolist())}}
    return settings, {"loads": {"load": load}}, [(load, 0, most)]


@pytest.mark.parametrize("seed", cases(range(6), quick=[0]))
@pytest.mark.parametrize("kind", ["quotas", "apart", "means", "fleet"])
def test_the_rules_hold_and_the_optimum_lies_between_the_bound_and_the_cost(kind, seed):
    values, columns = roster(seed)
    settings, arguments, limits = rules_of(kind, columns)
    limits.append((np.ones(N), 7, 11))
    model = KMeansConstrained(K, 7, 11, init=values[:K], max_iter=0, **settings)
    labels = model.fit(values, **arguments).labels_
    for used, low, high in limits:
        sums = np.bincount(labels, used, K)
        assert (sums >= low - 1e-9).all()
        assert (sums <= high + 1e-9).all()
    optimum = integer_optimum(squared_costs(values, values[:K]), limits)
    assert model.lower_bound_ - 1e-6 <= optimum <= model.inertia_ + 1e-6
    assert model.inertia_ <= 1.02 * optimum


@pytest.mark.parametrize("engine", [in_memory, by_passes])
def test_means_hold_when_the_driver_sees_few_of_the_rows(engine):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(600, 2))
    z = values[:, 0] + rng.normal(size=600)
    settings = {"k": 3, "balanced": True, "meanBounds": {"z": [-0.3, 0.2]}, "maxIter": 3}
    labels = engine(values, {"meanBounds:z": z}, **settings, maxDriverArcs=900).labels
    means = np.bincount(labels, z) / 200
    assert np.bincount(labels).tolist() == [200] * 3
    assert -0.3 <= means.min() <= means.max() <= 0.2


def test_a_frames_columns_are_named_and_the_saved_model_keeps_their_rules(tmp_path):
    values, columns = roster(0)
    frame = pd.DataFrame(values, columns=["x", "y"]).assign(**columns).drop(columns="load")
    names = {"quota": ["sex", "support"], "apart": ["old1", "old2"], "loads": {"z": "z"}}
    model = KMeansConstrained(K, balanced=True, mean_bounds={"z": (-1, 1)}, effort="fast")
    model.fit(frame, **names).save(tmp_path / "model")
    assert list(model.feature_names_in_) == ["x", "y"]
    assert model.mean_values_["z"] == pytest.approx(frame.groupby(model.labels_).z.mean())
    other = frame.assign(x=frame.y, y=frame.x)
    labels = KMeansConstrained.load(tmp_path / "model").predict(other, **names)
    for name in ("sex", "support"):
        assert np.ptp(pd.crosstab(labels, other[name]).to_numpy(), axis=0).max() <= 1
    for name in ("old1", "old2"):
        assert pd.crosstab(labels, other[name]).max(axis=None) == 1


@pytest.mark.slow
def test_the_spark_stage_takes_lists_of_columns_and_means(spark):
    values, columns = roster(1)
    lists = {"quotaCols": ["sex", "support"], "apartCols": ["old1", "old2"]}
    stage = ConstrainedKMeans(k=K, balanced=True, meanBounds={"z": [-0.6, 0.6]}, **lists)
    summary = stage.setEffort("fast").fit(frame_with(spark, values, columns)).summary
    labels = labels_of(summary.predictions)
    assert summary.meanValues["z"] == pytest.approx(np.bincount(labels, columns["z"]) / 9)
    assert np.abs(summary.meanValues["z"]).max() <= 0.6
    for name in lists["quotaCols"]:
        assert np.ptp(pd.crosstab(labels, columns[name]).to_numpy(), axis=0).max() <= 1
    for name in lists["apartCols"]:
        assert pd.crosstab(labels, columns[name]).max(axis=None) == 1


@pytest.mark.parametrize(
    ("bounds", "error", "message"),
    [((1, 2), InfeasibleError, "over all rows is 0"), (0.05, InputError, "its mean is 0")],
)
def test_bounds_that_no_means_could_meet_are_explained(bounds, error, message):
    values = np.arange(-2.0, 3)
    with pytest.raises(error, match=message):
        KMeansConstrained(2, mean_bounds={"z": bounds}).fit(values[:, None], loads={"z": values})


@pytest.mark.slow
def test_loose_balances_of_thousands_of_rows_are_not_refused():
    """So many rows lie near a boundary that trying all their swaps would use up the repair."""
    rng = np.random.default_rng(0)
    values, loads = rng.random((5000, 2)), {name: rng.lognormal(size=5000) for name in "ab"}
    model = KMeansConstrained(20, 238, 262, load_bounds=dict.fromkeys(loads, 0.05), effort="fast")
    labels = model.set_params(random_state=0).fit(values, loads=loads).labels_
    for load in loads.values():
        assert abs(np.bincount(labels, load) / load.sum() * 20 - 1).max() <= 0.05 + 1e-9
    assert model.gap_ < 0.01
