"""Choosing k."""

import json

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from ckmeans_spark import InfeasibleError, choose_k
from ckmeans_spark._cli.main import main

from ..commands import read_csv, write_csv
from ..ml.frames import frame_of
from ..oracles import blobs, public


@pytest.mark.parametrize(("name", "k"), [("s1", 15), ("unbalance", 8)])
@pytest.mark.slow
@pytest.mark.tail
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


@pytest.mark.slow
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
