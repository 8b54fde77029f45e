"""Whatever releases 0.2.0 and 0.3.0 offered is still there. Additions are allowed.

Each release wrote its own snapshot. A failure here means that a user's code or job would break,
so restore what went, and leave the snapshots as they are.
"""

import inspect
import json
import os
import re
import subprocess
import sys
from functools import cache
from importlib import import_module

import numpy as np
import pytest

import ckmeans_spark
from ckmeans_spark import InfeasibleError, assign, choose_k, local, ml, prototype_distance

from . import recording
from .recording import RELEASE, RELEASE_0_3, features_of, read_json, read_table, run_command


def united(old, new):
    """Join two snapshots, so that what both offer is checked once."""
    if isinstance(old, dict):
        return old | new | {key: united(old[key], new[key]) for key in old if key in new}
    if isinstance(old, list):
        return new + [entry for entry in old if entry not in new]
    return old


SNAPSHOTS = {folder.name: read_json("surface.json", folder) for folder in (RELEASE, RELEASE_0_3)}
SURFACE = united(*SNAPSHOTS.values())
VALUES = features_of(read_table("train"))

# The keywords that release 0.2.0 took through `**kwargs`, which its signatures do not show.
COLUMN_KEYWORDS = ("load", "link", "pin", "previous", "group")
CHOOSING_KEYWORDS = [
    # The name on arrays, the name on Spark, and a value.
    ("size_min", "minSize", 1),
    ("size_max", "maxSize", 30),
    ("min_share", "minShare", 0.1),
    ("max_share", "maxShare", 0.9),
    ("balanced", "balanced", True),
    ("tolerance", "tolerance", 0.2),
    ("metric", "distanceMeasure", "cosine"),
    ("init", "initMode", "random"),
    ("effort", "effort", "fast"),
    ("random_state", "seed", 1),
    ("sample_size", "sampleSize", 30),
]

KMEANS_CHOICES = SURFACE["choices"]["ConstrainedKMeans"]
ARRAY_CHOICES = {
    "KMeansConstrained": {
        "algorithm": ["kmeans", "bisecting"],
        "metric": [*KMEANS_CHOICES["distanceMeasure"], "precomputed"],
        "init": KMEANS_CHOICES["initMode"],
        "effort": KMEANS_CHOICES["effort"],
        "assign_mode": KMEANS_CHOICES["assignMode"],
        "split": KMEANS_CHOICES["split"],
        "scale": KMEANS_CHOICES["scale"],
        "n_init": ["auto"],
    },
    "FuzzyCMeansConstrained": {
        "algorithm": ["fuzzy", "soft"],
        "metric": ["euclidean", "cosine", "haversine", "rbf"],
        "n_init": ["auto"],
    },
}


def resolve(dotted):
    owner, _, member = dotted.partition(".")
    found = getattr(local if owner in local.__all__ else ckmeans_spark, owner)
    return getattr(found, member) if member else found


def missing(thing, names):
    """Return the names that `thing` lacks, without running its properties."""
    return [name for name in names if name not in dir(thing)]


def is_same_default(found, released):
    """A subclass of the released type will do, but 0 is not False."""
    found = list(found) if isinstance(found, range) else found
    return isinstance(found, type(released)) and found == released


@pytest.mark.parametrize("module_name", SURFACE["exports"])
def test_exported_names(module_name):
    module = import_module(module_name)
    for name in SURFACE["exports"][module_name]:
        assert name in module.__all__
        assert callable(getattr(module, name))


def test_impossible_bounds_raise_a_value_error():
    assert issubclass(InfeasibleError, ckmeans_spark.InputError)
    assert issubclass(ckmeans_spark.InputError, ValueError)
    with pytest.raises(InfeasibleError):
        assign([[1], [2]], size_max=1)


@pytest.mark.parametrize("name", SURFACE["members"])
def test_methods_and_properties(name):
    owner = resolve(name)
    assert missing(owner, SURFACE["members"][name]) == []
    for member in SURFACE["properties"][name]:
        assert not callable(getattr(owner, member)), f"{member} is no longer a property"


def signature_faults(function, released):
    """Return the ways in which a call that suits the `released` parameters could now go wrong."""
    current = inspect.signature(function).parameters
    order, faults = list(current), []
    for position, old in enumerate(released):
        name, new = old["name"], current.get(old["name"])
        if old["kind"] == "VAR_KEYWORD":
            continue  # The tests of keywords cover what it took.
        if new is None:
            faults.append(f"{name} is gone")
            continue
        if new.kind not in (new.POSITIONAL_OR_KEYWORD, getattr(new, old["kind"])):
            faults.append(f"{name} is now {new.kind.description}")
        if old["kind"] != "KEYWORD_ONLY" and order.index(name) != position:
            faults.append(f"{name} has moved")
        if "default" in old and not is_same_default(new.default, old["default"]):
            faults.append(f"{name} defaults to {new.default!r}, not {old['default']!r}")
    known = {old["name"] for old in released}
    for name, new in current.items():
        is_variadic = new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD)
        if name not in known and not is_variadic and new.default is new.empty:
            faults.append(f"{name} is new, and has no default")
    return faults


@pytest.mark.parametrize("release", SNAPSHOTS)
def test_arguments_keep_their_names_order_kinds_and_defaults(release):
    faults = {
        name: signature_faults(resolve(name), released)
        for name, released in SNAPSHOTS[release]["signatures"].items()
    }
    assert {name: found for name, found in faults.items() if found} == {}


@pytest.mark.parametrize(
    ("function", "faults"),
    [
        (lambda costs, size_min=None, size_max=None, *, more=1: None, []),
        (lambda costs, size_min=None: None, ["size_max is gone"]),
        (lambda costs, size_min=None, *, size_max=None: None, ["size_max is now keyword-only"]),
        (lambda costs, size_min=None, more=1, size_max=None: None, ["size_max has moved"]),
        (lambda costs, size_min=0, size_max=None: None, ["size_min defaults to 0, not None"]),
        (
            lambda costs, size_min=None, size_max=None, *, more: None,
            ["more is new, and has no default"],
        ),
    ],
)
def test_the_check_of_arguments_allows_only_additions(function, faults):
    released = SNAPSHOTS[RELEASE.name]["signatures"]["assign"]
    assert signature_faults(function, released) == faults


@pytest.mark.parametrize("name", ["KMeansConstrained", "FuzzyCMeansConstrained"])
def test_keywords_of_predict_and_score(name):
    model, unused = resolve(name)(2, random_state=0).fit(VALUES), dict.fromkeys(COLUMN_KEYWORDS)
    assert model.predict(VALUES, **unused).tolist() == model.labels_.tolist()
    assert model.score(VALUES, **unused) == pytest.approx(-model.inertia_)


def test_keywords_of_choose_k_on_arrays():
    keywords = {name: value for name, _, value in CHOOSING_KEYWORDS}
    choice = choose_k(VALUES, [2, 3], sample_weight=np.ones(len(VALUES)), **keywords)
    assert [score.k for score in choice.scores] == [2, 3]


@pytest.mark.slow
def test_keywords_of_choose_k_on_spark(train):
    keywords = {name: value for _, name, value in CHOOSING_KEYWORDS}
    frame = train.withColumnRenamed("features", "place")
    choice = choose_k(frame, [2, 3], featuresCol="place", weightCol="load", **keywords)
    assert [score.k for score in choice.scores] == [2, 3]


@pytest.mark.parametrize("name", SURFACE["params"])
def test_params_keep_their_defaults(name):
    stage = resolve(name)()
    for param, default in SURFACE["params"][name].items():
        assert stage.hasParam(param), param
        getter = getattr(stage, f"get{param[0].upper()}{param[1:]}")
        assert is_same_default(stage.getOrDefault(param), default), param
        assert is_same_default(getter(), default), param


@pytest.mark.parametrize("name", SURFACE["choices"])
def test_params_are_keywords_and_keep_their_choices(name):
    kind, defaults = getattr(ml, name), SURFACE["params"][name]
    for stage in (kind(**defaults), kind().setParams(**defaults)):
        assert {param: stage.getOrDefault(param) for param in defaults} == defaults
    for param, choices in SURFACE["choices"][name].items():
        setter = getattr(kind(), f"set{param[0].upper()}{param[1:]}")
        assert [setter(choice).getOrDefault(param) for choice in choices] == choices


@pytest.mark.parametrize(
    ("name", "argument"), [(name, one) for name in ARRAY_CHOICES for one in ARRAY_CHOICES[name]]
)
def test_array_estimators_keep_their_choices(name, argument):
    others = {"algorithm": "bisecting"} if argument == "split" else {}
    for choice in ARRAY_CHOICES[name][argument]:
        values = 1 - np.eye(12) if choice == "precomputed" else VALUES[:12]
        model = resolve(name)(2, balanced=True, random_state=0, **{argument: choice}, **others)
        assert np.bincount(model.fit(values).labels_).tolist() == [6, 6], choice


@pytest.mark.parametrize("linkage", ["single", "complete", "average", "ward"])
def test_merging_keeps_its_linkages(linkage):
    model = local.KMeansConstrained(4, random_state=0).fit(VALUES)
    assert set(model.merge(2, linkage=linkage).labels_) == {0, 1}


@pytest.mark.parametrize(("method", "distance"), [("quadratic", 9), ("transport", 3)])
def test_prototype_distance_keeps_its_methods(method, distance):
    assert prototype_distance([[0]], [1], [[3]], [1], method).distance == pytest.approx(distance)


def test_fitted_attributes_and_fields_of_results():
    objects = recording.array_objects()
    for name, attributes in SURFACE["attributes"].items():
        assert missing(objects[name], attributes) == [], name


@pytest.mark.parametrize("name", SURFACE["summaries"])
def test_fields_of_a_spark_summary(spark, name):
    assert missing(recording.summary_of(spark, name), SURFACE["summaries"][name]) == []


@pytest.fixture
def _in_a_scratch_folder(tmp_path, monkeypatch):
    """A command writes its status file even if it is refused."""
    monkeypatch.chdir(tmp_path)


@cache
def bare_complaint(command):
    return run_command(command)


def is_accepted(command, *arguments):
    """Return whether the command's only complaint is the one that it has with no arguments."""
    return run_command(command, *arguments) == bare_complaint(command)


@pytest.mark.usefixtures("_in_a_scratch_folder")
@pytest.mark.parametrize("command", SURFACE["flags"])
def test_flags_and_their_choices(command):
    assert not is_accepted(command, "--no-such-flag", 1)
    assert not is_accepted(command, "--method" if command == "compare" else "--on-invalid", "?")
    uses = [
        use
        for flag, values in SURFACE["flags"][command].items()
        for use in [(flag, value) for value in values] or [(flag,)]
    ]
    assert [use for use in uses if not is_accepted(command, *use)] == []


@pytest.mark.usefixtures("_in_a_scratch_folder")
@pytest.mark.parametrize("command", SURFACE["flags"])
def test_keys_of_a_job_file_in_each_spelling(command, tmp_path):
    def takes(entries):
        lines = [f"{key} = {json.dumps(value)}" for key, value in entries.items()]
        (tmp_path / "job.toml").write_text("\n".join(lines))
        return is_accepted(command, "--config", tmp_path / "job.toml")

    assert not takes({"no-such-key": 1})
    refused = []
    for flag, values in SURFACE["flags"][command].items():
        if flag.startswith("--") and not flag.startswith("--no-"):
            key = flag.removeprefix("--")
            camel = re.sub("-(.)", lambda match: match[1].upper(), key)
            for spelling in {key, key.replace("-", "_"), camel}:
                if not takes({spelling: values[0] if values else True}):
                    refused.append(spelling)
    assert refused == []


def test_the_warm_up_command_and_its_flags():
    for flag in ("--verbose", "--no-verbose"):
        assert run_command("warm-up", flag, "--no-such-flag") == run_command(
            "warm-up", "--no-such-flag"
        )
    assert "--no-such-flag" in run_command("warm-up", "--no-such-flag")[1]


def test_the_command_line_as_a_function():
    folders = [RELEASE / "outputs" / "standard", RELEASE / "outputs" / "whiten"]
    assert {"transport", "quadratic"} <= set(ckmeans_spark.run(["compare", *folders]))
    with pytest.raises(ckmeans_spark.DriftError):
        ckmeans_spark.run(["compare", *folders, "--max-drift", 0])


def test_the_version_flag(capsys):
    with pytest.raises(SystemExit, match="0"):
        run_command("--version")
    assert capsys.readouterr().out == f"ckmeans-spark {ckmeans_spark.__version__}\n"


def test_exit_statuses_for_success_bad_options_and_drift():
    folders = RELEASE / "outputs" / "standard", RELEASE / "outputs" / "whiten"
    assert run_command("compare", *folders)[0] == 0
    assert run_command("compare", *folders, "--max-drift", "far")[0] == 2
    assert run_command("compare", *folders, "--max-drift", 0)[0] == 4


def test_exit_status_for_impossible_bounds(tmp_path):
    flags = "--features", "x,y", "-k", 2, "--max-size", 1, "-o", tmp_path / "out"
    assert run_command("fit", RELEASE / "inputs" / "train.csv", *flags)[0] == 3


def test_exit_status_for_a_fault_of_the_machine(tmp_path):
    train = RELEASE / "inputs" / "train.csv"
    arguments = "fit", train, "-o", tmp_path / "out", "--master", "local[1]"
    without_java = os.environ | {"JAVA_HOME": str(tmp_path)}
    ended = subprocess.run(
        [sys.executable, "-m", "ckmeans_spark", *arguments], env=without_java, capture_output=True
    )
    assert b"needs Java" in ended.stderr
    assert ended.returncode == 1


@pytest.mark.parametrize("name", SURFACE["outputs"])
def test_files_summary_keys_and_columns_of_an_output(tmp_path, name):
    case = SURFACE["outputs"][name]
    words = recording.words_of(case["command"])
    status, errors = run_command(*words, "-o", tmp_path / "out")
    assert status == 0, errors
    layout = recording.output_layout(tmp_path / "out")
    for part, released in case["layout"].items():
        assert set(released) - set(layout[part]) == set(), part
        if part.endswith(".csv"):
            assert [column for column in layout[part] if column in released] == released, part
