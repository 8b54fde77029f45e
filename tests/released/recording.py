"""How results are observed, both when a release's fixtures are made and when they are checked.

Only public names are used, so that this runs on the release and on every later commit.
"""

import csv
import io
import json
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from ckmeans_spark import assign, choose_k, local, ml, prototype_distance
from ckmeans_spark._cli.main import main

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
RELEASE = FIXTURES / "release-0.2.0"  # Its inputs serve the later releases too.
RELEASE_0_3 = FIXTURES / "release-0.3.0"
ASSIGN_MODES = ("bounded", "priced", "nearest")


def read_json(name, release=RELEASE):
    return json.loads((release / name).read_text("utf-8"))


def read_table(name):
    """Return the rows of one of the stored inputs, as dicts."""
    kinds = {"id": int, "x": float, "y": float, "load": float, "day": str, "kind": str, "last": int}
    with (RELEASE / "inputs" / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return [
            {column: kinds[column](cell) for column, cell in row.items()}
            for row in csv.DictReader(file)
        ]


def features_of(table):
    return np.array([[row["x"], row["y"]] for row in table])


def array_arguments(case, table_name):
    """Return `X` and the column arguments with which an array case reads that input."""
    table = read_table(table_name)
    values = features_of(table)
    if case["params"].get("metric") == "precomputed":
        values = cdist(values, features_of(read_table(case["train"])))

    def cells(column):
        if isinstance(column, list):  # Several columns, which go by name.
            return {name: cells(name) for name in column}
        return [row[column] for row in table]

    return values, {argument: cells(column) for argument, column in case["columns"].items()}


def array_results(model, case):
    """Return what an array estimator holds, and what it makes of the new rows."""
    values, columns = array_arguments(case, "new")
    columns.pop("seed", None)  # Seed labels only start a fit.
    results = {
        "centers": model.cluster_centers_.tolist(),
        "distances of a row": model.transform(values[:1])[0, :5].tolist(),
    }
    if hasattr(model, "labels_"):  # One that was loaded from a folder has no record of its fit.
        results |= {"training labels": model.labels_.tolist(), "inertia": model.inertia_}
    for name in ("load_sums_", "quota_counts_"):
        if sums := getattr(model, name, None):
            results[name] = {key: each.tolist() for key, each in sums.items()}
    for name in ("cluster_names_", "cluster_groups_", "cluster_loads_", "medoid_indices_"):
        if getattr(model, name, None) is not None:
            results[name] = np.asarray(getattr(model, name)).tolist()
    for mode in ASSIGN_MODES:
        model.set_params(assign_mode=mode)
        results[f"{mode} labels"] = model.predict(values, **columns).tolist()
        if hasattr(model, "predict_memberships"):
            results[f"{mode} memberships"] = model.predict_memberships(values).tolist()
    return results


def function_results():
    """Return a result of each public function, by the function's name."""
    values = features_of(read_table("train"))
    return {
        "assign": assign(cdist(values, values[:3]), size_max=12),
        "choose_k": choose_k(values, range(2, 6), random_state=0),
        "prototype_distance": prototype_distance(values[:3], [3, 2, 1], values[3:5], [1, 2]),
    }


def array_objects():
    """Return the fitted estimators and the result objects that need no Spark, by name."""
    values, results = features_of(read_table("train")), function_results()
    return {
        "KMeansConstrained": local.KMeansConstrained(2, random_state=0).fit(values),
        "FuzzyCMeansConstrained": local.FuzzyCMeansConstrained(2, random_state=0).fit(values),
        **{f"{name} result": result for name, result in results.items()},
        "choose_k score": results["choose_k"].scores[0],
    }


def summary_of(spark, estimator_name):
    stage = getattr(ml, estimator_name)(k=2, maxIter=1, effort="fast")
    return stage.fit(frame_of(spark, "train")).summary


def frame_of(spark, table_name):
    """Return an input as a DataFrame of two partitions, with x and y also as `features`."""
    table = read_table(table_name)
    rows = [(*row.values(), [row["x"], row["y"]]) for row in table]
    return spark.createDataFrame(spark.sparkContext.parallelize(rows, 2), [*table[0], "features"])


def spark_results(model, frame):
    """Return a Spark model's centers, and what it makes of the rows in each assign mode."""
    results = {"centers": [center.tolist() for center in model.clusterCenters()]}
    if model.clusterGroups is not None:
        results["groups"] = model.clusterGroups
    for mode in ASSIGN_MODES:
        output = model.copy().setAssignMode(mode).transform(frame)
        rows = sorted(output.collect(), key=lambda row: row.id)
        results[f"{mode} labels"] = [row[model.getPredictionCol()] for row in rows]
        if "membership" in output.columns:
            results[f"{mode} memberships"] = [row.membership.toArray().tolist() for row in rows]
    return results


def assert_same(found, recorded, what="results"):
    """Compare labels and names exactly, and real numbers to seven digits."""
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            own = found[key] if isinstance(found, dict) else getattr(found, key)
            assert_same(own, value, f"{what}: {key}")
    elif isinstance(recorded, list) and isinstance(recorded[0], dict):
        for own, value in zip(found, recorded, strict=True):
            assert_same(own, value, what)
    elif np.asarray(recorded).dtype.kind == "f":
        np.testing.assert_allclose(found, recorded, rtol=1e-7, atol=1e-8, err_msg=what)
    else:
        assert np.asarray(found).tolist() == recorded, what


def public_names(thing):
    return sorted(name for name in dir(thing) if not name.startswith("_"))


def run_command(*arguments):
    """Return the exit status of a command, and its standard error."""
    with redirect_stderr(io.StringIO()) as errors:
        status = main([str(argument) for argument in arguments])
    return status, errors.getvalue()


def words_of(command):
    """Split a recorded command, whose paths start from the folder of release 0.2.0."""
    return [RELEASE / word if "/" in word else word for word in command.split()]


def read_output(folder):
    """Return an output folder's summary, and its rows' clusters."""
    with (folder / "assignments.csv").open(encoding="utf-8", newline="") as file:
        labels = [int(row["cluster"]) for row in csv.DictReader(file)]
    return read_json("summary.json", folder), labels


def output_layout(folder):
    """Return the names in an output folder: of files, of summary keys and of CSV columns."""
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    layout = {
        "files": sorted(path.name for path in folder.iterdir() if not path.name.startswith(".")),
        "summary.json": list(summary),
    }
    for key in ("settings", "timings", "votes"):
        if key in summary:
            layout[f"summary.json {key}"] = list(summary[key])
    for table in sorted(folder.glob("*.csv")):
        layout[table.name] = table.read_text("utf-8").splitlines()[0].split(",")
    return layout
