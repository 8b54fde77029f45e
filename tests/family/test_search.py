"""Starts, the search, choosing k, and merging."""

import itertools
import json

import numpy as np
import pytest
from scipy import sparse
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.stats import multivariate_normal

from benchmarks import bradley_figures, data
from benchmarks.quality import BEST_KNOWN
from ckmeans_spark import InfeasibleError, choose_k
from ckmeans_spark._cli.main import main
from ckmeans_spark._clustering.exchange import exchanged
from ckmeans_spark._core.bounds import Bounds
from ckmeans_spark._core.rows import Rows
from ckmeans_spark.local import KMeansConstrained

from ..cli.conftest import read_csv, write_csv
from ..ml.frames import frame_of
from ..oracles import blobs, same_partition

MODES = ["k-means++", "random", "random-partition", "furthest-first", "perturbed-mean", "merged"]


def public(name):
    values = data.public(name)
    if values is None:
        pytest.skip(f"{name}.csv is not beside this checkout")
    return values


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
    assigner = LocalAssigner(rows, limits)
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
def test_thorough_reaches_the_best_known_cost(name):
    k, known = BEST_KNOWN[name]
    model = KMeansConstrained(k, balanced=True, effort="thorough", random_state=1).fit(public(name))
    assert model.inertia_ <= known * 1.00001


def test_bradleys_experiment_on_ionosphere():
    public("ionosphere")
    small, ratios = bradley_figures.experiment(
        bradley_figures.standardized("ionosphere"), 20, [5, 15]
    )
    assert small[0] == pytest.approx(5.5, abs=1)
    assert ratios == pytest.approx([0.98, 1.03], abs=0.015)


@pytest.mark.parametrize(("name", "k"), [("s1", 15), ("unbalance", 8)])
def test_choose_k_on_public_data(name, k):
    assert choose_k(public(name), range(2, 21), effort="fast").k == k


def test_choose_k_tries_only_what_the_bounds_allow_and_scores_as_published():
    values, truth = blobs([40, 40, 40, 40])
    choice = choose_k(values, range(1, 30), size_min=25, size_max=70)
    assert [score.k for score in choice.scores] == [3, 4, 5, 6]
    assert (choice.k, set(choice.votes.values())) == (4, {4})
    offsets = values - np.array([values[truth == j].mean(axis=0) for j in range(4)])[truth]
    likelihood = multivariate_normal([0, 0], (offsets**2).sum() / (2 * 156)).logpdf(offsets).sum()
    assert choice.scores[1].bic == pytest.approx(likelihood + 160 * np.log(0.25) - 6 * np.log(160))
    assert choice.to_html().count("<svg") == 3
    with pytest.raises(InfeasibleError, match=r"No k .* Raise size_max to 54"):
        choose_k(values, [2, 3], size_max=10)


def test_choose_k_reads_a_frame_once_and_runs_from_the_command_line(spark, tmp_path, capsys):
    values, _ = blobs([60, 50, 40])
    frame, reads = frame_of(spark, values), spark.sparkContext.accumulator(0)
    counted = spark.createDataFrame(frame.rdd.map(lambda row: reads.add(1) or row), frame.schema)
    choice = choose_k(counted, range(2, 6), sampleSize=100)
    assert (choice.k, choice.sampled, reads.value) == (3, 100, 150)
    source = write_csv(tmp_path / "in.csv", ["x", "cluster"], values.tolist())
    arguments = [
        "choose-k",
        str(source),
        "--k-range",
        "2:6",
        "-o",
        str(tmp_path / "out"),
        "--overwrite",
    ]
    assert main(arguments) == main([*arguments, "--min-size", "30", "--scale", "standard"]) == 0
    assert "Recommended: k = 3" in capsys.readouterr().out
    assert [row["k"] for row in read_csv(tmp_path / "out" / "scores.csv")] == list("2345")
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["k"] == 3


@pytest.mark.parametrize("method", ["single", "complete", "average", "ward"])
def test_merging_cuts_scipys_tree(method):
    model = KMeansConstrained(15, effort="fast", random_state=0).fit(blobs([200], apart=0)[0])
    tree = linkage(model.cluster_centers_, method)
    assert same_partition(
        model.merge(4, linkage=method).merged_into_, fcluster(tree, 4, "maxclust")
    )
    assert same_partition(
        model.merge(distance=1, linkage=method).merged_into_, fcluster(tree, 1, "distance")
    )


def test_merging_keeps_to_its_bounds_and_cleans_up_tiny_clusters():
    values = np.repeat([0.0, 1, 2, 10, 30], [10, 10, 10, 10, 1])[:, None]
    model = KMeansConstrained(5, init=np.unique(values)[:, None]).fit(values)
    assert model.merge(size_min=5).merged_into_.tolist() == [0, 1, 2, 3, 3]
    assert sorted(np.bincount(model.merge(2, size_max=21).labels_)) == [20, 21]
    with pytest.raises(InfeasibleError, match="none has room"):
        model.merge(2, size_max=20)
