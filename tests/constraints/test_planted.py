"""Mixes of rules around a planted plan: one is found, and it meets every rule."""

import numpy as np
import pyarrow.parquet as pq
import pytest

from ckmeans_spark import InfeasibleError
from ckmeans_spark._clustering import checkpoint
from ckmeans_spark._model.file_format import load_model, save_model
from ckmeans_spark._paths import direct_path
from ckmeans_spark._paths.part_folder import PathFolder

from ..engines import by_passes, in_memory, labels_by, on_arrays, on_spark
from ..marks import cases, tail_but
from .planted import apart, contiguity, fixed, links, pins, planted, quota


def refusals(fit, some, **settings):
    """Fit each case, recount its rules, and return how many were refused."""
    messages = []
    for case in some:
        assert case.broken(case.plan, case.means) == []
        try:
            found = fit(case.values, case.columns, effort="fast", **case.settings, **settings)
        except InfeasibleError as error:
            messages.append(str(error))
            continue
        assert case.broken(found.labels, found.centers) == [], case.settings["seed"]
        assert found.bound <= found.cost * (1 + 1e-9)
        assert found.history[-1] == pytest.approx(found.cost)
    # A plan exists, so a refusal may claim no proof.
    assert [text for text in messages if "proved" in text or "may exist" not in text] == []
    return len(messages)


@pytest.mark.slow
@pytest.mark.parametrize("first", tail_but([0], range(0, 400, 40)))
def test_planted_plans_are_found_on_arrays(first):
    # The search may miss a rare plan, and which one depends on the CPU's rounding.
    assert refusals(on_arrays, map(planted, range(first, first + 40))) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("first", tail_but([0], range(0, 60, 10)))
def test_planted_plans_are_found_by_passes(first):
    some = (planted(seed, (150, 250), [contiguity]) for seed in range(first, first + 10))
    assert refusals(by_passes, some, sampleSize=100, maxDriverArcs=280) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("first", tail_but([0], range(0, 12, 3)))
def test_planted_plans_are_found_on_spark(spark, first):
    def fit(*data, **settings):
        return on_spark(spark, *data, **settings)

    assert refusals(fit, map(planted, range(first, first + 3))) <= 1


@pytest.mark.parametrize("seed", cases(range(12), quick=[1], slow=range(2, 5)))
def test_a_saved_model_gives_its_own_rows_the_labels_of_the_fit(seed, tmp_path):
    case = planted(seed, (20, 50), without=[apart, links, pins, fixed])
    try:
        found = in_memory(case.values, case.columns, **case.settings, effort="fast")
    except InfeasibleError:
        pytest.skip("The search missed this plan.")
    save_model(PathFolder(direct_path(str(tmp_path))), found.model)
    loaded = load_model(PathFolder(direct_path(str(tmp_path))))[0]
    assert labels_by(loaded, case.values, case.columns).tolist() == found.labels.tolist()


def test_a_recount_notices_each_broken_rule():
    caught, seen = set(), set()
    for seed in range(30):
        case = planted(seed)
        seen |= set(case.recounts)
        for labels in (0 * case.plan, np.random.default_rng(seed).permutation(case.plan)):
            caught |= set(case.broken(labels, case.means + 1))
    assert caught == seen
    assert len(seen) == 10


def saved_states(folder):
    table = pq.read_table(folder, schema=checkpoint._SCHEMA).sort_by("iteration")
    return table.select(["iteration", "costs", "centers"]).to_pylist()


@pytest.mark.slow
@pytest.mark.parametrize("seed", tail_but([0, 1], range(8)))
def test_a_rule_that_cannot_bind_changes_nothing(spark, tmp_path, seed):
    case = planted(seed, without=[quota, contiguity])
    n = len(case.values)
    idle = {"quotaCol": np.where(np.arange(n) % 2, "odd", "even").astype(object)}
    settings = case.settings | {"effort": "fast", "tol": 0, "maxIter": 3}
    plain = on_spark(spark, case.values, case.columns, **settings, checkpointDir=f"{tmp_path}/a")
    ruled = on_spark(
        spark,
        case.values,
        case.columns | idle,
        **settings,
        quotas={"odd": (0, n)},
        checkpointDir=f"{tmp_path}/b",
    )
    assert ruled.cost == pytest.approx(plain.cost, rel=1e-9)
    assert len(saved_states(tmp_path / "a")) == len(saved_states(tmp_path / "b")) > 0


@pytest.mark.parametrize("seed", range(4))
def test_a_rule_that_cannot_bind_changes_no_label_in_memory(seed):
    case = planted(seed, without=[quota, contiguity])
    n = len(case.values)
    idle = {"quotaCol": np.where(np.arange(n) % 2, "odd", "even").astype(object)}
    settings = case.settings | {"effort": "fast"}
    plain = in_memory(case.values, case.columns, **settings)
    ruled = in_memory(case.values, case.columns | idle, **settings, quotas={"odd": (0, n)})
    assert (ruled.history, ruled.labels.tolist()) == (plain.history, plain.labels.tolist())
