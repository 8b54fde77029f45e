"""What earlier releases stored still opens, and gives the results that it gave then.

make_fixtures.py wrote the files of release 0.2.0, and test_release_0_3.py has those of the next.
tests/ml/test_stages.py has the model of format 1.
"""

import json
import logging
import pickle
import shutil

import joblib
import numpy as np
import pytest
from pyspark.ml import Pipeline, PipelineModel
from scipy.spatial.distance import cdist
from sklearn.base import clone

from ckmeans_spark import ConstrainedKMeans, ConstrainedKMeansModel, local, ml

from ..marks import cases
from . import recording
from .recording import FIXTURES, RELEASE, assert_same, read_json, run_command

ESTIMATORS = read_json("estimators.json")
MODELS = read_json("models.json")
CHECKPOINTS = read_json("checkpoints.json")

# scikit-learn warns of any pickle made under another version of itself.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def labels_of(output, column="prediction"):
    return [row[column] for row in sorted(output.collect(), key=lambda row: row.id)]


def load_estimator(name):
    return joblib.load(RELEASE / "pickles" / f"{name}.joblib")


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_pickled_estimator_labels_as_it_did(name):
    model, case = load_estimator(name), ESTIMATORS[name]
    assert type(model) is getattr(local, case["class"])
    pickled_again = pickle.loads(pickle.dumps(model))
    assert_same(recording.array_results(model, case), case["results"])
    assert_same(recording.array_results(pickled_again, case), case["results"])


@pytest.mark.parametrize("name", cases(ESTIMATORS, slow=["plain", "fuzzy", "kernel"]))
def test_a_pickled_estimator_clones_and_refits_as_a_new_one_does(name):
    model, case = load_estimator(name), ESTIMATORS[name]
    values, columns = recording.array_arguments(case, case["train"])
    fresh = type(model)(**case["params"]).fit(values, **columns)
    for refitted in (clone(model).fit(values, **columns), model.fit(values, **columns)):
        assert refitted.get_params() == fresh.get_params()
        assert refitted.labels_.tolist() == fresh.labels_.tolist()


def test_an_estimator_pickled_before_it_had_constraints():
    model = load_estimator("plain")
    for name in ("_parts", "_needed", "_names", "_metric", "_merges", "max_radius", "algorithm"):
        vars(model).pop(name, None)  # Release 0.1 had none of these.
    loaded = pickle.loads(pickle.dumps(model))
    values, _ = recording.array_arguments(ESTIMATORS["plain"], "new")
    assert loaded.predict(values).tolist() == ESTIMATORS["plain"]["results"]["bounded labels"]
    assert clone(loaded).max_radius is None


@pytest.mark.parametrize("function", ["assign", "choose_k", "prototype_distance"])
def test_a_pickled_result_keeps_its_fields(function):
    result = pickle.loads((RELEASE / "pickles" / f"{function}.pickle").read_bytes())
    assert_same(result, read_json("results.json")[function])


def test_a_pickled_choice_of_k_still_plots():
    choice = pickle.loads((RELEASE / "pickles" / "choose_k.pickle").read_bytes())
    assert "<svg" in choice.to_html()


@pytest.mark.parametrize("name", cases(MODELS, quick=["whiten"], slow=MODELS))
def test_a_saved_model_labels_as_it_did(new, name):
    case = MODELS[name]
    model = getattr(ml, case["class"]).load(str(RELEASE / case["path"]))
    assert_same(recording.spark_results(model, new), case["results"])


@pytest.mark.slow
def test_the_command_line_labels_by_a_scaled_model(spark, tmp_path):
    source, model = RELEASE / "inputs" / "new.csv", RELEASE / "outputs" / "standard" / "model"
    status, errors = run_command("assign", source, "--model", model, "-o", tmp_path / "out")
    assert status == 0, errors
    rows = np.genfromtxt(tmp_path / "out" / "assignments.csv", delimiter=",", names=True)
    assert rows["cluster"].tolist() == MODELS["standard"]["results"]["bounded labels"]


@pytest.mark.slow
def test_a_saved_pipeline_model_labels_as_it_did(new):
    output = PipelineModel.load(str(RELEASE / "pipeline-model")).transform(new.drop("features"))
    assert labels_of(output) == read_json("pipeline.json")["labels"]


@pytest.mark.slow
def test_a_saved_pipeline_keeps_its_settings_and_fits(train):
    pipeline, table = Pipeline.load(str(RELEASE / "pipeline")), train.drop("features")
    stage = pipeline.getStages()[-1]
    assert type(stage) is ConstrainedKMeans
    assert (stage.getK(), stage.getBalanced(), stage.getSeed()) == (3, True, 7)
    assert np.bincount(labels_of(pipeline.fit(table).transform(table))).tolist() == [12, 12, 12]


def has_the_same_axes(kernel):
    """Return whether this LAPACK gives the kernel's eigenvectors the signs that they had.

    A checkpoint of format 1 holds centers along those axes, but not the axes themselves.
    """
    landmarks = np.array(kernel["landmarks"])
    _, axes = np.linalg.eigh(np.exp(-kernel["gamma"] * cdist(landmarks, landmarks, "sqeuclidean")))
    whitening = np.array(kernel["whitening"])
    return bool(((axes[:, -whitening.shape[1] :] * whitening).sum(axis=0) > 0).all())


@pytest.mark.parametrize("name", CHECKPOINTS)
@pytest.mark.slow
def test_a_checkpoint_resumes_to_the_recorded_cost(train, tmp_path, caplog, name):
    case = CHECKPOINTS[name]
    if case["kernel"] and not has_the_same_axes(case["kernel"]):
        pytest.skip("This LAPACK orients the kernel's axes unlike the one that wrote the file.")
    progress = shutil.copytree(RELEASE / "checkpoints" / name, tmp_path / "progress")
    with caplog.at_level(logging.INFO, "ckmeans_spark"):
        summary = ConstrainedKMeans(**case["params"], checkpointDir=progress).fit(train).summary
    assert f"Resuming from the checkpoint at iteration {case['iteration']}" in caplog.text
    assert_same(summary.costHistory, case["costs"])
    assert labels_of(summary.predictions) == case["labels"]


def test_a_checkpoint_and_an_output_of_format_1(spark, tmp_path, capsys):
    source, output = tmp_path / "in.csv", tmp_path / "out"
    source.write_text("x\n0\n1\n2\n3\n10\n20\n")
    progress = shutil.copytree(FIXTURES / "checkpoint-format-1", tmp_path / "progress")
    flags = "--initial-centers", "[[0],[1]]", "--max-size", 4, "--checkpoint-dir", progress
    status, errors = run_command("fit", source, "-o", output, *flags)
    assert status == 0, errors
    assert "Resuming from the checkpoint at iteration 2" in errors
    summary = json.loads((output / "summary.json").read_text("utf-8"))
    assert summary["cost_history"] == [448, 137.125, 55, 55]
    assert run_command("compare", FIXTURES / "output-format-1", output)[0] == 0
    assert "transport distance: 0\n" in capsys.readouterr().out


@pytest.mark.slow
def test_a_model_of_format_2(spark):
    model = ConstrainedKMeansModel.load(str(FIXTURES / "model-format-2"))
    rows = [([100.0], 1.5, "b"), ([101.0], 1.5, "b"), ([100.0], 1.0, "a")]
    frame = spark.createDataFrame(rows, "features array<double>, load double, day string")
    labels = [row.prediction for row in model.transform(frame).collect()]
    assert (sorted(labels[:2]), labels[2]) == ([0, 1], -1)
    assert model.clusterGroups == ["a", "a", "b", "b"]
