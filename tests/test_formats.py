"""What earlier releases stored still opens. tests/ml/test_stages.py has the model of format 1."""

import pickle
import shutil
from pathlib import Path

from sklearn.base import clone

from ckmeans_spark import ConstrainedKMeansModel
from ckmeans_spark._cli.main import main
from ckmeans_spark.local import KMeansConstrained

from .cli.conftest import command, write_csv  # noqa: F401

FIXTURES = Path(__file__).parent / "fixtures"


def test_a_checkpoint_and_an_output_of_format_1(command, tmp_path, capsys):  # noqa: F811
    source = write_csv(tmp_path / "in.csv", ["x"], [[0], [1], [2], [3], [10], [20]])
    progress = shutil.copytree(FIXTURES / "checkpoint-format-1", tmp_path / "progress")
    flags = "--initial-centers", "[[0],[1]]", "--max-size", 4, "--checkpoint-dir", progress
    resumed = command("fit", source, *flags)
    assert "Resuming from the checkpoint at iteration 2" in resumed.err
    assert resumed.summary["cost_history"] == [448, 137.125, 55, 55]
    assert main(["compare", str(FIXTURES / "output-format-1"), str(resumed.folder)]) == 0
    assert "transport distance: 0\n" in capsys.readouterr().out


def test_a_model_of_format_2(spark):
    model = ConstrainedKMeansModel.load(str(FIXTURES / "model-format-2"))
    rows = [([100.0], 1.5, "b"), ([101.0], 1.5, "b"), ([100.0], 1.0, "a")]
    frame = spark.createDataFrame(rows, "features array<double>, load double, day string")
    labels = [row.prediction for row in model.transform(frame).collect()]
    assert (sorted(labels[:2]), labels[2]) == ([0, 1], -1)
    assert model.clusterGroups == ["a", "a", "b", "b"]


def test_an_estimator_pickled_before_it_had_constraints():
    model = KMeansConstrained(2, size_max=2, init=[[0], [10]]).fit([[0], [1], [2], [10]])
    for name in ("_parts", "_needed", "_names", "_metric", "_merges", "max_radius", "algorithm"):
        delattr(model, name)
    loaded = pickle.loads(pickle.dumps(model))
    assert loaded.predict([[0], [1], [2]]).tolist() == [0, 0, 1]
    assert clone(loaded).max_radius is None
