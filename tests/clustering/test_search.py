"""Starts, and the search for better centers."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from benchmarks import bradley_figures
from benchmarks.quality import BEST_KNOWN
from ckmeans_spark._assignment.in_memory.assigner import InMemoryAssigner
from ckmeans_spark._clustering.search.exchange import exchanged
from ckmeans_spark._core.bounds import Bounds
from ckmeans_spark._core.rows import Rows
from ckmeans_spark.local import KMeansConstrained

from ..oracles import blobs, public, same_partition

MODES = ["k-means++", "random", "random-partition", "furthest-first", "perturbed-mean", "merged"]


@pytest.mark.parametrize("mode", MODES)
def test_every_start_finds_blobs_and_their_bounds(mode):
    values, truth = blobs([50, 10, 30, 20])
    sizes = [20, 50, 10, 30]
    for rows in (values, sparse.csr_array(values)):
        model = KMeansConstrained(4, sizes, sizes, init=mode, random_state=0).fit(rows)
        assert same_partition(model.labels_, truth)
    assert (
        np.bincount(KMeansConstrained(3, 2, init=mode).fit(np.ones((6, 2))).labels_).tolist()
        == [2] * 3
    )


def test_each_start_is_what_its_name_says():
    values, _ = blobs([50, 50, 2])

    def start(mode):
        return (
            KMeansConstrained(3, init=mode, n_init=1, max_iter=0, random_state=0)
            .fit(values)
            .cluster_centers_
        )

    spread = {mode: np.linalg.norm(start(mode) - values.mean(axis=0), axis=1) for mode in MODES}
    assert spread["perturbed-mean"].max() < 3
    assert spread["random-partition"].max() < 8
    assert (
        spread["furthest-first"].max() > 28 < spread["merged"].max()
    )  # Both reach the two far rows.
    assert all((values == center).all(axis=1).any() for center in start("random"))


@pytest.mark.parametrize(
    ("values", "start", "bounds", "means"),
    [
        ([[0], [2], [3.5]], [[1], [3.5]], (0, 3), [[0], [2.75]]),
        ([[0, 0], [4, 0], [0, 3], [4, 3]], [[2, 0], [2, 3]], (2, 2), [[0, 1.5], [4, 1.5]]),
    ],
)
def test_a_move_or_a_swap_gains_where_the_lloyd_loop_is_stuck(values, start, bounds, means):
    rows, limits = Rows.of(np.array(values, float)), Bounds(*np.repeat(bounds, 2).reshape(2, 2))
    assigner = InMemoryAssigner(rows, limits)
    found = assigner.assign(np.array(start, float))
    assert not found.totals.offsets.any()
    np.testing.assert_allclose(
        sorted(exchanged(rows, limits, assigner, found).tolist()), means, atol=1e-12
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_brute_force_optimum(seed):
    values = np.random.default_rng(seed).normal(size=(9, 3))
    best = min(
        sum(values[np.array(labels) == j].var(axis=0).sum() * 3 for j in range(3))
        for labels in set(itertools.permutations([0, 1, 2] * 3))
    )
    assert KMeansConstrained(3, balanced=True, random_state=seed).fit(
        values
    ).inertia_ == pytest.approx(best)


@pytest.mark.parametrize("name", ["glass", "user_knowledge", "thyroid"])
@pytest.mark.slow
@pytest.mark.tail
def test_thorough_reaches_the_best_known_cost(name):
    k, known = BEST_KNOWN[name]
    model = KMeansConstrained(k, balanced=True, effort="thorough", random_state=1).fit(public(name))
    assert model.inertia_ <= known * 1.00001


@pytest.mark.slow
@pytest.mark.tail
def test_bradleys_experiment_on_ionosphere():
    public("ionosphere")
    small, ratios = bradley_figures.experiment(
        bradley_figures.standardized("ionosphere"), 20, [5, 15]
    )
    assert small[0] == pytest.approx(5.5, abs=1)
    assert ratios == pytest.approx([0.98, 1.03], abs=0.015)
