"""Rows of weight 0 take the nearest centers, as far as the bounds allow at no cost to others."""

from functools import partial

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ckmeans_spark._assignment.in_memory import newton
from ckmeans_spark._backends.memory.table import MemoryTable
from ckmeans_spark._clustering.fit import fit
from ckmeans_spark._clustering.weightless import second_stage
from ckmeans_spark._core.errors import PackingError
from ckmeans_spark._settings.options import Options
from ckmeans_spark.local import FuzzyCMeansConstrained, KMeansConstrained

from ..engines import by_passes, in_memory, on_arrays, on_spark
from ..oracles import same_partition
from .two_stage import PACKING_RULES, RULES, SIDE_RULES, random_case

LINE = np.r_[0:10, 100:110][:, None] * 1.0
WEIGHTS = np.where(np.isin(LINE[:, 0], [3, 4, 105, 106]), 0.0, 1.0)
SIDES = LINE[:, 0] > 50
few_gathered = partial(by_passes, sampleSize=12)
engines = pytest.mark.parametrize("engine", [on_arrays, in_memory, few_gathered])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"balanced": True},
        {"maxSize": 15},
        {"balanced": True, "algorithm": "bisecting"},
        {"balanced": True, "algorithm": "fuzzy"},
        {"balanced": True, "distanceMeasure": "manhattan"},
        {"balanced": True, "distanceMeasure": "medoids"},
        {"maxSize": 15, "contiguous": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("engine", [in_memory, few_gathered])
def test_each_joins_its_own_side_in_a_fit_and_in_a_batch(engine, settings):
    found = engine(LINE, {"weightCol": WEIGHTS}, k=2, effort="fast", **settings)
    assert same_partition(found.labels, SIDES)
    assert found.result.sizes.tolist() == [10, 10]
    assert found.label(LINE).tolist() == found.labels.tolist()
    assert found.label(LINE, {"weightCol": 0 * WEIGHTS}).tolist() == found.labels.tolist()


@pytest.mark.parametrize("mode", ["bounded", "priced", "nearest"])
@pytest.mark.parametrize("kind", [KMeansConstrained, FuzzyCMeansConstrained])
def test_every_assign_mode_on_arrays(kind, mode):
    model = kind(2, size_max=[15, 15], assign_mode=mode, random_state=0)
    assert same_partition(model.fit(LINE, sample_weight=WEIGHTS).labels_, SIDES)
    assert model.predict(LINE, sample_weight=WEIGHTS).tolist() == model.labels_.tolist()


def test_alone_they_ignore_prices_but_not_a_move_penalty_or_the_radius():
    settings = {"init": [[0], [10]], "max_iter": 0, "move_penalty": 1e-9, "max_radius": 9.5}
    model = KMeansConstrained(2, size_max=2, assign_mode="priced", **settings)
    model.fit([[0], [1], [2], [10]], previous=[-1] * 4)
    assert model.predict([[3]]).tolist() == [1]  # The first cluster is full, and so is dear.
    rows, previous = [[3], [7], [3], [0], [7], [50]], [-1, -1, 1, 1, 5, 0]
    labels = model.predict(rows, sample_weight=np.zeros(6), previous=previous)
    assert labels.tolist() == [0, 1, 1, 0, 1, -1]


@pytest.mark.parametrize("rule", RULES + SIDE_RULES)
def test_flows_match_a_program_in_two_stages(rule):
    for seed, engine in ((2, few_gathered), (3, in_memory), (5, on_arrays)):
        case = random_case(seed, rule, rows=36, on_grid=seed % 2)
        found = engine(case.values, case.columns, **case.settings)
        cost, distance = case.optimum()
        assert (cost, distance) == case.measured(found.labels)
        assert found.cost == pytest.approx(cost)


@pytest.mark.parametrize("rule", PACKING_RULES)
def test_whole_rows_are_as_near_as_the_others_allow(rule):
    case = random_case(2, rule, rows=24)
    found = in_memory(case.values, case.columns, **case.settings)
    assert case.optimum(held=found.labels) == case.measured(found.labels)


@engines
@pytest.mark.parametrize("side", [0, 1])
def test_a_tied_row_makes_room(engine, side):
    values, weights = [[0], [5], [10], [10 * side]], [1, 1, 1, 0]
    found = engine(values, {"weightCol": weights}, initialCenters=[[0], [10]], maxIter=0, maxSize=2)
    assert found.labels.tolist() == [0, 1 - side, 1, side]


@engines
def test_no_other_row_pays_for_them(engine):
    values, weights = [[0], [4.999], [10], [-1000]], [1, 1e-6, 1, 0]
    found = engine(values, {"weightCol": weights}, initialCenters=[[0], [10]], maxIter=0, maxSize=2)
    assert found.labels.tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("engine", [on_arrays, in_memory, partial(in_memory, sampleSize=12)])
def test_groups(engine):
    columns = {"weightCol": np.tile(WEIGHTS, 4), "groupCol": np.repeat([0, 1], 40)}
    values = np.vstack([LINE, LINE, -LINE, -LINE])
    labels = engine(values, columns, k=2, balanced=True, effort="fast").labels
    assert all(same_partition(own, np.tile(SIDES, 2)) for own in labels.reshape(2, 40))


def test_a_connected_plan_keeps_a_row_that_joins_its_cluster():
    # The path runs 0, 9, 1, 8, 10. The second row is nearer the other center, but is a bridge.
    values, weights = [[0], [9], [1], [8], [10]], [1, 0, 1, 0, 1]
    model = KMeansConstrained(2, init=[[0], [10]], max_iter=0, effort="fast")
    model.fit(values, sample_weight=weights, connectivity=np.eye(5, k=1))
    assert model.labels_.tolist() == [0, 0, 0, 1, 1]


def test_passes_under_a_quota_serve_more_of_them_than_the_driver_can_gather():
    rng = np.random.default_rng(0)
    values, weights = rng.random((1200, 2)), np.arange(1200) % 2
    columns = {"weightCol": weights, "quotaCol": np.arange(1200) % 3}
    settings = {"initialCenters": values[:3], "maxIter": 0, "balanced": True}
    found = by_passes(values, columns, sampleSize=200, maxDriverArcs=600, **settings)
    exact = in_memory(values, columns, **settings)
    assert found.labels.tolist() == exact.labels.tolist()
    assert exact.cost * (1 - 1e-4) < found.bound <= found.cost == pytest.approx(exact.cost)


def test_passes_label_a_tied_row_as_they_counted_it():
    case = random_case(8, "quotas")
    found = few_gathered(case.values, case.columns, **case.settings | {"maxDriverArcs": 200})
    assert case.optimum() == case.measured(found.labels)


@pytest.mark.parametrize("engine", [on_arrays, in_memory])
def test_if_packing_them_anew_fails_their_first_labels_are_improved(engine, monkeypatch):
    def failing(*_):
        raise PackingError("No way was found.")

    monkeypatch.setattr("ckmeans_spark._clustering.one_group._assigned", failing)
    columns = {"weightCol": WEIGHTS, "loadCol": np.full(20, 2.0)}
    assert same_partition(engine(LINE, columns, k=2, maxSize=22).labels, SIDES)


def test_if_nothing_can_move_them_the_bounds_hold_and_a_warning_says_so(monkeypatch, caplog):
    monkeypatch.setattr(second_stage.SecondStage, "_outcome", lambda *_: None)
    found = in_memory(LINE, {"weightCol": WEIGHTS}, k=2, balanced=True)
    assert np.bincount(found.labels).tolist() == [10, 10]
    assert "rows of weight 0" in caplog.text


def test_their_ties_under_links_take_no_newton_steps(monkeypatch):
    """No prices can share out tied rows, so each round of steps would be wasted."""
    rounds = []

    def counted(arcs, copies, bounds, prices, temperature):
        rounds.append(temperature)
        return prices

    monkeypatch.setattr(newton, "smoothed_prices", counted)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(10_000, 2))
    links = np.where(rng.random(10_000) < 0.3, rng.integers(0, 1000, 10_000), -1)
    weights = (rng.random(10_000) > 0.6).astype(float)
    model = KMeansConstrained(20, 490, 510, init=values[:20], max_iter=3)
    sizes = np.bincount(model.fit(values, sample_weight=weights, link=links).labels_)
    assert 490 <= sizes.min() <= sizes.max() <= 510
    assert not rounds


def test_a_report_draws_them_and_counts_them_where_they_lie():
    options = Options.of({"k": 2, "maxSize": 15, "weightCol": "w"})
    drawn = fit(MemoryTable(LINE, {"weightCol": WEIGHTS}), options, inspect=True)[1].inspection
    assert sorted(drawn.sample.values[:, 0]) == LINE[:, 0].tolist()
    assert same_partition(drawn.labels, drawn.sample.values[:, 0] > 50)
    assert drawn.free_amounts.tolist() == [10, 10]


@pytest.mark.slow
def test_on_spark_by_passes(spark):
    case = random_case(3, "sizes", rows=200, on_grid=True)
    caps = {"sampleSize": 25, "maxDriverArcs": 200}
    found = on_spark(spark, case.values, case.columns, **case.settings, **caps)
    assert case.optimum() == case.measured(found.labels)
    found.model.setAssignMode("nearest")
    distances = cdist(case.values, found.centers)
    assert (distances[np.arange(200), found.label(case.values)] == distances.min(axis=1)).all()
