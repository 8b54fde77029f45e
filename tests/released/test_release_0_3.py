"""What release 0.3.0 stored still opens, and gives the results that it gave then."""

import pickle
import shutil

import joblib
import numpy as np
import pytest
from sklearn.base import clone

from ckmeans_spark import ConstrainedKMeans, ConstrainedKMeansModel, local

from . import recording
from .recording import RELEASE, RELEASE_0_3, assert_same, read_json, run_command, words_of

ESTIMATORS = read_json("estimators.json", RELEASE_0_3)
SAVED_ARRAYS = read_json("arrays.json", RELEASE_0_3)
CHECKPOINTS = read_json("checkpoints.json", RELEASE_0_3)
STATUSES = read_json("statuses.json", RELEASE_0_3)
PLAN = read_json("models.json", RELEASE_0_3)["plan"]

# scikit-learn warns of any pickle made under another version of itself.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def assert_meets_the_plan(labels):
    """The 48 new rows form 3 equal clusters, with even days, and loads within 5%."""
    table = recording.read_table("new")
    loads = np.bincount(labels, [row["load"] for row in table])
    assert np.bincount(labels).tolist() == [16, 16, 16]
    assert np.bincount(labels, [row["day"] == "mon" for row in table]).tolist() == [8, 8, 8]
    assert np.abs(loads / loads.mean() - 1).max() <= 0.05


def assert_as_recorded(found, case):
    """Labels under a balance are not proved optimal, so a later release may find better ones."""
    recorded = dict(case["results"])
    if {"load_bounds", "loadBounds"} & set(case["params"]):
        del recorded["bounded labels"]
        assert_meets_the_plan(found["bounded labels"])
    assert_same(found, recorded)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_pickled_estimator_labels_as_it_did(name):
    model, case = joblib.load(RELEASE_0_3 / "pickles" / f"{name}.joblib"), ESTIMATORS[name]
    kind = getattr(local, case["class"])
    assert type(model) is kind
    assert clone(model).get_params() == kind(**case["params"]).get_params()
    assert_as_recorded(recording.array_results(pickle.loads(pickle.dumps(model)), case), case)


@pytest.mark.parametrize("function", ["assign", "choose_k", "prototype_distance"])
def test_a_pickled_result_keeps_its_fields(function):
    result = pickle.loads((RELEASE_0_3 / "pickles" / f"{function}.pickle").read_bytes())
    assert_same(result, read_json("results.json", RELEASE_0_3)[function])


@pytest.mark.parametrize("name", SAVED_ARRAYS)
def test_a_model_saved_from_arrays_labels_as_it_did(name):
    case = SAVED_ARRAYS[name]
    from_folder = getattr(local, case["class"]).load(RELEASE_0_3 / "arrays" / name)
    from_pickle = joblib.load(RELEASE_0_3 / "pickles" / f"loaded-{name}.joblib")
    for model in (from_folder, from_pickle):
        assert model.n_init == case["params"].get("n_init", type(model)().n_init)
        assert_as_recorded(recording.array_results(model, case), case)


def test_arrays_read_sparks_model_with_balances_and_quotas():
    model = local.KMeansConstrained.load(RELEASE_0_3 / "models" / "plan")
    assert_as_recorded(recording.array_results(model, SAVED_ARRAYS["balances"]), PLAN)


@pytest.mark.slow
def test_spark_reads_its_model_with_balances_and_quotas(new):
    model = ConstrainedKMeansModel.load(str(RELEASE_0_3 / "models" / "plan"))
    assert_as_recorded(recording.spark_results(model, new), PLAN)


@pytest.mark.slow
def test_a_saved_estimator_keeps_its_initial_model(train):
    estimator = ConstrainedKMeans.load(str(RELEASE_0_3 / "models" / "warm-estimator"))
    assert estimator.getMaxIter() == 3
    model = estimator.fit(train)
    assert model.summary.numIter == 0  # The rows are those that the initial model was fitted to.
    assert_same(model.clusterCenters(), PLAN["results"]["centers"])


def test_an_output_folder_assigns_and_compares(tmp_path):
    output, source = RELEASE_0_3 / "outputs" / "plan", RELEASE / "inputs" / "new.csv"
    status, errors = run_command(
        "assign", source, "--model", output / "model", "-o", tmp_path / "o"
    )
    assert status == 0, errors
    assert_meets_the_plan(recording.read_output(tmp_path / "o")[1])
    assert run_command("compare", output, tmp_path / "o", "--max-drift", 1e-6)[0] == 0


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_checkpoint_resumes_to_the_recorded_cost(tmp_path, name):
    case = CHECKPOINTS[name]
    progress = shutil.copytree(RELEASE_0_3 / "checkpoints" / name, tmp_path / "progress")
    flags = "-o", tmp_path / "out", "--checkpoint-dir", progress
    status, errors = run_command(*words_of(case["command"]), *flags)
    if "gives the kernel's space other axes" in errors:
        pytest.skip("This LAPACK orients the kernel's axes unlike the one that wrote the file.")
    assert status == 0, errors
    assert f"Resuming from the checkpoint at iteration {case['iteration']}" in errors
    summary, labels = recording.read_output(tmp_path / "out")
    assert_same(summary["cost_history"], case["costs"])
    # That release put the rows of weight 0 anywhere.
    table = recording.read_table("train")
    counted = [name != "weights" or row["last"] > 0 for row in table]
    assert np.compress(counted, labels).tolist() == np.compress(counted, case["labels"]).tolist()


@pytest.mark.parametrize("state", STATUSES)
def test_a_status_file_keeps_its_keys_and_states(tmp_path, state):
    released = read_json(f"statuses/{state}.json", RELEASE_0_3)
    path = shutil.copy(RELEASE_0_3 / "statuses" / "done.json", tmp_path / "status.json")
    run_command(*words_of(STATUSES[state]), "-o", tmp_path / "out", "--status-file", path)
    found = read_json("status.json", tmp_path)
    assert bool(found["message"]) == bool(released.pop("message"))  # Its words may improve.
    assert released.items() <= found.items()
    assert found["state"] == state
